"""The columns of one catalog, turned into removals and parts."""

from dataclasses import dataclass, field
from enum import IntEnum

from .errors import Unreadable, limit, require
from .primitives import GIB, KIB, MIB, Cursor, unzigzag

LINKED, HAS_ATTRIBUTES, RESUMES, CONTINUES, NOT_WHOLE = (1 << bit for bit in range(3, 8))
COLUMN_NAMES = """removals shared names flags starts modes owner_table owners seconds nanoseconds
                  links targets devices attributes counts blocks offsets lengths"""
COLUMNS = dict(zip(range(2, 38, 2), COLUMN_NAMES.split(), strict=True))


class EntryKind(IntEnum):
    FILE = 0
    DIRECTORY = 1
    SYMLINK = 2
    FIFO = 3
    CHARACTER_DEVICE = 4
    BLOCK_DEVICE = 5


@dataclass(frozen=True)
class Owner:
    uid: int
    gid: int
    user: bytes
    group: bytes


@dataclass(frozen=True)
class Metadata:
    """What only a first part has."""

    kind: EntryKind
    mode: int
    owner: Owner
    seconds: int
    nanoseconds: int
    link_group: int | None
    target: bytes
    device: tuple[int, int]
    attributes: tuple[tuple[bytes, bytes], ...]


@dataclass(frozen=True)
class Extent:
    """A range of a block, or a hole if there is no block."""

    block: int | None
    offset: int
    length: int


@dataclass(frozen=True)
class Part:
    """An entry or a piece of one. A part that resumes has a start, and no metadata."""

    path: bytes
    metadata: Metadata | None
    start: int
    extents: list[Extent]
    continues: bool
    whole: bool


@dataclass(frozen=True)
class Removal:
    path: bytes
    with_all_below: bool


@dataclass(frozen=True)
class Catalog:
    removals: list[Removal]
    parts: list[Part]


def read_catalog(data: bytes) -> Catalog:
    cursor = Cursor(data)
    removals = limit(cursor.varint(), 262_144, "the number of removals")
    parts = limit(cursor.varint(), 262_144, "the number of parts")
    fields = cursor.fields(COLUMNS)
    reader = _Reader({name: Cursor(fields.get(tag, b"")) for tag, name in COLUMNS.items()})
    catalog = Catalog(
        [reader.removal() for _ in range(removals)],
        [reader.part(first=i == 0, last=i == parts - 1) for i in range(parts)],
    )
    for name, column in reader.columns.items():
        require(column.done(), f"the column of {name} is not used up")
    return catalog


def _check_flags(flags: int, first: bool, last: bool) -> EntryKind:
    if flags & 7 > max(EntryKind):
        raise Unreadable(f"entry kind {flags & 7} is unknown")
    kind = EntryKind(flags & 7)
    if flags & (RESUMES | CONTINUES | NOT_WHOLE):
        require(kind == EntryKind.FILE, "an entry that is no file has a file's flags")
    if flags & RESUMES:
        require(first and not flags & (LINKED | HAS_ATTRIBUTES), "a part may not resume here")
    if flags & CONTINUES:
        require(last and not flags & NOT_WHOLE, "a part may not continue here")
    require(not (flags & LINKED and kind == EntryKind.DIRECTORY), "a directory has a link group")
    return kind


