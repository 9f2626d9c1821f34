"""The two match models of `cm`, which guess the next byte from earlier, like places."""

from .cm_hashes import MASK32, MASK64, spread


class Match:
    def __init__(self, out: bytearray, entries: int) -> None:
        self.out = out
        self.entries = entries
        self.table: dict[int, int] = {}
        self.distance = self.length = self.misses = 0

    def guess(self) -> int | None:
        return self.out[-self.distance] if self.distance else None

    def level(self) -> int:
        return self.length if self.length < 4 else min((self.length**2).bit_length() - 1, 15)

    def miss_count(self) -> int:
        return min(self.misses.bit_count(), 3)

    def follow(self) -> None:
        if self.distance:
            miss = self.out[-1 - self.distance] != self.out[-1]
            self.length = 0 if miss else min(self.length + 1, 65535)
            self.misses = (2 * self.misses + miss) & MASK32
            if (self.misses & 0xFFFF).bit_count() > 12:
                self.distance = self.length = self.misses = 0

    def swap(self, digest: int) -> int:
        entry = ((digest >> 32) * self.entries) >> 32
        end, self.table[entry] = self.table.get(entry, 0), len(self.out)
        return end

    def consider(self, end: int, least: int, other: int) -> None:
        out, length = self.out, 0
        if end < 64 or len(out) - end in (self.distance, other):
            return
        while length < 64 and out[-1 - length] == out[end - 1 - length]:
            length += 1
        if length >= least and length > self.length:
            self.distance, self.length, self.misses = len(out) - end, length, 0


class Matches:
    def __init__(self, out: bytearray, size: int) -> None:
        entries = 1 << (max(size // 8, 64) - 1).bit_length()
        self.out = out
        self.long, self.short = Match(out, entries // 2), Match(out, entries)

    def ranked(self) -> tuple[Match, Match]:
        long, short = self.long, self.short
        return (long, short) if long.distance and long.length >= short.length else (short, long)

    def push(self) -> None:
        """Follows each byte of output."""
        long, short = self.long, self.short
        long.follow()
        short.follow()
        if len(self.out) < 24:
            return
        digest = longer = spread(self._word(8))
        if (digest >> 29) & 7 == 0:
            for back in (16, 24):
                longer = spread((((longer << 29) | (longer >> 35)) & MASK64) ^ self._word(back))
            end = long.swap(longer)
            if long.length < 64:
                long.consider(end, 24, 0)
        if long.length < 64:
            short.consider(short.swap(digest), 8, long.distance)

    def _word(self, back: int) -> int:
        return int.from_bytes(self.out[-back:][:8], "little")
