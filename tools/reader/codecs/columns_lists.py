"""Lists: texts, or numbers that are printed as decimals or into a pattern."""

from ..errors import require
from ..primitives import Cursor, unzigzag
from .columns_texts import read_texts
from .streams import Part
from .streams_sequences import take_integers, wrap

TEXTS, DECIMALS, PATTERN = range(3)


def read_list(part: Part) -> list[bytes]:
    kind = part.count(PATTERN)
    if kind == TEXTS:
        return read_texts(part)
    printer = _Decimals(part.header) if kind == DECIMALS else _Pattern(part.header)
    length, forms = part.count(each=1), part.take()
    part.charge(4 * len(forms))
    exceptions = read_texts(part)
    require(len(exceptions) == forms.count(0), "a list has the wrong number of exceptions")
    others, numbers = iter(exceptions), iter(_read_numbers(part, len(forms) - len(exceptions)))
    values = [printer.print(next(numbers), form) if form else next(others) for form in forms]
    require(sum(map(len, values)) + len(values) == length, "a list's values have the wrong length")
    return values


def _read_numbers(part: Part, count: int) -> list[int]:
    are_steps, least, unit = part.count(1), part.header.signed(), part.count()
    numbers, last = [], 0
    for integer in take_integers(part, count):
        last = last + unzigzag(integer) if are_steps else integer
        numbers.append(wrap(last * unit + least, 64))
    return numbers


def _short_string(header: Cursor) -> bytes:
    return header.take(header.varint(65))


class _Decimals:
    def __init__(self, header: Cursor) -> None:
        self.prefix, self.suffix = _short_string(header), _short_string(header)
        self.point, self.scale = header.take(1), header.varint(19)

    def print(self, number: int, form: int) -> bytes:
        require(form <= 42, "a decimal's form is unknown")
        digits, places = abs(number), self.scale
        if form == 1:
            while places > 0 and digits % 10 == 0:
                digits, places = digits // 10, places - 1
        else:
            places = form - 2
            digits //= 10 ** max(self.scale - places, 0)
        text = b"%0*d" % (places + 1, digits)
        if places > 0:
            text = text[:-places] + self.point + text[-places:]
        return self.prefix + (b"-" if number < 0 else b"") + text + self.suffix


class _Pattern:
    def __init__(self, header: Cursor) -> None:
        self.template = _short_string(header)
        self.groups = [
            (header.varint(), header.varint(19), header.varint()) for _ in range(header.varint(19))
        ]
        end = 0
        for start, length, radix in self.groups:
            require(length > 0 and 1 <= radix <= 10**length, "a group's length or radix is out of range")
            require(end <= start <= len(self.template) - length, "a group is out of place")
            end = start + length

    def print(self, number: int, form: int) -> bytes:
        require(form == 1, "a pattern's form is unknown")
        text, number = bytearray(self.template), number % (1 << 64)
        for start, length, radix in reversed(self.groups):
            number, digits = divmod(number, radix)
            text[start : start + length] = b"%0*d" % (length, digits)
        require(number == 0, "a number is too large for its pattern")
        return bytes(text)
