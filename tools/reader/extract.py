"""Restores entries below a directory, never following a symlink and never replacing a file."""

import grp
import os
import pwd
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .archive import Archive
from .catalog import EntryKind, Metadata, Owner
from .entries import Entry

NODE_TYPES = {
    EntryKind.FIFO: stat.S_IFIFO,
    EntryKind.CHARACTER_DEVICE: stat.S_IFCHR,
    EntryKind.BLOCK_DEVICE: stat.S_IFBLK,
}


def extract(archive: Archive, root: str) -> list[str]:
    """Returns a line for each entry that is not restored in full."""
    os.makedirs(root, exist_ok=True)
    entries = sorted(archive.tree.entries.values(), key=lambda entry: entry.path)
    failures = [f"{entry.path!r} was not whole when it was archived" for entry in entries if not entry.whole]
    first_links: dict[object, bytes] = {}
    for entry in entries:
        with _noting(failures, entry), _reach(root, entry.path) as path:
            if (key := entry.link_key()) in first_links:
                with _reach(root, first_links[key]) as first:
                    os.link(first, path, follow_symlinks=False)
            elif entry.metadata.kind == EntryKind.DIRECTORY:
                os.close(_enter(path, 0o700))
            else:
                _create(archive, entry, path)
                if key:
                    first_links[key] = entry.path
                _restore_metadata(entry.metadata, path)
    # Directories come last, the deepest first: adding to one changes its time, its mode may
    # forbid adding, and its default ACL would be inherited.
    for entry in reversed(entries):
        if entry.metadata.kind == EntryKind.DIRECTORY:
            with _noting(failures, entry), _reach(root, entry.path) as path:
                os.close(_enter(path, 0o700))
                _restore_metadata(entry.metadata, path)
    return failures


@contextmanager
def _noting(failures: list[str], entry: Entry) -> Iterator[None]:
    try:
        yield
    except (OSError, OverflowError) as error:
        failures.append(f"{entry.path!r}: {getattr(error, 'strerror', error)}")


def _enter(path: bytes, mode: int) -> int:
    """Opens a directory, which is made if it is missing. A symlink in its place is an error."""
    with suppress(FileExistsError):
        os.mkdir(path, mode)
    return os.open(path, os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW)


@contextmanager
def _reach(root: str, path: bytes) -> Iterator[bytes]:
    """Yields a short name for the path, which leads through its open parent and so through no symlink."""
    *above, name = path.split(b"/")
    parent = os.open(root, os.O_PATH | os.O_DIRECTORY)
    try:
        for component in above:
            child = _enter(b"/proc/self/fd/%d/%s" % (parent, component), 0o777)
            os.close(parent)
            parent = child
        yield b"/proc/self/fd/%d/%s" % (parent, name)
    finally:
        os.close(parent)


def _create(archive: Archive, entry: Entry, path: bytes) -> None:
    metadata = entry.metadata
    if metadata.kind == EntryKind.SYMLINK:
        os.symlink(metadata.target, path)
    elif metadata.kind in NODE_TYPES:
        os.mknod(path, NODE_TYPES[metadata.kind] | 0o600, os.makedev(*metadata.device))
    else:
        _write_file(archive, entry, path)


def _write_file(archive: Archive, entry: Entry, path: bytes) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        try:
            for extent in entry.extents:
                if extent.block is None:
                    file.seek(extent.length, os.SEEK_CUR)
                else:
                    file.write(archive.content(extent.block, extent))
            file.truncate()
        except BaseException:
            os.unlink(path)
            raise


def _restore_metadata(metadata: Metadata, path: bytes) -> None:
    # A change of owner clears setuid bits and capabilities, so it goes first.
    if os.geteuid() == 0:
        os.chown(path, *_local_ids(metadata.owner), follow_symlinks=False)
    try:
        for name, value in metadata.attributes:
            os.setxattr(path, name, value, follow_symlinks=False)
    finally:
        if metadata.kind != EntryKind.SYMLINK:
            os.chmod(path, metadata.mode)
        time = metadata.seconds * 10**9 + metadata.nanoseconds
        os.utime(path, ns=(time, time), follow_symlinks=False)


def _local_ids(owner: Owner) -> tuple[int, int]:
    """A name that this system knows wins over the number."""
    uid, gid = owner.uid, owner.gid
    with suppress(KeyError, ValueError):
        uid = pwd.getpwnam(os.fsdecode(owner.user)).pw_uid
    with suppress(KeyError, ValueError):
        gid = grp.getgrnam(os.fsdecode(owner.group)).gr_gid
    return uid, gid