@dataclass
class _Reader:
    """The columns, and the earlier values against which the next ones are coded."""

    columns: dict[str, Cursor]
    path: bytes = b""
    owners: list[Owner] = field(default_factory=list)
    seconds: int = 0
    nanoseconds: int = 0
    block: int = 0
    last: dict[int, int] = field(default_factory=dict)
    furthest: dict[int, int] = field(default_factory=dict)
    path_bytes: int = 0
    extent_count: int = 0
    attribute_count: int = 0

    def removal(self) -> Removal:
        scope = self.columns["removals"].u8()
        if scope > 1:
            raise Unreadable(f"removal scope {scope} is unknown")
        return Removal(self.name("removals"), scope == 1)

    def name(self, column: str) -> bytes:
        name = self.columns[column].cstring()
        require(name, f"one of the {column} is empty")
        limit(len(name), MIB, f"the length of one of the {column}")
        return name

    def part(self, first: bool, last: bool) -> Part:
        shared = self.columns["shared"].varint(below=len(self.path) + 1)
        self.path = self.path[:shared] + self.columns["names"].cstring()
        self.path_bytes += limit(len(self.path), MIB, "a path's length")
        limit(self.path_bytes, 64 * MIB, "the length of all paths")
        flags = self.columns["flags"].u8()
        kind = _check_flags(flags, first, last)
        start = self.columns["starts"].varint() if flags & RESUMES else 0
        metadata = None if flags & RESUMES else self.metadata(kind, flags)
        count = self.columns["counts"].varint() if kind == EntryKind.FILE else 0
        self.extent_count = limit(self.extent_count + count, 1 << 20, "the number of extents")
        extents = [self.extent() for _ in range(count)]
        limit(start + sum(extent.length for extent in extents), (1 << 63) - 1, "a file's size")
        return Part(self.path, metadata, start, extents, bool(flags & CONTINUES), not flags & NOT_WHOLE)

    def metadata(self, kind: EntryKind, flags: int) -> Metadata:
        mode = self.columns["modes"].varint(below=0o10000)
        owner = self.owner()
        self.seconds = (self.seconds + self.columns["seconds"].signed() + (1 << 63)) % (1 << 64) - (1 << 63)
        self.nanoseconds += self.columns["nanoseconds"].signed()
        require(0 <= self.nanoseconds < 10**9, "nanoseconds are out of range")
        link_group = self.columns["links"].varint() if flags & LINKED else None
        require(link_group != 0, "a link group is 0")
        target = self.name("targets") if kind == EntryKind.SYMLINK else b""
        device = self.pair("devices") if kind >= EntryKind.CHARACTER_DEVICE else (0, 0)
        attributes = self.attributes() if flags & HAS_ATTRIBUTES else ()
        time = self.seconds, self.nanoseconds
        return Metadata(kind, mode, owner, *time, link_group, target, device, attributes)

    def pair(self, column: str) -> tuple[int, int]:
        return self.columns[column].varint(below=1 << 32), self.columns[column].varint(below=1 << 32)

    def owner(self) -> Owner:
        number = self.columns["owners"].varint(below=len(self.owners) + 1)
        if number == len(self.owners):
            uid, gid = self.pair("owner_table")
            user, group = self.columns["owner_table"].string(), self.columns["owner_table"].string()
            limit(max(len(user), len(group)), KIB, "the length of an owner's name")
            self.owners.append(Owner(uid, gid, user, group))
        return self.owners[number]

    def attributes(self) -> tuple[tuple[bytes, bytes], ...]:
        column = self.columns["attributes"]
        count = limit(column.varint(), 524_288, "the number of an entry's attributes")
        require(count > 0, "an entry that is flagged to have attributes has none")
        self.attribute_count = limit(self.attribute_count + count, 1 << 20, "the number of attributes")
        attributes = tuple((column.cstring(), column.string()) for _ in range(count))
        names = [name for name, _ in attributes]
        require(names[0] and names == sorted(set(names)), "attribute names are empty or do not ascend")
        limit(sum(len(name) + len(value) for name, value in attributes), 16 * MIB, "the size of attributes")
        return attributes

    def extent(self) -> Extent:
        code, length = self.columns["blocks"].varint(), self.columns["lengths"].varint()
        require(length > 0, "an extent is empty")
        if code == 0:
            return Extent(None, 0, length)
        block = self.block = (self.block + unzigzag(code - 1)) % (1 << 64)
        code = self.columns["offsets"].varint()
        furthest = self.furthest.get(block, 0)
        offset = furthest if code == 0 else self.last.get(block, 0) + unzigzag(code - 1)
        require(offset >= 0, "an extent starts before its block")
        self.last[block] = limit(offset + length, GIB, "an extent's end")
        self.furthest[block] = max(furthest, offset + length)
        return Extent(block, offset, length)
