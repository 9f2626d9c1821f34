#!/usr/bin/env python3
"""Measures what the plugin ABI and the WebAssembly sandbox cost. It builds the modules as tools/cross.py does."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from ports import plugins
from ports.toolchains import EXAMPLES, ROOT, Toolchain

LZAR = ROOT / "target/release/lzar"
TIMER = ROOT / "target/release/examples/time_plugin"
BROTLI = "example.brotli:quality=5"

Command = list[str | Path]


def build(folder: Path) -> dict[str, tuple[Path, Path]]:
    """Builds lzar and the timers, and gives each example's library and module."""
    rle = ["-O2", "-Ispec", "examples/plugins/rle.c", "-o"]
    cargo = ["cargo", "build", "--quiet", "--release"]
    for command, where in [
        ([*cargo, "--bins", "--example", "time_plugin"], ROOT),
        ([*cargo, "--examples"], EXAMPLES / "brotli"),
        (["clang", "-shared", "-fPIC", *rle, f"{folder}/rle.so"], ROOT),
        (["clang", "--target=wasm32", "-nostdlib", "-Wl,--no-entry", *rle, f"{folder}/rle.wasm"], ROOT),
    ]:
        subprocess.run(command, cwd=where, check=True)
    toolchain = Toolchain("wasm", checks_only=False)
    builds = {name: plugins.build(toolchain, name) for name in ("brotli", "fastq")}
    return builds | {"rle": (folder / "rle.so", folder / "rle.wasm")}


def compare_blocks(title: str, base: Command, other: Command, file: Path, rounds: int) -> None:
    """Runs the two timers in turn, and prints the median speeds and the median ratio of the times."""

    def numbers(command: Command) -> list[int]:
        # glibc moves this threshold as a program runs, which would give the two sides different page faults.
        environment = {**os.environ, "MALLOC_MMAP_THRESHOLD_": str(128 << 10)}
        words = subprocess.check_output([*command, file], env=environment).split()
        return [int(word) for word in words if word.isdigit()]

    runs = [(numbers(base), numbers(other)) for _ in range(rounds)]
    if len({run[0] for pair in runs for run in pair}) != 1:
        raise SystemExit(f"{title}: the two sides encode differently")
    for column, step in enumerate(("encode", "decode"), start=1):
        times = [median(pair[side][column] for pair in runs) for side in (0, 1)]
        speeds = " and ".join(f"{file.stat().st_size * 1e3 / nanoseconds:.1f}" for nanoseconds in times)
        # A shared machine changes speed by the second, so only neighbouring runs are compared.
        ratio = median(second[column] / first[column] for first, second in runs)
        first_call = median(second[column + 2] for _, second in runs) / 1e6
        print(f"{title}, {step}: {speeds} MB/s, {ratio:.2f} times the time; first call {first_call:.0f} ms")


def compare_commands(title: str, base: Command, other: Command, rounds: int) -> None:
    def seconds(words: Command) -> float:
        start = time.perf_counter()
        subprocess.run([LZAR, "--quiet", *words], check=True)
        return time.perf_counter() - start

    runs = [(seconds(base), seconds(other)) for _ in range(rounds)]
    times = " and ".join(f"{median(pair[side] for pair in runs):.3f}" for side in (0, 1))
    print(f"{title}: {times} s, {median(second / first for first, second in runs):.2f} times the time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("block", type=Path, help="a file to run through brotli and rle as one block")
    parser.add_argument("tree", type=Path, help="a tree to pack with them")
    parser.add_argument("reads", type=Path, help="a FASTQ file, which serves as both for that plugin")
    parser.add_argument("--rounds", type=int, default=21)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        builds = build(Path(folder))
        direct: Command = [EXAMPLES / "brotli/target/release/examples/direct", BROTLI[-1]]
        plugin: Command = [TIMER, builds["brotli"][0], BROTLI]
        compare_blocks("brotli direct and as a plugin", direct, plugin, args.block, args.rounds)
        for name, spec, block, tree in [
            ("fastq", "example.fastq", args.reads, args.reads),
            ("brotli", BROTLI, args.block, args.tree),
            ("rle", "example.rle", args.block, args.tree),
        ]:
            (library, module), archive = builds[name], Path(folder, "a.lzar")
            title = f"{name} native and in the sandbox"
            compare_blocks(title, [TIMER, library, spec], [TIMER, module, spec], block, args.rounds)
            create: Command = ["create", "--force", archive, tree, f"--codec={spec}", "--plugin", library]
            both = [*create, "--plugin", module]
            compare_commands(f"{name}, create with the library and with both", create, both, args.rounds)
            verify: Command = ["verify", archive]
            compare_commands(f"{title}, verify", [*verify, "--plugin", library], verify, args.rounds)


if __name__ == "__main__":
    main()
