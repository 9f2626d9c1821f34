"""Packed records: bytes that went through a chain of codecs."""

from dataclasses import dataclass

from .bases import BlockBase, CatalogBase, read_block_base, read_catalog_base
from .codecs import find_decoder
from .errors import Unreadable, limit, require, within
from .primitives import GIB, MIB, Cursor, hash_of, utf8
from .records import Kind, Record

MOST_DECODED: dict[int, int] = {
    Kind.BLOCK: GIB,
    Kind.CATALOG: 64 * MIB,
    Kind.DECODER: 64 * MIB,
    Kind.LIST_OF_LOSSES: 64 * MIB,
    Kind.HISTORY: 64 * MIB,
    Kind.SCOPE: 64 * MIB,
    Kind.INDEX: 256 * MIB,
}
BLOCK_BASE, CATALOG_BASE = 2, 4


@dataclass(frozen=True)
class Stage:
    name: str
    version: int
    parameters: str
    length: int
    decoder: bytes


@dataclass(frozen=True)
class Packed:
    hash: bytes
    stages: list[Stage]
    base: BlockBase | CatalogBase | None

    @property
    def length(self) -> int:
        return self.stages[0].length


def block_number(record: Record) -> int:
    return Cursor(record.head()).varint()


def read_packed(record: Record) -> Packed:
    head = Cursor(record.head())
    if record.kind == Kind.BLOCK:
        head.varint()
    content_hash = head.take(32)
    count = limit(head.varint(), 8, "the number of stages")
    require(count > 0, "there is no stage")
    most = MOST_DECODED[record.kind]
    stages = [_read_stage(head, most * 5 // 4 if i else most) for i in range(count)]
    base = _read_base(head, record.kind)
    if record.kind != Kind.BLOCK:
        require(all("." not in stage.name for stage in stages), "only a block may use a plugin codec")
    if base and [stage.name for stage in stages] != ["zstd"]:
        raise Unreadable("it has a base, and its chain is not the one stage zstd")
    return Packed(content_hash, stages, base)


def _read_base(head: Cursor, kind: int) -> BlockBase | CatalogBase | None:
    fields = head.fields(
        [BLOCK_BASE] if kind == Kind.BLOCK else [CATALOG_BASE] if kind == Kind.CATALOG else []
    )
    if BLOCK_BASE in fields:
        return read_block_base(fields[BLOCK_BASE])
    if CATALOG_BASE in fields:
        return read_catalog_base(fields[CATALOG_BASE])
    return None


def _read_stage(head: Cursor, most: int) -> Stage:
    name = utf8(head.string())
    version = head.varint(below=1 << 32)
    parameters = utf8(head.string())
    head.string()  # The tuning parameters are only for information.
    length = limit(head.varint(), most, "a stage's length")
    decoder = head.string()
    require(len(decoder) in (0, 32), "a decoder is not named by a hash")
    return Stage(name, version, parameters, length, decoder)


def unpack(record: Record, base: bytes = b"") -> bytes:
    """The decoded bytes, which have passed both the CRC and the hash. `base` is what the head names."""
    packed = read_packed(record)
    data = record.body()
    chain = [(each, find_decoder(each.name, each.version, each.parameters, base)) for each in packed.stages]
    for stage, decode in reversed(chain):
        with within(stage.name):
            data = decode(data, stage.length)
            require(len(data) == stage.length, f"it yields {len(data)} bytes, not {stage.length}")
    require(hash_of(data) == packed.hash, "the decoded bytes fail their hash")
    return data
