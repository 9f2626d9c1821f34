"""The `table` model: rows, put together from the columns of their shapes."""

from ..errors import require
from .columns import MOST_COLUMNS, Columns
from .columns_wide import read_widened
from .streams import Part


def read_part(part: Part) -> bytes:
    return read_widened(part, _read_rows)


def _read_rows(part: Part, n: int) -> bytes:
    # Shape 0 stands for the whole rows of column 0.
    shapes, end = [(b"", b"", range(1))], 1
    for _ in range(part.count(255)):
        separator, terminator, count = part.header.take(1), part.header.take(1), part.count(MOST_COLUMNS)
        shapes.append((separator, terminator, range(end, end + count)))
        end += count
    rows, columns, output = part.take(), Columns(part, n), bytearray()
    require(len(columns) == end, "the columns are not those of the shapes")
    for row in rows:
        require(row < len(shapes) and shapes[row][2], "a row's shape is missing or has no column")
        separator, terminator, numbers = shapes[row]
        values = [columns.next(number) for number in numbers]
        require(len(output) + sum(map(len, values)) <= n, "the rows are too long")
        output += separator.join(values) + terminator
    require(len(output) == n, "the rows have the wrong length")
    columns.finish()
    return bytes(output)
