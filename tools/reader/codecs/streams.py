"""The container that the models share: parts, each with its streams and its allowance."""

from collections.abc import Callable
from functools import partial

from ..errors import require
from ..primitives import Cursor
from . import bwt2, cm, standard
from .parameters import Parameters, between

SCHEMA = {"level": between(1, 10)}
PLAIN, MODELLED = range(2)
STORED, ZSTD, BWT2, LZMA, CM, POOLED = range(6)
# Each method's lowest level, and its decoder.
BACK_ENDS = {
    ZSTD: (1, partial(standard.decode_zstd, {})),
    BWT2: (8, partial(bwt2.decode, {})),
    LZMA: (8, partial(standard.decode_lzma, {"dict": str(1 << 25)})),
    CM: (10, partial(cm.decode, {"table": str(1 << 28)})),
}


class Part:
    """Decodes all of one part's streams at once, and hands them to a model in order."""

    def __init__(self, source: Cursor, level: int, most: int) -> None:
        self.length = source.varint(min(most, 1 << 25) + 1)
        require(self.length > 0, "a part is empty")
        self.form = source.u8()
        require(self.form in (PLAIN, MODELLED), "a part's form is unknown")
        self.allowance = 4 * self.length + 65536
        count = source.varint(65537)
        require(count >= 2, "a part lacks its pool or its header")
        pool = Cursor(self._read_stream(source, level, Cursor(b"")))
        self.header = Cursor(self._read_stream(source, level, pool))
        self.streams = [self._read_stream(source, level, pool) for _ in range(count - 2)]
        self.taken = 0
        require(pool.done(), "the pool is not used up")

    def charge(self, size: int) -> None:
        self.allowance -= size
        require(self.allowance >= 0, "a part passes its allowance")

    def count(self, most: int = (1 << 64) - 1, each: int = 0) -> int:
        """A varint of the header, which charges `each` times its value."""
        count = self.header.varint(most + 1)
        self.charge(each * count)
        return count

    def take(self, size: int | None = None) -> bytes:
        """The next stream, which must have `size` bytes if that is given."""
        require(self.taken < len(self.streams), "a stream is missing")
        stream = self.streams[self.taken]
        self.taken += 1
        require(size in (None, len(stream)), "a stream has the wrong length")
        return stream

    def finish(self) -> None:
        require(self.header.done(), "the header is not used up")
        require(self.taken == len(self.streams), "a stream is unused")

    def _read_stream(self, source: Cursor, level: int, pool: Cursor) -> bytes:
        size = source.varint(self.length + (self.length >> 1) + 65537)
        if size == 0:
            return b""
        method = source.u8()
        if method == POOLED:
            return pool.take(size)
        self.charge(size)
        if method == STORED:
            return source.take(size)
        require(method in BACK_ENDS and level >= BACK_ENDS[method][0], "the level lacks a stream's method")
        stream = BACK_ENDS[method][1](source.string(), size)
        require(len(stream) == size, "a back end yields the wrong length")
        return stream


def decode(model: Callable[[Part], bytes], parameters: Parameters, stream: bytes, length: int) -> bytes:
    source, output = Cursor(stream), bytearray()
    while len(output) < length:
        part = Part(source, int(parameters["level"]), length - len(output))
        content = model(part) if part.form == MODELLED else part.take()
        require(len(content) == part.length, "a part yields the wrong length")
        part.finish()
        output += content
    require(source.done(), "bytes follow the last part")
    return bytes(output)
