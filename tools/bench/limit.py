"""The time that libzstd alone needs for the blocks of an archive, which lzar cannot go below."""

import json
import subprocess
from pathlib import Path
from typing import NamedTuple

from .tools import Setup


class Limit(NamedTuple):
    encode: float
    decode: float
    # The share of the blocks' decoded bytes that is left out: stored, or packed by another chain.
    stored: float
    other: float

    def note(self) -> str:
        shares = ((self.stored, "stored"), (self.other, "packed by another chain"))
        parts = [f"{share:.1%} is {how}" for share, how in shares if share]
        return f"of the blocks' content, {' and '.join(parts)}, and so not timed." if parts else ""


def program(lzar: Path) -> Path:
    return lzar.parent / "examples" / "time_zstd"


def measure(setup: Setup) -> Limit:
    command: list[str | Path] = [program(setup.lzar), setup.archive, str(setup.threads)]
    row = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    stored, other = row["stored_bytes"], row["other_bytes"]
    total = row["zstd_bytes"] + stored + other or 1
    return Limit(row["encode_seconds"], row["decode_seconds"], stored / total, other / total)
