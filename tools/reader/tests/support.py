"""Runs both readers, and compares what they restore."""

import os
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

from ..__main__ import main

REPOSITORY = Path(__file__).parents[3]


def run_lzar(*arguments: object) -> subprocess.CompletedProcess[bytes]:
    assert os.environ.get("LZAR"), "set LZAR to the path of an lzar binary"
    return subprocess.run([os.environ["LZAR"], *map(str, arguments)], capture_output=True, check=False)


def lzar(*arguments: object) -> bytes:
    result = run_lzar(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def reader(*arguments: object) -> int:
    return main([str(argument) for argument in arguments])


def run_reader(*arguments: object) -> subprocess.CompletedProcess[bytes]:
    """As a user runs it, in a process of its own."""
    command = [sys.executable, "-m", "tools.reader", *map(str, arguments)]
    return subprocess.run(command, cwd=REPOSITORY, capture_output=True, check=False)


def snapshot(root: Path, listed: set[bytes]) -> dict[bytes, dict[str, object]]:
    """All that is below the root. A directory without an entry has no time to compare."""
    first_links: dict[int, bytes] = {}
    found: dict[bytes, dict[str, object]] = {}
    for path in sorted(root.rglob("*")):
        name, status = bytes(path.relative_to(root)), path.lstat()
        attributes = os.listxattr(path, follow_symlinks=False)
        found[name] = {
            "mode": stat.filemode(status.st_mode),
            "owner": (status.st_uid, status.st_gid),
            "time": status.st_mtime_ns if name in listed else None,
            "device": status.st_rdev,
            "same file as": first_links.setdefault(status.st_ino, name),
            "attributes": {key: os.getxattr(path, key, follow_symlinks=False) for key in attributes},
            "target": os.readlink(path) if path.is_symlink() else None,
            "content": _content(path) if stat.S_ISREG(status.st_mode) else None,
        }
    return found


def _content(path: Path) -> tuple[int, list[tuple[int, bytes]]]:
    """The size, and the stretches between the holes."""
    stretches: list[tuple[int, bytes]] = []
    size, end = path.stat().st_size, 0
    with path.open("rb", buffering=0) as file:
        while True:
            try:
                start = file.seek(end, os.SEEK_DATA)
            except OSError:
                return size, stretches
            end = file.seek(start, os.SEEK_HOLE)
            stretches.append((start, os.pread(file.fileno(), end - start, start)))


def assert_same_extraction(archive: Path, *options: object) -> int:
    """Returns the exit code that both gave."""
    listed = set(lzar("list", "--null", archive, *options).split(b"\0"))
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        expected = run_lzar("extract", archive, "-C", theirs, *options)
        assert reader("extract", archive, "-C", ours, *options) == expected.returncode, expected.stderr
        restored = snapshot(Path(theirs), listed)
        assert snapshot(Path(ours), listed) == restored
    assert expected.returncode != 0 or listed - {b""} <= restored.keys()
    return expected.returncode


def write_state(command: str, archive: Path, *options: object) -> None:
    """Saves the directory `files` beside the archive, with one more file in it than the last time."""
    files = archive.parent / "files"
    name = f"file {len(list(files.iterdir()))}"
    (files / name).write_text(f"the content of {name}\n")
    lzar(command, archive, "-C", archive.parent, "files", *options)


def exit_codes(archive: Path, *options: object) -> tuple[int, int, int]:
    """Those of this reader's `list`, `verify` and `extract`."""
    with tempfile.TemporaryDirectory() as directory:
        extracted = reader("extract", archive, "-C", directory, *options)
    return reader("list", archive, *options), reader("verify", archive, *options), extracted
