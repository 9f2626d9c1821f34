"""The vector model of `bwt2`, which reads the runs of four streams in rounds."""

from collections import Counter, defaultdict
from collections.abc import Hashable

from ..errors import require
from ..primitives import Cursor
from .bwt2_rows import Chooser, Row, mark, scale, teach, total

ALL = GROUPS = -1
BATCH = 16384
LEAST = [1, 2, 3, 4, 5, 6, 8, 10, 14, 18, 26, 42, 74, 138, 266]
FURTHER = [0, 0, 0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 7, 9]
SIZE = [0, 1, 1, 2, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3]

# A part, a situation, and the lane that is barred.
Question = tuple[int, Hashable, int]


class Stream:
    """What one stream has to itself."""

    chooser: Chooser

    def __init__(self, groups: list[bytearray], length: int) -> None:
        self.length = length
        self.output = bytearray()
        self.recent = [0, 0, 0]
        self.ranks = 0
        self.seen: Counter[int] = Counter()
        self.history: Counter[int] = Counter()
        self.average: Counter[int] = Counter()
        self.lately = {g: [0 if k < len(groups[g]) else -16384 for k in range(16)] for g in range(16)}
        self.lately[GROUPS] = [0] * 16
        self.traces: defaultdict[int, list[Row]] = defaultdict(lambda: [[0] * 16 for _ in range(3)])
        self.own: defaultdict[int, Row] = defaultdict(lambda: [-512 * (k + 2 * min(k, 3)) for k in range(16)])

    def group_question(self, groups: list[bytearray]) -> Question:
        group = self.recent[0] >> 4
        return GROUPS, (self.ranks & 15, self.history[ALL] & 15), group if len(groups[group]) == 1 else 16

    def member_question(self, group: int) -> Question:
        first, second = (symbol & 15 if symbol >> 4 == group else 16 for symbol in self.recent[:2])
        return group, (self.ranks & 3, self.history[ALL] & 3, first < 16, second < 16), first

    def push_symbol(self, symbol: int, round_number: int) -> list[Hashable]:
        """Returns the keys of the shared rows for the run's class."""
        first, second, third = self.recent
        self.recent = [symbol, first, third if symbol == second else second]
        age = min((round_number - self.seen[symbol]).bit_length() - 1, 15)
        self.seen[symbol] = round_number
        rank = 0 if symbol == second else 1 if symbol == third else 2 if age <= 3 else 3
        self.ranks = (4 * self.ranks + rank) & 255
        return [
            ("a", self.history[symbol], rank),
            ("b", self._level(ALL), self.history[ALL] & 15, rank),
            ("c", age, self._level(symbol), self.history[ALL] & 3),
        ]

    def push_run(self, kind: int, byte: bytes) -> None:
        for who in (self.recent[0], ALL):
            self.history[who] = (4 * self.history[who] + SIZE[kind]) & 255
            self.average[who] += 4 * kind - (self.average[who] >> 2)
        length = self._read_length(kind)
        require(len(self.output) + length <= self.length, "a run is too long")
        self.output += byte * length

    def _level(self, who: int) -> int:
        return min(self.average[who] >> 2, 7) + min(self.average[who] >> 4, 8)

    def _read_length(self, kind: int) -> int:
        if kind < 15:
            return LEAST[kind] + self.chooser.plain_bits(FURTHER[kind])
        width = self.chooser.plain_bits(5)
        length, left = min(width, 1), max(width - 1, 0)
        while left:
            count = min(left, 15)
            length, left = (length << count) | self.chooser.plain_bits(count), left - count
        return length


class Segment:
    """Four streams, and the rows that they share."""

    def __init__(self, data: bytes, groups: list[bytearray], lengths: list[int]) -> None:
        self.words = Cursor(data)
        self.groups = groups
        self.streams = [Stream(groups, length) for length in lengths]
        self.rows: defaultdict[Hashable, Row] = defaultdict(lambda: [0] * 16)
        self.weights: defaultdict[Hashable, list[Row]] = defaultdict(
            lambda: [[start] * 16 for start in (1536, 2048, 2560)]
        )
        self.dither = 0

    def read(self, rounds: int) -> bytes:
        for done in range(0, rounds, BATCH):
            for stream in self.streams:
                stream.chooser = Chooser(self.words)
            for number in range(done, min(done + BATCH, rounds)):
                self._read_round(number + 1)
            for stream in self.streams:
                stream.chooser.finish()
        require(self.words.done(), "bytes follow the last batch")
        require(all(len(stream.output) == stream.length for stream in self.streams), "a stream is not full")
        return b"".join(stream.output for stream in self.streams)

    def _read_round(self, number: int) -> None:
        streams = self.streams
        self.dither = (number * 0x9E3779B9 % (1 << 32)) >> 27
        groups = self._choose_parts([stream.group_question(self.groups) for stream in streams])
        members = self._choose_parts([stream.member_question(groups[i]) for i, stream in enumerate(streams)])
        used = []
        for stream, group, member in zip(streams, groups, members, strict=True):
            keys = stream.push_symbol(16 * group + member, number)
            used.append([stream.own[16 * group + member]] + [self.rows[key] for key in keys])
        chosen = [stream.chooser.choose(total(used[i])) for i, stream in enumerate(streams)]
        for i, (kind, errors) in enumerate(chosen):
            for row, rate in zip(used[i], (3072, 768, 768, 768), strict=True):
                teach(row, errors, rate, self.dither)
            streams[i].push_run(kind, bytes(self.groups[groups[i]][members[i] : members[i] + 1]) or b"\0")

    def _choose_parts(self, questions: list[Question]) -> list[int]:
        chosen = []
        for stream, (part, situation, barred) in zip(self.streams, questions, strict=True):
            first, second, _ = stream.recent
            plain = [stream.lately[part], self.rows["first", part, first], self.rows["second", part, second]]
            pairs = list(zip(stream.traces[part], self.weights[part, situation], strict=True))
            scores = total(plain + [scale(*pair) for pair in pairs] + [mark(barred, -32767)])
            chosen.append((*stream.chooser.choose(scores), plain, pairs))
        for outcome, errors, plain, pairs in chosen:
            for row, rate in zip(plain, (4096, 2048, 2048), strict=True):
                teach(row, errors, rate, self.dither)
            for (trace, weight), fading in zip(pairs, (26624, 32256, 32640), strict=True):
                teach(weight, scale(trace, errors), 1024, self.dither)
                trace[:] = scale(trace, [fading] * 16)
                trace[outcome] = 32767
        return [outcome for outcome, *_ in chosen]
