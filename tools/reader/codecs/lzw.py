"""The `lzw` codec: six ways to write a code, and four policies for a full dictionary."""

from ..errors import require
from .coders import Bits, Output, Phrase, width
from .parameters import Parameters, between, one_of

SCHEMA = {
    "bits": between(9, 24),
    "code": one_of("fixed flat balanced pb ds dbs"),
    "full": one_of("freeze reset prune age"),
}


class Codes:
    def __init__(self, bits: Bits, form: str, fixed_width: int) -> None:
        self.bits = bits
        self.form = form
        self.fixed_width = fixed_width
        self.counts = [0] * 30
        self.busiest = 29

    def read(self, count: int) -> int:
        match self.form:
            case "fixed":
                return self.bits.read(self.fixed_width)
            case "flat":
                return self.bits.read(width(count))
            case "balanced":
                return self._balanced(count)
            case "dbs":
                return self._shift(self._walk(count), count)
            case _:
                return self._walk(count)

    def _balanced(self, count: int) -> int:
        short = count.bit_length() - 1
        extra = count - (1 << short)
        value = self.bits.read(short)
        return 2 * value + self.bits.read() if value < extra else value + extra

    def _walk(self, count: int) -> int:
        code, leaves, height = 0, count, width(count)
        while leaves > 1:
            left = min(leaves - 1, 1 << (height - 1)) if self.form == "ds" else 1 << (width(leaves) - 1)
            code, leaves = (code + left, leaves - left) if self.bits.read() else (code, left)
            height -= 1
        return code

    def _shift(self, value: int, count: int) -> int:
        code = (value + ((self.busiest + 1) * count + 29) // 30) % count
        block = code * 30 // count
        self.counts[block] += 1
        if self.counts[block] > self.counts[self.busiest]:
            self.busiest = block
        return code


class Dictionary:
    def __init__(self, size: int, policy: str) -> None:
        self.size = size
        self.policy = policy
        self.phrases = {byte: Phrase(byte) for byte in range(256)}
        self.unmarked: set[int] = set()
        self.freed: list[int] = []

    @property
    def count(self) -> int:
        """The page's N."""
        return len(self.phrases) + len(self.freed)

    def send(self, code: int, output: Output) -> None:
        require(code in self.phrases, "a code has no phrase")
        phrase = self.phrases[code]
        output.write(phrase)
        self.unmarked.discard(code)
        if (new := self._next_code()) is not None:
            self.phrases[new] = phrase.extend(output)
            self.unmarked.add(new)

    def _next_code(self) -> int | None:
        if self.count < self.size:
            return self.count
        if not self.freed:
            self._apply_policy()
        return self.freed.pop() if self.freed else None

    def _apply_policy(self) -> None:
        if self.policy == "reset":
            self.phrases = {byte: Phrase(byte) for byte in range(256)}
        elif self.policy == "prune":
            self._free(self.unmarked)
            self.unmarked = set()
        elif self.policy == "age":
            self._free({code for code in self.unmarked if not self.phrases[code].children})
            self.unmarked = {code for code in self.phrases if code >= 256}

    def _free(self, codes: set[int]) -> None:
        self.freed = sorted(codes, reverse=True)
        for code in codes:
            self.phrases.pop(code).forget()


def decode(parameters: Parameters, stream: bytes, length: int) -> bytes:
    bits, output = Bits(stream), Output(length)
    codes = Codes(bits, parameters["code"], int(parameters["bits"]))
    dictionary = Dictionary(1 << int(parameters["bits"]), parameters["full"])
    while not output.full():
        dictionary.send(codes.read(dictionary.count), output)
    bits.finish()
    return bytes(output.data)
