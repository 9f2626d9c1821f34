"""The functions at the top of SEALING.md, on bytes."""

from blake3 import blake3
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from .errors import Damaged

BASE_POINT = (9).to_bytes(32, "little")


def derive(text: str, data: bytes) -> bytes:
    return blake3(data, derive_key_context=f"lzar 1 {text}").digest()


def x25519(scalar: bytes, point: bytes = BASE_POINT) -> bytes:
    try:
        return X25519PrivateKey.from_private_bytes(scalar).exchange(X25519PublicKey.from_public_bytes(point))
    except ValueError:
        raise Damaged("an X25519 point has the wrong length, or gives all zeros") from None


def unseal(key: bytes, associated: bytes, sealed: bytes, nonce: bytes = bytes(12)) -> bytes | None:
    """None if the tag does not hold."""
    try:
        return ChaCha20Poly1305(key).decrypt(nonce, sealed, associated)
    except InvalidTag:
        return None
