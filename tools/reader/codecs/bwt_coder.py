"""The binary range decoder of `bwt`, with its counters and mixers."""

from collections import defaultdict
from collections.abc import Hashable

from ..errors import require


def _tables() -> tuple[list[int], list[int]]:
    squash, chance = [1] * 6144, 1 << 31
    for x in range(3072):
        squash[3072 + x], squash[3072 - x] = chance >> 16, 65536 - (chance >> 16)
        chance += (chance * ((1 << 32) - chance)) >> 40
    stretch, at = [], 0
    for i in range(4096):
        while squash[at] < 16 * i + 8:
            at += 1
        stretch.append(at - 3072)
    return squash, stretch


SQUASH, STRETCH = _tables()

Inputs = list[tuple[Hashable, int]]


def squash(odds: int) -> int:
    return SQUASH[max(1, min(6143, odds + 3072))]


class Coder:
    def __init__(self, message: bytes) -> None:
        require(len(message) >= 4, "the message runs out")
        self.message = message
        self.at = 4
        self.span = 0xFFFFFFFF
        self.code = int.from_bytes(message[:4], "big")
        self.counters: defaultdict[Hashable, int] = defaultdict(lambda: 32768)
        self.mixers: dict[Hashable, list[int]] = {}

    def bit(self, chance: int = 32768) -> int:
        bound = (self.span >> 16) * chance
        if self.code < bound:
            result, self.span = 1, bound
        else:
            result, self.code, self.span = 0, self.code - bound, self.span - bound
        while self.span < 1 << 24:
            require(self.at < len(self.message), "the message runs out")
            self.code = ((self.code << 8) | self.message[self.at]) & 0xFFFFFFFF
            self.span <<= 8
            self.at += 1
        return result

    def bits(self, count: int) -> int:
        return sum(self.bit() << at for at in reversed(range(count)))

    def below(self, limit: int) -> int:
        value = 0
        for at in reversed(range(32)):
            if value + (1 << at) < limit and self.bit():
                value += 1 << at
        return value

    def flag(self, key: Hashable) -> int:
        result = self.bit(self.counters[key] | 1)
        self._learn(key, result, 5)
        return result

    def number(self, name: Hashable) -> int:
        node = 1
        for _ in range(5):
            node = 2 * node + self.flag((name, node))
        log = node - 32
        return (1 << log) + self.bits(log) - 1

    def mix(self, name: Hashable, inputs: Inputs) -> int:
        odds, chance = self.weigh(name, inputs)
        result = self.bit(chance)
        self.teach(name, inputs, odds, chance, result)
        return result

    def weigh(self, name: Hashable, inputs: Inputs) -> tuple[list[int], int]:
        """The odds of each counter, and the chance that the mixer makes of them."""
        weights = self.mixers.setdefault(name, [81920 // len(inputs)] * len(inputs))
        odds = [STRETCH[self.counters[key] >> 4] for key, _ in inputs]
        return odds, squash(sum(weight * x for weight, x in zip(weights, odds, strict=True)) >> 16)

    def teach(self, name: Hashable, inputs: Inputs, odds: list[int], chance: int, result: int) -> None:
        weights, error = self.mixers[name], 65536 * result - chance
        for i, (key, rate) in enumerate(inputs):
            weight = weights[i] + ((odds[i] * error + 32768) >> 16)
            weights[i] = (weight + (1 << 31)) % (1 << 32) - (1 << 31)
            self._learn(key, result, rate)

    def finish(self) -> None:
        require(self.at == len(self.message) and self.code == 0, "the message does not end here")

    def _learn(self, key: Hashable, result: int, rate: int) -> None:
        self.counters[key] += (65535 * result - self.counters[key]) >> rate
