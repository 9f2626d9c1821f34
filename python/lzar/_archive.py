"""An archive that is open for reading."""

import errno
import functools
import io
import os
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timezone
from typing import IO, TYPE_CHECKING, Any, Literal

from . import _lzar
from ._errors import InvalidError, IoError, NotFoundError
from ._records import Entry, Name, Names, Progress, State, Summary, decoded, encoded, entry_of, listed
from ._settings import Keys, Settings
from ._sources import Ranges, source_of, without_secrets

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer
    from typing_extensions import Self

BATCH = 4096
MOST_SYMLINKS = 40
# What a parent process has opened. Its threads do not exist here, so it must never be used, nor be dropped.
INHERITED: list[object] = []


@dataclass
class Opening:
    """How to open one state, and what this process has opened."""

    source: str | Ranges
    settings: Settings
    at: str | None
    job: str | None
    pin: bytes | None = None
    opened: tuple[int, _lzar.Reader] | None = field(default=None, repr=False)

    def reader(self) -> _lzar.Reader:
        opened = self.opened
        if opened is not None and opened[0] == os.getpid():
            return opened[1]
        INHERITED.extend([opened] if opened else [])
        source = self.source
        ranges = source if isinstance(source, str) else (source, source.size, source.is_remote)
        reader = _lzar.Reader(self.settings.native(), ranges, self.at, self.job, self.pin)
        self.opened, self.pin = (os.getpid(), reader), reader.pin()
        return reader

    def pickled(self) -> bytes:
        source = self.source if self.settings.keys.pickle_secrets else without_secrets(self.source)
        return pickle.dumps(replace(self, source=source, opened=None))

    def __del__(self, process: Any = os.getpid) -> None:
        if self.opened is not None and self.opened[0] != process():
            INHERITED.append(self.opened)


@functools.lru_cache(maxsize=4)
def shared_opening(pickled: bytes) -> Opening:
    """The tasks that one worker unpickles share their list of entries and their cache of blocks."""
    opening: Opening = pickle.loads(pickled)
    return opening


def unpickled(pickled: bytes) -> "Archive":
    return Archive(shared_opening(pickled))


class Content(io.RawIOBase):
    """One file of an archive."""

    mode = "rb"

    def __init__(self, opening: Opening, path: bytes) -> None:
        self._opening, self._path, self._position = opening, path, 0
        self._opened: tuple[_lzar.Reader, _lzar.Content] | None = None
        self.name, self.size = decoded(path), self._content().size

    def _content(self) -> _lzar.Content:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        reader = self._opening.reader()
        if self._opened is None or self._opened[0] is not reader:
            content = reader.open(self._path)
            assert content, "the path has been resolved in this same state"
            self._opened = reader, content
        return self._opened[1]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self.size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "negative seek position")
        self._position = position
        return position

    def _next(self, length: int) -> bytes:
        data = self._content().read(self._position, length)
        self._position += len(data)
        return data

    def readall(self) -> bytes:
        return self._next(self.size)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        room = memoryview(buffer).cast("B")
        data = self._next(len(room))
        room[: len(data)] = data
        return len(data)


