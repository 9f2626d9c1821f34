"""Applying catalogs: the entries that remain, under the rules for paths."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from .catalog import Catalog, EntryKind, Extent, Metadata, Part, Removal
from .errors import Damaged, Unsafe, require


@dataclass
class Entry:
    path: bytes
    state: int
    metadata: Metadata
    extents: list[Extent]
    whole: bool

    @property
    def size(self) -> int:
        return sum(extent.length for extent in self.extents)

    def link_key(self) -> object | None:
        """What entries have in common if they are hard links to one file."""
        if self.metadata.link_group is None:
            return None
        return self.metadata, tuple(self.extents), self.whole


def ancestors(path: bytes) -> Iterator[bytes]:
    return (path[:at] for at, byte in enumerate(path) if byte == ord("/"))


class Tree:
    """The entries so far, by path."""

    def __init__(self) -> None:
        self.entries: dict[bytes, Entry] = {}
        self.count_below: Counter[bytes] = Counter()
        self.unfinished: Entry | None = None

    def apply(self, catalog: Catalog, state: int) -> list[Entry]:
        """Returns the entry that each part belongs to."""
        if self.unfinished:
            require(catalog.parts and not catalog.parts[0].metadata, "a file is not resumed")
        for removal in catalog.removals:
            self._remove(removal)
        return [self._take(part, state) for part in catalog.parts]

    def end_state(self) -> None:
        require(not self.unfinished, "a file continues past the end of its state")

    def _take(self, part: Part, state: int) -> Entry:
        if part.metadata:
            entry = Entry(part.path, state, part.metadata, [], whole=True)
            self._add(entry)
        elif self.unfinished and (self.unfinished.path, self.unfinished.size) == (part.path, part.start):
            entry = self.unfinished
        else:
            raise Damaged(f"{part.path!r} resumes, but no part ends there")
        entry.extents += part.extents
        entry.whole = part.whole
        self.unfinished = entry if part.continues else None
        return entry

    def _remove(self, removal: Removal) -> None:
        paths = [removal.path]
        if removal.with_all_below and self.count_below[removal.path]:
            paths += [path for path in self.entries if path.startswith(removal.path + b"/")]
        for path in paths:
            if self.entries.pop(path, None):
                self.count_below.subtract(ancestors(path))

    def _add(self, entry: Entry) -> None:
        if fault := self._fault(entry):
            raise Unsafe(f"{entry.path!r} is unsafe: {fault}")
        if entry.path not in self.entries:
            self.count_below.update(ancestors(entry.path))
        self.entries[entry.path] = entry

    def _fault(self, entry: Entry) -> str | None:
        if {b"", b".", b".."} & set(entry.path.split(b"/")):
            return "a component is empty, `.` or `..`"
        if entry.path in self.entries and self.entries[entry.path].state == entry.state:
            return "its state has that path already"
        for above in map(self.entries.get, ancestors(entry.path)):
            if above and above.metadata.kind != EntryKind.DIRECTORY:
                return f"it lies below {above.path!r}, which is no directory"
        if entry.metadata.kind != EntryKind.DIRECTORY and self.count_below[entry.path]:
            return "it is no directory, and entries lie below it"
        return None
