"""How `inflate` predicts the tokens of a piece, by searching as the stream's encoder did."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ..errors import require
from .inflate_corrections import Corrections
from .inflate_deflate import LITERAL, Token


class Profile(NamedTuple):
    hash: int
    shortest: int
    near: int
    reach: int
    good: int
    lazy: int
    nice: int
    chain: int
    insert: int


FIRST_PROFILE = Profile(0, 3, 4096, 32506, 8, 16, 128, 128, 258)
GREATEST = Profile(2, 258, 32768, 32768, 258, 258, 258, 4096, 258)


def read_profile(corrections: Corrections, old: Profile) -> Profile:
    profile = Profile(*(corrections.usual("field", value) for value in old))
    require(all(a <= b for a, b in zip(profile, GREATEST, strict=True)), "a profile is out of range")
    return profile


class Matcher:
    """`done` is the position in the text of the next token."""

    def __init__(self, corrections: Corrections, profile: Profile, text: bytes, done: int) -> None:
        self.corrections, self.profile, self.text, self.done = corrections, profile, text, done
        self.heads: dict[int, int] = {}
        self.links: dict[int, int] = {}
        self.entered = 0
        self.pending = -1, LITERAL

    def read_tokens(self, count: int) -> list[Token]:
        tokens: list[Token] = []
        while len(tokens) < count and self.done < len(self.text):
            require(len(tokens) < 1 << 22, "a block has too many tokens")
            tokens.append(self._read_token(self.done))
            self.done += tokens[-1][0]
            if tokens[-1][0] > self.profile.insert:
                self.entered = max(self.entered, self.done)
        return tokens

    def _read_token(self, p: int) -> Token:
        corrections = self.corrections
        predicted, found = self._predict(p)
        is_copy = predicted[0] > 1
        sort = 3 + min((predicted[0] - 2).bit_length() - 1, 4) if is_copy else (found > 1) + (found > 3)
        if corrections.is_token_right(sort):
            return predicted
        if is_copy and corrections.ask(("literal", sort)):
            return LITERAL
        found = max(found, 2)
        same = found > 2 and corrections.ask(("same length", sort)) == 1
        if same:
            length = found
        elif found > 3 and corrections.ask("shorter"):
            length = found - 1 - corrections.number("less")
        else:
            length = found + 1 + corrections.number(("more", found == 2))
        require(3 <= length <= min(258, len(self.text) - p), "a copy's length is out of range")
        hops = 0
        for distance in islice(self._distances(p, 32768), 4096):
            if self._agree(p, distance, length) and not (same and distance == predicted[1]):
                if corrections.ask(("hop", same, min(hops, 7))):
                    return length, distance
                hops += 1
        return length, corrections.bits(15) + 1

    def _predict(self, p: int) -> tuple[Token, int]:
        """The token, and the length of the match at `p`."""
        profile = self.profile
        length, distance = self.pending[1] if self.pending[0] == p else self._search(p, 2, profile.chain)
        if length < max(profile.shortest, 2) or (length == profile.shortest and distance > profile.near):
            return LITERAL, length
        if length < profile.lazy:
            better = self._search(
                p + 1, length, profile.chain >> 2 if length >= profile.good else profile.chain
            )
            if better != LITERAL:
                self.pending = p + 1, better
                return LITERAL, length
        return (length, distance), length

    def _search(self, p: int, best: int, tries: int) -> Token:
        self._enter_through(p)
        text, most, found = self.text, min(258, len(self.text) - p), LITERAL
        if best < most:
            for distance in islice(self._distances(p, self.profile.reach), tries):
                if self._agree(p, distance, best + 1):
                    best = next((k for k in range(best, most) if text[p + k] != text[p + k - distance]), most)
                    found = best, distance
                    if best >= min(self.profile.nice, most):
                        break
        return found

    def _agree(self, p: int, distance: int, length: int) -> bool:
        return self.text.startswith(self.text[p : p + length], p - distance)

    def _distances(self, p: int, limit: int) -> Iterator[int]:
        earlier, is_first = self.links.get(p), True
        while earlier is not None and p - earlier < limit + is_first:
            yield p - earlier
            earlier, is_first = self.links.get(earlier), False

    def _enter_through(self, last: int) -> None:
        for p in range(self.entered, last + 1):
            if (key := self._key(self.text[p : p + 4])) is not None:
                earlier, self.heads[key] = self.heads.get(key), p
                if earlier is not None and (earlier > 0 or self.profile.hash == 2):
                    self.links[p] = earlier
        self.entered = max(self.entered, last + 1)

    def _key(self, part: bytes) -> int | None:
        if self.profile.hash == 0 and len(part) >= 3:
            return ((part[0] << 10) ^ (part[1] << 5) ^ part[2]) & 0x7FFF
        if self.profile.hash == 1 and len(part) >= 3:
            return ((part[0] << 12) ^ (part[1] << 6) ^ part[2]) & 0xFFFF
        if self.profile.hash == 2 and len(part) == 4:
            return (int.from_bytes(part, "little") * 0x9E3779B1 % (1 << 32)) >> 16
        return None