class Archive:
    """One state of an archive, from `lzar.open`.

    Any number of threads may use it at once. After a fork or a pickle, it opens the same state again, even if others have
    been added since. A path may be a `str`, `bytes`, an `os.PathLike` or an `Entry`.
    """

    def __init__(self, opening: Opening) -> None:
        self._open: Opening | None = opening

    @property
    def _opening(self) -> Opening:
        if self._open is None:
            raise InvalidError("the archive is closed")
        return self._open

    def close(self) -> None:
        """Lets go of the archive. Files that were opened in it can still be read."""
        self._open = None

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return unpickled, (self._opening.pickled(),)

    def __copy__(self) -> "Archive":
        return Archive(self._opening)

    def __deepcopy__(self, _memo: object) -> "Archive":
        return Archive(self._opening)

    def __repr__(self) -> str:
        return f"<lzar.Archive {without_secrets(self._open.source) if self._open else 'closed'!r}>"

    def __len__(self) -> int:
        return self._opening.reader().count()

    def __iter__(self) -> Iterator[Entry]:
        """Every entry, with each directory just before what it holds."""
        for start in range(0, len(self), BATCH):
            yield from map(entry_of, self._opening.reader().entries(start, BATCH))

    def __contains__(self, path: Name) -> bool:
        try:
            self.entry(path)
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    @property
    def states(self) -> list[State]:
        """All states of the archive, oldest first."""
        return [
            State(number, label, None if time is None else datetime.fromtimestamp(time, timezone.utc), job)
            for number, label, time, job in self._opening.reader().states()[0]
        ]

    @property
    def state(self) -> State:
        """The state that is shown."""
        return self.states[self._opening.reader().states()[1] - 1]

    def entry(self, path: Name, *, follow_symlinks: bool = False) -> Entry:
        """Looks up a path. Symlinks on the way to it are followed, as far as they stay in the archive."""
        reader, name = self._opening.reader(), encoded(path)
        facts = reader.entry(name)
        if facts and not (follow_symlinks and facts[1] == "symlink"):
            return entry_of(facts)
        done: list[bytes] = []
        rest, links, shown = name.split(b"/")[::-1], 0, decoded(name)
        while rest:
            part = rest.pop()
            if part == b".." and done:
                done.pop()
            elif part not in (b"", b"."):
                facts = reader.entry(b"/".join([*done, part]))
                target = facts[7] if facts and (rest or follow_symlinks) else None
                if facts is None or (target or b"").startswith(b"/"):
                    raise NotFoundError(errno.ENOENT, "not in the archive", shown)
                if target is not None:
                    if (links := links + 1) > MOST_SYMLINKS:
                        raise NotFoundError(errno.ELOOP, "too many levels of symlinks", shown)
                    rest.extend(target.split(b"/")[::-1])
                elif rest and facts[1] != "dir":
                    raise NotADirectoryError(errno.ENOTDIR, "not a directory", shown)
                else:
                    done.append(part)
        facts = reader.entry(b"/".join(done))
        assert facts, "each part has been found"
        return entry_of(facts)

    def iterdir(self, path: Name = "") -> list[Entry]:
        """The entries directly in a directory, or at the top."""
        directory = self.entry(path, follow_symlinks=True)
        if not directory.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, "not a directory", directory.path)
        return [entry_of(facts) for facts in self._opening.reader().children(encoded(directory))]

    def _file(self, path: Name) -> bytes:
        entry = self.entry(path, follow_symlinks=True)
        if entry.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a directory", entry.path)
        if not entry.is_file():
            raise IoError(errno.EINVAL, "it is not a regular file", entry.path)
        return encoded(entry)

    def read(self, path: Name) -> bytes:
        """The content of a file. No byte is returned before its hash has been checked."""
        data = self._opening.reader().read(encoded(path))
        return self.read(self._file(path)) if data is None else data

    def open(self, path: Name) -> io.BufferedReader:
        """A file, as a seekable binary file. Only the blocks that are read get fetched and decoded."""
        return io.BufferedReader(Content(self._opening, self._file(path)), 64 << 10)

    def extract(
        self,
        directory: Name = ".",
        members: Names | None = None,
        *,
        exclude: Names = (),
        existing: Literal["fail", "skip", "overwrite", "update"] = "fail",
        progress: Progress | None = None,
    ) -> Summary:
        """Restores entries with their metadata below `directory`, and never outside it.

        Args:
            members: The paths or patterns to restore, each with all below it. By default, everything.
            exclude: Patterns to leave out.
            existing: What becomes of a file that is there. "update" replaces only those that differ.
            progress: Gets the bytes that are done, and the total if it is known. It runs on the calling thread.
        """
        if existing not in ("fail", "skip", "overwrite", "update"):
            raise InvalidError('existing is "fail", "skip", "overwrite" or "update"')
        chosen = None if members is None else [encoded(name) for name in listed(members)]
        if chosen == []:
            return Summary(0, 0, 0, 0, 0)
        patterns = [encoded(pattern) for pattern in listed(exclude)]
        return Summary(
            *self._opening.reader().extract(os.fsdecode(directory), chosen, patterns, existing, progress)
        )

    def verify(self, *, sample: float | None = None, progress: Progress | None = None) -> bool:
        """Checks every byte of every state, or `sample` percent of the content, and raises what is wrong.

        It returns whether a key or a signer has also shown the archive to be authentic.
        """
        return bool(self._opening.reader().verify(sample, progress))


def open(
    source: Name | IO[bytes] | Ranges,
    *,
    at: int | str | date | None = None,
    job: str | None = None,
    keys: Keys | None = None,
    plugins: Names = (),
    threads: int | None = None,
    memory_limit: int | None = None,
    timeout: float = 30,
) -> Archive:
    """Opens an archive for reading.

    Args:
        source: A path, a URL, a repository, or a binary file object, which must stay open.
        at: The state: a number from 1, a label, "latest~2", or a date. By default, the last.
        job: Chooses among the states of this job.
        plugins: The paths of codecs to load. Those that are installed or that the archive carries need not be named.
        threads: By default, one for each core.
        memory_limit: The most bytes for blocks and codecs.
        timeout: The seconds for which a server may be silent, and a failed request is tried again.
    """
    state = at.isoformat() if isinstance(at, date) else None if at is None else str(at)
    opening = Opening(
        source_of(source), Settings.of(keys, plugins, threads, memory_limit, timeout), state, job
    )
    opening.reader()
    return Archive(opening)
