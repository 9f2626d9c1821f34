"""The histories of `cm`, which sum up the bits after a context, and the table that keeps them."""

from collections import defaultdict

from .cm_hashes import spread


def _allowed(*counts: int) -> bool:
    return min(counts) < 6 and max(counts) <= [48, 22, 11, 8, 6, 5][min(counts)]


HISTORIES = [(0, 0, 0)] + [
    (total - ones, ones, final)
    for total in range(1, 49)
    for ones in range(total + 1)
    for final in (0, 1)
    if _allowed(total - ones, ones) and (total - ones, ones)[final] > 0
]


def _after(counts: list[int], new: int) -> int:
    old = 1 - new
    counts[new] += 1
    if counts[old] > 2:
        counts[old] = counts[old].bit_length() + (counts[old] > 5)
    while not _allowed(*counts):
        counts[old if counts[old] else new] -= 1
    return HISTORIES.index((counts[0], counts[1], new))


NEXT = [[_after([zeros, ones], new) for new in (0, 1)] for zeros, ones, _ in HISTORIES]
FIRST_CHANCE = [((4 * ones + 1) << 16) // (4 * (zeros + ones) + 2) for zeros, ones, _ in HISTORIES]


class Slots:
    """A bucket takes memory only once it is used."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.buckets: defaultdict[int, list[bytearray]] = defaultdict(
            lambda: [bytearray(16) for _ in range(4)]
        )

    def find(self, context: int, name: int) -> bytearray:
        digest = spread((context << 8) | name)
        bucket, check = self.buckets[((digest >> 32) * self.count) >> 32], (digest >> 24) & 255
        for slot in bucket:
            if slot[0] == check:
                return slot
        slot = min(bucket, key=lambda slot: slot[1])
        slot[:] = [check] + [0] * 15
        return slot
