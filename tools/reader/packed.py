"""Packed records: bytes that went through a chain of codecs."""

from dataclasses import dataclass

from .codecs import find_decoder
from .errors import limit, require, within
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
    head.fields()
    if record.kind != Kind.BLOCK:
        require(all("." not in stage.name for stage in stages), "only a block may use a plugin codec")
    return Packed(content_hash, stages)


def _read_stage(head: Cursor, most: int) -> Stage:
    name = utf8(head.string())
    version = head.varint(below=1 << 32)
    parameters = utf8(head.string())
    head.string()  # The tuning parameters are only for information.
    length = limit(head.varint(), most, "a stage's length")
    decoder = head.string()
    require(len(decoder) in (0, 32), "a decoder is not named by a hash")
    return Stage(name, version, parameters, length, decoder)


def unpack(record: Record) -> bytes:
    """The decoded bytes, which have passed both the CRC and the hash."""
    packed = read_packed(record)
    data = record.body()
    chain = [(stage, find_decoder(stage.name, stage.version, stage.parameters)) for stage in packed.stages]
    for stage, decode in reversed(chain):
        with within(stage.name):
            data = decode(data, stage.length)
            require(len(data) == stage.length, f"it yields {len(data)} bytes, not {stage.length}")
    require(hash_of(data) == packed.hash, "the decoded bytes fail their hash")
    return data
