"""What a data loader does to an archive: threads, forks, pickles and signals."""

import copy
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import lzar
import pytest


@pytest.fixture(params=["file", "file object", "url", "repository"])
def archive(request, files):
    if request.param == "file":
        return lzar.open("a.lzar")
    if request.param == "file object":
        return lzar.open(open("a.lzar", "rb"))
    shutil.copy("a.lzar", request.getfixturevalue("bucket"))
    lzar.backup("s3://bucket/r/", "t")
    return lzar.open("s3://bucket/a.lzar" if request.param == "url" else "s3://bucket/r/")


def test_threads_and_forked_workers_read_right_bytes(archive, files):
    def check():
        assert opened.read() == files["t/large"][10:]
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(archive.read, files)) == list(files.values())

    opened = archive.open("t/large")
    opened.read(10)
    workers = [multiprocessing.get_context("fork").Process(target=check) for _ in range(3)]
    for worker in workers:
        worker.start()
    check()
    for worker in workers:
        worker.join()
        assert worker.exitcode == 0


@pytest.mark.parametrize("archive", ["file", "url", "repository"], indirect=True)
def test_spawned_workers_read_right_bytes(archive, files):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as workers:
        assert list(workers.map(archive.read, files)) == list(files.values())


def test_a_pickle_keeps_to_its_state(files):
    lzar.backup("r/", "t")
    Path("t/empty").write_text("second")
    lzar.backup("r/", "t")
    pickles = [pickle.dumps(lzar.open("r/", at=at)) for at in (1, None)]
    Path("t/empty").write_text("third")
    lzar.backup("r/", "t")
    subprocess.run(["lzar", "prune", "r/", "--keep-last=2"], check=True)
    os.chdir("/")
    assert pickle.loads(pickles[1]).read("t/empty") == b"second"
    with pytest.raises(FileNotFoundError, match="is gone"):
        pickle.loads(pickles[0]).read("t/empty")


def test_a_pickle_holds_no_secret_unless_asked(files, monkeypatch):
    lzar.create("b.lzar", "t/grüße", keys=lzar.Keys(passphrase="open sesame"))
    archive = lzar.open("b.lzar", keys=lzar.Keys(passphrase="open sesame"))
    assert b"sesame" not in pickle.dumps(archive) and copy.deepcopy(archive).read("t/grüße") == b"utf-8"
    monkeypatch.setenv("LZAR_PASSPHRASE", "open sesame")
    assert pickle.loads(pickle.dumps(archive)).read("t/grüße") == b"utf-8"
    assert b"sesame" in pickle.dumps(lzar.Keys(passphrase="open sesame", pickle_secrets=True))
    assert lzar._sources.without_secrets("https://me:pw@host:1/a?sig=x") == "https://host:1/a"


ENDLESS = """
import faulthandler, lzar, os, signal
faulthandler.enable()
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
signal.signal(signal.SIGUSR1, lambda *_: print("handled", flush=True))
class Endless:
    def read(self, length):
        return os.urandom(length)
def progress(done, total, said=[]):
    if done and not said:
        said.append(print("writing", flush=True))
try:
    with lzar.Writer("a.lzar", progress=progress) as writer:
        writer.write("endless", Endless())
except KeyboardInterrupt:
    print("interrupted")
"""


def test_signals_reach_python_and_ctrl_c_leaves_no_archive():
    with subprocess.Popen([sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE, text=True) as child:
        for line, sent in [("writing\n", signal.SIGUSR1), ("handled\n", signal.SIGINT)]:
            assert child.stdout.readline() == line
            child.send_signal(sent)
        assert (child.stdout.read(), child.wait()) == ("interrupted\n", 0)
    assert set(os.listdir()) <= {"home"}


def test_a_forked_child_leaves_its_parents_writer_alone():
    with lzar.Writer("a.lzar") as writer:
        writer.write("a", b"1")
        child = multiprocessing.get_context("fork").Process(target=writer.close)
        child.start()
        child.join()
        assert child.exitcode == 1 and not os.path.exists("a.lzar")
    assert lzar.open("a.lzar").read("a") == b"1"
