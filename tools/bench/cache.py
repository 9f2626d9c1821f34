"""Brings a tree into the page cache, or takes it out."""

import os
import stat
import subprocess
from collections.abc import Iterator
from pathlib import Path


def warm(path: Path) -> None:
    """Reads every file in full. Other programs do so, since this one's children inherit its peak memory."""
    command: list[str | Path] = ["find", path.absolute(), "-type", "f", "-exec", "cat", "{}", "+"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def open_files(tree: Path) -> Iterator[int]:
    """A descriptor for each regular file in turn. No symlink is followed."""
    for folder, _, names in os.walk(tree):
        for path in (os.path.join(folder, name) for name in names):
            if stat.S_ISREG(os.lstat(path).st_mode):
                file = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
                try:
                    yield file
                finally:
                    os.close(file)


def is_in_memory(tree: Path) -> bool:
    """Whether the page cache is the only place where the tree's file system keeps it."""
    kind = subprocess.run(["stat", "-f", "-c", "%T", "--", tree], check=True, stdout=subprocess.PIPE).stdout
    return kind.strip() in (b"tmpfs", b"ramfs")


def flush(tree: Path) -> None:
    """Writes out the tree's dirty pages, which could not be evicted."""
    for file in open_files(tree):
        if not os.fstatvfs(file).f_flag & os.ST_RDONLY:
            os.fdatasync(file)


def evict(tree: Path) -> None:
    """Drops the content of the tree's files and nothing else, which needs no root."""
    for file in open_files(tree):
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
