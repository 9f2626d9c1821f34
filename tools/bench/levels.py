"""Each level of lzar beside the levels of zstd and 7-Zip, and whether one of theirs beats one of ours."""

import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median

from .measure import Cost, fingerprint, remove, run
from .report import Result, printable, seconds, table
from .tools import Setup, Tool

SUITE = "levels"
OURS = "lzar"
# A level beats another if it is smaller, and takes less than this share of the time.
QUICKER = 0.9
# A run that takes longer than this many seconds is not repeated.
LONG = 2


def series_of(result: Result) -> str:
    return result.tool.rsplit(" ", 1)[0]


def beats(size: int, time: float, other: Result) -> bool:
    return size < other.size and time < QUICKER * other.create


def timed(setup: Setup, directory: Path, runs: int, name: str, tool: Tool) -> Result:
    """Creates an archive and leaves it in place."""
    print(f"{printable(setup.tree)}: {name}", file=sys.stderr)
    costs: list[Cost] = []
    while len(costs) < runs and (not costs or costs[0].seconds < LONG):
        remove(setup.archive)
        costs.append(run(tool.create, directory))
    time, memory = median(cost.seconds for cost in costs), max(cost.memory for cost in costs)
    return Result(setup.tree, SUITE, name, setup.archive.stat().st_size, time, 0, memory, 0)


def our_curve(setup: Setup, directory: Path, runs: int) -> Iterator[Result]:
    expected = fingerprint(directory / setup.tree, True)
    for level in range(1, 10):
        tool = setup.ours(f"-{level}")
        result = timed(setup, directory, runs, tool.name, tool)
        remove(setup.out)
        cost = run(tool.extract, directory)
        if fingerprint(setup.out / setup.tree, True) != expected:
            raise SystemExit(f"{tool.name} did not restore {printable(setup.tree)}")
        yield result._replace(extract=cost.seconds, extract_memory=cost.memory)


def peer_curve(
    measure: Callable[[int], Result], levels: Sequence[int], ours: Sequence[Result], fills: bool
) -> list[Result]:
    """Runs `levels` until one is too slow to beat any of ours.

    With `fills`, a level between two others is run too if it could beat one of ours, were it as quick as
    the lower and as small as the higher.
    """
    done: dict[int, Result] = {}
    for level in levels:
        done[level] = measure(level)
        if not any(beats(0, done[level].create, result) for result in ours):
            break
    gaps = list(pairwise(done)) if fills else []
    while gaps:
        low, high = gaps.pop()
        if high - low > 1 and any(beats(done[high].size, done[low].create, result) for result in ours):
            middle = (low + high) // 2
            done[middle] = measure(middle)
            gaps += [(low, middle), (middle, high)]
    return [done[level] for level in sorted(done)]


def curves(setup: Setup, directory: Path, runs: int) -> list[Result]:
    def zstd(*flags: str) -> Callable[[int], Result]:
        return lambda level: timed(
            setup,
            directory,
            runs,
            " ".join(["zstd", *flags, f"-{level}"]),
            setup.tar("zstd", *flags, f"-{level}", f"-T{setup.threads}"),
        )

    def seven_zip(level: int) -> Result:
        return timed(setup, directory, runs, f"7-Zip -mx{level}", setup.seven_zip(level))

    ours, steps = list(our_curve(setup, directory, runs)), (1, 3, 6, 9, 12, 16, 19)
    return [
        *ours,
        *peer_curve(zstd(), steps, ours, fills=True),
        *peer_curve(zstd("--long"), steps, ours, fills=True),
        *peer_curve(seven_zip, (1, 3, 5, 9), ours, fills=False),
    ]


def faults(results: Sequence[Result]) -> Iterator[str]:
    """For one tree: each level of ours that is larger than the one before, or that a peer's level beats."""
    ours = [r for r in results if series_of(r) == OURS]
    for lower, higher in pairwise(ours):
        if higher.size > lower.size:
            yield f"{higher.tool} is {higher.size - lower.size:,} bytes larger than {lower.tool}"
    for result in ours:
        winners = [r for r in results if series_of(r) != OURS and beats(r.size, r.create, result)]
        if winners:
            best = min(winners, key=lambda r: r.create)
            smaller, share = 1 - best.size / result.size, best.create / result.create
            yield f"{best.tool} is {smaller:.3%} smaller than {result.tool}, in {share:.2f} of the time"


def summary(results: Sequence[Result]) -> str:
    """Two tables with a column for each of our levels, and then the faults."""
    trees = {tree: [r for r in results if r.tree == tree] for tree in dict.fromkeys(r.tree for r in results)}

    def by_level(title: str, cell: Callable[[Result], str]) -> str:
        rows = ([tree, *(cell(r) for r in own if series_of(r) == OURS)] for tree, own in trees.items())
        return table([title, *(f"-{level}" for level in range(1, 10))], rows)

    lines = [f"- {printable(tree)}: {fault}\n" for tree, own in trees.items() for fault in faults(own)]
    return "\n".join(
        [
            by_level("MB", lambda r: f"{r.size / 1e6:#.4g}"),
            by_level("create s", lambda r: seconds(r.create)),
            "".join(lines) or "No level is larger than the one before, and no peer's level beats one.\n",
        ]
    )
