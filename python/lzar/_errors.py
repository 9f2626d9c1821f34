"""An exception for each kind of error."""

import warnings
from collections.abc import Sequence


class Error(Exception):
    """The base of all of lzar's exceptions.

    An operation goes on after one file has failed, and then raises the first failure. `failures` has up to 1,000 messages.
    """

    failures: Sequence[str] = ()


class IoError(Error, OSError):
    """The system, the network or a server has refused, or a file has changed while it was read."""


class NotFoundError(IoError, FileNotFoundError):
    """No archive, file, entry or state has that name."""


class ExistsError(IoError, FileExistsError):
    """Something is in the way, and replacing it was not asked for."""


class PermissionDeniedError(IoError, PermissionError):
    """The system does not allow it."""


class InvalidError(Error, ValueError):
    """An argument is wrong, such as a codec, a pattern, a path or a key."""


class CodecError(Error):
    """A codec has failed to encode, or has not given back what it was given."""


class DamagedError(Error):
    """The archive's bytes are not what was written."""


class UnsafeError(Error):
    """The archive asks for something dangerous, or is not authentic."""


class NotAnArchiveError(Error):
    """The input is not an lzar archive."""


class MissingCodecError(Error):
    """The archive needs a plugin that is not loaded."""


class UnsupportedError(Error):
    """The archive needs a later version of lzar, or a key when none was given."""


class LimitError(Error):
    """A size or an amount of work is over a limit, or memory has run out."""


class WrongKeyError(Error):
    """The keys that were given do not open the archive."""


class ArchiveWarning(UserWarning):
    """No failure, but a sign that the result may lack something."""


KINDS: dict[str, type[Error]] = {
    "Exists": ExistsError,
    "NotFound": NotFoundError,
    "Invalid": InvalidError,
    "Codec": CodecError,
    "Damaged": DamagedError,
    "Unsafe": UnsafeError,
    "NotAnArchive": NotAnArchiveError,
    "MissingCodec": MissingCodecError,
    "Unsupported": UnsupportedError,
    "Limit": LimitError,
    "WrongKey": WrongKeyError,
}
REASONS: dict[str | None, type[Error]] = {
    "NotFound": NotFoundError,
    "AlreadyExists": ExistsError,
    "PermissionDenied": PermissionDeniedError,
}
ADVICE: dict[str | None, str] = {
    "Replace": '; give mode="w" or replace=True to replace it',
    "ReplaceOrAdd": '; give mode="w" or replace=True to replace it, or mode="a" to add to it',
    "ChooseExisting": '; give existing="overwrite", "skip" or "update"',
    "LoadPlugin": "; load its plugin with plugins=[...]",
    "Passphrase": "; give Keys(passphrase=...), or set LZAR_PASSPHRASE",
    "Key": "; give Keys(identities=...) or Keys(passphrase=...)",
    "Encrypt": "; give Keys(recipients=...) or Keys(passphrase=...)",
    "ChooseJob": "; choose one with job=...",
    "MemoryLimit": " (memory_limit=...)",
}


def of(kind: str, reason: str | None, message: str, advice: str | None, failures: list[str]) -> Error:
    """The exception for an error of the native library."""
    more = f" (and {len(failures) - 1} more failures)" if len(failures) > 1 else ""
    error = (KINDS.get(kind) or REASONS.get(reason, IoError))(message + ADVICE.get(advice, "") + more)
    error.failures = failures
    return error


def warn(message: str) -> None:
    warnings.warn(message, ArchiveWarning, stacklevel=3)
