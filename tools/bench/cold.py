"""The time to create an archive of a tree that is not in the page cache."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median

from . import cache
from .measure import Cost, remove, run
from .report import seconds, table
from .tools import Setup

NOTE = """Create with a cold cache. The content of the tree's files is evicted before each run; names and inodes
stay cached. "MB read" is the least that any run fetched from the disk.
"""


def row(setup: Setup, directory: Path, runs: int) -> list[str]:
    tools, tree = setup.suite("default"), directory / setup.tree
    costs: list[list[Cost]] = [[] for _ in tools]
    cache.flush(tree)
    for _ in range(runs):
        for tool, taken in zip(tools, costs, strict=True):
            remove(setup.archive)
            cache.evict(tree)
            taken.append(run(tool.create._replace(reads=None), directory))
    ours, *peers = times = [median(cost.seconds for cost in taken) for taken in costs]
    fetched = min(cost.fetched for taken in costs for cost in taken)
    return [setup.tree, *map(seconds, times), *(f"{ours / t:.3f}" for t in peers), f"{fetched / 1e6:.0f}"]


def summary(rows: Sequence[Sequence[str]]) -> str:
    times = ["lzar s", "tar + zstd s", "mksquashfs s"]
    return f"{NOTE}\n{table(['tree', *times, 'over tar + zstd', 'over mksquashfs', 'MB read'], rows)}"
