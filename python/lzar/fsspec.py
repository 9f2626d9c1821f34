"""An archive as a read-only fsspec file system: `lzar://tables/a.csv::s3://bucket/data.lzar`."""

import errno
from datetime import datetime, timezone
from typing import IO, Any, NoReturn

import fsspec

from ._archive import Archive
from ._archive import open as open_archive
from ._records import Entry, Name
from ._sources import Ranges


class TargetRanges(Ranges):
    """A file of another file system. Each read is a request of its own, so none is cached twice."""

    is_remote = True

    def __init__(self, target: Any, path: str, size: int) -> None:
        self.target, self.path, self.size = target, path, size

    def __call__(self, offset: int, length: int) -> bytes:
        data: bytes = self.target.cat_file(self.path, start=offset, end=offset + length)
        if len(data) != length:
            raise OSError(f"{self.path}: the file has changed, or its server ignores ranges")
        return data


def source_at(fo: str, protocol: str | None, options: dict[str, Any]) -> str | Ranges:
    if protocol is None:
        protocol = fsspec.core.split_protocol(fo)[0] or "file"
    if protocol in ("file", "local"):
        return str(fsspec.filesystem("file")._strip_protocol(fo))
    target = fsspec.filesystem(protocol, **options)
    if not fo.endswith("/") and (info := target.info(fo))["type"] == "file":
        return TargetRanges(target, fo, info["size"])
    if options:
        raise ValueError(
            "lzar reads a repository itself, with the endpoint and the credentials of the environment"
        )
    return (fo if "://" in fo else f"{protocol}://{fo}").rstrip("/") + "/"


class LzarFileSystem(fsspec.AbstractFileSystem):  # type: ignore[misc]
    """One state of an archive. Symlinks that stay in the archive look like what they point to, unless they form a loop.

    Args:
        fo: The archive: a path, a URL, a binary file object, or an open `lzar.Archive`.
        target_protocol: The file system that has the archive, and `target_options` for it.

    The other arguments, such as `at` and `keys`, are those of `lzar.open`.
    """

    protocol = "lzar"
    root_marker = ""
    cachable = False

    def __init__(
        self,
        fo: Name | IO[bytes] | Archive,
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        source = source_at(fo, target_protocol, target_options or {}) if isinstance(fo, str) else fo
        self.archive = source if isinstance(source, Archive) else open_archive(source, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.archive,)

    def __dask_tokenize__(self) -> str:
        return str(self.ukey(""))

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        stripped = super()._strip_protocol(path)
        return stripped if isinstance(stripped, list) else stripped.lstrip("/")

    def _described(self, name: str, entry: Entry) -> dict[str, Any]:
        if entry.is_symlink():
            try:
                entry = self.archive.entry(name, follow_symlinks=True)
            except (FileNotFoundError, NotADirectoryError):
                return {"name": name, "size": 0, "type": "other", "islink": True, "destination": entry.target}
        kind = {"file": "file", "dir": "directory"}.get(entry.kind, "other")
        state = (self.archive._opening.pin or b"").hex()
        return {
            "name": name,
            "size": entry.size,
            "type": kind,
            "mode": entry.mode,
            "mtime": entry.mtime,
            "state": state,
        }

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        name = self._strip_protocol(path)
        try:
            return self._described(name, self.archive.entry(name))
        except NotADirectoryError as error:
            raise FileNotFoundError(errno.ENOENT, "not in the archive", name) from error

    def _leads_back(self, link: str) -> bool:
        """Whether a link points to a directory on the way to it, so that a walk through it would never end."""
        parts = link.split("/")
        *way, target = (
            self.archive.entry("/".join(parts[:end]), follow_symlinks=True).path
            for end in range(len(parts) + 1)
        )
        return target in way

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        listing = [self.info(path)]
        if listing[0]["type"] == "directory":
            top = listing.pop()["name"]
            for entry in self.archive.iterdir(top):
                info = self._described(f"{top}/{entry.path.rpartition('/')[2]}".lstrip("/"), entry)
                is_a_loop = (
                    entry.is_symlink() and info["type"] == "directory" and self._leads_back(info["name"])
                )
                listing.append({**info, "type": "other", "islink": True} if is_a_loop else info)
        return listing if detail else [info["name"] for info in listing]

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self.info(path).get("mtime", 0), timezone.utc)

    def _open(self, path: str, mode: str = "rb", **_: Any) -> IO[bytes]:
        if mode != "rb":
            self._refuse()
        return self.archive.open(self._strip_protocol(path))

    def cat_file(self, path: str, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        if start is None and end is None:
            return self.archive.read(self._strip_protocol(path))
        with self._open(path) as file:
            first, past, _step = slice(start, end).indices(file.seek(0, 2))
            file.seek(first)
            return file.read(max(0, past - first))

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "an archive is a read-only file system; write one with lzar.Writer")

    mkdir = makedirs = rmdir = rm_file = _rm = cp_file = _refuse
