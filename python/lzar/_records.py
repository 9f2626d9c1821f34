"""What lzar says of entries, states and finished work, and how names become bytes."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import PurePath
from typing import TypeAlias

Name: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Names: TypeAlias = Name | Iterable[Name]
Progress: TypeAlias = Callable[[int, int | None], object]


def listed(names: Names) -> list[Name]:
    """One name stands for a list of it, and not for its letters."""
    return [names] if isinstance(names, str | bytes | os.PathLike) else list(names)


def encoded(name: Name) -> bytes:
    """An entry's path is UTF-8 whatever the locale. Other bytes are the surrogates that `os.fsdecode` makes of them."""
    plain = name.as_posix() if isinstance(name, PurePath) else os.fspath(name)
    return plain.encode("utf-8", "surrogateescape") if isinstance(plain, str) else plain


def decoded(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


@dataclass(frozen=True, slots=True)
class Entry:
    """A file, a directory or another node in an archive. It can stand for its path.

    `kind` is "file", "dir", "symlink", "fifo", "char" or "block". `mode` has the permission bits. Only a symlink has a `target`.
    """

    path: str
    kind: str
    size: int
    mode: int
    mtime_ns: int
    uid: int
    gid: int
    target: str | None

    def __fspath__(self) -> str:
        return self.path

    @property
    def mtime(self) -> float:
        """The time of the last change, in seconds from 1970."""
        return self.mtime_ns / 1e9

    def is_file(self) -> bool:
        """Whether it is a regular file."""
        return self.kind == "file"

    def is_dir(self) -> bool:
        """Whether it is a directory."""
        return self.kind == "dir"

    def is_symlink(self) -> bool:
        """Whether it is a symbolic link."""
        return self.kind == "symlink"


def entry_of(facts: tuple[bytes, str, int, int, int, int, int, bytes | None]) -> Entry:
    path, kind, size, mode, mtime_ns, uid, gid, target = facts
    return Entry(
        decoded(path), kind, size, mode, mtime_ns, uid, gid, None if target is None else decoded(target)
    )


@dataclass(frozen=True, slots=True)
class State:
    """One version of an archive's content. Its `number`, from 1, or its `label` chooses it in `lzar.open`."""

    number: int
    label: str | None
    date: datetime | None
    job: str | None


@dataclass(frozen=True, slots=True)
class Summary:
    """What a writer has stored, or an extraction has restored."""

    entries: int
    content_bytes: int
    archive_bytes: int
    unchanged: int
    removed: int
