"""Made inputs, each of which lasts as long as its `with` block."""

import random
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def one_tar(tree: Path, scratch: Path) -> Iterator[Path]:
    """The tree as one uncompressed tar file."""
    with TemporaryDirectory(prefix="lzar-bench-", dir=scratch) as home:
        tar = Path(home, f"{tree.name}.tar")
        subprocess.run(["tar", "--sort=name", "-cf", tar, "--", tree.name], cwd=tree.parent, check=True)
        yield tar


@contextmanager
def random_files(scratch: Path) -> Iterator[Path]:
    """400 files of 1 to 4 MB of noise, the same each time."""
    with TemporaryDirectory(prefix="lzar-bench-", dir=scratch) as home:
        tree, noise = Path(home, "random"), random.Random(1)
        tree.mkdir()
        for i in range(400):
            # Small pieces keep this program small, since its children inherit its peak memory.
            with open(tree / f"{i:03}.bin", "wb") as file:
                file.writelines(noise.randbytes(1000) for _ in range(noise.randint(1000, 4000)))
        yield tree
