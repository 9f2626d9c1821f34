"""Checks the shape of parity groups and the checksums of their shards."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from zlib import crc32

from .errors import limit, require, within
from .primitives import MIB, Cursor
from .records import Kind, Record, Source
from .states import State


@dataclass(frozen=True)
class Shape:
    """What all the heads of a group have in common."""

    parts: int
    shard_length: int
    recovery_shards: int
    ranges: tuple[tuple[int, int], ...]

    @property
    def data_shards(self) -> int:
        return -(-sum(length for _, length in self.ranges) // self.shard_length)

    @property
    def checksums_length(self) -> int:
        return 4 * (self.data_shards + self.recovery_shards)


@dataclass(frozen=True)
class Group:
    shape: Shape
    records: list[Record]

    def data_shards(self, source: Source) -> list[bytes]:
        stripe = b"".join(source[offset : offset + length] for offset, length in self.shape.ranges)
        return self._cut(stripe)

    def recovery_shards(self) -> list[bytes]:
        return self._cut(b"".join(record.body()[self.shape.checksums_length :] for record in self.records))

    def _cut(self, data: bytes) -> list[bytes]:
        size = self.shape.shard_length
        return [data[at : at + size].ljust(size, b"\0") for at in range(0, len(data), size)]


def read_groups(state: State) -> Iterator[Group]:
    records = [record for record in state.of_kind(Kind.PARITY) if record.understood]
    while records:
        with within(records[0]):
            _, shape = _read_head(records[0])
            parts, records = records[: shape.parts], records[shape.parts :]
            require(len(parts) == shape.parts, "its group lacks a part")
        for number, record in enumerate(parts):
            with within(record):
                require(_read_head(record) == (number, shape), "it is not the next part of its group")
                require(number == 0 or record.offset == parts[number - 1].end, "its group has a gap")
                first, end = (shape.recovery_shards * p // shape.parts for p in (number, number + 1))
                length = shape.checksums_length + (end - first) * shape.shard_length
                require(record.body_length == length, "the body's length does not fit the head")
        yield Group(shape, parts)


def _read_head(record: Record) -> tuple[int, Shape]:
    head = Cursor(record.head())
    number, parts = head.u8(), head.u8()
    shard_length = limit(head.varint(), MIB, "a shard's length")
    recovery_shards = limit(head.varint(), 32_768, "the number of recovery shards")
    count = limit(head.varint(), 1024, "the number of ranges")
    ranges = tuple((limit(head.u64(), (1 << 62) - 1, "a range's offset"), head.u64()) for _ in range(count))
    require(head.done(), "the head goes on after its ranges")
    require(number < parts <= min(16, recovery_shards), "the number of parts is out of range")
    require(shard_length > 0 and shard_length % 64 == 0, "the shard length is no multiple of 64")
    require(all(length for _, length in ranges), "a range is empty")
    limit(sum(length for _, length in ranges), 256 * MIB, "the stripe's length")
    limit(recovery_shards * shard_length, 256 * MIB, "the length of the recovery shards")
    shape = Shape(parts, shard_length, recovery_shards, ranges)
    require(1 <= shape.data_shards <= 32_768, "the number of data shards is out of range")
    return number, shape


def check_parity(source: Source, states: list[State]) -> None:
    parity = [record for state in states for record in state.of_kind(Kind.PARITY)]
    covered = [(record.offset, record.end - record.offset) for record in parity]
    for state in states:
        for group in read_groups(state):
            with within(group.records[0]):
                _check_ranges(group.shape, state, parity)
                _check_shards(group, source)
            covered += group.shape.ranges
        if state.of_kind(Kind.PARITY):
            require(
                state.records[-3].kind == Kind.PARITY, "a state's last parity is not just before its index"
            )
    if states[-1].of_kind(Kind.PARITY) and all(record.understood for record in parity):
        _check_cover(covered, states[-1].records[-1].end)


def _check_ranges(shape: Shape, state: State, parity: list[Record]) -> None:
    for offset, length in shape.ranges:
        require(offset + length <= state.records[-1].end, "a range reaches past its state")
        overlaps = any(record.offset < offset + length and offset < record.end for record in parity)
        require(not overlaps, "its stripe holds parity")


def _check_shards(group: Group, source: Source) -> None:
    shards = group.data_shards(source) + group.recovery_shards()
    checksums = struct.pack(f"<{len(shards)}I", *map(crc32, shards))
    require(all(record.body().startswith(checksums) for record in group.records), "a shard fails its CRC")


def _check_cover(ranges: list[tuple[int, int]], end: int) -> None:
    reached = 0
    for offset, length in [*sorted(ranges), (end, 0)]:
        require(offset <= reached, f"no stripe holds byte {reached}")
        reached = max(reached, offset + length)
