"""Wide text: runs of 16-bit units, which `table` and `json` see as if they were UTF-8."""

from collections.abc import Callable

from ..errors import require
from ..primitives import Cursor
from .streams import Part

LITTLE_ENDIAN, BIG_ENDIAN = 1, 2


def read_unit(text: Cursor) -> int:
    first = text.u8()
    if first < 0x80:
        return first
    unit, following = (first & 0x1F, 1) if first < 0xE0 else (first & 0x0F, 2)
    for byte in text.take(following):
        unit = unit << 6 | byte & 0x3F
    return unit


def read_widened(part: Part, read_text: Callable[[Part, int], bytes]) -> bytes:
    """`read_text` is the codec's own page, and makes as many bytes as it is told."""
    n = part.length
    runs = [(part.count(n), part.count(), part.count(n)) for _ in range(part.count(n, each=24))]
    if not runs:
        return read_text(part, n)
    text, output = Cursor(read_text(part, part.count(2 * n, each=1))), bytearray()
    for before, order, units in runs:
        require(order in (LITTLE_ENDIAN, BIG_ENDIAN), "a wide run's order is unknown")
        output += text.take(before)
        for _ in range(units):
            output += read_unit(text).to_bytes(2, "little" if order == LITTLE_ENDIAN else "big")
    return bytes(output) + text.rest()
