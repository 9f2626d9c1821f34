"""Results as Markdown tables, and as a plot of size against time."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from statistics import geometric_mean
from typing import NamedTuple

# The row of libzstd from memory to memory. It has times, and 0 for its size and memory.
LIMIT = "zstd alone"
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
    note: str = ""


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
        row = [r.tree, r.tool, f"{r.size:,}" if r.size else "-", seconds(r.create), seconds(r.extract)]
        rows.append(row + [f"{m / 1e6:.0f}" if m else "-" for m in (r.create_memory, r.extract_memory)])
    return table(header, rows, names=2)


def notes(results: Sequence[Result]) -> str:
    if not any(r.tool == LIMIT for r in results):
        return ""
    lines = [
        f'"{LIMIT}" is the limit: libzstd from memory to memory, on the zstd blocks of lzar\'s archive.',
        "A tree with no such block is left out of its ratios.",
        *(f"- {printable(r.tree)}: {r.note}" for r in results if r.note),
    ]
    return "".join(f"{line}\n" for line in lines)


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
            each = {a.tree: getattr(a, field) / getattr(b, field) for a, b in pairs if getattr(b, field)}
            if not each:
                row.append("-")
                continue
            worst = max(each, key=each.__getitem__)
            row.append(f"{geometric_mean(each.values()):.3f} ({worst} {each[worst]:.3f})")
        rows.append(row)
    return table(["", "against", "size", "create time", "extract time"], rows, names=2)


COLOURS = {
    "lzar --fast": "#56b4e9",
    "lzar": "#0072b2",
    "lzar --best": "#023050",
    "lzar --ultra": "#6a3d9a",
    "tar + lz4": "#e69f00",
    "tar + zstd": "#d55e00",
    "mksquashfs": "#009e73",
    "7-Zip": "#cc79a7",
}
PANEL = (320, 250)
COLUMNS = 3


def mark(tool: str, x: float, y: float) -> str:
    if tool.startswith("lzar"):
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="5" fill="{COLOURS[tool]}"/>'
    style = f'fill="none" stroke="{COLOURS[tool]}" stroke-width="2"'
    return f'<rect x="{x - 4:.1f}" y="{y - 4:.1f}" width="8" height="8" {style}/>'


def text(x: float, y: float, words: str, anchor: str = "middle", extra: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{extra}>{escape(printable(words))}</text>'


def panel(tree: str, results: Sequence[Result]) -> list[str]:
    left, right, top, bottom = 50, PANEL[0] - 20, 30, PANEL[1] - 40
    low = math.floor(math.log10(min(r.create for r in results)))
    high = math.floor(math.log10(max(r.create for r in results))) + 1
    most = max(r.size for r in results) / 1e6
    step = next(s * 10.0**p for p in range(-6, 12) for s in (1, 2, 5) if most / (s * 10.0**p) < 5)
    ceiling = step * (math.floor(most / step) + 1)

    def x(time: float) -> float:
        return left + (math.log10(time) - low) / (high - low) * (right - left)

    def y(megabytes: float) -> float:
        return bottom - megabytes / ceiling * (bottom - top)

    parts = [text((left + right) / 2, 20, tree, extra=' font-weight="bold"')]
    for time in (10.0**power for power in range(low, high + 1)):
        parts.append(f'<path d="M{x(time):.1f} {top}V{bottom}" stroke="#ddd"/>')
        parts.append(text(x(time), bottom + 16, f"{time:g} s"))
    for size in (step * i for i in range(round(ceiling / step) + 1)):
        parts.append(f'<path d="M{left} {y(size):.1f}H{right}" stroke="#ddd"/>')
        parts.append(text(left - 6, y(size) + 4, f"{size:g}", "end"))
    ours = sorted((r for r in results if r.tool.startswith("lzar")), key=lambda r: r.create)
    line = " ".join(f"{x(r.create):.1f},{y(r.size / 1e6):.1f}" for r in ours)
    parts.append(f'<polyline points="{line}" fill="none" stroke="#0072b2" stroke-dasharray="3 3"/>')
    return parts + [mark(r.tool, x(r.create), y(r.size / 1e6)) for r in results]


def plot(results: Sequence[Result]) -> str:
    results = [r for r in results if r.tool != LIMIT]
    trees = list(dict.fromkeys(r.tree for r in results))
    width, height = PANEL[0] * COLUMNS, 60 + PANEL[1] * math.ceil(len(trees) / COLUMNS)
    frame = f'viewBox="0 0 {width} {height}" width="{width}" height="{height}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {frame} font-family="sans-serif" font-size="12">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        text(width / 2, 20, "Archive size in MB against time to create: lower and further left is better"),
    ]
    for i, tool in enumerate(tool for tool in COLOURS if any(r.tool == tool for r in results)):
        parts += [mark(tool, 40 + 115 * i, 42), text(50 + 115 * i, 46, tool, "start")]
    for i, tree in enumerate(trees):
        parts.append(f'<g transform="translate({i % COLUMNS * PANEL[0]} {60 + i // COLUMNS * PANEL[1]})">')
        parts += [*panel(tree, [r for r in results if r.tree == tree]), "</g>"]
    return "\n".join([*parts, "</svg>", ""])
