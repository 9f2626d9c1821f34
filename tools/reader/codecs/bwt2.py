"""The `bwt2` codec: block sorting in spans, whose sorted bytes are coded in segments."""

from ..errors import require
from ..primitives import Cursor
from .bwt import expand, read_repeats, read_starts, unsort
from .bwt2_vector import Segment
from .bwt_coder import Coder
from .bwt_runs import Runs
from .parameters import Parameters

ORDER = b"\0\t \n\r.,;:!?)]}>\"'`([{<=+-*/\\&|^%~#@$_0123456789"
ORDER += b"AEIOUYBCDGFHRLSMNPQJKTWVXZaeiouybcdgfhrlsmnpqjktwvxz"
ORDER += bytes(byte for byte in range(256) if byte not in ORDER)


def decode(_: Parameters, stream: bytes, length: int) -> bytes:
    if stream[:1] == b"\0":
        return stream[1:]
    require(stream[:1] == b"\1" and 1 <= length <= (1 << 31) - 2, "the mode is wrong")
    cursor = Cursor(stream[1:])
    coder = Coder(cursor.string())
    repeats = read_repeats(coder, length)
    coder.finish()
    spans = [(cursor.varint((1 << 26) + 1), cursor.string()) for _span in range(cursor.varint(65))]
    sizes, count = [size for size, _span in spans], length - sum(repeat.length for repeat in repeats)
    require(all(sizes) and sum(sizes) == count, "the spans do not hold the literals")
    require(cursor.done(), "bytes follow the last span")
    return expand(bytearray().join(_read_span(Cursor(span), size) for size, span in spans), repeats)


def _read_span(cursor: Cursor, size: int) -> bytearray:
    header = Coder(cursor.string())
    is_text = header.bit()
    starts, stride = read_starts(header, size, 128)
    is_bitwise, segments = header.bit(), header.below(64) + 1
    lengths, left = [], size
    for _ in range(segments if is_bitwise else 4 * segments):
        lengths.append(header.below(left + 1))
        left -= lengths[-1]
    require(left == 0, "the streams do not fill the span")
    last = bytearray()
    if is_bitwise:
        for length in lengths:
            coder = Coder(cursor.string())
            last += Runs(coder).read(length)
            coder.finish()
    else:
        groups = _read_groups(header)
        rounds = header.below(-(-size // len(lengths))) + 1
        for at in range(0, len(lengths), 4):
            last += Segment(cursor.string(), groups, lengths[at : at + 4]).read(rounds)
    header.finish()
    require(cursor.done(), "bytes follow the last segment")
    literals = unsort(last, starts, stride)
    return literals.translate(ORDER) if is_text else literals


def _read_groups(header: Coder) -> list[bytearray]:
    """The bytes that are members of each of the 16 groups."""
    groups, group, occurs = [bytearray() for _ in range(16)], 0, 0
    for byte in range(256):
        if occurs := header.flag(("occurs", occurs)):
            if len(groups[group]) == 16 or (groups[group] and header.flag("new group")):
                group += 1
            require(group < 16, "there are too many groups")
            groups[group].append(byte)
    return groups
