"""The grids of `numbers`, in which each element is predicted from its neighbours."""

from ..errors import require
from ..primitives import unzigzag
from .numbers_element import FLOAT, Element
from .streams import Part
from .streams_sequences import take_bitmap, take_integers, wrap


def read_grid(part: Part, element: Element, count: int) -> list[int]:
    """The bits of each element."""
    divisor = part.count(1 << 50)
    require(not divisor or (element.sort == FLOAT and element.width in (4, 8)), "a divisor is out of place")
    fill = part.header.signed() if part.count(1) else None
    taps = _read_taps(part, count)
    gaps = [0] * count if fill is None else take_bitmap(part, count)
    present = count - sum(gaps)
    residuals = map(unzigzag, take_integers(part, present))
    corrections = map(unzigzag, take_integers(part, present) if divisor else [])
    values: list[int] = []
    bits, last = [], 0
    for i, is_gap in enumerate(gaps):
        if is_gap and fill is not None:
            ordinal = fill
        else:
            total = sum(weight * (values[i - distance] - last) for distance, weight in taps if distance <= i)
            ordinal = last = wrap(last + (wrap(128 + total, 64) >> 8) + next(residuals), 64)
            if divisor:
                ordinal = element.nearest(wrap(last, 52) / divisor) + next(corrections)
        values.append(last)
        bits.append(element.bits_of(ordinal))
    return bits


def _read_taps(part: Part, count: int) -> list[tuple[int, int]]:
    taps, previous = [], 1
    for _ in range(part.count(16)):
        distance = part.count(count)
        require(distance > previous, "the distances of taps do not ascend from 2")
        taps.append((distance, part.header.signed()))
        previous = distance
    return taps
