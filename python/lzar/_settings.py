"""Keys, and the other settings that reading and writing share."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from . import _lzar
from ._errors import InvalidError
from ._records import Name, Names, listed


def absolute(path: Name) -> str:
    """A worker may run in another directory. A `/` at the end stays, since it marks a repository."""
    return os.path.join(os.getcwd(), os.fsdecode(path))


def content(path: str | None) -> bytes | None:
    return None if path is None else Path(path).read_bytes()


class Keys:
    """The keys that open, seal, sign and authenticate an archive.

    Args:
        passphrase: Opens an archive, and seals a new one. Without any key, one that needs it is opened with `LZAR_PASSPHRASE`.
        identities: The paths of age identities or SSH private keys.
        recipients: The age recipients or SSH public keys to seal a new archive to.
        append_key: The path of a key that lists and adds, and reads no content.
        signers: The path of a file of allowed signers. A state that none of them vouches for is refused.
        sign: The path of the SSH key that signs new states.
        pickle_secrets: Whether a pickle keeps the passphrase, and the password and the query of the archive's URL.
            Of the other keys, it only ever has the paths.
    """

    def __init__(
        self,
        *,
        passphrase: str | bytes | None = None,
        identities: Names = (),
        recipients: str | Iterable[str] = (),
        append_key: Name | None = None,
        signers: Name | None = None,
        sign: Name | None = None,
        pickle_secrets: bool = False,
    ) -> None:
        self._passphrase = passphrase.encode() if isinstance(passphrase, str) else passphrase
        self._identities = [absolute(path) for path in listed(identities)]
        self._recipients = [recipients] if isinstance(recipients, str) else list(recipients)
        self._files = [None if path is None else absolute(path) for path in (append_key, signers, sign)]
        self.pickle_secrets = pickle_secrets
        self._lost_its_passphrase = False
        texts = filter(None, [*self._identities, *self._recipients, *self._files])
        if any("AGE-SECRET-KEY-" in text or "PRIVATE KEY" in text for text in texts):
            raise InvalidError("a private key is given by the path of its file, and is never a recipient")

    def _for_writing(self) -> "Keys":
        """Keys that were meant to seal an archive must never write a plain one."""
        if self._lost_its_passphrase:
            if not os.environ.get("LZAR_PASSPHRASE"):
                raise InvalidError(
                    "a pickle has no passphrase; set LZAR_PASSPHRASE, or say Keys(pickle_secrets=True)"
                )
            keys = Keys()
            keys.__dict__.update(self.__dict__, _passphrase=os.environ["LZAR_PASSPHRASE"].encode())
            return keys
        if self._passphrase is None and not any([*self._identities, *self._recipients, *self._files]):
            raise InvalidError("these Keys hold no key; leave them out to write a plain archive")
        return self

    def __repr__(self) -> str:
        return "Keys(...)"

    def __getstate__(self) -> dict[str, Any]:
        if self.pickle_secrets or self._passphrase is None:
            return self.__dict__
        return {**self.__dict__, "_passphrase": None, "_lost_its_passphrase": True}

    def __deepcopy__(self, _memo: object) -> "Keys":
        return self

    def __copy__(self) -> "Keys":
        return self


@dataclass(frozen=True)
class Settings:
    keys: Keys
    plugins: tuple[str, ...]
    threads: int
    memory_limit: int | None
    timeout: float

    @staticmethod
    def of(
        keys: Keys | None, plugins: Names, threads: int | None, memory_limit: int | None, timeout: float
    ) -> "Settings":
        if not isinstance(keys, Keys | None):
            raise TypeError("keys must be an lzar.Keys, such as Keys(passphrase=...)")
        return Settings(
            keys or Keys(), tuple(map(absolute, listed(plugins))), threads or 0, memory_limit, timeout
        )

    def native(self) -> _lzar.Settings:
        keys, (append_key, signers, sign) = self.keys, self.keys._files
        identities = [Path(path).read_bytes() for path in keys._identities]
        given = keys._passphrase, identities, keys._recipients, content(append_key), content(signers), sign
        return _lzar.Settings(
            given, self.plugins, self.threads, self.memory_limit, timedelta(seconds=self.timeout)
        )
