"""`bundle`: the streams of a plugin."""

from .streams import Part


def read_part(part: Part) -> bytes:
    return b"".join(part.take() for _ in range(part.count(256)))
