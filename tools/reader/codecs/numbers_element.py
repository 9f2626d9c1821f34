"""An element of an array in `numbers`: its bytes, its bits and its ordinal."""

import struct
from dataclasses import dataclass

from ..errors import require
from .streams_sequences import wrap

UNSIGNED, SIGNED, FLOAT = range(3)


@dataclass(frozen=True)
class Element:
    width: int
    sort: int
    big_endian: bool

    @classmethod
    def parse(cls, byte: int) -> "Element":
        require(byte < 64 and byte >> 3 & 3 <= FLOAT, "an element is unknown")
        return cls((byte & 7) + 1, byte >> 3 & 3, bool(byte & 32))

    def bytes_of(self, bits: int) -> bytes:
        return bits.to_bytes(self.width, "big" if self.big_endian else "little")

    def bits_of(self, ordinal: int) -> int:
        return self._flipped(ordinal) % (1 << 8 * self.width)

    def nearest(self, value: float) -> int:
        """The ordinal of the nearest float, for a width of 4 or 8."""
        packed = struct.pack("<f" if self.width == 4 else "<d", value)
        return self._flipped(int.from_bytes(packed, "little"))

    def _flipped(self, number: int) -> int:
        """Wraps the number, and flips all but the sign of a negative float."""
        number = wrap(number, 8 * self.width)
        return number ^ ((1 << 8 * self.width - 1) - 1) if self.sort == FLOAT and number < 0 else number
