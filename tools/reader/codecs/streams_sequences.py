"""The two ways in which the models fill streams: bitmaps and integers."""

from ..errors import require
from ..primitives import Cursor
from .streams import Part

GROUP = 32


def wrap(number: int, bits: int) -> int:
    half = 1 << (bits - 1)
    return (number + half) % (2 * half) - half


def take_bitmap(part: Part, count: int) -> list[int]:
    bits = [byte >> i & 1 for byte in part.take((count + 7) // 8) for i in range(8)]
    require(not any(bits[count:]), "a bit past the end of a bitmap is set")
    return bits[:count]


def take_integers(part: Part, count: int) -> list[int]:
    scales = part.take((count + GROUP - 1) // GROUP)
    tokens = [Cursor(part.take()) for _ in range(4)]
    low_bits, overflows = Cursor(part.take()), Cursor(part.take())
    integers: list[int] = []
    scale = 0
    for step in scales:
        size, scale = min(GROUP, count - len(integers)), (scale + step) % 256
        require(scale <= 118, "a scale is too large")
        if scale == 0:
            integers += [0] * size
            continue
        shift = max(scale - 5, 0) // 2
        low = int.from_bytes(low_bits.take((shift * size + 7) // 8), "little")
        for high in tokens[(scale - 1) // 2 if scale < 5 else 2 + scale % 2].take(size):
            if high == 255:
                high += overflows.varint()
            integers.append((high << shift | low % (1 << shift)) % (1 << 64))
            low >>= shift
    require(all(each.done() for each in (*tokens, low_bits, overflows)), "integers are left over")
    return integers
