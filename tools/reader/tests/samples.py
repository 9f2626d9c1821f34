"""Seeded content and codec specs for fresh archives."""

import random
import struct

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
