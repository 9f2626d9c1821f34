"""FORMAT.md's formula for recovery shards gives the ones that lzar writes."""

import random
from pathlib import Path

import pytest

from ..archive import Archive
from ..parity import read_groups
from .support import lzar

BASIS = "0001 ACCA 3C0E 163E C582 ED2E 914C 4012 6C98 10D8 6A72 B900 FDB8 FB34 FF38 991E"
ORDER = 65535
POWERS = [1]
for _ in range(ORDER - 1):
    POWERS.append(POWERS[-1] << 1 ^ (0x1002D if POWERS[-1] >> 15 else 0))
LOG = {power: exponent for exponent, power in enumerate(POWERS)}
W = [0]
for element in BASIS.split():
    W += [each ^ int(element, 16) for each in W]


def element_at(shard: bytes, position: int) -> int:
    at = position // 32 * 64 + position % 32
    return W[shard[at] | shard[at + 32] << 8]


def recovery_element(data: list[int], j: int, recovery_shards: int) -> int:
    m = 1 << (recovery_shards - 1).bit_length()
    log_c = sum(LOG[W[t]] for t in range(1, m))
    total = 0
    for i, element in enumerate(data):
        if element:
            log_s = sum(LOG[W[(m + i) ^ t]] for t in range(m))
            total ^= POWERS[(LOG[element] + log_s - log_c - LOG[W[(m + i) ^ j]]) % ORDER]
    return total


@pytest.mark.parametrize(("size", "percent"), [(10, 1), (3000, 100), (50_000, 7), (300_000, 30)])
def test_recovery_shards(size: int, percent: int, tmp_path: Path) -> None:
    rng = random.Random(size)
    (tmp_path / "file").write_bytes(rng.randbytes(size))
    lzar("create", tmp_path / "a.lzar", "--recovery", percent, "-C", tmp_path, "file")
    source = (tmp_path / "a.lzar").read_bytes()
    [group] = read_groups(Archive(source).states[0])
    data, recovery = group.data_shards(source), group.recovery_shards()
    for _ in range(10):
        j, position = rng.randrange(len(recovery)), rng.randrange(group.shape.shard_length // 2)
        column = [element_at(shard, position) for shard in data]
        assert element_at(recovery[j], position) == recovery_element(column, j, len(recovery))
