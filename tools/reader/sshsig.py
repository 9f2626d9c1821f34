"""OpenSSH signatures, as `ssh-keygen -Y sign` writes them."""

import hashlib
import re
from base64 import b64decode, b64encode
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils
from cryptography.hazmat.primitives.hashes import SHA256, SHA384, SHA512, HashAlgorithm
from cryptography.hazmat.primitives.serialization import load_ssh_public_key

from .errors import Damaged, require
from .primitives import Cursor

MAGIC, NAMESPACE = b"SSHSIG", b"lzar"
ARMOUR = re.compile(rb"-----BEGIN SSH SIGNATURE-----\n([A-Za-z0-9+/=\n]*)\n-----END SSH SIGNATURE-----\n?")
RSA_HASHES: dict[bytes, HashAlgorithm] = {b"rsa-sha2-256": SHA256(), b"rsa-sha2-512": SHA512()}
ECDSA_HASHES: dict[bytes, HashAlgorithm] = {
    b"ecdsa-sha2-nistp256": SHA256(),
    b"ecdsa-sha2-nistp384": SHA384(),
    b"ecdsa-sha2-nistp521": SHA512(),
}
KNOWN_KEYS = {b"ssh-ed25519", b"ssh-rsa", *ECDSA_HASHES}


def wire(*strings: bytes) -> bytes:
    """SSH's strings, each after its length as a big-endian u32."""
    return b"".join(len(each).to_bytes(4, "big") + each for each in strings)


def _take(cursor: Cursor) -> bytes:
    return cursor.take(int.from_bytes(cursor.take(4), "big"))


def _split(data: bytes, count: int) -> list[bytes]:
    cursor = Cursor(data)
    strings = [_take(cursor) for _ in range(count)]
    require(cursor.done(), "the signature goes on after its end")
    return strings


@dataclass(frozen=True)
class Signature:
    """`key` and `value` are in SSH's wire format."""

    key: bytes
    namespace: bytes
    reserved: bytes
    hash_name: bytes
    value: bytes

    @property
    def key_kind(self) -> bytes:
        return _take(Cursor(self.key))

    @property
    def is_known(self) -> bool:
        return self.key_kind in KNOWN_KEYS

    def holds(self, message: bytes) -> bool:
        """Under the key that it names. That of an unknown kind of key never does."""
        if not self.is_known or self.namespace != NAMESPACE or self.hash_name not in (b"sha256", b"sha512"):
            return False
        digest = hashlib.new(self.hash_name.decode(), message).digest()
        try:
            self._verify(MAGIC + wire(self.namespace, self.reserved, self.hash_name, digest))
        except (InvalidSignature, ValueError, NotImplementedError, Damaged):
            return False
        return True

    def _verify(self, signed: bytes) -> None:
        key = load_ssh_public_key(self.key_kind + b" " + b64encode(self.key))
        algorithm, value = _split(self.value, 2)
        if isinstance(key, ed25519.Ed25519PublicKey) and algorithm == self.key_kind:
            key.verify(value, signed)
        elif isinstance(key, rsa.RSAPublicKey) and algorithm in RSA_HASHES:
            value = value.rjust(-(-key.key_size // 8), b"\0")
            key.verify(value, signed, padding.PKCS1v15(), RSA_HASHES[algorithm])
        elif isinstance(key, ec.EllipticCurvePublicKey) and algorithm == self.key_kind:
            r, s = (int.from_bytes(each, "big", signed=True) for each in _split(value, 2))
            key.verify(utils.encode_dss_signature(r, s), signed, ec.ECDSA(ECDSA_HASHES[algorithm]))
        else:
            raise InvalidSignature


def read_signature(armoured: bytes) -> Signature:
    match = ARMOUR.fullmatch(armoured)
    if not match:
        raise Damaged("it holds no armoured OpenSSH signature")
    try:
        data = b64decode(match[1].replace(b"\n", b""), validate=True)
    except ValueError:
        raise Damaged("the signature's base64 is malformed") from None
    start = MAGIC + (1).to_bytes(4, "big")
    require(data.startswith(start), "the signature is no SSHSIG of version 1")
    return Signature(*_split(data.removeprefix(start), 5))
