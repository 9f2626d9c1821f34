import io
import os
import random
import subprocess
from pathlib import Path

import lzar
import pytest


class Stream:
    def __init__(self, data):
        self.read = io.BytesIO(data).read


def test_every_kind_of_source_gives_the_files(files):
    lzar.backup("repository/", "t")
    data = Path("a.lzar").read_bytes()
    with open("a.lzar", "rb") as file:
        for source in ["a.lzar", b"a.lzar", Path("repository"), file, io.BytesIO(data), Stream(data)]:
            with lzar.open(source) as archive:
                assert {entry.path: archive.read(entry) for entry in archive if entry.is_file()} == files
                assert archive.verify() is False


def test_entries_have_their_metadata(files):
    archive, status = lzar.open("a.lzar"), os.stat("t/large")
    entry = archive.entry(Path("./t/large"))
    assert (entry.size, entry.mode, entry.mtime_ns) == (
        status.st_size,
        status.st_mode & 0o7777,
        status.st_mtime_ns,
    )
    assert [entry.path for entry in archive.iterdir("t/")] == sorted(
        map(str, Path("t").iterdir()), key=os.fsencode
    )
    assert len(archive) == len(files) + 4 and b"t/caf\xe9" in archive and "t/none" not in archive


def test_a_file_seeks_and_reads_like_any_other(files):
    dice, expected = random.Random(2), io.BytesIO(files["t/large"])
    with lzar.open("a.lzar").open("t/large") as file:
        for _ in range(200):
            offset, length = dice.randrange(4 << 20), dice.choice([0, 1, 1000, 300_000, -1])
            assert (file.seek(offset), file.read(length)) == (expected.seek(offset), expected.read(length))
        assert file.seek(-5, os.SEEK_END) == (3 << 20) - 5
    with pytest.raises(ValueError):
        file.read()


def test_symlinks_are_followed_only_within_the_archive(files):
    for name, target in {
        "near": "0/../grüße",
        "folder": "0",
        "loop": "loop",
        "out": "/t/empty",
        "up": "../../t/empty",
    }.items():
        os.symlink(target, f"t/{name}")
    lzar.create("b.lzar", "t")
    archive = lzar.open("b.lzar")
    assert (archive.read("t/near"), archive.read("t/folder/3")) == (b"utf-8", files["t/0/3"])
    assert archive.entry("t/near").target == "0/../grüße"
    for name in ("loop", "out", "up"):
        with pytest.raises(FileNotFoundError):
            archive.read(f"t/{name}")


def test_errors_are_the_usual_exceptions(files):
    archive = lzar.open("a.lzar")
    for action, kind in [
        (lambda: lzar.open("none.lzar"), FileNotFoundError),
        (lambda: lzar.open("t/large"), lzar.NotAnArchiveError),
        (lambda: lzar.open("a.lzar", at=2), FileNotFoundError),
        (lambda: archive.read("t/none"), FileNotFoundError),
        (lambda: archive.read("t"), IsADirectoryError),
        (lambda: archive.iterdir("t/large"), NotADirectoryError),
        (lambda: archive.extract(), FileExistsError),
        (lambda: archive.extract("out", "t/none"), FileNotFoundError),
        (lambda: archive.extract(existing="replace"), ValueError),
    ]:
        with pytest.raises(kind):
            action()
    archive.close()
    with pytest.raises(ValueError, match="closed"):
        archive.read("t/empty")


def test_damage_is_an_exception_and_never_wrong_bytes(files):
    sound, dice = Path("a.lzar").read_bytes(), random.Random(3)
    for at in [0, 30, len(sound) - 1, *(dice.randrange(len(sound)) for _ in range(20))]:
        archive = lzar.open(io.BytesIO(sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :]))
        for name, content in files.items():
            try:
                assert archive.read(name) == content
            except lzar.DamagedError:
                continue
        with pytest.raises(lzar.DamagedError):
            archive.verify()


def test_a_file_that_only_stands_in_is_not_read_as_current(files):
    lzar.backup("b.lzar", ["t/0", "t/1"])
    subprocess.run(["rm", "-r", "t/1"], check=True)
    with pytest.raises(OSError):
        lzar.backup("b.lzar", ["t/0", "t/1"])
    with pytest.warns(lzar.ArchiveWarning), pytest.raises(OSError, match="older version"):
        lzar.open("b.lzar").read("t/1/1")


def test_extraction_selects_and_reports_progress(files):
    archive, seen = lzar.open("a.lzar"), []
    summary = archive.extract("out", ["t/0", "t/l*"], exclude="3", progress=lambda *step: seen.append(step))
    expected = {name: it for name, it in files.items() if name.startswith(("t/0", "t/l")) and name != "t/0/3"}
    assert {
        str(it.relative_to("out")): it.read_bytes() for it in Path("out").rglob("*") if it.is_file()
    } == expected
    assert seen[-1] == (summary.content_bytes, summary.content_bytes)
    assert archive.extract("nothing", []).entries == 0 and not os.path.exists("nothing")


def test_the_exception_of_a_file_object_comes_through(files):
    class Failing(io.BytesIO):
        def read(self, _length):
            raise ConnectionResetError

    with pytest.raises(ConnectionResetError):
        lzar.open(Failing(Path("a.lzar").read_bytes()))
