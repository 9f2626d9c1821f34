"""Draws each tree's curves of size against time, as SVG."""

import math
from collections.abc import Sequence
from html import escape

from .levels import OURS, series_of
from .report import Result, printable

COLOURS = {OURS: "#0072b2", "zstd": "#d55e00", "zstd --long": "#e69f00", "7-Zip": "#009e73"}
PANEL = (320, 250)
COLUMNS = 3


def mark(series: str, x: float, y: float) -> str:
    if series == OURS:
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3.5" fill="{COLOURS[series]}"/>'
    return f'<rect x="{x - 2.5:.1f}" y="{y - 2.5:.1f}" width="5" height="5" fill="{COLOURS[series]}"/>'


def text(x: float, y: float, words: str, anchor: str = "middle", extra: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{extra}>{escape(printable(words))}</text>'


def panel(tree: str, results: Sequence[Result]) -> list[str]:
    left, right, top, bottom = 50, PANEL[0] - 20, 30, PANEL[1] - 40
    low = math.floor(math.log10(min(r.create for r in results)))
    high = math.floor(math.log10(max(r.create for r in results))) + 1
    most = max(r.size for r in results) / 1e6
    step = next(s * 10.0**p for p in range(-6, 12) for s in (1, 2, 5) if most / (s * 10.0**p) < 7)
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
    for series, colour in reversed(COLOURS.items()):
        points = [(x(r.create), y(r.size / 1e6)) for r in results if series_of(r) == series]
        line = " ".join(f"{a:.1f},{b:.1f}" for a, b in points)
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}"/>')
        parts.append("".join(mark(series, *point) for point in points))
    return parts


def plot(results: Sequence[Result]) -> str:
    """`results` are those of the levels suite."""
    trees = list(dict.fromkeys(r.tree for r in results))
    width, height = PANEL[0] * COLUMNS, 60 + PANEL[1] * math.ceil(len(trees) / COLUMNS)
    frame = f'viewBox="0 0 {width} {height}" width="{width}" height="{height}"'
    title = (
        "Archive size in MB against time to create, a point for each level: lower and further left is better"
    )
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {frame} font-family="sans-serif" font-size="12">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        text(width / 2, 20, title),
    ]
    for i, series in enumerate(COLOURS):
        parts += [mark(series, 280 + 115 * i, 42), text(290 + 115 * i, 46, series, "start")]
    for i, tree in enumerate(trees):
        parts.append(f'<g transform="translate({i % COLUMNS * PANEL[0]} {60 + i // COLUMNS * PANEL[1]})">')
        parts += [*panel(tree, [r for r in results if r.tree == tree]), "</g>"]
    return "\n".join([*parts, "</svg>", ""])
