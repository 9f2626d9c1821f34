"""Sealed records: the secrets, the envelopes in their heads, and the tags that tie them to their states."""

from dataclasses import dataclass
from functools import cached_property

from .ciphers import derive, unseal, x25519
from .errors import Damaged, Unsafe, require, within
from .primitives import Cursor
from .records import Kind, Record
from .states import State


@dataclass(frozen=True)
class Envelope:
    """`ephemeral` is E in a block, and empty in any other kind."""

    tag: bytes
    body_salt: bytes
    ephemeral: bytes
    body_length: int
    head: bytes


class Secrets:
    """All that follows from the root secret, and the records that it opens."""

    def __init__(self, root: bytes) -> None:
        self.metadata = derive("metadata secret", root)
        self.inner = derive("inner key", root)

    @cached_property
    def public(self) -> bytes:
        return x25519(self.inner)

    @cached_property
    def commitment(self) -> bytes:
        return derive("commitment", self.metadata + self.public)

    def block_secret(self, ephemeral: bytes) -> bytes:
        return derive("block secret", self.metadata + x25519(self.inner, ephemeral) + ephemeral + self.public)

    def envelope(self, record: Record) -> Envelope:
        clear = clear_part(record)
        stored = Cursor(record.stored_head()[len(clear) :])
        key = derive("head key", self.metadata + stored.take(24))
        opened = Cursor(_open(key, associated_data(record), stored.rest(), "head"))
        is_block = record.kind == Kind.BLOCK
        tag, salt, ephemeral = opened.take(16), opened.take(24), opened.take(32 if is_block else 0)
        envelope = Envelope(tag, salt, ephemeral, opened.varint(), opened.string())
        _check_padding(opened)
        require(not is_block or envelope.head.startswith(clear), "its two numbers differ")
        is_empty = record.body_length == 0 or record.kind == Kind.KEYS
        require(is_empty == (envelope.body_length == 0), "its envelope has the wrong length for its body")
        return envelope

    def head(self, record: Record) -> bytes:
        return self.envelope(record).head

    def body(self, record: Record) -> bytes:
        envelope = self.envelope(record)
        if envelope.body_length == 0:
            return record.stored_body()  # It is empty, or the slots of a keys record.
        secret = self.block_secret(envelope.ephemeral) if record.kind == Kind.BLOCK else self.metadata
        key = derive("body key", secret + envelope.body_salt)
        opened = Cursor(_open(key, b"", record.stored_body(), "body"))
        body = opened.take(envelope.body_length)
        _check_padding(opened)
        return body


def clear_part(record: Record) -> bytes:
    head = Cursor(record.stored_head())
    if record.kind == Kind.KEYS:
        head.take(32)
    elif record.kind in (Kind.BLOCK, Kind.INDEX):
        head.varint()
    return head.data[: head.at]


def associated_data(record: Record) -> bytes:
    header = record.header()
    return header[4:32] + header[44:48] + clear_part(record)


def _open(key: bytes, associated: bytes, sealed: bytes, what: str) -> bytes:
    opened = unseal(key, associated, sealed)
    if opened is None:
        raise Damaged(f"the {what} does not open")
    return opened


def _check_padding(cursor: Cursor) -> None:
    require(not cursor.rest().strip(b"\0"), "the padding is not all zeros")


def check_tags(states: list[State], secrets: Secrets) -> None:
    """Opens every head, so that no record is skipped for a kind or a flag that is not its own."""
    previous = bytes(16)
    for state in states:
        begin, *others, _ = state.chain
        with within(begin):
            tag = secrets.envelope(begin).tag
        for record in others:
            with within(record):
                require(secrets.envelope(record).tag == tag, "it has the tag of another state")
        if state.begin.tags != tag + previous:
            raise Unsafe(f"state {state.number} is unsafe: field 13 lacks its tag, or that of the one before")
        previous = tag
