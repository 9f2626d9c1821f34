"""A group of `inflate`: its pieces, and their blocks."""

from ..errors import require
from .inflate_corrections import Corrections
from .inflate_deflate import FIXED, Writer, symbols_of
from .inflate_header import read_and_write_header
from .inflate_tokens import FIRST_PROFILE, Matcher, read_profile


class Group:
    def __init__(self, message: bytes, output: int) -> None:
        self.corrections = Corrections(message)
        self.writer = Writer(output)
        self.profile = FIRST_PROFILE
        self.last_size = {"stored": 65535, "coded": 16383}

    def read(self, content: bytes, at: int, end: int) -> bytearray:
        """The group's own content lies from `at` to `end`. A piece may refer to what comes before."""
        corrections, writer = self.corrections, self.writer
        while corrections.ask("another"):
            gap, before = corrections.number("gap"), corrections.usual("before", 0)
            lead, length = corrections.usual("lead", 1), corrections.number("length")
            padding = None if corrections.ask("open") else corrections.usual("padding", 0)
            start = at + gap
            require(start + length <= end and length <= 1 << 25, "a piece is too long")
            require(before <= min(start, 32768) and 1 <= lead < 256, "a piece's start is out of range")
            writer.put_bytes(content[at:start])
            at = start + length
            writer.put(lead, lead.bit_length() - 1)
            self._read_piece(content[start - before : at], before)
            if padding is None:
                writer.drop_open_byte()
            else:
                writer.pad(padding)
        writer.put_bytes(content[at:end])
        corrections.finish()
        require(len(writer.output) == writer.length, "a group's output is too short")
        return writer.output

    def _read_piece(self, text: bytes, before: int) -> None:
        if not self.corrections.ask("same profile"):
            self.profile = read_profile(self.corrections, self.profile)
        matcher = Matcher(self.corrections, self.profile, text, before)
        while True:
            is_final = self._read_block(matcher)
            if matcher.done == len(text) and not self.corrections.ask(("more blocks", is_final)):
                return

    def _read_block(self, matcher: Matcher) -> int:
        corrections, writer, start = self.corrections, self.writer, matcher.done
        kind = 2 if corrections.ask("dynamic") else 1 if corrections.ask("fixed") else 0
        left, sort = len(matcher.text) - start, "coded" if kind else "stored"
        to_the_end = corrections.ask("to the end")
        is_final = corrections.ask(("final", to_the_end))
        if not to_the_end:
            self.last_size[sort] = corrections.usual(sort, self.last_size[sort])
        size = left if to_the_end else self.last_size[sort]
        require(size <= left and (kind or size <= 65535), "a block is too long")
        writer.put(is_final + 2 * kind, 3)
        if kind == 0:
            writer.pad(corrections.usual("padding", 0))
            writer.put(size + ((size ^ 65535) << 16), 32)
            writer.put_bytes(matcher.text[start : start + size])
            matcher.done += size
        else:
            symbols = symbols_of(matcher.read_tokens(size), matcher.text, start)
            writer.put_symbols(
                symbols, read_and_write_header(corrections, writer, symbols) if kind == 2 else FIXED
            )
        return is_final
