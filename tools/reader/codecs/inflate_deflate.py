"""The symbols, codes and bit order of deflate (RFC 1951), for writing."""

from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

from ..errors import require

# A length and a distance.
Token = tuple[int, int]
LITERAL: Token = (1, 0)

LITERALS, DISTANCES = 0, 1
END_OF_BLOCK = 256
FIXED = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32

LENGTH_BITS = [max(i // 4 - 1, 0) for i in range(28)] + [0]
LEAST_LENGTH = [*accumulate((1 << bits for bits in LENGTH_BITS[:27]), initial=3), 258]
DISTANCE_BITS = [max(i // 2 - 1, 0) for i in range(30)]
LEAST_DISTANCE = list(accumulate((1 << bits for bits in DISTANCE_BITS[:29]), initial=1))


class Symbol(NamedTuple):
    """A symbol of one of the two alphabets, and the further bits that follow it."""

    alphabet: int
    number: int
    further: int = 0
    width: int = 0


def symbols_of(tokens: list[Token], text: bytes, at: int) -> list[Symbol]:
    symbols = []
    for length, distance in tokens:
        if length == 1:
            symbols.append(Symbol(LITERALS, text[at]))
        else:
            i, k = bisect_right(LEAST_LENGTH, length) - 1, bisect_right(LEAST_DISTANCE, distance) - 1
            symbols.append(Symbol(LITERALS, 257 + i, length - LEAST_LENGTH[i], LENGTH_BITS[i]))
            symbols.append(Symbol(DISTANCES, k, distance - LEAST_DISTANCE[k], DISTANCE_BITS[k]))
        at += length
    return [*symbols, Symbol(LITERALS, END_OF_BLOCK)]


def code_of(lengths: list[int]) -> dict[int, tuple[int, int]]:
    """For each symbol that has a code, its bits in the order of writing, and how many they are."""
    code, value = {}, 0
    for length in range(1, 16):
        for symbol in (symbol for symbol, each in enumerate(lengths) if each == length):
            require(value < 1 << length, "a code has more lengths than fit")
            code[symbol] = int(f"{value:0{length}b}"[::-1], 2), length
            value += 1
        value *= 2
    return code


class Writer:
    """Writes at most `length` whole bytes."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.output = bytearray()
        self.open = self.count = 0

    def put(self, value: int, count: int) -> None:
        self.open |= (value & ((1 << count) - 1)) << self.count
        self.count += count
        while self.count >= 8:
            self.put_bytes(bytes([self.open & 255]))
            self.open, self.count = self.open >> 8, self.count - 8

    def put_bytes(self, data: bytes) -> None:
        self.output += data
        require(len(self.output) <= self.length, "a group's output is too long")

    def put_symbols(self, symbols: list[Symbol], lengths: tuple[list[int], list[int]]) -> None:
        codes = [code_of(each) for each in lengths]
        for alphabet, number, further, width in symbols:
            require(number in codes[alphabet], "a symbol has no code")
            self.put(*codes[alphabet][number])
            self.put(further, width)

    def pad(self, value: int) -> None:
        self.put(value, -self.count % 8)

    def drop_open_byte(self) -> None:
        self.open = self.count = 0
