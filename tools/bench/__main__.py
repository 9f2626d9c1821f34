"""Runs lzar beside its peers on any directories, and prints Markdown tables.

Runs are interleaved, figures are medians, and each tool's first round trip is checked.
Needs Debian's zstd, lz4, squashfs-tools, 7zip, zip, unzip, par2, restic, borgbackup, nginx-light, fuse3 and squashfuse,
s3s-fs from crates.io, and `cargo build --release`.
The specialists suite needs Debian's flac, and the packages in tools/bench/requirements.txt.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from . import backups, balance, cache, cold, inputs, levels, report, repository, scale, versions
from .extras import EXTRAS
from .measure import Cost, fingerprint, remove, run
from .plot import plot
from .tools import SUITES, Setup

ROOT = Path(__file__).resolve().parents[2]
# The suites that print one table, with a row for each tree.
ROWS = {"cold": cold.row, "balance": balance.row}
SUMMARIES = {"cold": cold.summary, "balance": balance.summary}


def compare(setup: Setup, tree: Path, suite: str, runs: int) -> Iterator[report.Result]:
    tools = setup.suite(suite)
    expected = {exact: fingerprint(tree, exact) for exact in (False, True)}
    costs: dict[str, list[tuple[Cost, Cost]]] = {tool.name: [] for tool in tools}
    sizes = {}
    for turn in range(runs):
        for tool in (tool for tool in tools if turn == 0 or not tool.slow):
            print(f"{report.printable(tree.name)}: {tool.name}", file=sys.stderr)
            clear(setup)
            costs[tool.name].append((run(tool.create, tree.parent), run(tool.extract, tree.parent)))
            sizes[tool.name] = setup.archive.stat().st_size
            if turn == 0 and fingerprint(setup.out / tree.name, tool.exact) != expected[tool.exact]:
                raise SystemExit(f"{tool.name} did not restore {report.printable(tree.name)}")
    for name, pairs in costs.items():
        create, extract = (median(pair[i].seconds for pair in pairs) for i in (0, 1))
        packing, unpacking = (max(pair[i].memory for pair in pairs) for i in (0, 1))
        yield report.Result(tree.name, suite, name, sizes[name], create, extract, packing, unpacking)


def clear(setup: Setup) -> None:
    remove(setup.archive, setup.out)
    setup.out.mkdir()


@contextmanager
def workplace(args: argparse.Namespace, tree: Path) -> Iterator[Setup]:
    scratch = Path(tempfile.mkdtemp(prefix="lzar-bench-", dir=args.scratch.resolve()))
    try:
        setup = Setup(args.lzar.resolve(), args.threads, tree.name, scratch / "archive.bin", scratch / "out")
        clear(setup)
        yield setup
    finally:
        remove(scratch)


def made_rows(args: argparse.Namespace) -> Iterator[list[str]]:
    """The balance suite on the made inputs, of which one exists at a time."""
    scratch = args.scratch.resolve()
    made = [inputs.one_tar(tree.resolve(), scratch) for tree in args.balance_tar]
    if args.balance_random:
        made.append(inputs.random_files(scratch))
    for each in made:
        with each as tree, workplace(args, tree) as setup:
            yield balance.row(setup, tree.parent, args.runs)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m tools.bench", description=__doc__)
    parser.add_argument("trees", metavar="DIR", type=Path, nargs="*")
    parser.add_argument(
        "--suite",
        action="append",
        choices=[*SUITES, levels.SUITE, *EXTRAS, *ROWS],
        help=f"default: {', '.join(SUITES)}",
    )
    parser.add_argument(
        "--runs", type=int, default=5, help="of each tool; --best, --ultra and 7-Zip run once"
    )
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--lzar", type=Path, default=ROOT / "target/release/lzar")
    parser.add_argument("--scratch", type=Path, default=Path("/dev/shm"), help="where output goes")
    parser.add_argument("--plot", type=Path, metavar="FILE.svg", help="draw the curves of the levels suite")
    parser.add_argument(
        "--results", type=Path, metavar="FILE.json", help="keep results here, and report earlier ones too"
    )
    parser.add_argument(
        "--scale", action="store_true", help="a million files, and one of 10 GB (needs 12 GB)"
    )
    parser.add_argument("--million", action="store_true", help="two backups of a million files to S3")
    parser.add_argument("--history", action="store_true", help="400 and 4,000 backups of a made tree")
    parser.add_argument(
        "--nights", action="store_true", help="400 backups of one file of 200 MB that is edited"
    )
    parser.add_argument(
        "--balance-tar",
        action="append",
        default=[],
        type=Path,
        metavar="DIR",
        help="run the balance suite on this tree as one tar file",
    )
    parser.add_argument(
        "--balance-random", action="store_true", help="run it on 400 files of random bytes (needs 2 GB)"
    )
    args = parser.parse_args()
    args.suite = list(dict.fromkeys(args.suite or SUITES))
    for tree in [*args.trees, *args.balance_tar]:
        if not tree.is_dir():
            parser.error(f"{report.printable(str(tree))} is not a directory")
    made = (args.scale, args.million, args.history, args.nights, args.balance_tar, args.balance_random)
    has_work = args.trees or args.results or any(made)
    if args.runs < 1 or args.threads < 1 or not has_work:
        parser.error("give a directory, and at least one run and one thread")
    for tree in args.trees:
        if "cold" in args.suite and cache.is_in_memory(tree):
            parser.error(f"{report.printable(str(tree))} is not on a disk, so it cannot be made cold")
    return args


def main() -> None:
    args = arguments()
    kept = json.loads(args.results.read_text()) if args.results and args.results.exists() else []
    results = [report.Result(**row) for row in kept]
    rows: dict[str, list[list[str]]] = {suite: [] for suite in ROWS}
    try:
        for tree in (tree.resolve() for tree in args.trees):
            for suite in args.suite:
                with workplace(args, tree) as setup:
                    if suite in EXTRAS:
                        print(EXTRAS[suite](setup, tree.parent, args.runs))
                    elif suite in ROWS:
                        print(f"{report.printable(tree.name)}: {suite}", file=sys.stderr)
                        rows[suite].append(ROWS[suite](setup, tree.parent, args.runs))
                    else:
                        others = [r for r in results if (r.tree, r.suite) != (tree.name, suite)]
                        if suite == levels.SUITE:
                            results = [*others, *levels.curves(setup, tree.parent, args.runs)]
                        else:
                            results = [*others, *compare(setup, tree, suite, args.runs)]
                        if args.results:
                            args.results.write_text(json.dumps([r._asdict() for r in results], indent=1))
        rows["balance"].extend(made_rows(args))
    finally:
        # These rows are kept nowhere else, so a failure on one tree must not lose those of the others.
        for suite in (suite for suite in ROWS if rows[suite]):
            print(SUMMARIES[suite](rows[suite]))
    if args.scale:
        print(scale.measure(args.lzar.resolve(), args.threads, args.scratch.resolve()))
    if args.million:
        with workplace(args, Path("tree")) as setup:
            print(repository.a_million_files(setup))
    if args.history:
        with workplace(args, Path("tree")) as setup:
            print(backups.long_history(setup, args.runs))
    if args.nights:
        with workplace(args, Path("image")) as setup:
            print(versions.many_nights(setup, args.runs))
    curves = [r for r in results if r.suite == levels.SUITE]
    results = [r for r in results if r.suite != levels.SUITE]
    if results:
        trees = list(dict.fromkeys(r.tree for r in results))
        results.sort(key=lambda r: (trees.index(r.tree), SUITES.index(r.suite)))
        print(report.figures(results), report.ratios(results), sep="\n")
    if curves:
        print(levels.summary(curves))
    if args.plot:
        if not curves:
            raise SystemExit("bench: --plot needs results of `--suite levels`")
        args.plot.write_text(plot(curves))


if __name__ == "__main__":
    try:
        main()
    except (OSError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"bench: {error}") from None
