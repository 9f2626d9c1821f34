"""Writes the parts of the models field by field. A header or a stream of varints comes from `encode`."""

from .forge import encode, varint


def zigzag(number):
    return 2 * number if number >= 0 else -2 * number - 1


def stored(stream):
    return varint(len(stream)) + (b"\0" + stream if stream else b"")


def framed(n, *entries, form=1):
    """A part, from streams that have their lengths and methods already."""
    return varint(n) + bytes([form]) + varint(len(entries)) + b"".join(entries)


def part(n, *items, form=1):
    """A part with an empty pool. A list holds streams, and any other item is the header's next field."""
    header = b"".join(encode(item) for item in items if not isinstance(item, list))
    streams = [stream for item in items if isinstance(item, list) for stream in item]
    return framed(n, *map(stored, [b"", header, *streams]), form=form)


def integers(*values):
    """The seven streams, all at scale 1."""
    scales = (b"\1" + bytes(len(values)))[: (len(values) + 31) // 32]
    overflows = encode(*(value - 255 for value in values if value >= 255))
    return [scales, bytes(min(value, 255) for value in values), b"", b"", b"", b"", overflows]


def texts(*values):
    """The items of a text list, for values without a line feed."""
    return len(values), 0, [b"".join(value + b"\n" for value in values), b""]
