"""The rows of `bwt2`'s vector model, and the coder that chooses one of a row's 16 lanes."""

from bisect import bisect_right
from itertools import accumulate

from ..errors import require
from ..primitives import Cursor

Row = list[int]


def clamp(row: Row) -> Row:
    if min(row) >= -32768 and max(row) <= 32767:
        return row
    return [max(-32768, min(32767, x)) for x in row]


def scale(left: Row, right: Row) -> Row:
    return [(a * b + 16384) >> 15 for a, b in zip(left, right, strict=True)]


def mark(lane: int, value: int = 32767) -> Row:
    return [value if k == lane else 0 for k in range(16)]


def total(rows: list[Row]) -> Row:
    result = rows[0]
    for row in rows[1:]:
        result = clamp([a + b for a, b in zip(result, row, strict=True)])
    return result


def teach(row: Row, errors: Row, rate: int, dither: int) -> None:
    lanes = zip(row, errors, strict=True)
    row[:] = clamp([x + ((((error * rate + 16384) >> 15) + dither - (x >> 11)) >> 5) for x, error in lanes])


class Chooser:
    """The state of one stream for one batch. The four streams read the same words."""

    def __init__(self, words: Cursor) -> None:
        self.words = words
        self.state = self._next_word() + 65536 * self._next_word()

    def choose(self, scores: Row) -> tuple[int, Row]:
        """The outcome, and each lane's error."""
        best = max(scores)
        powers = [65535 - (best - score) for score in scores]
        for _ in range(5):
            powers = [(power * power) >> 16 for power in powers]
        weights = [power >> 4 for power in powers]
        up = 1 << (16 - sum(weights).bit_length())
        factor = up * ((32751 << 16) // (sum(weights) * up))
        ends = [((so_far * factor) >> 16) + k + 1 for k, so_far in enumerate(accumulate(weights))]
        outcome = bisect_right(ends, self.state & 32767) % 16
        start = ends[outcome - 1] if outcome else 0
        self._take(start, ends[outcome] - start)
        errors = [-((weight * factor) >> 16) for weight in weights]
        errors[outcome] += 32767
        return outcome, errors

    def plain_bits(self, count: int) -> int:
        value = (self.state & 32767) >> (15 - count)
        self._take(value << (15 - count), 1 << (15 - count))
        return value

    def finish(self) -> None:
        require(self.state == 65536, "the batch does not end here")

    def _take(self, start: int, width: int) -> None:
        self.state = (width * (self.state >> 15) + (self.state & 32767) - start) % (1 << 32)
        if self.state < 65536:
            self.state = (self.state << 16) | self._next_word()

    def _next_word(self) -> int:
        return int.from_bytes(self.words.take(2), "little")
