"""lzar beside the tools that are made for one kind of data: flac, pcodec and OpenZL. Each has one thread."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from .measure import Job, remove, run
from .report import seconds, table
from .tools import Setup

# A tool's name, its bytes, and its seconds to encode and to decode.
Row = tuple[str, int, float, float]
RECORDINGS = {".wav", ".aif", ".aiff"}


def ours(setup: Setup, directory: Path) -> Iterator[Row]:
    """`verify` stands for decoding, since the peers write no files either."""
    for flags in ([], ["-7"], ["--best"]):
        remove(setup.archive)
        create = run(setup.ours(*flags, threads=1).create, directory)
        verify = run(Job([[setup.lzar, "-q", "--threads=1", "verify", setup.archive]]), directory)
        yield " ".join(["lzar", *flags]), setup.archive.stat().st_size, create.seconds, verify.seconds


def flac(setup: Setup, directory: Path) -> Iterator[Row]:
    """flac keeps the samples alone, and no other chunk of a file."""
    files = sorted(path for path in (directory / setup.tree).rglob("*") if path.suffix.lower() in RECORDINGS)
    for level in ("-5", "-8") if files else ():
        remove(setup.out)
        setup.out.mkdir()
        links = [setup.out / f"{number}{path.suffix}" for number, path in enumerate(files)]
        for link, path in zip(links, files, strict=True):
            link.symlink_to(path)
        encode = run(
            Job([["flac", "--totally-silent", level, "--no-padding", "--no-seektable", *links]]), directory
        )
        packed = [link.with_suffix(".flac") for link in links]
        decode = run(Job([["flac", "--totally-silent", "--test", *packed]]), directory)
        yield f"flac {level}", sum(path.stat().st_size for path in packed), encode.seconds, decode.seconds


def number_codecs(setup: Setup, directory: Path) -> Iterator[Row]:
    command: list[str | Path] = [
        sys.executable,
        Path(__file__).with_name("number_codecs.py"),
        directory / setup.tree,
    ]
    for line in subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines():
        name, size, encode, decode = json.loads(line)
        yield name, size, encode, decode


def measure(setup: Setup, directory: Path, runs: int) -> str:
    groups: list[Callable[[Setup, Path], Iterator[Row]]] = [ours, flac, number_codecs]
    turns = [[row for group in groups for row in group(setup, directory)] for _ in range(runs)]
    rows = (
        [
            same[0][0],
            f"{same[0][1]:,}",
            seconds(median(row[2] for row in same)),
            seconds(median(row[3] for row in same)),
        ]
        for same in zip(*turns, strict=True)
    )
    return table([setup.tree, "bytes", "encode s", "decode s"], rows)
