"""Archives that lzar writes now: every codec, the presets, duplicates, parity and states."""

import os
import random
import shutil
import struct
from collections.abc import Callable
from pathlib import Path

import pytest

from ..archive import Archive
from ..codecs import CODECS, VERSIONS
from ..packed import Stage, read_packed
from ..records import Kind
from .samples import codec_specs, gzip_file, machine_code, mixture, png_file, text, zip_file, zlib_streams
from .support import assert_same_extraction, lzar, reader
from .test_models import FILES

SPECS = codec_specs()
INFLATE = "inflate+lzma"
BUNDLES = ["bundle:level=1", "bundle", "bundle:level=9"]


def codec_names(spec: str) -> list[str]:
    return [stage.partition(":")[0] for stage in spec.split("+")]


def test_every_built_in_codec_is_read_and_tried() -> None:
    rows = [line.split() for line in lzar("codecs").decode().splitlines()]
    built_in = {(row[0], int(row[1])) for row in rows if row[2] == "builtin"}
    assert built_in == VERSIONS.keys()
    tried = {name for spec in [*SPECS, INFLATE, *BUNDLES, *FILES] for name in codec_names(spec)}
    assert CODECS.keys() - {"jpeg"} == tried


def check_codec(spec: str, content: bytes, directory: Path) -> list[Stage]:
    archive = directory / "a.lzar"
    (directory / "file").write_bytes(content)
    lzar("create", archive, "-C", directory, "file", "--codec", spec, "--no-dedup")
    [block] = Archive(archive.read_bytes()).states[0].of_kind(Kind.BLOCK)
    stages = list(read_packed(block).stages)
    assert [stage.name for stage in stages] == codec_names(spec)
    assert assert_same_extraction(archive) == 0
    return stages


@pytest.mark.parametrize("spec", SPECS)
def test_codec(spec: str, tmp_path: Path) -> None:
    check_codec(spec, mixture(random.Random(spec), 10_000) + bytes(4000), tmp_path)


@pytest.mark.parametrize("spec", ["bwt", "lzw:bits=13", "amdm", "alzw:block=64K", "difflz", "arm64+x86+lzma"])
def test_large_block(spec: str, tmp_path: Path) -> None:
    check_codec(spec, mixture(random.Random(spec), 100_000), tmp_path)


@pytest.mark.parametrize("spec", BUNDLES)
@pytest.mark.parametrize("extra", [b"", b"what the table does not list"])
def test_bundle(spec: str, extra: bytes, tmp_path: Path) -> None:
    streams = [mixture(random.Random(nature), 3000) for nature in range(3)] + [b""]
    table = b"".join(struct.pack("<BI", nature, len(stream)) for nature, stream in enumerate(streams))
    check_codec(spec, bytes([len(streams)]) + table + b"".join(streams) + extra, tmp_path)


@pytest.mark.parametrize("make", [zlib_streams, gzip_file, zip_file, png_file])
def test_inflate(make: Callable[[random.Random], bytes], tmp_path: Path) -> None:
    deflated, inflated = check_codec(INFLATE, make(random.Random(3)), tmp_path)
    assert inflated.length > 1.5 * deflated.length


