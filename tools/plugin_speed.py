#!/usr/bin/env python3
"""Measures what the plugin ABI and the WebAssembly sandbox cost, on one file as one block."""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parent.parent
BROTLI = ROOT / "examples/plugins/brotli"
QUALITY = 5

Command = list[str | Path]


def build(folder: Path) -> None:
    """Builds the two timers, the brotli example, and both builds of the run-length example in `folder`."""
    rle = ["-O2", "-Ispec", "examples/plugins/rle.c", "-o"]
    cargo = ["cargo", "build", "--quiet", "--release"]
    for command, where in [
        ([*cargo, "--example", "time_plugin"], ROOT),
        ([*cargo, "--lib", "--examples"], BROTLI),
        (["clang", "-shared", "-fPIC", *rle, f"{folder}/rle.so"], ROOT),
        (["clang", "--target=wasm32", "-nostdlib", "-Wl,--no-entry", *rle, f"{folder}/rle.wasm"], ROOT),
    ]:
        subprocess.run(command, cwd=where, check=True)


def compare(title: str, base: Command, other: Command, file: Path, rounds: int) -> None:
    """Runs the two timers in turn, and prints the median speeds and the median ratio of the times."""

    def numbers(command: Command) -> list[int]:
        return [int(word) for word in subprocess.check_output([*command, file]).split() if word.isdigit()]

    runs = [(numbers(base), numbers(other)) for _ in range(rounds)]
    if len({run[0] for pair in runs for run in pair}) != 1:
        raise SystemExit(f"{title}: the two sides encode differently")
    for column, step in enumerate(("encode", "decode"), start=1):
        times = [median(pair[side][column] for pair in runs) for side in (0, 1)]
        speeds = " and ".join(f"{file.stat().st_size * 1e3 / nanoseconds:.1f}" for nanoseconds in times)
        # A shared machine changes speed by the second, so only neighbouring runs are compared.
        ratio = median(second[column] / first[column] for first, second in runs)
        print(f"{title}, {step}: {speeds} MB/s, {ratio:.2f} times the time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--rounds", type=int, default=50)
    args = parser.parse_args()
    # glibc moves this threshold as a program runs, which would give the two sides different page faults.
    os.environ["MALLOC_MMAP_THRESHOLD_"] = str(128 << 10)
    timer, built = ROOT / "target/release/examples/time_plugin", BROTLI / "target/release"
    with tempfile.TemporaryDirectory() as folder:
        build(Path(folder))
        direct: Command = [built / "examples/direct", str(QUALITY)]
        plugin: Command = [timer, built / "liblzar_brotli.so", f"example.brotli:quality={QUALITY}"]
        compare("brotli direct and as a plugin", direct, plugin, args.file, args.rounds)
        native: Command = [timer, f"{folder}/rle.so", "example.rle"]
        wasm: Command = [timer, f"{folder}/rle.wasm", "example.rle"]
        compare("rle native and as WebAssembly", native, wasm, args.file, args.rounds)


if __name__ == "__main__":
    main()
