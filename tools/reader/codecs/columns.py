"""A set of columns, each a list or a dictionary, from which `table` and `json` take their values."""

from dataclasses import dataclass, field
from itertools import accumulate

from ..errors import Damaged, require
from .columns_lists import read_list
from .streams import Part
from .streams_sequences import take_bitmap

LIST, INDEXES, STEPS, KEYED = range(4)
MOST_COLUMNS = 4096


def take_indexes(part: Part, count: int, limit: int) -> list[int]:
    low = part.take(count) if limit > 1 else bytes(count)
    high = part.take(count) if limit > 256 else bytes(count)
    indexes = [below | above << 8 for below, above in zip(low, high, strict=True)]
    require(all(index < limit for index in indexes), "an index is out of range")
    return indexes


class Columns:
    """Hands out each column's values in order."""

    def __init__(self, part: Part, n: int) -> None:
        columns = [_read_column(part, n) for _ in range(part.count(MOST_COLUMNS))]
        self.values = [iter(column.values(columns)) for column in columns]

    def __len__(self) -> int:
        return len(self.values)

    def next(self, column: int) -> bytes:
        require(column < len(self.values), "a column is missing")
        value = next(self.values[column], None)
        if value is None:
            raise Damaged("a column has too few values")
        return value

    def finish(self) -> None:
        require(all(next(each, None) is None for each in self.values), "a value is unused")


@dataclass(frozen=True)
class _Column:
    """A list's entries are its values. A column with a key has indexes only for its misses."""

    form: int
    entries: list[bytes]
    indexes: list[int] = field(default_factory=list)
    key: int = 0
    misses: list[int] = field(default_factory=list)

    def values(self, columns: list["_Column"]) -> list[bytes]:
        if self.form == LIST:
            return self.entries
        indexes = self._follow(columns) if self.form == KEYED else self.indexes
        require(self.entries or not indexes, "a dictionary has no entries")
        return [self.entries[index] for index in indexes]

    def _follow(self, columns: list["_Column"]) -> list[int]:
        require(self.key < len(columns), "a key is missing")
        key = columns[self.key]
        require(key.form in (INDEXES, STEPS) and len(key.indexes) == len(self.misses), "a key does not fit")
        remembered, news, indexes = [0] * len(key.entries), iter(self.indexes), []
        for entry, is_miss in zip(key.indexes, self.misses, strict=True):
            if is_miss:
                remembered[entry] = next(news)
            indexes.append(remembered[entry])
        return indexes


def _read_column(part: Part, n: int) -> _Column:
    form = part.count(KEYED)
    if form == LIST:
        return _Column(form, read_list(part))
    count, entries = part.count(n, each=2), read_list(part)
    require(len(entries) <= 65535, "a dictionary has too many entries")
    if form == KEYED:
        key, misses = part.count(), take_bitmap(part, count)
        return _Column(form, entries, take_indexes(part, sum(misses), len(entries)), key, misses)
    indexes = take_indexes(part, count, len(entries))
    if form == STEPS:
        indexes = [total % len(entries) for total in accumulate(indexes)]
    return _Column(form, entries, indexes)
