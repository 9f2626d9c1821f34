"""The Rust plugins, as native libraries and as the modules that their archives carry."""

import gzip
import subprocess
from pathlib import Path

from .runner import Lzar, require, require_same
from .toolchains import EXAMPLES, ROOT, Toolchain, install

# From Debian's bowtie2-examples.
READS = Path("/usr/share/doc/bowtie2/examples/reads")


def build(toolchain: Toolchain, name: str) -> tuple[Path, Path]:
    """An example's library and its module."""
    subprocess.run(["cargo", "build", "--quiet", "--release", "--locked"], cwd=EXAMPLES / name, check=True)
    module = toolchain.cargo("build", EXAMPLES / name, None) / f"lzar_{name}.wasm"
    print(f"built {module.relative_to(ROOT)}", flush=True)
    return EXAMPLES / name / f"target/release/liblzar_{name}.so", module


def travels(ours: Lzar, scratch: Path, name: str, tree: Path, options: list[str]) -> None:
    ours.ok(scratch, "create", f"{name}.lzar", "-C", tree.parent, tree.name, *options)
    carried = f"example.{name} (embedded)".encode()
    require(carried in ours.ok(scratch, "info", f"{name}.lzar"), "the archive carries no decoder")
    ours.ok(scratch, "extract", f"{name}.lzar", "-C", "out")
    require_same(tree, scratch / "out" / tree.name)
    print("ok  lzar extracts it with no plugin", flush=True)


def conforms(ours: Lzar, scratch: Path, *options: str) -> None:
    checked = ours.run(scratch, "codecs", *options)
    print(checked.stdout.decode(), end="")
    require(checked.returncode == 0, checked.stderr.decode())


def run_all(toolchain: Toolchain, ours: Lzar, scratch: Path) -> None:
    both = [f"--plugin={path}" for path in build(toolchain, "brotli")]
    travels(ours, scratch, "brotli", ROOT / "src", ["--codec=example.brotli", *both])
    # The highest qualities take more than the usual fuel to encode a short block.
    conforms(ours, scratch, "--check=example.brotli", "--wasm-fuel=32", *both)

    install(["bowtie2-examples"])
    (scratch / "reads").mkdir()
    (scratch / "reads/a.fq").write_bytes(gzip.decompress((READS / "reads_1.fq.gz").read_bytes()))
    both = [f"--plugin={path}" for path in build(toolchain, "fastq")]
    travels(ours, scratch, "fastq", scratch / "reads", both)
    conforms(ours, scratch, *both, "--check", "example.fastq", "reads/a.fq")
