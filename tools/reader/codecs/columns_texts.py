"""Text lists: values that each end with a line feed."""

from ..errors import require
from ..primitives import Cursor
from .columns_wide import read_unit
from .streams import Part

ESCAPES = {1: b"\\u%04x", 2: b"\\u%04X"}


def read_texts(part: Part) -> list[bytes]:
    count, escaping = part.count(each=4), part.count(2)
    text = _read_escaped(part, ESCAPES[escaping]) if escaping else part.take()
    values = _split(text, Cursor(part.take()))
    require(len(values) == count, "a text has the wrong number of values")
    return values


def _read_escaped(part: Part, escape: bytes) -> bytes:
    length, stream, text = part.count(each=1), Cursor(part.take()), bytearray()
    while not stream.done():
        text += stream.take(1) if stream.data[stream.at] < 0x80 else escape % read_unit(stream)
    require(len(text) == length, "an escaped text has the wrong length")
    return bytes(text)


def _split(text: bytes, inner: Cursor) -> list[bytes]:
    *lines, tail = text.split(b"\n")
    # Which line feeds, counted from 0, lie inside values.
    inside, at = set(), -1
    while not inner.done():
        at += 1 + inner.varint()
        inside.add(at)
    require(not tail and (not inside or at < len(lines) - 1), "a text does not end with its last value")
    values, start = [], 0
    for i in range(len(lines)):
        if i not in inside:
            values.append(b"\n".join(lines[start : i + 1]))
            start = i + 1
    return values
