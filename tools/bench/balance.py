"""How evenly lzar spreads the work of a create over many threads."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median

from .cache import warm
from .measure import remove
from .report import seconds, table
from .tools import Setup
from .trace import thread_times

THREADS = 32
NOTE = f"""CPU time of `lzar create --threads {THREADS}`. No run can be shorter than its busiest thread, so the ratio
is a bound on the speed-up, not a measured one.
"""


def row(setup: Setup, directory: Path, runs: int) -> list[str]:
    (command,) = setup.ours(threads=THREADS).create.commands
    samples = []
    for _ in range(runs):
        remove(setup.archive)
        warm(directory / setup.tree)
        times = thread_times(command, directory)
        samples.append((sum(times), max(times), sum(times) / max(times)))
    total, busiest, ratio = (median(column) for column in zip(*samples, strict=True))
    return [setup.tree, seconds(total), seconds(busiest), f"{ratio:.1f}"]


def summary(rows: Sequence[Sequence[str]]) -> str:
    return f"{NOTE}\n{table(['tree', 'all CPU s', 'busiest thread s', 'ratio'], rows)}"
