"""Seeded content and codec specs for fresh archives."""

import gzip
import io
import random
import struct
import zipfile
import zlib

from ..codecs import amdm
from ..errors import Unreadable


def text(rng: random.Random, size: int) -> bytes:
    words = [bytes(rng.choices(b"etaoinshrdlu", k=rng.randint(1, 9))) for _ in range(300)]
    return b" ".join(rng.choices(words, [1 / rank for rank in range(1, 301)], k=size))[:size]


def machine_code(rng: random.Random, size: int) -> bytes:
    """Pieces of eight bytes that the x86 and arm64 filters act on, or just fail to."""
    opcodes = [b"\xe8", b"\xe9", b"\x0f\x84", b"\x48\x8d\x05", b"\x8b\x3d", b"\x90"]
    code = b""
    while len(code) < size:
        operand = struct.pack("<i", rng.randrange(-(1 << 31), 1 << 31) >> rng.randrange(32))
        code += (rng.choice(opcodes) + operand + rng.randbytes(3))[:8]
        page = 0x90000000 | rng.getrandbits(2) << 29 | rng.choice([0, 7, 15]) << 20 | rng.getrandbits(20)
        code += struct.pack("<II", 0x94000000 | rng.getrandbits(26), page)
    return code[:size]


def mixture(rng: random.Random, size: int) -> bytes:
    """Text, code, noise, runs and a long repeat, so that dictionaries fill up and turn over."""
    share = size // 8
    pieces = [text(rng, 2 * share), text(rng, share), machine_code(rng, share), rng.randbytes(share // 2)]
    pieces += [pieces[0][:share], b"ab" * (share // 4), b"\xe8" * share]
    pieces.append(b"".join(rng.randbytes(1) * (1 << rng.randrange(9)) for _ in range(share // 60)))
    rng.shuffle(pieces)
    return b"".join(pieces)


def zlib_streams(rng: random.Random) -> bytes:
    """Every level and strategy, short blocks, flushes, a small window, and stored blocks among coded ones."""
    settings = [{"level": level} for level in range(1, 10)] + [{"memLevel": 1}, {"memLevel": 9}, {"wbits": 9}]
    strategies = zlib.Z_FILTERED, zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE, zlib.Z_FIXED
    streams = []
    for setting in settings + [{"strategy": strategy} for strategy in strategies]:
        packer = zlib.compressobj(**setting)
        streams += [rng.randbytes(rng.randrange(40)), packer.compress(text(rng, 4000))]
        for content in (rng.randbytes(300), b"ab" * 400 + text(rng, 500)):
            streams += [packer.flush(rng.choice([zlib.Z_SYNC_FLUSH, zlib.Z_BLOCK])), packer.compress(content)]
        streams.append(packer.flush())
    return b"".join(streams)


def gzip_file(rng: random.Random) -> bytes:
    """Longer than deflate's window."""
    return gzip.compress(mixture(rng, 50_000), 6, mtime=0)


def zip_file(rng: random.Random) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for level in (1, 6, 9):
            archive.writestr(zipfile.ZipInfo(f"{level}.txt"), text(rng, 6000), zipfile.ZIP_DEFLATED, level)
    return file.getvalue()


def png_file(rng: random.Random) -> bytes:
    """Its stream is cut into several chunks."""
    stream = zlib.compress(b"\0" + b"\0".join(bytes(rng.choices(b"\0\1\2\x80", k=100)) for _ in range(100)))
    chunks = [b"IHDR" + struct.pack(">IIB4x", 100, 100, 8)]
    chunks += [b"IDAT" + stream[at : at + 1000] for at in range(0, len(stream), 1000)] + [b"IEND"]
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def amdm_spec(rng: random.Random) -> str:
    """Draws until the codec's page allows the combination."""
    levels, generate = rng.randint(1, 4), "concat" if rng.random() < 0.9 else "none"
    while True:
        parameters = {}
        for key, domain in amdm.SCHEMA.items():
            most = min(domain.most, max(levels - (key == "update"), 1))
            count = rng.choice([most, rng.randint(1, most)])
            parameters[key] = "/".join(str(rng.choice(domain.values)) for _ in range(count))
        sizes = [rng.choice([2, 3, 16, 37, 300]) for _ in range(levels - 1)]
        sizes.append(rng.choice([256, 257, 300, 512, 1000, 1500, 65536]))
        parameters |= {"levels": str(levels), "sizes": "/".join(map(str, sizes))}
        try:
            policies = amdm.read_policies(parameters)
        except Unreadable:
            continue
        if policies[-1].generate == generate:
            return "amdm:" + ",".join(f"{key}={value}" for key, value in parameters.items())


def codec_specs() -> list[str]:
    """lzar stores a block that a chain does not shrink, so `lzma` follows the settings that may expand."""
    rng = random.Random(1)
    specs = ["store", "lz4", "zstd", "zstd:level=-5", "zstd:level=19,long=true"]
    specs += ["lzma", "lzma:dict=4096,lc=0,lp=2,pb=0", "bwt", "bwt:repeat=32", "lzw", "amdm", "amdm:levels=3"]
    specs += ["lzma:adapt=true", "bwt2:model=bitwise", "bwt2:model=vector,repeat=32", "cm", "cm:table=64K"]
    specs += ["x86+lzma", "x86:bits=32+zstd", "arm64+lz4", "delta+bwt", "delta:distance=256+x86+arm64+lzw"]
    specs += [
        f"lzw:bits={rng.choice([9, 10, 11])},code={code},full={full}+lzma"
        for code in ("fixed", "flat", "balanced", "pb", "ds", "dbs")
        for full in ("freeze", "reset", "prune", "age")
    ]
    specs += [f"alzw:block={block},forbid={forbid}" for block in (256, 3000, "1M") for forbid in (0, 9000)]
    specs += [
        f"difflz:window={window},overrun={overrun}"
        for window in (256, 1000, "1M")
        for overrun in ("true", "false")
    ]
    return specs + [amdm_spec(rng) + "+lzma" for _ in range(80)]