@pytest.fixture
def tree(tmp_path: Path) -> Path:
    """Every kind of entry and metadata that needs no privilege."""
    rng, root = random.Random(2), tmp_path / "tree"
    (root / "deep/er/empty").mkdir(parents=True)
    # Long enough to be shared between files, in runs so that `bwt` is quick to decode.
    shared = b"".join(rng.randbytes(1) * rng.randint(50, 150) for _ in range(1500))
    files = {"text": text(rng, 8000), "code": machine_code(rng, 4000), "empty": b"", "runs": shared}
    files |= {"deep/copy": shared, "deep/er/shifted": b"x" + shared, os.fsdecode(b"odd \xff\n\x1b"): b"1"}
    for name, content in files.items():
        (root / name).write_bytes(content)
    with (root / "sparse").open("wb") as file:
        for offset in (1 << 20, 3 << 20):
            os.pwrite(file.fileno(), text(rng, 100), offset)
        file.truncate(5 << 20)
    (root / "deep/hard").hardlink_to(root / "text")
    (root / "symlink").symlink_to("../nowhere")
    os.mkfifo(root / "fifo")
    os.setxattr(root / "code", "user.b", b"\0\xff")
    os.setxattr(root / "code", "user.a", b"")
    acl = [(1, 7, -1), (2, 4, 1234), (4, 5, -1), (16, 5, -1), (32, 0, -1)]
    packed_acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *rule) for rule in acl)
    os.setxattr(root / "deep", "system.posix_acl_default", packed_acl)
    os.setxattr(root / "runs", "system.posix_acl_access", packed_acl)
    (root / "code").chmod(0o6551)
    (root / "deep/er").chmod(0o1750)
    os.utime(root / "empty", ns=(0, -1_500_000_001))
    return root


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--fast",
        "--best",
        "--no-dedup",
        "--reproducible --label one",
        "--recovery 1",
        "--recovery 100 --block-size 64K",
        "--block-size 4K --codec lz4",
        "--block-size 4K --no-dedup --recovery 10",
    ],
)
def test_states(options: str, tree: Path) -> None:
    archive = tree.parent / "a.lzar"
    lzar("create", archive, "-C", tree.parent, "tree", *options.split())
    (tree / "new").write_bytes(b"front" + (tree / "runs").read_bytes())
    (tree / "code").unlink()
    (tree / "hard too").hardlink_to(tree / "text")
    lzar("add", archive, "-C", tree.parent, "tree")
    shutil.rmtree(tree / "deep")
    (tree / "deep").symlink_to(".")
    (tree / "empty").unlink()
    (tree / "empty/below").mkdir(parents=True)
    lzar("add", "--sync", "--recovery", 5, archive, "-C", tree.parent, "tree")
    assert reader("verify", archive) == 0
    assert "dedup" in options or any(each.begin.points_back for each in Archive(archive.read_bytes()).states)
    for state in (1, 2, 3):
        assert assert_same_extraction(archive, "--at", state) == 0


def test_backups_before_and_after_a_prune(tree: Path) -> None:
    archive = tree.parent / "a.lzar"
    for night in range(3):
        (tree / "text").write_text(f"night {night}")
        lzar(
            "backup",
            archive,
            "-C",
            tree.parent,
            "tree",
            "--exclude",
            "code",
            "--cache-dir",
            tree.parent / "cache",
        )
    assert {Kind.SCOPE, Kind.HASH_LIST} <= {
        each.kind for each in Archive(archive.read_bytes()).states[0].records
    }
    assert reader("verify", archive) == 0
    lzar("prune", archive, "--keep-last", 2, "--cache-dir", tree.parent / "cache")
    assert reader("verify", archive) == 0
    for state in (1, 2):
        assert assert_same_extraction(archive, "--at", state) == 0


def test_every_changed_byte_is_damage(tmp_path: Path) -> None:
    archive = tmp_path / "a.lzar"
    (tmp_path / "file").write_bytes(b"hello\n")
    lzar("create", archive, "--recovery", 5, "-C", tmp_path, "file")
    sound = archive.read_bytes()
    for at in range(len(sound)):
        archive.write_bytes(sound[:at] + bytes([sound[at] ^ 0x10]) + sound[at + 1 :])
        assert reader("verify", archive) == 3, at


def test_nothing_is_replaced_and_no_symlink_followed(tree: Path, tmp_path: Path) -> None:
    archive, out, outside = tmp_path / "a.lzar", tmp_path / "out", tmp_path / "outside"
    lzar("create", archive, "-C", tmp_path, "tree")
    (out / "tree").mkdir(parents=True)
    outside.mkdir()
    (out / "tree/deep").symlink_to(outside)
    (out / "tree/runs").symlink_to(outside / "runs")
    (out / "tree/code").write_bytes(b"mine")
    before = outside.stat()
    assert reader("extract", archive, "-C", out) == 1
    assert outside.stat() == before and list(outside.iterdir()) == []
    assert (out / "tree/code").read_bytes() == b"mine"
    assert (out / "tree/text").read_bytes() == (tree / "text").read_bytes()
