"""Where an archive's bytes come from, in a form that threads, forks and pickles can share."""

import io
import os
import shutil
import tempfile
import threading
from abc import ABC, abstractmethod
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit, urlunsplit

from ._records import Name
from ._settings import absolute


class Ranges(ABC):
    """Bytes that any thread can read at any offset."""

    size: int
    is_remote = False

    @abstractmethod
    def __call__(self, offset: int, length: int) -> bytes: ...


class FileRanges(Ranges):
    """A file object. One that cannot seek is first read into a temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        if isinstance(file, io.TextIOBase):
            raise TypeError("an archive's file must be opened in binary mode")
        if not (hasattr(file, "seekable") and file.seekable()):
            file, stream = tempfile.TemporaryFile(), file  # noqa: SIM115
            shutil.copyfileobj(stream, file)
        self.file, self.lock = file, threading.Lock()
        file.seek(0, os.SEEK_END)
        self.size = file.tell()
        # A descriptor's position is shared with the children of a fork, so it is not used.
        self.has_pread = isinstance(getattr(file, "raw", file), io.FileIO) and hasattr(os, "pread")

    def __call__(self, offset: int, length: int) -> bytes:
        if self.has_pread:
            return os.pread(self.file.fileno(), length, offset)
        with self.lock:
            self.file.seek(offset)
            return bytes(self.file.read(length))

    def __reduce__(self) -> tuple[Any, ...]:
        return FileRanges, (self.file,)


def is_url(name: str) -> bool:
    scheme, separator, _ = name.partition("://")
    return bool(separator) and scheme.isalnum()


def source_of(source: Name | IO[bytes] | Ranges) -> str | Ranges:
    if isinstance(source, Ranges):
        return source
    if not isinstance(source, str | bytes | os.PathLike):
        return FileRanges(source)
    name = os.fsdecode(source)
    if is_url(name):
        return name
    if Path(name).is_fifo():
        with open(name, "rb") as stream:
            return FileRanges(stream)
    # `pathlib` drops the `/` that marks a repository.
    return os.path.join(absolute(name), "") if os.path.isdir(name) else absolute(name)


def without_secrets(source: str | Ranges) -> str | Ranges:
    """A URL loses its password and its query."""
    if isinstance(source, Ranges) or not source.lower().startswith(("http://", "https://")):
        return source
    url = urlsplit(source)
    return urlunsplit((url.scheme, url.netloc.rpartition("@")[2], url.path, "", ""))
