"""A FUSE file system that passes through to a directory, with one oddity that real file systems have.

usage: odd_fs.py ODDITY BACKING MOUNT_POINT

It prints a line once it is mounted, and unmounts itself when its standard input ends.
"""

import errno
import os
import subprocess
import sys
import threading
from pathlib import Path

from fusepy import FUSE, FuseOSError, Operations


class PassThrough(Operations):
    """Has no oddity, except that its listings give no file types."""

    use_ns = True

    def __init__(self, backing: Path) -> None:
        self.backing = backing

    def real(self, path: str) -> Path:
        return self.backing / path.lstrip("/")

    def init(self, path: str) -> None:
        print("mounted", flush=True)

    def getattr(self, path: str, fh: int | None = None) -> dict[str, int]:
        stat = self.real(path).lstat()
        plain = ("ino", "mode", "nlink", "uid", "gid", "size", "blocks", "rdev")
        times = {f"st_{key}": getattr(stat, f"st_{key}_ns") for key in ("atime", "mtime", "ctime")}
        return times | {f"st_{key}": getattr(stat, f"st_{key}") for key in plain}

    def readdir(self, path: str, fh: int) -> list[str]:
        return [".", "..", *sorted(os.listdir(self.real(path)))]

    def mkdir(self, path: str, mode: int) -> None:
        self.real(path).mkdir(mode)

    def rmdir(self, path: str) -> None:
        self.real(path).rmdir()

    def unlink(self, path: str) -> None:
        self.real(path).unlink()

    def rename(self, old: str, new: str) -> None:
        self.real(old).rename(self.real(new))

    def link(self, new: str, old: str) -> None:
        os.link(self.real(old), self.real(new), follow_symlinks=False)

    def symlink(self, path: str, target: str) -> None:
        self.real(path).symlink_to(target)

    def readlink(self, path: str) -> str:
        return os.readlink(self.real(path))

    def chmod(self, path: str, mode: int) -> None:
        self.real(path).chmod(mode)

    def chown(self, path: str, uid: int, gid: int) -> None:
        os.lchown(self.real(path), uid, gid)

    def utimens(self, path: str, times: tuple[int, int]) -> None:
        os.utime(self.real(path), ns=times, follow_symlinks=False)

    def truncate(self, path: str, length: int, fh: int | None = None) -> None:
        os.truncate(self.real(path), length)

    def listxattr(self, path: str) -> list[str]:
        return os.listxattr(self.real(path), follow_symlinks=False)

    def getxattr(self, path: str, name: str, position: int = 0) -> bytes:
        return os.getxattr(self.real(path), name, follow_symlinks=False)

    def setxattr(self, path: str, name: str, value: bytes, options: int, position: int = 0) -> None:
        os.setxattr(self.real(path), name, value, options, follow_symlinks=False)

    def removexattr(self, path: str, name: str) -> None:
        os.removexattr(self.real(path), name, follow_symlinks=False)

    def create(self, path: str, mode: int, fi: None = None) -> int:
        return os.open(self.real(path), os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)

    def open(self, path: str, flags: int) -> int:
        return os.open(self.real(path), flags)

    def read(self, path: str, size: int, offset: int, fh: int) -> bytes:
        return os.pread(fh, size, offset)

    def write(self, path: str, data: bytes, offset: int, fh: int) -> int:
        return os.pwrite(fh, data, offset)

    def release(self, path: str, fh: int) -> None:
        os.close(fh)


class LateErrors(PassThrough):
    """Like NFS over quota: every write succeeds, and the next close or sync loses the data and says so."""

    def __init__(self, backing: Path) -> None:
        super().__init__(backing)
        self.first_unsaved: dict[int, int] = {}
        self.failed: set[int] = set()

    def write(self, path: str, data: bytes, offset: int, fh: int) -> int:
        self.first_unsaved[fh] = min(offset, self.first_unsaved.get(fh, offset))
        return super().write(path, data, offset, fh)

    def flush(self, path: str, fh: int) -> None:
        if fh in self.first_unsaved:
            os.ftruncate(fh, min(self.first_unsaved.pop(fh), os.fstat(fh).st_size))
            self.failed.add(fh)
        if fh in self.failed:
            raise FuseOSError(errno.EDQUOT)

    def fsync(self, path: str, datasync: int, fh: int) -> None:
        try:
            self.flush(path, fh)
        finally:
            # Linux forgets a write error once a sync has reported it.
            self.failed.discard(fh)

    def release(self, path: str, fh: int) -> None:
        self.failed.discard(fh)
        super().release(path, fh)


class VanishingName(PassThrough):
    """A file called `fleeting` is listed, and is gone when it is looked up."""

    def real(self, path: str) -> Path:
        if path.endswith("/fleeting"):
            raise FuseOSError(errno.ENOENT)
        return super().real(path)


class UnlistableAttributes(PassThrough):
    def listxattr(self, path: str) -> list[str]:
        raise FuseOSError(errno.EIO)


class UnreadableAttributes(PassThrough):
    def getxattr(self, path: str, name: str, position: int = 0) -> bytes:
        raise FuseOSError(errno.EIO if name.startswith("user.") else errno.ENODATA)


class FoldedCase(PassThrough):
    """Like FAT: a name keeps the case that it was made with, and is found in any case."""

    def real(self, path: str) -> Path:
        found = self.backing
        for name in Path(path).parts[1:]:
            spellings = {present.casefold(): present for present in os.listdir(found)}
            found /= spellings.get(name.casefold(), name)
        return found


ODDITIES = {
    "late-errors": LateErrors,
    "vanishing-name": VanishingName,
    "unlistable-attributes": UnlistableAttributes,
    "unreadable-attributes": UnreadableAttributes,
    "folded-case": FoldedCase,
}


def unmount_at_end_of_input(mount_point: str) -> None:
    sys.stdin.read()
    unmounted = subprocess.run(["umount", "--lazy", mount_point], check=False)
    # A copy of the mount in another test's namespace would keep the server running.
    os._exit(unmounted.returncode)


def main() -> None:
    oddity, backing, mount_point = sys.argv[1:]
    operations = ODDITIES[oddity](Path(backing).resolve())
    threading.Thread(target=unmount_at_end_of_input, args=[os.path.abspath(mount_point)], daemon=True).start()
    # Tests change the backing directory directly, so the kernel may remember nothing about it.
    uncached = {"attr_timeout": 0, "entry_timeout": 0}
    FUSE(operations, mount_point, foreground=True, nothreads=True, use_ino=True, big_writes=True, **uncached)


if __name__ == "__main__":
    main()
