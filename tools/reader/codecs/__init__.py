"""The built-in codecs, by name. Each decoder takes its parameters, the stream and the decoded length."""

from collections.abc import Callable
from functools import partial

from ..errors import Unreadable, within
from . import (
    alzw,
    amdm,
    audio,
    bundle,
    bwt,
    bwt2,
    cm,
    difflz,
    filters,
    inflate,
    jpeg,
    json,
    lzw,
    numbers,
    standard,
    streams,
    table,
)
from .parameters import Parameters, Schema, parse

Decoder = Callable[[Parameters, bytes, int], bytes]

CODECS: dict[str, tuple[Schema, Decoder]] = {
    "store": ({}, filters.store),
    "zstd": ({}, standard.decode_zstd),
    "lz4": ({}, standard.decode_lz4),
    "lzma": (standard.LZMA_SCHEMA, standard.decode_lzma),
    "bwt": ({}, bwt.decode),
    "bwt2": ({}, bwt2.decode),
    "cm": (cm.SCHEMA, cm.decode),
    "lzw": (lzw.SCHEMA, lzw.decode),
    "amdm": (amdm.SCHEMA, amdm.decode),
    "alzw": (alzw.SCHEMA, alzw.decode),
    "difflz": (difflz.SCHEMA, difflz.decode),
    "x86": ({}, filters.x86),
    "arm64": ({}, filters.arm64),
    "delta": (filters.DELTA_SCHEMA, filters.delta),
    "inflate": ({}, inflate.decode),
    "jpeg": (jpeg.SCHEMA, jpeg.decode),
    "numbers": (streams.SCHEMA, partial(streams.decode, numbers.read_part)),
    "audio": (streams.SCHEMA, partial(streams.decode, audio.read_part)),
    "table": (streams.SCHEMA, partial(streams.decode, table.read_part)),
    "json": (streams.SCHEMA, partial(streams.decode, json.read_part)),
    "bundle": (streams.SCHEMA, partial(streams.decode, bundle.read_part)),
}
# `CODECS` has each codec's version 1.
VERSIONS = {(name, 1): codec for name, codec in CODECS.items()}
VERSIONS["x86", 2] = filters.X86_SCHEMA, filters.x86


def find_decoder(
    name: str, version: int, parameters: str, base: bytes = b""
) -> Callable[[bytes, int], bytes]:
    """Only `zstd` takes a base."""
    if (name, version) not in VERSIONS:
        raise Unreadable(f"codec {name!r}, version {version}, is missing")
    schema, decode = VERSIONS[name, version]
    if base:
        decode = partial(standard.decode_zstd, base=base)
    with within(name):
        return partial(decode, parse(parameters, schema))
