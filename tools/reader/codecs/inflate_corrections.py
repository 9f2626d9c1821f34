"""The message in which `inflate` says where its predictions are wrong."""

from collections.abc import Hashable

from .bwt_coder import Coder


class Corrections(Coder):
    def __init__(self, message: bytes) -> None:
        super().__init__(message)
        self.flags: dict[Hashable, tuple[int, int]] = {}
        # A bit for each of the last 32 tokens, set if its prediction was wrong.
        self.history = 0

    def ask(self, key: Hashable) -> int:
        chance, count = self.flags.get(key, (32768, 0))
        yes, shift = self.bit(chance | 1), (count + 2).bit_length() - 1
        self.flags[key] = chance - ((chance - 65535 * yes) >> shift), min(count + 1, 254)
        return yes

    def usual(self, name: str, expected: int) -> int:
        return expected if self.ask(("usual", name)) else self.number(("usual", name))

    def is_token_right(self, sort: int) -> int:
        is_right = self.ask(("right", sort, self.history & 1, min((self.history >> 1).bit_count(), 2)))
        self.history = (2 * self.history + 1 - is_right) % (1 << 32)
        return is_right
