"""The files that hold a user's secrets. No message quotes them."""

from base64 import b64decode
from unicodedata import normalize

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat, load_ssh_private_key

from .age import Identity, Passphrase, SshIdentity, X25519Identity
from .errors import Usage

PREFIX = b"AGE-SECRET-KEY-"
BECH32_DIGITS = b"QPZRY9X8GF2TVDW0S3JN54KHCE6MUA7L"
BECH32_GENERATOR = (0x3B6A57B2, 0x26508E6D, 0x1EA119FA, 0x3D4233DD, 0x2A1462B3)


def read_passphrase(data: bytes) -> Passphrase:
    try:
        text = data.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise Usage("the passphrase is not UTF-8") from None
    if not text:
        raise Usage("the passphrase is empty")
    return Passphrase(normalize("NFC", text).encode())


def read_identities(data: bytes) -> list[Identity]:
    """One OpenSSH private key, or a line for each age identity."""
    if data.lstrip().startswith(b"-----BEGIN"):
        return [_read_ssh_key(data)]
    lines = [line for line in map(bytes.strip, data.splitlines()) if line and not line.startswith(b"#")]
    if not lines:
        raise Usage("it holds no identity")
    return [_read_age_key(line) for line in lines]


def _read_ssh_key(data: bytes) -> SshIdentity:
    try:
        key = load_ssh_private_key(data, password=None)
    except (TypeError, ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise Usage("it is no unencrypted OpenSSH Ed25519 private key")
    _, public = key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH).split()
    return SshIdentity(key.private_bytes_raw(), b64decode(public))


def _read_age_key(line: bytes) -> X25519Identity:
    """Bech32, with 5 bits to a digit: 52 digits for the scalar and 4 zero bits, and 6 for the checksum."""
    prefix, _, text = line.rpartition(b"1")
    digits = [BECH32_DIGITS.find(char) for char in text]
    if prefix != PREFIX or len(digits) != 58 or -1 in digits:
        raise Usage("a line is no age X25519 identity")
    value = sum(digit << 5 * place for place, digit in enumerate(reversed(digits[:52])))
    if value & 15 or not _checksum_holds(prefix.lower(), digits):
        raise Usage("an age identity is mistyped")
    return X25519Identity((value >> 4).to_bytes(32, "big"))


def _checksum_holds(prefix: bytes, digits: list[int]) -> bool:
    checksum = 1
    for digit in [*(char >> 5 for char in prefix), 0, *(char & 31 for char in prefix), *digits]:
        top, checksum = checksum >> 25, (checksum & 0x1FFFFFF) << 5 ^ digit
        for bit, term in enumerate(BECH32_GENERATOR):
            if top >> bit & 1:
                checksum ^= term
    return checksum == 1
