"""Writing a new archive, or a new state of one."""

import errno
import io
import os
import time
from collections.abc import Callable
from typing import IO, TYPE_CHECKING, Literal, TypedDict

from . import _lzar
from ._errors import InvalidError, NotFoundError
from ._records import Name, Names, Progress, Summary, encoded, listed
from ._settings import Keys, Settings

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Packing(TypedDict, total=False):
    """The keyword arguments of `Writer`."""

    level: int | None
    codec: str | None
    seekable: bool | None
    recovery: int | None
    label: str | None
    job: str | None
    keys: Keys | None
    plugins: Names
    threads: int | None
    memory_limit: int | None
    timeout: float
    progress: Progress | None


class Writer:
    """Writes one state. Nothing counts until it is closed, and an exception in its `with` block takes it all back.

    Args:
        archive: A path, a URL, a repository, whose name ends in `/`, or a binary file object.
        mode: "x" makes a new archive, and "w" may replace one. "a" adds a state that keeps the entries of the last.
            "backup" adds a dated state with only what it is given, and makes the archive if there is none.
        level: From 1, the fastest, to 9, the smallest. The default is 3, or what the archive has.
        codec: One chain of codecs for all content, such as "zstd:level=19".
        seekable: Whether blocks are small, so that any one file is quick to read.
        recovery: The percentage of parity, for `lzar repair`.
        label: A name for the state.
        job: The job that a backup belongs to. By default, this host and the full paths.
        progress: Gets the bytes that are done, and the total if it is known. It runs on the calling thread.

    The other arguments are those of `lzar.open`.
    """

    def __init__(
        self,
        archive: Name | IO[bytes],
        mode: Literal["x", "w", "a", "backup"] = "x",
        *,
        level: int | None = None,
        codec: str | None = None,
        seekable: bool | None = None,
        recovery: int | None = None,
        label: str | None = None,
        job: str | None = None,
        keys: Keys | None = None,
        plugins: Names = (),
        threads: int | None = None,
        memory_limit: int | None = None,
        timeout: float = 30,
        progress: Progress | None = None,
    ) -> None:
        if mode not in ("x", "w", "a", "backup"):
            raise InvalidError('mode is "x", "w", "a" or "backup"')
        if level is not None and codec is not None:
            raise InvalidError("give a level or a codec, and not both")
        if job is not None and mode != "backup":
            raise InvalidError("only a backup has a job")
        output: str | Callable[[bytes], int]
        if isinstance(archive, str | bytes | os.PathLike):
            output, self._file = os.fsdecode(archive), None
            # `pathlib` drops the `/` that marks a repository.
            output = os.path.join(output, "") if mode in ("a", "backup") and os.path.isdir(output) else output
        elif mode in ("x", "w"):
            output, self._file = archive.write, archive
        else:
            raise InvalidError("a file object cannot be added to; give a path")
        packing = {
            "level": level,
            "codec": codec,
            "seekable": seekable,
            "recovery": recovery,
            "label": label,
            "job": job,
        }
        keys = keys._for_writing() if isinstance(keys, Keys) else keys
        settings = Settings.of(keys, plugins, threads, memory_limit, timeout).native()
        self._process, self._native = os.getpid(), _lzar.Writer(settings, output, mode, packing, progress)
        self._mode = mode
        self.summary: Summary | None = None

    @property
    def _writer(self) -> _lzar.Writer:
        if self._process != os.getpid():
            raise InvalidError("a writer belongs to the process that has made it")
        return self._native

    def add(self, paths: Names, *, base: Name = ".", exclude: Names = (), dereference: bool = False) -> None:
        """Adds files and directories from disk, with all below them.

        Args:
            base: The directory that the paths start from. It is not part of the stored names.
            exclude: Patterns to leave out.
            dereference: Whether to store what symlinks point to, in their place.

        A file that cannot be read does not stop the rest. `close` then finishes the archive without it, and raises.
        """
        names, patterns = (
            [os.fsdecode(path) for path in listed(paths)],
            [encoded(it) for it in listed(exclude)],
        )
        # A slip in one name must not replace a whole archive with a part.
        for name in names if self._mode == "w" else ():
            if not os.path.lexists(os.path.join(os.fsdecode(base), name)):
                raise NotFoundError(errno.ENOENT, "no such file, so the archive is not replaced", name)
        self._writer.add_paths(names, os.fsdecode(base), patterns, dereference)

    def _add(
        self, path: Name, data: bytes | Callable[[int], bytes] | None, mode: int, mtime: float | None
    ) -> None:
        nanoseconds = time.time_ns() if mtime is None else round(mtime * 10**6) * 1000
        owner = (os.getuid(), os.getgid()) if hasattr(os, "getuid") else (0, 0)
        self._writer.add_entry(encoded(path), data, mode, divmod(nanoseconds, 10**9), owner)

    def write(
        self,
        path: Name,
        data: str | bytes | bytearray | memoryview | IO[bytes],
        *,
        mode: int = 0o644,
        mtime: float | None = None,
    ) -> None:
        """Adds a file. Text is stored as UTF-8, and a file object is read to its end. `mtime` is now by default."""
        if isinstance(data, io.TextIOBase | os.PathLike):
            raise TypeError("data is bytes, text or a file opened in binary mode; `add` takes paths")
        if isinstance(data, str | bytes | bytearray | memoryview):
            self._add(path, data.encode() if isinstance(data, str) else bytes(data), mode, mtime)
        else:
            self._add(path, data.read, mode, mtime)

    def mkdir(self, path: Name, *, mode: int = 0o755, mtime: float | None = None) -> None:
        """Adds a directory. One that holds something needs no entry of its own."""
        self._add(path, None, mode, mtime)

    def close(self) -> Summary:
        """Finishes the state, and makes it final."""
        if self.summary is None:
            self.summary = Summary(*self._writer.finish())
            if self._file is not None:
                self._file.flush()
        return self.summary

    def abort(self) -> None:
        """Takes back the state, unless it is final. A file object keeps what has been written to it."""
        if self._process == os.getpid():
            self._native.abort()

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self.close()
        finally:
            self.abort()


def create(
    archive: Name | IO[bytes],
    paths: Names,
    *,
    base: Name = ".",
    exclude: Names = (),
    dereference: bool = False,
    replace: bool = False,
    **packing: "Unpack[Packing]",
) -> Summary:
    """Packs files and directories into a new archive. The arguments are those of `Writer` and `Writer.add`."""
    with Writer(archive, "w" if replace else "x", **packing) as writer:
        writer.add(paths, base=base, exclude=exclude, dereference=dereference)
        return writer.close()


def backup(
    archive: Name,
    paths: Names,
    *,
    base: Name = ".",
    exclude: Names = (),
    dereference: bool = False,
    **packing: "Unpack[Packing]",
) -> Summary:
    """Saves what the paths hold now as a new dated state, which stores only what has changed."""
    with Writer(archive, "backup", **packing) as writer:
        writer.add(paths, base=base, exclude=exclude, dereference=dereference)
        return writer.close()
