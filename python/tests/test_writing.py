import io
import os
import pickle
import subprocess
from datetime import datetime, timezone
from pathlib import Path

import lzar
import pytest


def test_content_comes_from_paths_bytes_and_file_objects(files):
    sink = io.BytesIO()
    for output in ("b.lzar", sink):
        with lzar.Writer(output, level=1, recovery=5) as writer:
            writer.add("0", base="t", exclude="3")
            writer.write("notes/text", "é", mode=0o600, mtime=1.5)
            writer.write(Path("stream"), io.BytesIO(files["t/large"]))
            writer.mkdir("void")
        archive = lzar.open(output)
        assert [entry.path for entry in archive.iterdir()] == ["0", "notes", "stream", "void"]
        assert archive.read("stream") == files["t/large"] and "0/3" not in archive
        assert (archive.read("notes/text"), archive.entry("notes/text").mtime) == ("é".encode(), 1.5)
        assert writer.summary.entries == len(archive)


def test_nothing_is_replaced_unasked(files):
    with pytest.raises(FileExistsError, match="replace=True"):
        lzar.create("a.lzar", "t/empty")
    lzar.create("a.lzar", "t/grüße", replace=True)
    assert len(lzar.open("a.lzar")) == 1


@pytest.mark.parametrize("mode", ["w", "a", "backup"])
def test_an_exception_takes_the_state_back(files, mode):
    class Failing:
        def read(self, _length):
            raise ConnectionResetError

    before = Path("a.lzar").read_bytes(), sorted(os.listdir())
    with pytest.raises(ZeroDivisionError), lzar.Writer("a.lzar", mode) as writer:
        writer.write("new", os.urandom(20 << 20))
        raise ZeroDivisionError
    with pytest.raises(ValueError, match="has failed"), lzar.Writer("a.lzar", mode) as writer:
        writer.write("first", b"")
        with pytest.raises(ConnectionResetError):
            writer.write("second", Failing())
    assert (Path("a.lzar").read_bytes(), [it for it in sorted(os.listdir()) if it != "home"]) == (
        before[0],
        [it for it in before[1] if it != "home"],
    )


@pytest.mark.parametrize("archive", ["b.lzar", "repository/"])
def test_states_are_chosen_by_number_label_and_date(files, archive):
    lzar.backup(archive, "t", label="v1", job="set")
    Path("t/empty").write_text("filled")
    assert lzar.backup(archive, "t", job="set").archive_bytes < 10_000
    for at, content in [(1, b""), ("v1", b""), (None, b"filled"), (datetime.now(timezone.utc), b"filled")]:
        assert lzar.open(archive, at=at).read("t/empty") == content
    opened = lzar.open(archive, at="latest~1")
    assert [(it.number, it.label, it.job) for it in opened.states] == [(1, "v1", "set"), (2, None, "set")]
    assert opened.state == opened.states[0]


def test_a_missing_path_is_an_exception(files):
    with pytest.raises(FileNotFoundError, match="none"):
        lzar.create("b.lzar", ["t", "none"])


def test_wrong_arguments_are_refused_before_anything_is_written():
    for options in [
        {"level": 10},
        {"codec": "none"},
        {"level": 1, "codec": "zstd"},
        {"recovery": 101},
        {"job": "j"},
    ]:
        with pytest.raises(ValueError):
            lzar.Writer("a.lzar", **options)
    with pytest.raises(ValueError), lzar.Writer("a.lzar") as writer:
        writer.write("../outside", b"")
    assert not os.path.exists("a.lzar")


def test_keys_seal_and_open(files):
    recipient = subprocess.run(
        ["lzar", "keys", "new", "-o", "key"], check=True, capture_output=True, text=True
    ).stdout
    for _ in range(2):
        lzar.backup("b.lzar", "t", keys=lzar.Keys(recipients=recipient.strip(), identities="key"))
    archive = lzar.open("b.lzar", keys=lzar.Keys(identities="key"))
    assert archive.read("t/grüße") == b"utf-8" and archive.verify() is True
    assert lzar.open("b.lzar").verify() is False
    with pytest.raises(lzar.UnsupportedError, match="Keys"):
        lzar.open("b.lzar").read("t/empty")
    with pytest.raises(lzar.WrongKeyError):
        lzar.open("b.lzar", keys=lzar.Keys(passphrase="wrong"))
    with pytest.raises(lzar.UnsafeError):
        lzar.open("a.lzar", keys=lzar.Keys(identities="key"))


def test_the_command_and_the_library_read_each_other(files):
    subprocess.run(["lzar", "extract", "a.lzar", "-C", "out"], check=True)
    subprocess.run(["lzar", "create", "b.lzar", "-C", "out", "t"], check=True)
    archive = lzar.open("b.lzar")
    assert {name: archive.read(name) for name in files} == files


def test_keys_without_their_secret_write_no_plain_archive(files, monkeypatch):
    unpickled = pickle.loads(pickle.dumps(lzar.Keys(passphrase="open sesame")))
    for keys in (unpickled, lzar.Keys(passphrase=None), lzar.Keys(recipients=[])):
        with pytest.raises(lzar.InvalidError):
            lzar.create("b.lzar", "t/grüße", keys=keys)
    monkeypatch.setenv("LZAR_PASSPHRASE", "open sesame")
    lzar.create("b.lzar", "t/grüße", keys=unpickled)
    assert lzar.open("b.lzar", keys=lzar.Keys(passphrase="open sesame")).verify() is True


@pytest.mark.parametrize("place", ["identities", "recipients", "append_key", "signers", "sign"])
def test_a_private_key_in_place_of_its_path_is_neither_kept_nor_shown(place):
    with pytest.raises(lzar.InvalidError) as raised:
        lzar.Keys(**{place: "AGE-SECRET-KEY-1HUSH"})
    assert "HUSH" not in str(raised.value)


def test_a_missing_path_replaces_nothing(files):
    before = Path("a.lzar").read_bytes()
    with pytest.raises(FileNotFoundError, match="none"):
        lzar.create("a.lzar", ["t/empty", "none"], replace=True)
    assert Path("a.lzar").read_bytes() == before
