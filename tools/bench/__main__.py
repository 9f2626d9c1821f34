"""Runs lzar beside its peers on any directories, and prints Markdown tables.

Runs are interleaved, figures are medians, and each tool's first round trip is checked.
Needs Debian's zstd, lz4, squashfs-tools, 7zip and par2, and `cargo build --release`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from . import report, scale
from .extras import EXTRAS
from .measure import Cost, fingerprint, remove, run
from .tools import SUITES, Setup

ROOT = Path(__file__).resolve().parents[2]


def compare(setup: Setup, tree: Path, suite: str, runs: int) -> Iterator[report.Result]:
    tools = setup.suite(suite)
    # This also brings the tree into the page cache.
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


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m tools.bench", description=__doc__)
    parser.add_argument("trees", metavar="DIR", type=Path, nargs="*")
    parser.add_argument(
        "--suite", action="append", choices=[*SUITES, *EXTRAS], help=f"default: {', '.join(SUITES)}"
    )
    parser.add_argument("--runs", type=int, default=5, help="of each tool; --best and 7-Zip run once")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--lzar", type=Path, default=ROOT / "target/release/lzar")
    parser.add_argument("--scratch", type=Path, default=Path("/dev/shm"), help="where output goes")
    parser.add_argument("--plot", type=Path, metavar="FILE.svg", help="draw size against time")
    parser.add_argument(
        "--results", type=Path, metavar="FILE.json", help="keep results here, and report earlier ones too"
    )
    parser.add_argument(
        "--scale", action="store_true", help="a million files, and one of 10 GB (needs 12 GB)"
    )
    args = parser.parse_args()
    for tree in args.trees:
        if not tree.is_dir():
            parser.error(f"{report.printable(str(tree))} is not a directory")
    if args.runs < 1 or args.threads < 1 or not (args.trees or args.results or args.scale):
        parser.error("give a directory, and at least one run and one thread")
    return args


def main() -> None:
    args = arguments()
    kept = json.loads(args.results.read_text()) if args.results and args.results.exists() else []
    results = [report.Result(**row) for row in kept]
    for tree in (tree.resolve() for tree in args.trees):
        for suite in args.suite or SUITES:
            scratch = Path(tempfile.mkdtemp(prefix="lzar-bench-", dir=args.scratch.resolve()))
            setup = Setup(
                args.lzar.resolve(), args.threads, tree.name, scratch / "archive.bin", scratch / "out"
            )
            try:
                clear(setup)
                if suite in EXTRAS:
                    fingerprint(tree, False)
                    print(EXTRAS[suite](setup, tree.parent, args.runs))
                    continue
                others = [r for r in results if (r.tree, r.suite) != (tree.name, suite)]
                results = [*others, *compare(setup, tree, suite, args.runs)]
            finally:
                remove(scratch)
            if args.results:
                args.results.write_text(json.dumps([r._asdict() for r in results], indent=1))
    if args.scale:
        print(scale.measure(args.lzar.resolve(), args.threads, args.scratch.resolve()))
    if results:
        trees = list(dict.fromkeys(r.tree for r in results))
        results.sort(key=lambda r: (trees.index(r.tree), SUITES.index(r.suite)))
        print(report.figures(results), report.ratios(results), sep="\n")
        if args.plot:
            args.plot.write_text(report.plot(results))


if __name__ == "__main__":
    try:
        main()
    except (OSError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"bench: {error}") from None
