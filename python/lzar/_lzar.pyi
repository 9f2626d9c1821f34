from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import TypeAlias, final

from typing_extensions import Self

__all__ = ["VERSION", "Content", "Reader", "Settings", "Writer"]

_Facts: TypeAlias = tuple[bytes, str, int, int, int, int, int, bytes | None]
_Counts: TypeAlias = tuple[int, int, int, int, int]
_Progress: TypeAlias = Callable[[int, int | None], object] | None
_Keys: TypeAlias = tuple[bytes | None, list[bytes], list[str], bytes | None, bytes | None, str | None]

VERSION: str

@final
class Settings:
    def __new__(
        cls, keys: _Keys, plugins: Sequence[str], threads: int, memory_limit: int | None, timeout: timedelta
    ) -> Self: ...

@final
class Content:
    @property
    def size(self) -> int: ...
    def read(self, offset: int, len: int) -> bytes: ...

@final
class Reader:
    def __new__(
        cls,
        settings: Settings,
        source: str | tuple[Callable[[int, int], bytes], int, bool],
        at: str | None,
        job: str | None,
        pin: bytes | None,
    ) -> Self: ...
    def pin(self) -> bytes | None: ...
    def states(self) -> tuple[list[tuple[int, str | None, int | None, str | None]], int]: ...
    def count(self) -> int: ...
    def entries(self, start: int, count: int) -> list[_Facts]: ...
    def entry(self, path: bytes) -> _Facts | None: ...
    def children(self, path: bytes) -> list[_Facts]: ...
    def read(self, path: bytes) -> bytes | None: ...
    def open(self, path: bytes) -> Content | None: ...
    def extract(
        self,
        directory: str,
        members: Sequence[bytes] | None,
        exclude: Sequence[bytes],
        existing: str,
        progress: _Progress,
    ) -> _Counts: ...
    def verify(self, sample: float | None, progress: _Progress) -> bool | None: ...

@final
class Writer:
    def __new__(
        cls,
        settings: Settings,
        output: str | Callable[[bytes], int],
        mode: str,
        packing: Mapping[str, object],
        progress: _Progress,
    ) -> Self: ...
    def add_paths(
        self, paths: Sequence[str], base: str, exclude: Sequence[bytes], dereference: bool
    ) -> None: ...
    def add_entry(
        self,
        path: bytes,
        data: bytes | Callable[[int], bytes] | None,
        mode: int,
        time: tuple[int, int],
        owner: tuple[int, int],
    ) -> None: ...
    def finish(self) -> _Counts: ...
    def abort(self) -> None: ...
