"""The `cm` codec: sections, their pages, and the guess that comes before each byte's walk."""

from ..errors import require
from ..primitives import Cursor
from .bwt_coder import STRETCH, Coder, Inputs
from .bwt_tree import Tree
from .cm_contexts import NOISE, RECORDS, TEXT, Contexts
from .cm_hashes import spread
from .cm_histories import Slots
from .cm_matches import Matches
from .cm_walk import Walker
from .parameters import Parameters, between

SCHEMA = {"table": between(1 << 16, 1 << 31)}
PAGE = 8192


def decode(parameters: Parameters, stream: bytes, length: int) -> bytes:
    if stream[:1] == b"\0":
        return stream[1:]
    require(stream[:1] == b"\1" and 1 <= length <= 1 << 31, "the mode is wrong")
    cursor = Cursor(stream[1:])
    sections = [(cursor.varint(), cursor.string()) for _ in range(cursor.varint(17))]
    sizes = [size for size, _ in sections]
    require(all(sizes) and sum(sizes) == length, "the sections do not fill the block")
    require(cursor.done(), "bytes follow the last section")
    table = int(parameters["table"])
    return b"".join(Section(message, size, table * size // length).read() for size, message in sections)


class Section:
    """Reads the pages and their trees at once, and the bytes when asked."""

    def __init__(self, message: bytes, size: int, table: int) -> None:
        self.coder = Coder(message)
        self.size = size
        self.pages = self._read_pages()
        self.out = bytearray()
        self.matches = Matches(self.out, size)
        self.contexts = Contexts(self.out)
        slots = Slots(min(table, 64 * size) // 64 + 1)
        self.walkers = {}
        for kind in sorted({kind for kind, _ in self.pages} - {NOISE}):
            self.coder.counters.clear()
            self.walkers[kind] = Walker(self.coder, Tree(self.coder), slots, self.contexts)

    def read(self) -> bytearray:
        for at in range(self.size):
            self.contexts.kind, self.contexts.width = self.pages[at // PAGE]
            byte = self._read_byte(self.contexts.kind, self.contexts.last)
            self.contexts.push(byte)
            self.out.append(byte)
            self.matches.push()
        self.coder.finish()
        return self.out

    def _read_pages(self) -> list[tuple[int, int]]:
        pages, kind, width = [], TEXT, 1
        for _ in range(0, self.size, PAGE):
            if not self.coder.flag("same page"):
                kind = self.coder.number("kind")
                require(kind <= NOISE, "a page's kind is unknown")
                width = self.coder.number("width") % 1024 + 1 if kind == RECORDS else 1
            pages.append((kind, width))
        return pages

    def _read_byte(self, kind: int, last: int) -> int:
        first, second = self.matches.ranked()
        guess, other = first.guess(), second.guess()
        if guess is None:
            return self.coder.bits(8) if kind == NOISE else self.walkers[kind].walk(None, None, 0, 0)

        def hashed(context: int, salt: int) -> int:
            return spread(((context << 8) | guess) + (salt << 60)) >> 48

        level, agreement = first.level(), 0 if other is None else 1 + (other == guess)
        inputs: Inputs = [
            (("g0", level, first.miss_count(), agreement, second.level(), kind), 7),
            (("g1", hashed(last & 0xFF, level)), 6),
            (("g2", hashed(last & 0xFFFFFF, agreement)), 5),
            (("g3", hashed(last & 0xFFFFFFFFFFFF, 0)), 4),
        ]
        odds, chance = self.coder.weigh(level, inputs)
        is_sure = chance >= 63488 or kind == NOISE
        if is_sure and self.coder.bit(chance):
            byte = guess
        elif kind == NOISE:
            byte = self.coder.bits(8)
        else:
            trust = 63 if is_sure else max(0, min(62, (STRETCH[chance >> 4] + 1024) >> 6))
            other_trust = 0 if other is None else second.level() + 16 * second.miss_count()
            byte = self.walkers[kind].walk(guess, other, trust, other_trust)
        self.coder.teach(level, inputs, odds, chance, byte == guess)
        return byte
