"""The `bwt` codec: long repeats, and block sorting of the literals between them."""

from typing import NamedTuple

from ..errors import require
from .bwt_coder import Coder
from .bwt_runs import Runs
from .parameters import Parameters


class Repeat(NamedTuple):
    gap: int
    length: int
    distance: int


def decode(_: Parameters, stream: bytes, length: int) -> bytes:
    if stream[:1] == b"\0":
        return stream[1:]
    require(stream[:1] == b"\1" and 1 <= length <= (1 << 31) - 2, "the mode is wrong")
    coder = Coder(stream[1:])
    repeats = read_repeats(coder, length)
    count = length - sum(repeat.length for repeat in repeats)
    starts, stride = read_starts(coder, count, 32)
    last = Runs(coder).read(count)
    coder.finish()
    return expand(unsort(last, starts, stride), repeats)


def read_repeats(coder: Coder, total: int) -> list[Repeat]:
    repeats, distance, end = [], 1, 0
    while coder.flag("more"):
        same = coder.flag("same")
        if not same:
            distance = coder.number("distance")
        gap, length = coder.number(("gap", same)), coder.number("length")
        require(length >= 32 and 1 <= distance <= end + gap <= total - length, "a repeat is out of range")
        repeats.append(Repeat(gap, length, distance))
        end += gap + length
    return repeats


def read_starts(coder: Coder, count: int, most: int) -> tuple[list[int], int]:
    """The starting rows, and the stride between them."""
    stride = 65536
    while most * stride < count:
        stride *= 2
    return [coder.below(count) + 1 for _ in range(0, count, stride)], stride


def unsort(last: bytearray, starts: list[int], stride: int) -> bytearray:
    order = sorted(range(len(last)), key=last.__getitem__)
    first = [0] + [last[i] for i in order]
    link = [0] + [i + 1 if i >= starts[0] else i for i in order]
    literals = bytearray()
    for row in starts:
        for _ in range(min(stride, len(last) - len(literals))):
            literals.append(first[row])
            row = link[row]
    return literals


def expand(literals: bytearray, repeats: list[Repeat]) -> bytes:
    output, at = bytearray(), 0
    for gap, length, distance in repeats:
        output += literals[at : at + gap]
        at += gap
        for _ in range(length):
            output.append(output[-distance])
    return bytes(output + literals[at:])
