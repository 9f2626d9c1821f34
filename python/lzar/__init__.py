"""Read and write lzar archives.

>>> lzar.create("data.lzar", ["images"], seekable=True)
>>> with lzar.open("data.lzar") as archive:
...     data = archive.read("images/1.png")

With fsspec installed, `lzar://tables/a.csv::s3://bucket/data.lzar` names a file in an archive.
"""

from ._archive import Archive, open
from ._errors import (
    ArchiveWarning,
    CodecError,
    DamagedError,
    Error,
    ExistsError,
    InvalidError,
    IoError,
    LimitError,
    MissingCodecError,
    NotAnArchiveError,
    NotFoundError,
    PermissionDeniedError,
    UnsafeError,
    UnsupportedError,
    WrongKeyError,
)
from ._lzar import VERSION as __version__
from ._records import Entry, State, Summary
from ._settings import Keys
from ._writer import Writer, backup, create

__all__ = [
    "Archive",
    "ArchiveWarning",
    "CodecError",
    "DamagedError",
    "Entry",
    "Error",
    "ExistsError",
    "InvalidError",
    "IoError",
    "Keys",
    "LimitError",
    "MissingCodecError",
    "NotAnArchiveError",
    "NotFoundError",
    "PermissionDeniedError",
    "State",
    "Summary",
    "UnsafeError",
    "UnsupportedError",
    "Writer",
    "WrongKeyError",
    "__version__",
    "backup",
    "create",
    "open",
]
