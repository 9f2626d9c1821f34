"""The fields by which a block or a catalog names its base."""

from collections.abc import Iterator
from dataclasses import dataclass

from .errors import limit, require
from .primitives import GIB, MIB, Cursor
from .records import HEADER


@dataclass(frozen=True)
class BlockBase:
    block: int
    ranges: list[range]


@dataclass(frozen=True)
class NamedCatalog:
    offset: int
    record_length: int
    decoded_length: int


@dataclass(frozen=True)
class CatalogBase:
    catalogs: list[NamedCatalog]


def read_block_base(value: bytes) -> BlockBase:
    cursor = Cursor(value)
    block, ranges = cursor.varint(), []
    for span in _spans(cursor):
        require(span.stop > span.start, "a range of its base is empty")
        limit(span.stop, GIB, "the end of a range of its base")
        ranges.append(span)
    limit(sum(map(len, ranges)), 16 * MIB, "the length of its base")
    return BlockBase(block, ranges)


def read_catalog_base(value: bytes) -> CatalogBase:
    cursor = Cursor(value)
    catalogs = [NamedCatalog(span.start, span.stop - span.start, cursor.varint()) for span in _spans(cursor)]
    require(all(each.record_length >= HEADER.size for each in catalogs), "its base is shorter than a header")
    limit(sum(each.decoded_length for each in catalogs), 16 * MIB, "the length of its base")
    return CatalogBase(catalogs)


def _spans(cursor: Cursor) -> Iterator[range]:
    """Reads a gap and a length for each, to the field's end. The caller reads what follows each pair."""
    require(not cursor.done(), "its base names nothing")
    count, end = 0, 0
    while not cursor.done():
        count = limit(count + 1, 1024, "the number of its base's ranges or catalogs")
        start = end + cursor.varint()
        end = start + cursor.varint()
        yield range(start, end)
