"""OpenSSH's files of allowed signers."""

import re
from base64 import b64decode

from .errors import Usage, within
from .sshsig import NAMESPACE, wire

WORD = re.compile(rb'(?:"[^"]*"|\S)+')
NAMESPACES = re.compile(rb'namespaces="([^"]*)"', re.IGNORECASE)


def read_signers(data: bytes) -> set[bytes]:
    """The keys that may sign archives, in SSH's wire format. The principals do not matter."""
    keys = set()
    for number, line in enumerate(data.splitlines(), 1):
        words = WORD.findall(line)
        if not words or words[0].startswith(b"#"):
            continue
        with within(f"line {number}"):
            if key := _read_key(words[1:]):
                keys.add(key)
            elif not (key := _read_key(words[2:])):
                raise Usage("it is not principals, options if any, and a public key")
            elif _allows_archives(words[1]):
                keys.add(key)
    return keys


def _read_key(words: list[bytes]) -> bytes | None:
    try:
        kind, text, *_ = words
        key = b64decode(text, validate=True)
    except ValueError:
        return None
    return key if key.startswith(wire(kind)) else None


def _allows_archives(options: bytes) -> bool:
    match = NAMESPACES.fullmatch(options)
    if not match:
        raise Usage('no option is known but namespaces="..."')
    matching = [pattern for pattern in match[1].split(b",") if _matches(pattern.removeprefix(b"!"))]
    return bool(matching) and not any(pattern.startswith(b"!") for pattern in matching)


def _matches(pattern: bytes) -> bool:
    expression = re.escape(pattern).replace(rb"\*", b".*").replace(rb"\?", b".")
    return re.fullmatch(expression, NAMESPACE) is not None
