"""The `json` model: steps of fixed glue and a value."""

from ..errors import require
from .columns import MOST_COLUMNS, Columns, take_indexes
from .columns_texts import read_texts
from .columns_wide import read_widened
from .streams import Part


def read_part(part: Part) -> bytes:
    return read_widened(part, _read_steps)


def _read_steps(part: Part, n: int) -> bytes:
    glues = read_texts(part)
    require(len(glues) <= 16384, "there are too many kinds of step")
    sources = [part.count(MOST_COLUMNS) for _ in glues]
    kinds = take_indexes(part, part.count(n, each=2), len(glues))
    columns, output, value = Columns(part, n), bytearray(), b""
    for kind in kinds:
        if sources[kind]:
            value = columns.next(sources[kind] - 1)
        output += glues[kind] + value
        require(len(output) <= n, "the steps are too long")
    require(len(output) == n, "the steps are too short")
    columns.finish()
    return bytes(output)
