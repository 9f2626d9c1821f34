"""The twelve contexts of `cm` for each kind of page, and the selector of weights."""

from collections import Counter

from .cm_hashes import MASK32, MASK64, H
from .cm_instructions import Instructions
from .cm_text import Text

TEXT, SOURCE, X86, FILTERED_X86, RECORDS, NOISE = range(6)


class Contexts:
    """`kind` and `width` are those of the next byte's page."""

    def __init__(self, out: bytearray) -> None:
        self.out = out
        self.kind, self.width = TEXT, 1
        self.last = 0
        self.followers: Counter[int] = Counter()
        self.text = Text()
        self.instructions = Instructions()

    def push(self, byte: int) -> None:
        """Comes before the byte joins the output."""
        if self.kind in (TEXT, SOURCE):
            self.text.push(byte, self.last & 255, len(self.out))
        elif self.kind in (X86, FILTERED_X86):
            self.instructions.push(byte, self.kind == FILTERED_X86)
        self.followers[self.last & 0xFFFF] = ((self.followers[self.last & 0xFFFF] << 8) | byte) & 0xFFFF
        self.last = ((self.last << 8) | byte) & MASK64

    def of(self, predicted: int) -> tuple[list[int], int]:
        one, four, older = self.last & 255, self.last & MASK32, self.last >> 32
        if self.kind in (TEXT, SOURCE):
            own, selector = self._of_text(predicted, one), one
        elif self.kind in (X86, FILTERED_X86):
            own, selector = self.instructions.contexts(predicted)
        else:
            own, selector = self._of_records(predicted, one)
        shared = [four & 0xFFFF, four & 0xFFFFFF, four, H(four, older & 0xFFFF)]
        contexts = [H(i, shared[i]) for i in range(4)]
        return contexts + [H(16 * self.kind + 4 + i, own[i]) for i in range(8)], selector

    def _back(self, distance: int) -> int:
        return self.out[-distance] if distance <= len(self.out) else 0

    def _of_text(self, predicted: int, one: int) -> list[int]:
        text = self.text
        (word, w1, w2), (line, line_before) = text.words, text.lines
        column = min(len(self.out) - line, 255)
        above = self._back(line - line_before) if len(self.out) - line < line - line_before else 0
        if self.kind == TEXT:
            return [
                H(self.last & MASK32, (self.last >> 32) & 255),
                H(word, one),
                H(word, one, w1),
                H(word, one, w2),
                H(word, one, w1, w2),
                H(above, one, column),
                H(self.followers[self.last & 0xFFFF], one),
                H(predicted, text.skeleton & 0xFFFF, one),
            ]
        return [
            H(*text.parts, one),
            H(word, one),
            H(word, one, w1),
            H(word, one, text.brackets & 0xFFFF, text.skeleton & 0xFFFF),
            H(word, one, w1, w2),
            H(above, one, column if text.heads[0] else text.heads[1] ^ column),
            H(text.skeleton, one, text.heads[0]),
            H(predicted, one),
        ]

    def _of_records(self, predicted: int, one: int) -> tuple[list[int], int]:
        width = self.width
        above, higher, left = self._back(width), self._back(2 * width), self._back(width + 1)
        column = H(width, len(self.out) % width)
        own = [
            H(column, one),
            H(column, above),
            H(column, above, one, left),
            H(column, (2 * above - higher) & 255, (one == left) + 2 * (one < left)),
            H(column, above, higher, self._back(3 * width)),
            H(column, self.last & 0xFFFFFF00),
            H(self.followers[self.last & 0xFFFF], one),
            H(predicted, one),
        ]
        return own, 4 * (column >> 26) + 2 * (one == left) + (above == higher)
