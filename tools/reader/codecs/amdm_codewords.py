"""How an `amdm` level arranges its slots, which gives them their codewords: a list or a tree."""

from ..errors import require
from .coders import Bits, width


class SlotList:
    def __init__(self, slots: int, size: int, codeword: str) -> None:
        self.by_rank = list(range(slots))
        self.fixed_width = width(size) if codeword == "fixed" else None

    def read(self, bits: Bits) -> int:
        if self.fixed_width is not None:
            rank = bits.read(self.fixed_width)
        else:
            zeros = 0
            while not bits.read():
                zeros += 1
            rank = (1 << zeros) + bits.read(zeros) - 1
        require(rank < len(self.by_rank), "a rank has no slot")
        return self.by_rank[rank]

    def deepest(self) -> int:
        return self.by_rank[-1]

    def adjust(self, slot: int, how: str) -> None:
        if how == "front":
            self.to_top(slot)
        else:
            rank = self.by_rank.index(slot)
            self._trade(rank, rank // 2)

    def to_top(self, slot: int) -> None:
        self.by_rank.remove(slot)
        self.by_rank.insert(0, slot)

    def to_bottom(self, slot: int) -> None:
        self._trade(self.by_rank.index(slot), -1)

    def _trade(self, a: int, b: int) -> None:
        self.by_rank[a], self.by_rank[b] = self.by_rank[b], self.by_rank[a]


class SlotTree:
    """Node 1 is the root, and node `slots + s` the leaf of slot s. The root's parent is 0."""

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self.children = [[2 * node, 2 * node + 1] for node in range(slots)]
        self.parent = [node // 2 for node in range(2 * slots)]
        self.height = [0] * (2 * slots)
        for node in reversed(range(1, slots)):
            self._measure(node)

    def read(self, bits: Bits) -> int:
        node = 1
        while node < self.slots:
            node = self.children[node][bits.read()]
        return node - self.slots

    def deepest(self) -> int:
        node = 1
        while node < self.slots:
            left, right = self.children[node]
            node = left if self.height[left] >= self.height[right] else right
        return node - self.slots

    def adjust(self, slot: int, how: str = "splay") -> None:
        node = self.slots + slot
        while grandparent := self.parent[parent := self.parent[node]]:
            left, right = self.children[grandparent]
            self._trade(node, right if left == parent else left)
            self._measure(parent)
            self._measure(grandparent)
            node = grandparent
        self._measure(1)

    def to_top(self, slot: int) -> None:
        while self.parent[self.slots + slot] != 1:
            self.adjust(slot)

    def to_bottom(self, slot: int) -> None:
        self._trade(self.slots + slot, self.slots + self.deepest())

    def _trade(self, a: int, b: int) -> None:
        above_a, above_b = self.children[self.parent[a]], self.children[self.parent[b]]
        side_a, side_b = above_a.index(a), above_b.index(b)
        above_a[side_a], above_b[side_b] = b, a
        self.parent[a], self.parent[b] = self.parent[b], self.parent[a]

    def _measure(self, node: int) -> None:
        left, right = self.children[node]
        self.height[node] = 1 + max(self.height[left], self.height[right])
