"""The alphabet of `bwt`, and the binary tree that splits it."""

from ..errors import require
from .bwt_coder import Coder


class Tree:
    """Node `s` asks whether a symbol is at least `s`, and 0 stands for a leaf."""

    def __init__(self, coder: Coder) -> None:
        self.alphabet: list[int] = []
        occurs = 0
        for byte in range(256):
            if occurs := coder.flag(("occurs", occurs)):
                self.alphabet.append(byte)
        require(self.alphabet, "the alphabet is empty")
        self.children: dict[int, tuple[int, int]] = {}
        self.root = self._split(coder, 0, len(self.alphabet))

    def _split(self, coder: Coder, low: int, high: int) -> int:
        if high - low == 1:
            return 0
        node = low + 1 + coder.below(high - low - 1)
        self.children[node] = (self._split(coder, low, node), self._split(coder, node, high))
        return node
