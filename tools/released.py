#!/usr/bin/env python3
"""Checks that what a release has offered still holds: its frozen archives, its library's API and its tests."""

import argparse
import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COPY = ROOT / "target/released"
# Tests of a release that cannot pass today, and why. Each has a successor in tests/.
OUTDATED = {
    "a_tar_cut_anywhere_is_an_error": "a tar without an end marker is taken, with a warning",
    "damage_leaves_no_archive_and_no_addition": "so are that tar, joined tars and bzip2",
    "trailers_are_checked_and_decoders_are_bounded": "so is a tar with other bytes after its compressed stream",
    "hostile_members_are_refused_by_name_and_the_rest_is_kept": "a tar's absolute name loses its leading slash",
    "a_file_costs_its_own_blocks_and_an_extraction_each_block_once": "a block in the cache is not decoded again",
    "every_registered_codec_and_record_kind_is_frozen": "it seeks today's codecs in the release's files",
    "every_codec_has_a_page_that_names_its_parameters": "it seeks today's parameters in the release's pages",
}


def export(commit: str) -> None:
    """Lays out the release's files in COPY."""
    tar = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    shutil.rmtree(COPY, ignore_errors=True)
    COPY.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", COPY], input=tar, check=True)


def changed_frozen_files() -> list[str]:
    """The release's frozen files that are gone from this tree, or differ."""
    files = (
        path for path in (COPY / "tests/frozen").rglob("*") if path.is_file() and path.name != "README.md"
    )
    names = (path.relative_to(COPY) for path in files)
    return [
        str(name)
        for name in names
        if not (ROOT / name).is_file() or (ROOT / name).read_bytes() != (COPY / name).read_bytes()
    ]


def cargo(manifest: str, has_features: bool, arguments: list[str]) -> bool:
    """Runs cargo in COPY, as a package with no library of its own that depends on this tree's."""
    library = f"lzar = {{ path = {json.dumps(str(ROOT))}, default-features = {json.dumps(has_features)} }}"
    manifest = manifest.replace('name = "lzar"', 'name = "released"\nautolib = false', 1)
    manifest = re.sub(r"(?m)^\[dependencies]$", lambda found: f"{found[0]}\n{library}", manifest)
    (COPY / "Cargo.toml").write_text(f"{manifest}\n[profile.dev.package.lzar]\nopt-level = 2\n")
    shutil.copy(ROOT / "Cargo.lock", COPY)
    command = ["cargo", arguments[0], "--target-dir", str(ROOT / "target"), *arguments[1:]]
    return subprocess.run(command, cwd=COPY, check=False).returncode == 0


def main() -> int:
    """Runs the three checks, and exits 1 unless all pass."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the release")
    export(parser.parse_args().commit)
    changed = changed_frozen_files()
    unoptimised = ["--config", 'profile.dev.package."*".opt-level=0']
    compiles = cargo((COPY / "Cargo.toml").read_text(), False, ["check", "--bin", "lzar", *unoptimised])
    command = json.dumps(str(ROOT / "src/cli/main.rs"))
    manifest = (ROOT / "Cargo.toml").read_text().replace('"src/cli/main.rs"', command)
    # A shell's background job ignores SIGINT, and the commands that the tests interrupt would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    skips = [f"--skip={name}" for name in OUTDATED]
    passes = cargo(manifest, True, ["test", "--no-fail-fast", "--test", "*", "--", *skips])
    for name, reason in OUTDATED.items():
        print(f"not run: {name}: {reason}")
    print(f"frozen files that have changed: {', '.join(changed) or 'none'}")
    print(f"its command compiles against this library: {'yes' if compiles else 'no'}")
    print(f"its tests pass against this command and library: {'yes' if passes else 'no'}")
    return 0 if compiles and passes and not changed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"released.py: {error}")
