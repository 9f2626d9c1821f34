"""Checks that a state's index and end record agree with its other records."""

import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace

from blake3 import blake3

from .bases import BlockBase
from .catalog import Catalog
from .errors import Unreadable, require
from .packed import block_number, read_packed, unpack
from .primitives import Cursor, hash_of, unzigzag
from .records import Kind, Record
from .states import State

END_HEAD = struct.Struct("<QQQ32s")
CRCS, BASES = 3, 5


@dataclass(frozen=True)
class Row:
    """A row of an index or a history. `gap` counts from the end of the previous row's record."""

    kind: int
    gap: int
    length: int
    block: int | None
    catalog: tuple[int, int, bytes, bytes] | None
    # A statement repeats rows without their CRCs and bases.
    crc: bytes | None = field(default=None, compare=False)
    base: int | None = field(default=None, compare=False)


def read_rows(cursor: Cursor) -> list[Row]:
    return [_read_row(cursor) for _ in range(cursor.varint())]


def _read_row(cursor: Cursor) -> Row:
    kind, gap, length = cursor.varint(), cursor.varint(), cursor.varint()
    block = cursor.varint() if kind == Kind.BLOCK else None
    catalog = None
    if kind == Kind.CATALOG:
        catalog = cursor.varint(), cursor.varint(), cursor.string(), cursor.string()
    return Row(kind, gap, length, block, catalog)


def with_crcs(rows: list[Row], crcs: bytes) -> list[Row]:
    """`crcs` is empty, or has the header CRC of each row's record."""
    require(len(crcs) in (0, 4 * len(rows)), "the CRCs are not as many as the rows")
    return [replace(row, crc=crcs[4 * at : 4 * at + 4] or None) for at, row in enumerate(rows)]


def with_bases(rows: list[Row], bases: bytes) -> list[Row]:
    """`bases` says for each row of a block which block holds its base, or says nothing."""
    cursor, last, result = Cursor(bases), 0, list(rows)
    for at, row in enumerate(rows):
        if row.kind == Kind.BLOCK and (code := cursor.varint()):
            last = (last + unzigzag(code - 1)) % (1 << 64)
            result[at] = replace(row, base=last)
    cursor.finish()
    return result


def check_rows(rows: list[Row], listed: list[Record], start: int, catalogs: dict[Record, Catalog]) -> None:
    """The first row's offset counts from `start`."""
    require(len(rows) == len(listed), "the number of rows is wrong")
    end = start
    for row, record in zip(rows, listed, strict=True):
        agrees = (row.kind, row.gap, row.length) == (
            record.kind,
            record.offset - end,
            record.end - record.offset,
        )
        if agrees and record.kind == Kind.BLOCK:
            agrees = not record.understood or row.block == block_number(record)
        elif agrees and record.kind == Kind.CATALOG:
            agrees = row.catalog == _summary(catalogs[record])
        require(agrees, f"the row for the {record} is wrong")
        require(row.crc in (None, record.header_crc), f"the CRC for the {record} is wrong")
        if row.base is not None:
            _check_base(row.base, record)
        end = record.end


def _check_base(claimed: int, block: Record) -> None:
    # A head that cannot be read costs only the files that use its block.
    with suppress(Unreadable):
        base = read_packed(block).base
        require(isinstance(base, BlockBase) and base.block == claimed, f"the base for the {block} is wrong")


def index_rows(index: Record) -> list[Row]:
    cursor = Cursor(unpack(index))
    rows = read_rows(cursor)
    fields = cursor.fields([CRCS, BASES])
    if BASES in fields:
        rows = with_bases(rows, fields[BASES])
    return with_crcs(rows, fields.get(CRCS, b""))


def check_index(state: State, catalogs: dict[Record, Catalog]) -> None:
    *listed, index, _ = state.chain
    check_rows(index_rows(index), listed, 0, catalogs)


def _summary(catalog: Catalog) -> tuple[int, int, bytes, bytes]:
    paths = [part.path for part in catalog.parts] or [b""]
    return len(catalog.parts), len(catalog.removals), min(paths)[:256], max(paths)[:256]


def check_end(state: State, previous: State | None) -> None:
    *records, end = state.chain
    index_offset, previous_offset, count, digest = END_HEAD.unpack(end.head())
    require(index_offset == records[-1].offset, "it does not point at the index")
    require(previous_offset == (previous.records[-1].offset if previous else 0), "the previous end is wrong")
    require(count == len(records), "the number of records is wrong")
    hasher = blake3(previous.digest if previous else bytes(32))
    for record in records:
        hasher.update(record.header() + record.stored_head() + hash_of(record.stored_body()))
    require(hasher.digest() == digest, "the digest is wrong")
