"""The codecs that others defined, through their usual libraries: `zstd`, `lz4` and `lzma`."""

import lzma

import lz4.block  # type: ignore[import-untyped]
import zstandard

from ..errors import Damaged, require
from .parameters import Parameters, between

LZMA_SCHEMA = {"dict": between(4096, 1 << 30)}


def decode_zstd(_: Parameters, stream: bytes, length: int, base: bytes = b"") -> bytes:
    require(stream.startswith(zstandard.FRAME_HEADER), "the stream is no Zstandard frame")
    # Left to guess, the library would parse a base that starts with the magic of a trained dictionary.
    dictionary = zstandard.ZstdCompressionDict(base, zstandard.DICT_TYPE_RAWCONTENT) if base else None
    decoder = zstandard.ZstdDecompressor(dictionary, max_window_size=1 << 30).decompressobj()
    output, at = bytearray(), 0
    try:
        # The library takes no limit on its output. 1 KiB of input yields at most 32 MiB.
        while at < len(stream) and not decoder.eof and len(output) <= length:
            output += decoder.decompress(stream[at : at + 1024])
            at += 1024
    except zstandard.ZstdError as error:
        raise Damaged(str(error)) from None
    require(decoder.eof and not decoder.unused_data and at >= len(stream), "the frame does not end here")
    return bytes(output)


def decode_lz4(_: Parameters, stream: bytes, length: int) -> bytes:
    """The library lets a distance of 0 pass, which leaves that fault to the block's hash."""
    try:
        return bytes(lz4.block.decompress(stream, uncompressed_size=length))
    except lz4.block.LZ4BlockError as error:
        raise Damaged(str(error)) from None


def decode_lzma(parameters: Parameters, stream: bytes, length: int) -> bytes:
    size = max(4096, min(int(parameters["dict"]), length))
    decoder = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2, "dict_size": size}])
    try:
        output = decoder.decompress(stream, max_length=length + 1)
    except lzma.LZMAError as error:
        raise Damaged(str(error)) from None
    require(decoder.eof and not decoder.unused_data, "the stream does not end here")
    return output
