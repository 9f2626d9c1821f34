"""Fixtures for sealed and signed archives."""

import random
import shutil
from pathlib import Path

import pytest

from .samples import text
from .support import REPOSITORY


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory: pytest.TempPathFactory, monkeypatch: pytest.MonkeyPatch) -> None:
    """What lzar remembers stays within one test."""
    for name in ("XDG_STATE_HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path_factory.mktemp("home")))


@pytest.fixture
def keys(tmp_path: Path) -> Path:
    """A copy of the frozen keys, since OpenSSH takes no private key that others can read."""
    copy = shutil.copytree(REPOSITORY / "tests/frozen/keys", tmp_path / "keys")
    for path in copy.iterdir():
        path.chmod(0o600)
    return copy


@pytest.fixture
def archive(tmp_path: Path) -> Path:
    """Where an archive is to be, beside a small directory named `files`."""
    (tmp_path / "files/below").mkdir(parents=True)
    (tmp_path / "files/below/text").write_bytes(text(random.Random(1), 3000))
    (tmp_path / "files/empty").touch()
    return tmp_path / "a.lzar"
