"""Random files from Python, beside `zipfile`. The package must be installed from a release build."""

import importlib
import random
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

from .backups import lzar
from .cache import warm
from .elsewhere import files_in
from .measure import Job, run
from .report import table
from .tools import Setup

FILES = 5000
TASKS = ("open, and read one file", f"{FILES:,} random files", "the same, on two threads")


def timed(opener: Callable[[], Any], names: list[str]) -> list[float]:
    """Each task gets a fresh opening, so that none finds another's blocks in a cache."""
    start = time.perf_counter()
    opener().read(names[0])
    times = [time.perf_counter() - start]
    for threads in (1, 2):
        archive = opener()
        archive.read(names[0])

        def read_all(share: list[str], archive: Any = archive) -> int:
            return sum(len(archive.read(name)) for name in share)

        with ThreadPoolExecutor(threads) as pool:
            start = time.perf_counter()
            sum(pool.map(read_all, [names[at::threads] for at in range(threads)]))
            times.append(time.perf_counter() - start)
    return times


def random_files(setup: Setup, directory: Path, runs: int) -> str:
    package, ours, theirs = importlib.import_module("lzar"), setup.out / "a.lzar", setup.out / "a.zip"
    run(Job([lzar(setup, "create", "--seekable", ours, "--", setup.tree)]), directory)
    run(Job([["zip", "-qry", theirs, f"./{setup.tree}"]]), directory)
    files = [f"{setup.tree}/{path}" for path in files_in(directory / setup.tree)]
    openers: list[Callable[[], Any]] = [lambda: package.open(ours), lambda: zipfile.ZipFile(theirs)]
    turns = []
    for turn in range(runs):
        names = random.Random(turn).choices(files, k=FILES)
        warm(setup.out)
        turns.append([timed(opener, names) for opener in openers])
    with package.open(ours) as archive:
        if any(archive.read(name) != (directory / name).read_bytes() for name in names):
            raise SystemExit("lzar has given wrong bytes")
    rows = (
        [task, *(f"{median(turn[tool][at] for turn in turns):.3f}" for tool in (0, 1))]
        for at, task in enumerate(TASKS)
    )
    return table([setup.tree, "lzar s", "zipfile s"], rows)
