"""Decoded bytes that may be needed again."""

from collections import OrderedDict
from collections.abc import Callable

from .primitives import MIB
from .records import Record

CACHE_BYTES = 256 * MIB


class Cache:
    """Drops what was used longest ago, but keeps the latest whatever its length."""

    def __init__(self, decode: Callable[[Record], bytes]) -> None:
        self._decode = decode
        self._kept: OrderedDict[Record, bytes] = OrderedDict()
        self._length = 0

    def get(self, record: Record) -> bytes:
        if record not in self._kept:
            self._kept[record] = self._decode(record)
            self._length += len(self._kept[record])
        self._kept.move_to_end(record)
        while self._length > CACHE_BYTES and len(self._kept) > 1:
            self._length -= len(self._kept.popitem(last=False)[1])
        return self._kept[record]
