"""Copies that have forked: both readers refuse a mix of two, and an index with the CRCs of other records."""

import random
import shutil
from collections.abc import Callable
from pathlib import Path

import pytest

from ..archive import Archive
from ..history import read_history
from ..index import index_rows
from ..packed import unpack
from ..records import Kind
from ..series import read_series
from .forge import begin, block, catalog, columns
from .support import exit_codes, lzar, reader, run_lzar
from .test_rules import beside_a_file, save

STATES = 4


@pytest.fixture
def copies(tmp_path: Path) -> tuple[Path, Path]:
    """Two series with the same first state. Their later states differ in content, and not in length."""
    ours, theirs, rng = tmp_path / "ours", tmp_path / "theirs", random.Random(1)
    options = "-C", tmp_path, "--reproducible", "--codec", "store"
    (tmp_path / "1").write_text("shared")
    lzar("create", tmp_path / "first.lzar", *options, "1")
    for series in (ours, theirs):
        joined = Path(shutil.copy(tmp_path / "first.lzar", f"{series}.lzar"))
        series.mkdir()
        shutil.copy(joined, series / f"{1:010}.state")
        for state in range(2, STATES + 1):
            (tmp_path / str(state)).write_bytes(rng.randbytes(200_000))
            start = joined.stat().st_size
            lzar("add", joined, *options, state)
            (series / f"{state:010}.state").write_bytes(joined.read_bytes()[start:])
    return ours, theirs


def test_lzar_writes_crcs_and_links(copies: tuple[Path, Path]) -> None:
    ours, _ = copies
    states = Archive(read_series(str(ours))).states
    for state in states:
        assert {row.crc is None for row in index_rows(state.chain[-2])} == {state.number == 1}
    [record] = states[-1].of_kind(Kind.HISTORY)
    for summary in read_history(unpack(record), STATES).summaries:
        assert summary.link and summary.rows and all(row.crc for row in summary.rows)
    assert reader("verify", ours) == run_lzar("verify", f"{ours}/").returncode == 0


@pytest.mark.parametrize("number", range(2, STATES + 1))
def test_mixed_series(number: int, copies: tuple[Path, Path], tmp_path: Path) -> None:
    ours, theirs = copies
    part = f"{number:010}.state"
    (theirs / part).replace(ours / part)
    assert exit_codes(ours) == (3, 3, 3)
    assert run_lzar("verify", f"{ours}/").returncode == 3
    assert run_lzar("extract", f"{ours}/", "-C", tmp_path / "out").returncode == 3
    assert reader("verify", ours, "--at", number - 1) == 0


CRCS: dict[str, tuple[Callable[[bytes], bytes], int]] = {
    "right": (lambda crcs: crcs, 0),
    "none": (lambda _: b"", 0),
    "wrong for the begin record": (lambda crcs: bytes(4) + crcs[4:], 3),
    "wrong for the block": (lambda crcs: crcs[:-4] + bytes(4), 3),
    "one too few": (lambda crcs: crcs[:-4], 3),
    "a byte too many": (lambda crcs: crcs + b"\0", 3),
}


@pytest.mark.parametrize("name", CRCS)
def test_crcs_of_an_index(name: str, tmp_path: Path) -> None:
    change, expected = CRCS[name]
    pieces = begin(), catalog(columns(b"b", blocks=b"\3")), block(1)
    archive = save(beside_a_file().add_state(*pieces, crcs=change), tmp_path)
    assert reader("verify", archive) == run_lzar("verify", archive).returncode == expected
    assert reader("extract", archive, "-C", tmp_path / "out") == expected
