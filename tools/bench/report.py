"""Results as Markdown tables."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean
from typing import NamedTuple

# A suite whose peer takes long to run is compared with that of another.
SHARED_PEERS = {"ultra": "best"}


class Result(NamedTuple):
    tree: str
    suite: str
    tool: str
    size: int
    create: float
    extract: float
    create_memory: int
    extract_memory: int


def printable(name: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> str:
    """The first `names` columns are text, and the rest figures."""
    rule = ["---"] * names + ["--:"] * (len(header) - names)
    cells = ([printable(cell).replace("|", "\\|") for cell in row] for row in [header, rule, *rows])
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)


def seconds(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}" if value >= 1 else f"{value:.3f}"


def figures(results: Sequence[Result]) -> str:
    header = ["tree", "tool", "bytes", "create s", "extract s", "create MB", "extract MB"]
    rows = []
    for r in results:
        row = [r.tree, r.tool, f"{r.size:,}", seconds(r.create), seconds(r.extract)]
        rows.append(row + [f"{m / 1e6:.0f}" for m in (r.create_memory, r.extract_memory)])
    return table(header, rows, names=2)


def ratios(results: Sequence[Result]) -> str:
    """lzar over each peer of its suite: the geometric mean over the trees, and the worst tree."""
    ours = [r for r in results if r.tool.startswith("lzar")]
    matches: dict[tuple[str, str], list[tuple[Result, Result]]] = {}
    for peer in (r for r in results if not r.tool.startswith("lzar")):
        for r in ours:
            if (r.tree, SHARED_PEERS.get(r.suite, r.suite)) == (peer.tree, peer.suite):
                matches.setdefault((r.tool, peer.tool), []).append((r, peer))
    rows = []
    for names, pairs in matches.items():
        row = [*names]
        for field in ("size", "create", "extract"):
            each = {a.tree: getattr(a, field) / getattr(b, field) for a, b in pairs}
            worst = max(each, key=each.__getitem__)
            row.append(f"{geometric_mean(each.values()):.3f} ({worst} {each[worst]:.3f})")
        rows.append(row)
    return table(["", "against", "size", "create time", "extract time"], rows, names=2)
