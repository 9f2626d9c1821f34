#!/usr/bin/env python3
"""Builds lzar for another platform on Debian, and runs what can be run here. See docs/platforms.md."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from ports import plugins, trials, windows
from ports.runner import Lzar, require
from ports.toolchains import ROOT, TARGETS, Toolchain


def native() -> Lzar:
    """The build for this machine, which the others are compared with."""
    subprocess.run(["cargo", "build", "--quiet", "--locked", "--bin", "lzar"], cwd=ROOT, check=True)
    return Lzar([ROOT / "target/debug/lzar"])


def run(name: str, args: argparse.Namespace, scratch: Path) -> None:
    toolchain = Toolchain(name, checks_only=args.check)
    if args.check:
        toolchain.check()
        return
    ours = Lzar([args.native.resolve()]) if args.native else native()
    if name == "wasm":
        plugins.run_all(toolchain, ours, scratch)
        return
    binary = toolchain.build_lzar(args.release)
    print(f"built {binary.relative_to(ROOT)}", flush=True)
    if name == "arm64":
        trials.run_all(Lzar(["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", binary]), ours, scratch)
    elif name == "windows":
        with windows.under_wine(binary) as theirs:
            windows.run_all(theirs, ours, scratch)
            trials.run_all(theirs, ours, scratch)
    else:
        require(binary.read_bytes()[:8] == b"\xcf\xfa\xed\xfe\x0c\0\0\1", "it is no Mach-O file for arm64")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="+", metavar="TARGET", choices=TARGETS, help=", ".join(TARGETS))
    parser.add_argument(
        "--check", action="store_true", help="only type-check, which needs no C compiler for it"
    )
    parser.add_argument("--release", action="store_true", help="optimise fully, which takes longer")
    parser.add_argument("--native", type=Path, metavar="LZAR", help="compare with this build, and make none")
    args = parser.parse_args()
    for name in args.targets:
        with tempfile.TemporaryDirectory(prefix="lzar-cross-") as scratch:
            run(name, args, Path(scratch))
        print(f"{name}: done", flush=True)


if __name__ == "__main__":
    try:
        main()
    except (OSError, subprocess.SubprocessError) as error:
        sys.exit(f"cross.py: {error}")
