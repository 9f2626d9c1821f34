"""Checks that a state's index and end record agree with its other records."""

import struct

from blake3 import blake3

from .catalog import Catalog
from .errors import require
from .packed import block_number, unpack
from .primitives import Cursor, hash_of
from .records import Kind, Record
from .states import State

END_HEAD = struct.Struct("<QQQ32s")


def check_index(state: State, catalogs: dict[Record, Catalog]) -> None:
    *listed, index, _ = state.chain
    rows = Cursor(unpack(index))
    require(rows.varint() == len(listed), "the number of rows is wrong")
    end = 0
    for record in listed:
        agrees = rows.varint() == record.kind
        agrees &= (rows.varint(), rows.varint()) == (record.offset - end, record.end - record.offset)
        if agrees and record.kind == Kind.BLOCK:
            number = rows.varint()
            agrees = not record.understood or number == block_number(record)
        elif agrees and record.kind == Kind.CATALOG:
            row = rows.varint(), rows.varint(), rows.string(), rows.string()
            agrees = row == _summary(catalogs[record])
        require(agrees, f"the row for the {record} is wrong")
        end = record.end
    rows.fields()


def _summary(catalog: Catalog) -> tuple[int, int, bytes, bytes]:
    paths = [part.path for part in catalog.parts] or [b""]
    return len(catalog.parts), len(catalog.removals), min(paths)[:256], max(paths)[:256]


def check_end(state: State, previous: State | None) -> None:
    *records, end = state.chain
    index_offset, previous_offset, count, digest = END_HEAD.unpack(end.head())
    require(index_offset == records[-1].offset, "it does not point at the index")
    require(previous_offset == (previous.records[-1].offset if previous else 0), "the previous end is wrong")
    require(count == len(records), "the number of records is wrong")
    hasher = blake3(previous.records[-1].head()[-32:] if previous else bytes(32))
    for record in records:
        hasher.update(record.header() + record.stored_head() + hash_of(record.body()))
    require(hasher.digest() == digest, "the digest is wrong")
