"""Signature records, and what their statements say of the states that they cover."""

from dataclasses import dataclass

from .errors import limit, require, within
from .index import Row, index_rows, read_rows
from .primitives import MIB, Cursor, hash_of
from .records import Record
from .sshsig import Signature, read_signature
from .states import State


@dataclass(frozen=True)
class Cover:
    """What a statement says of one state: its rows, and for each the pins of its head and its body."""

    rows: list[Row]
    pins: list[tuple[bytes, bytes]]


@dataclass(frozen=True)
class Statement:
    signature: Signature
    text: bytes
    archive_id: bytes
    number: int
    previous_digest: bytes
    base_hash: bytes
    covers: dict[int, Cover]

    @property
    def base(self) -> int:
        """The state whose statement this one links to, or 0."""
        return self.number - len(self.covers)


def read_statement(record: Record) -> Statement:
    head = Cursor(record.head())
    armoured = head.string()
    head.fields()
    body = Cursor(record.body())
    limit(len(body.data), 256 * MIB, "the statement's length")
    archive_id, number, digest, count = body.take(8), body.varint(), body.take(32), body.varint()
    require(1 <= count <= number, f"the statement of state {number} cannot cover {count} states")
    base_hash = body.take(32)
    require(count < number or base_hash == bytes(32), "the statement links to one before state 1")
    covers = {covered: _read_cover(body) for covered in range(number - count + 1, number + 1)}
    body.fields()
    return Statement(read_signature(armoured), body.data, archive_id, number, digest, base_hash, covers)


def _read_cover(cursor: Cursor) -> Cover:
    rows = read_rows(cursor)
    return Cover(rows, [(cursor.take(32), cursor.take(32)) for _ in rows])


def check_cover(statement: Statement, state: State) -> None:
    """Holds a state's records to their pins, and its index to the rows."""
    cover = statement.covers[state.number]
    *listed, index, _ = state.chain
    pinned = listed[:-1] if state.number == statement.number else listed
    require(len(pinned) == len(cover.pins), f"state {state.number} has other records than were signed")
    for record, (head, body) in zip(pinned, cover.pins, strict=True):
        with within(record):
            require(hash_of(record.header() + record.stored_head()) == head, "the head fails its pin")
            require(hash_of(record.stored_body()) == body, "the body fails its pin")
    with within(index):
        rows = index_rows(index)
        agrees = len(rows) == len(listed) and rows[: len(pinned)] == cover.rows
        require(agrees, "it has other rows than were signed")
