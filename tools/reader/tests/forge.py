"""Writes small archives record by record, with sound checksums around whatever it is given."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from zlib import crc32

from ..catalog import COLUMNS, read_catalog
from ..errors import Refusal
from ..primitives import hash_of
from ..records import HEADER, MAGIC, MARK, Kind, read_file_header
from ..states import read_states

ID = b"forged!!"


def varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + varint(value >> 7)


def encode(*values: int | bytes) -> bytes:
    """A varint for each number, and a string for each bytes."""
    return b"".join(varint(each) if isinstance(each, int) else varint(len(each)) + each for each in values)


def stage(length: int, name: bytes = b"store", parameters: bytes = b"", decoder: bytes = b"") -> bytes:
    return encode(name, 1, parameters, b"", length, decoder)


def columns(*paths: bytes, **changes: bytes) -> bytes:
    """A catalog of files that each hold the first 5 bytes of block 0, but for the changed columns.

    A column of removals holds one.
    """
    count = len(paths)
    values = dict.fromkeys(["shared", "flags", "owners", "seconds", "nanoseconds"], bytes(count))
    values |= {"names": b"".join(path + b"\0" for path in paths), "modes": varint(0o755) * count}
    values |= {"owner_table": bytes(4 if paths else 0), "counts": b"\1" * count, "blocks": b"\1" * count}
    values |= {"offsets": (b"\0" + b"\x0a" * count)[:count], "lengths": b"\5" * count} | changes
    fields = (encode(tag, values[name]) for tag, name in COLUMNS.items() if name in values)
    return encode("removals" in changes, count) + b"".join(fields)


@dataclass(frozen=True)
class Piece:
    """A record without a place yet. `row` is the rest of its row in the index."""

    kind: int
    head: bytes = b""
    body: bytes = b""
    flags: int = 0
    row: bytes = b""


def packed(kind: int, data: bytes, chain: bytes | None = None, flags: int = 0, row: bytes = b"") -> Piece:
    number = row if kind == Kind.BLOCK else b""
    chain = b"\1" + stage(len(data)) if chain is None else chain
    return Piece(kind, number + hash_of(data) + chain, data, flags, row)


def block(number: int = 0, chain: bytes | None = None, flags: int = 0, data: bytes = b"hello") -> Piece:
    return packed(Kind.BLOCK, data, chain, flags, varint(number))


def catalog(data: bytes) -> Piece:
    try:
        parsed = read_catalog(data)
        paths = [part.path for part in parsed.parts] or [b""]
        row = encode(len(parsed.parts), len(parsed.removals), min(paths)[:256], max(paths)[:256])
    except Refusal:
        row = encode(1, 0, b"a", b"a")
    return packed(Kind.CATALOG, data, row=row)


def begin(features: int = 0, *fields: int | bytes) -> Piece:
    return Piece(Kind.BEGIN, encode(features, *fields))


class Forge:
    def __init__(self, archive_id: bytes = ID) -> None:
        self.id = archive_id
        start = MAGIC + b"\1\0" + archive_id
        self.link = crc32(start)
        self.data = start + struct.pack("<I", self.link)
        self.sequence, self.state, self.previous_end = 0, 1, 0
        self.digest = bytes(32)

    def record(self, piece: Piece) -> bytes:
        """Returns what the record adds to the digest."""
        lengths = len(piece.body), len(piece.head)
        place = self.id, self.sequence, len(self.data), *lengths, self.state, self.link
        header = HEADER.pack(MARK, piece.kind, piece.flags, *place, crc32(piece.head), crc32(piece.body), 0)
        crc = crc32(header[:60])
        header = header[:60] + struct.pack("<I", crc)
        self.data += header + piece.head + piece.body
        if piece.kind == Kind.PARITY:
            return b""
        self.sequence, self.link = self.sequence + 1, crc
        return header + piece.head + hash_of(piece.body)

    def add_state(
        self,
        *pieces: Piece,
        index_flags: int = 0,
        end_tail: bytes = b"",
        crcs: Callable[[bytes], bytes] | None = None,
        index_fields: bytes = b"",
    ) -> "Forge":
        """`crcs` makes field 3 of the index from its true value, and `index_fields` follow it."""
        rows, end, true_crcs = [], 0, b""
        for piece in pieces:
            offset = len(self.data)
            self.digest += self.record(piece)
            if piece.kind != Kind.PARITY:
                rows.append(encode(piece.kind, offset - end, len(self.data) - offset) + piece.row)
                end, true_crcs = len(self.data), true_crcs + struct.pack("<I", self.link)
        head = struct.pack("<QQQ", len(self.data), self.previous_end, len(rows) + 1)
        index = varint(len(rows)) + b"".join(rows) + (encode(3, crcs(true_crcs)) if crcs else b"")
        self.digest += self.record(packed(Kind.INDEX, index + index_fields, flags=index_flags))
        self.digest, self.previous_end = hash_of(self.digest), len(self.data)
        self.record(Piece(Kind.END, head + self.digest + end_tail))
        self.state += 1
        return self


def mended(sound: bytes, changed: bytes) -> Forge:
    """`changed` has the layout of `sound`. Gives it valid CRCs, links and digests, but not valid parity."""
    forge = Forge(read_file_header(sound)[0])
    for state in read_states(sound):
        for record in state.records:
            _, kind, flags, *_ = HEADER.unpack_from(changed, record.offset)
            middle = record.end - record.body_length
            head, body = changed[record.offset + HEADER.size : middle], changed[middle : record.end]
            if kind == Kind.END:
                forge.digest, forge.previous_end = hash_of(forge.digest), record.offset
                forge.record(Piece(kind, head[:-32] + forge.digest, body, flags))
            else:
                forge.digest += forge.record(Piece(kind, head, body, flags))
        forge.state += 1
    return forge


def with_changed_byte(sound: bytes, at: int, mask: int = 1) -> bytes:
    return mended(sound, sound[:at] + bytes([sound[at] ^ mask]) + sound[at + 1 :]).data
