"""The model by which `bwt` reads its sorted literals, as runs."""

from collections import Counter

from ..errors import require
from .bwt_coder import Coder, Inputs
from .bwt_tree import Tree

ALL = -1


class Runs:
    """Reads the alphabet and its tree at once, and the runs when asked."""

    def __init__(self, coder: Coder) -> None:
        self.coder = coder
        self.tree = Tree(coder)
        self.count = 0
        self.recent = [0, 0, 0, 0]
        self.ranks = 0
        self.answers: Counter[int] = Counter()
        self.sizes: Counter[int] = Counter()
        self.average: Counter[int] = Counter()
        self.seen: Counter[int] = Counter()

    def read(self, total: int) -> bytearray:
        last = bytearray()
        while len(last) < total:
            symbol = self._read_symbol()
            rank = self.recent[1:].index(symbol) if symbol in self.recent[1:] else 3
            del self.recent[min(rank + 1, 3)]
            self.recent.insert(0, symbol)
            self.ranks = (4 * self.ranks + rank) & 15
            log = self._read_log(symbol, rank)
            length = self._read_length(symbol, log)
            require(len(last) + length <= total, "a run is too long")
            last += bytes([self.tree.alphabet[symbol]]) * length
            for who in (symbol, ALL):
                self.sizes[who] = (4 * self.sizes[who] + (log > 0) + (log > 1) + (log > 3)) & 255
                self.average[who] += 32 * log - (self.average[who] >> 3)
            self.seen[symbol] = self.count
            self.count += 1
        return last

    def _read_symbol(self) -> int:
        node, low, high = self.tree.root, 0, len(self.tree.alphabet)
        while node:
            sides = tuple(1 + (s >= node) if self.count and low <= s < high else 0 for s in self.recent)
            if sides[0] and self.tree.children[node][sides[0] - 1] == 0:
                right = 2 - sides[0]
            else:
                right = self._read_side(node, sides)
            low, high = (node, high) if right else (low, node)
            node = self.tree.children[node][right]
        return low

    def _read_side(self, node: int, sides: tuple[int, ...]) -> int:
        inputs: Inputs = [
            (("s0", node), 4),
            (("s1", node, sides), 5),
            (("s2", node, self.recent[0]), 4),
            (("s3", node, self.recent[1]), 5),
            (("s4", self.ranks, self.sizes[ALL] & 3, sides), 5),
            (("s5", self.answers[node], sides[0]), 5),
        ]
        right = self.coder.mix(("symbol", node, sides[0] > 0, sides[1] > 0), inputs)
        self.answers[node] = (2 * self.answers[node] + right) & 4095
        return right

    def _level(self, who: int) -> int:
        return min(self.average[who] >> 5, 7) + min(self.average[who] >> 8, 8)

    def _read_log(self, symbol: int, rank: int) -> int:
        age = min((self.count - self.seen[symbol] + 1).bit_length() - 1, 15)
        for log in range(30):
            step = min(log, 7)
            inputs: Inputs = [
                (("l0", step, symbol), 4),
                (("l1", step, self.sizes[symbol], rank), 5),
                (("l2", step, self._level(ALL), self.sizes[ALL] & 15, rank), 6),
                (("l3", step, age, self._level(symbol), self.sizes[ALL] & 3), 5),
            ]
            if not self.coder.mix(("log", rank, step), inputs):
                return log
        return 30

    def _read_length(self, symbol: int, log: int) -> int:
        value, step, plain = 1, min(log - 1, 7), max(log - 3, 0)
        for _ in range(log - plain):
            bit = self.coder.mix("mantissa", [(("m0", step, value, symbol), 5), (("m1", step, value), 6)])
            value = 2 * value + bit
        return (value << plain) + self.coder.bits(plain)
