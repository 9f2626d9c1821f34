"""The `audio` model: clips of PCM samples among other bytes, predicted frame by frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from operator import mul

from ..errors import require
from ..primitives import Cursor, unzigzag
from .streams import Part
from .streams_sequences import take_integers, wrap

MOST_ORDER = 32


@dataclass(frozen=True)
class Clip:
    before: bytes
    width: int
    big_endian: bool
    unsigned: bool
    channels: int
    length: int

    @property
    def samples(self) -> int:
        return self.channels * self.length

    def bytes_of(self, sample: int) -> bytes:
        bits = (sample % (1 << 8 * self.width)) ^ (self.unsigned << 8 * self.width - 1)
        return bits.to_bytes(self.width, "big" if self.big_endian else "little")


def read_part(part: Part) -> bytes:
    rest = Cursor(part.take())
    clips = [_read_clip(part, rest) for _ in range(part.count(each=64))]
    size = sum(clip.samples * clip.width for clip in clips)
    require(len(rest.data) + size == part.length, "the clips do not fill the part")
    samples = sum(clip.samples for clip in clips)
    weights = part.count(MOST_ORDER * samples)
    fields = Cursor(part.take())
    frames = _Frames(fields, iter(take_integers(part, weights)), iter(take_integers(part, samples)))
    output = b"".join(clip.before + frames.read(clip) for clip in clips)
    require(fields.done() and next(frames.weights, None) is None, "a field or a weight is unused")
    return output + rest.rest()


def _read_clip(part: Part, rest: Cursor) -> Clip:
    before, form, channels, length = (
        rest.take(part.count()),
        part.header.u8(),
        part.count(65535),
        part.count(),
    )
    require(form < 16, "a sample's form is unknown")
    require(channels >= 1 and length >= 64, "a clip is too small")
    return Clip(before, (form & 3) + 1, bool(form & 4), bool(form & 8), channels, length)


@dataclass
class _Frames:
    """What the frames of all clips draw on."""

    fields: Cursor
    weights: Iterator[int]
    residuals: Iterator[int]

    def read(self, clip: Clip) -> bytes:
        # Each channel starts with the zeros that stand before its first sample.
        channels = [[0] * MOST_ORDER for _ in range(clip.channels)]
        left = clip.length
        while left:
            size = self.fields.varint(min(left, 8192) + 1)
            require(size > 0, "a frame is empty")
            for i, own in enumerate(channels):
                self._extend(own, channels[i - 1] if i else None, size, 8 * clip.width)
            left -= size
        turns = islice(zip(*channels, strict=True), MOST_ORDER, None)
        return b"".join(clip.bytes_of(sample) for turn in turns for sample in turn)

    def _extend(self, own: list[int], before: list[int] | None, size: int, bits: int) -> None:
        """Adds one frame to a channel. The channel before has it already."""
        wasted, coupling, order, shift = self.fields.take(4)
        require(wasted < 32 and order <= MOST_ORDER and shift < 32, "a frame's field is out of range")
        require(before is not None or coupling == 0, "the first channel is coupled")
        weights = [wrap(unzigzag(each), 32) for each in islice(self.weights, order)]
        require(len(weights) == order, "a weight is missing")
        coupling = wrap(coupling, 8)
        others = [0] * (MOST_ORDER + size) if before is None else before[-MOST_ORDER - size :]
        shares = [wrap(other * coupling >> (5 + wasted), 32) for other in others]
        signal = [wrap((each >> wasted) - shares[t], 32) for t, each in enumerate(own[-MOST_ORDER:])]
        for share in shares[MOST_ORDER:]:
            total = (1 << shift >> 1) + sum(map(mul, weights, reversed(signal)))
            signal.append(wrap(unzigzag(next(self.residuals) % (1 << 32)) + (total >> shift), 32))
            own.append(wrap((signal[-1] + share) << wasted, bits))
