"""What the dictionary codecs share (coders.md): bits, the range coder and phrases."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..errors import require


def width(count: int) -> int:
    return (count - 1).bit_length()


class Bits:
    def __init__(self, stream: bytes) -> None:
        self.stream = stream
        self.at = 0

    def read(self, count: int = 1) -> int:
        first = self.at // 8
        self.at += count
        require(self.at <= 8 * len(self.stream), "the bits run out")
        covering = int.from_bytes(self.stream[first : (self.at + 7) // 8], "big")
        return (covering >> (-self.at % 8)) & ((1 << count) - 1)

    def finish(self) -> None:
        require(self.read(-self.at % 8) == 0, "the padding is not zero")
        require(self.at == 8 * len(self.stream), "bytes follow the last bit")


class Weights:
    """A table of weights. `sums` is a Fenwick tree: sums[i] covers the i & -i symbols below i."""

    def __init__(self, weights: Iterable[int]) -> None:
        self.weights: list[int] = []
        self.sums = [0]
        self.total = 0
        for weight in weights:
            self.append(weight)

    def append(self, weight: int) -> None:
        node = len(self.sums)
        below = sum(self.sums[node - (1 << bit)] for bit in range(width(node & -node)))
        self.sums.append(below + weight)
        self.weights.append(weight)
        self.total += weight

    def add(self, symbol: int, amount: int) -> None:
        self.weights[symbol] += amount
        self.total += amount
        node = symbol + 1
        while node < len(self.sums):
            self.sums[node] += amount
            node += node & -node

    def find(self, point: int) -> tuple[int, int]:
        """The symbol whose share holds the point, and the start of that share."""
        symbol = start = 0
        for bit in reversed(range(width(len(self.sums)))):
            node = symbol + (1 << bit)
            if node < len(self.sums) and start + self.sums[node] <= point:
                symbol, start = node, start + self.sums[node]
        return symbol, start


class RangeDecoder:
    def __init__(self, stream: bytes) -> None:
        self.stream = stream + bytes(6)
        require(len(self.stream) >= 8, "the stream runs out")
        self.at = 8
        self.range = (1 << 64) - 1
        self.offset = int.from_bytes(self.stream[:8], "big")

    def decode(self, table: Weights) -> int:
        unit = self.range // table.total
        point = self.offset // unit
        require(point < table.total, "a point is outside every share")
        symbol, start = table.find(point)
        self.offset -= unit * start
        self.range = unit * table.weights[symbol]
        while self.range < 1 << 56:
            require(self.at < len(self.stream), "the stream runs out")
            self.offset = self.offset * 256 + self.stream[self.at]
            self.range *= 256
            self.at += 1
        return symbol

    def finish(self) -> None:
        require(self.at == len(self.stream) and self.offset < 1 << 48, "the stream does not end here")


@dataclass(eq=False)
class Phrase:
    """A stretch of the output, or, if it has no prefix, the single byte `start`."""

    start: int
    length: int = 1
    prefix: "Phrase | None" = None
    children: int = 0

    def extend(self, output: "Output") -> "Phrase":
        """The new phrase, when this one has just been written."""
        self.children += 1
        return Phrase(len(output.data) - self.length, self.length + 1, self)

    def forget(self) -> None:
        if self.prefix:
            self.prefix.children -= 1


class Output:
    def __init__(self, length: int) -> None:
        self.data = bytearray()
        self.length = length

    def full(self) -> bool:
        return len(self.data) == self.length

    def write(self, phrase: Phrase) -> None:
        require(len(self.data) + phrase.length <= self.length, "a phrase runs past the end")
        if phrase.prefix is None:
            self.data.append(phrase.start)
        else:
            # The last byte may be one that this same copy appends.
            last = phrase.start + phrase.length - 1
            self.data += self.data[phrase.start : last]
            self.data.append(self.data[last])
