"""The `numbers` model: pieces of arrays among other bytes, and arrays that are stored as planes."""

from ..errors import require
from ..primitives import Cursor
from .numbers_element import FLOAT, Element
from .numbers_grid import read_grid
from .streams import Part

PLANES, GRID = range(2)


def read_part(part: Part) -> bytes:
    rest = Cursor(part.take())
    elements = [Element.parse(byte) for byte in part.header.take(part.count(part.length, each=64))]
    counts, pieces = [0] * len(elements), []
    for _ in range(part.count(part.length, each=64)):
        before, array, count = rest.take(part.count()), part.header.varint(len(elements)), part.count()
        counts[array] += count
        pieces.append((before, array, count * elements[array].width))
    require(
        len(rest.data) + sum(size for *_, size in pieces) == part.length, "the pieces do not fill the part"
    )
    arrays = [Cursor(_read_array(part, *each)) for each in zip(elements, counts, strict=True)]
    return b"".join(before + arrays[array].take(size) for before, array, size in pieces) + rest.rest()


def _read_array(part: Part, element: Element, count: int) -> bytes:
    require(count <= 1 << 22, "an array is too long")
    form = part.header.u8()
    require(form in (PLANES, GRID), "an array's form is unknown")
    read = _read_planes if form == PLANES else read_grid
    return b"".join(map(element.bytes_of, read(part, element, count)))


def _read_planes(part: Part, element: Element, count: int) -> list[int]:
    planes = [part.take(count) for _ in range(element.width)]
    numbers = [int.from_bytes(each, "little") for each in zip(*planes, strict=True)]
    if element.sort == FLOAT:
        return [number >> 1 | (number & 1) << (8 * element.width - 1) for number in numbers]
    return numbers
