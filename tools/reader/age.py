"""As much of age v1 as a slot needs: binary files of one chunk, and three kinds of stanza."""

import hashlib
import hmac
import re
from base64 import b64decode, b64encode
from dataclasses import dataclass, field

from .ciphers import unseal, x25519
from .errors import Damaged, limit, require
from .primitives import GIB, MIB

STANZA = re.compile(rb"-> ([!-~]+(?: [!-~]+)*)\n((?:[A-Za-z0-9+/]{64}\n)*[A-Za-z0-9+/]{0,63}\n)")
VERSION = b"age-encryption.org/v1\n"
MAC = re.compile(rb"--- ([A-Za-z0-9+/]{43})\n")
ONLY_CHUNK = bytes(11) + b"\1"


@dataclass(frozen=True)
class Stanza:
    kind: bytes
    arguments: tuple[bytes, ...]
    body: bytes


@dataclass(frozen=True)
class AgeFile:
    """`header` is the bytes that the MAC covers."""

    header: bytes
    stanzas: tuple[Stanza, ...]
    mac: bytes
    payload: bytes

    @property
    def has_passphrase(self) -> bool:
        return any(stanza.kind == b"scrypt" for stanza in self.stanzas)


@dataclass(frozen=True)
class X25519Identity:
    scalar: bytes = field(repr=False)

    def wrapping_key(self, stanza: Stanza) -> bytes | None:
        if stanza.kind != b"X25519":
            return None
        require(len(stanza.arguments) == 1, "an X25519 stanza is malformed")
        share = _decode(stanza.arguments[0])
        return _hkdf(x25519(self.scalar, share), share + x25519(self.scalar), b"age-encryption.org/v1/X25519")


@dataclass(frozen=True)
class SshIdentity:
    """An Ed25519 key: its seed, and its public key in SSH's wire format."""

    seed: bytes = field(repr=False)
    public: bytes

    def wrapping_key(self, stanza: Stanza) -> bytes | None:
        if stanza.kind != b"ssh-ed25519":
            return None
        require(len(stanza.arguments) == 2, "an ssh-ed25519 stanza is malformed")
        fingerprint, share = map(_decode, stanza.arguments)
        if fingerprint != hashlib.sha256(self.public).digest()[:4]:
            return None
        label = b"age-encryption.org/v1/ssh-ed25519"
        scalar, tweak = hashlib.sha512(self.seed).digest()[:32], _hkdf(b"", self.public, label)
        return _hkdf(x25519(tweak, x25519(scalar, share)), share + x25519(scalar), label)


@dataclass(frozen=True)
class Passphrase:
    text: bytes = field(repr=False)

    def wrapping_key(self, stanza: Stanza) -> bytes | None:
        if stanza.kind != b"scrypt":
            return None
        salt, work = _scrypt_arguments(stanza)
        salt = b"age-encryption.org/v1/scrypt" + salt
        return hashlib.scrypt(self.text, salt=salt, n=1 << work, r=8, p=1, maxmem=GIB + MIB, dklen=32)


Identity = X25519Identity | SshIdentity | Passphrase


def read_age(data: bytes) -> AgeFile:
    require(data.startswith(VERSION), "a slot is no binary age file")
    stanzas, at = [], len(VERSION)
    while match := STANZA.match(data, at):
        kind, *arguments = match[1].split(b" ")
        stanzas.append(Stanza(kind, tuple(arguments), _decode(match[2].replace(b"\n", b""))))
        at = match.end()
    mac = MAC.match(data, at)
    if not stanzas or not mac:
        raise Damaged("a slot's header is malformed")
    file = AgeFile(data[: at + len(b"---")], tuple(stanzas), _decode(mac[1]), data[mac.end() :])
    if file.has_passphrase:
        require(len(stanzas) == 1, "an scrypt stanza is not alone")
        _scrypt_arguments(stanzas[0])
    return file


def decrypt(file: AgeFile, identity: Identity) -> bytes | None:
    """None if the file is for other keys."""
    for stanza in file.stanzas:
        if key := identity.wrapping_key(stanza):
            require(len(stanza.body) == 32, "a stanza does not hold a file key")
            if file_key := unseal(key, b"", stanza.body):
                return _read_payload(file, file_key)
    return None


def _read_payload(file: AgeFile, file_key: bytes) -> bytes:
    mac = hmac.digest(_hkdf(file_key, b"", b"header"), file.header, "sha256")
    require(hmac.compare_digest(mac, file.mac), "a slot's header fails its MAC")
    nonce, chunk = file.payload[:16], file.payload[16:]
    plaintext = unseal(_hkdf(file_key, nonce, b"payload"), b"", chunk, ONLY_CHUNK)
    if plaintext is None:
        raise Damaged("a slot's payload does not open")
    return plaintext


def _scrypt_arguments(stanza: Stanza) -> tuple[bytes, int]:
    """The salt and the work factor."""
    require(len(stanza.arguments) == 2, "an scrypt stanza is malformed")
    salt, work = _decode(stanza.arguments[0]), stanza.arguments[1]
    require(len(salt) == 16 and re.fullmatch(rb"[1-9][0-9]{0,18}", work), "an scrypt stanza is malformed")
    return salt, limit(int(work), 20, "a passphrase's work factor")


def _hkdf(secret: bytes, salt: bytes, label: bytes) -> bytes:
    """32 bytes of HKDF with SHA-256."""
    return hmac.digest(hmac.digest(salt, secret, "sha256"), label + b"\1", "sha256")


def _decode(text: bytes) -> bytes:
    """Base64 without padding, in its one canonical form."""
    try:
        data = b64decode(text + b"=" * (-len(text) % 4), validate=True)
    except ValueError:
        raise Damaged("a slot's base64 is malformed") from None
    require(b64encode(data).rstrip(b"=") == text, "a slot's base64 is not canonical")
    return data
