"""The codecs that do not compress: `store`, `delta`, `arm64` and `x86`."""

import struct

from ..errors import require
from ..primitives import Cursor
from .parameters import Parameters, between, one_of

DELTA_SCHEMA = {"distance": between(1, 256)}
X86_SCHEMA = {"planes": one_of("false true")}
CALLS, JUMPS, CONDITIONAL_JUMPS, DATA = range(4)
DATA_OPCODES = bytes.fromhex(
    "03 10 11 28 29 2E 39 3B 54 57 58 59 63 6F 7E 7F 80 81"
    "83 88 89 8A 8B 8D B6 B7 C6 C7 D4 D6 DB EB EF F6 FE FF"
)


def store(_: Parameters, stream: bytes, length: int) -> bytes:
    return stream


def delta(parameters: Parameters, stream: bytes, length: int) -> bytes:
    distance, output = int(parameters["distance"]), bytearray(stream)
    for i in range(distance, len(output)):
        output[i] = (output[i] + output[i - distance]) % 256
    return bytes(output)


def arm64(_: Parameters, stream: bytes, length: int) -> bytes:
    output = bytearray(stream)
    for i, word in enumerate(struct.unpack_from(f"<{len(stream) // 4}I", stream)):
        if word >> 26 == 0x25:
            word = (word & 0xFC000000) | ((word - i) & 0x03FFFFFF)
        elif word & 0x9F000000 == 0x90000000 and (word >> 20) & 15 in (0, 15):
            page = ((word >> 29) & 3) | ((word >> 3) & 0x3FFFC)
            page = (page - (i >> 10)) & 0x3FFFF
            sign = 0x00E00000 if page >> 17 else 0
            word = (word & 0x9F00001F) | ((page & 3) << 29) | ((page & 0x3FFFC) << 3) | sign
        struct.pack_into("<I", output, 4 * i, word)
    return bytes(output)


def x86(parameters: Parameters, stream: bytes, length: int) -> bytes:
    """Version 1 has no parameter."""
    cursor = Cursor(stream)
    counts = struct.unpack("<4I", cursor.take(16))
    require(4 * sum(counts) <= length, "there are too many operands")
    code = cursor.take(length - 4 * sum(counts))
    require(not any(cursor.take(-len(code) % 4)), "the padding is not zero")
    operands = [Cursor(cursor.take(4 * count)) for count in counts]
    if parameters.get("planes") == "true":
        operands[JUMPS:] = [Cursor(_from_planes(each.data)) for each in operands[JUMPS:]]
    choices = _Choices(cursor)
    output, previous = bytearray(), 0
    for byte in code:
        output.append(byte)
        site, previous = _site(previous, byte), byte
        if site is not None and choices.moved():
            value = int.from_bytes(operands[site].take(4), "big")
            if site in (CALLS, DATA):
                value = (value - len(output) - 4) % (1 << 32)
            output += value.to_bytes(4, "little")
    require(all(each.done() for each in operands), "an operand is unused")
    require(cursor.done() and choices.left == 0, "a choice is unused")
    return bytes(output)


def _from_planes(planes: bytes) -> bytes:
    count = len(planes) // 4
    return b"".join(planes[i::count] for i in range(count))


def _site(previous: int, byte: int) -> int | None:
    if byte in (0xE8, 0xE9):
        return CALLS if byte == 0xE8 else JUMPS
    if previous == 0x0F and byte & 0xF0 == 0x80:
        return CONDITIONAL_JUMPS
    return DATA if byte & 0xC7 == 0x05 and previous in DATA_OPCODES else None


class _Choices:
    """Runs of moved and of unmoved operands, by turns."""

    def __init__(self, runs: Cursor) -> None:
        self.runs = runs
        self.choice = False
        self.left = 0

    def moved(self) -> bool:
        while self.left == 0:
            self.choice, self.left = not self.choice, self.runs.u8()
        self.left -= 1
        return self.choice
