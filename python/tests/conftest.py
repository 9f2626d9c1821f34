import os
import random
import socket
import subprocess
import time

import lzar
import pytest


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Each test has its own directory and caches, and no credentials of the machine's."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "LZAR_", "XDG_"))]:
        monkeypatch.delenv(name)
    for name, value in {
        "HOME": str(tmp_path / "home"),
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "*",
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def files(tmp_path):
    """What the tree `t` holds, which is archived as `a.lzar`."""
    dice = random.Random(1)
    files = {f"t/{number % 3}/{number}": dice.randbytes(dice.randrange(200_000)) for number in range(30)}
    files |= {
        "t/empty": b"",
        "t/large": dice.randbytes(3 << 20),
        "t/caf\udce9": b"latin",
        "t/grüße": b"utf-8",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    lzar.create("a.lzar", ["t"], seekable=True)
    return files


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    """The folder that `s3s-fs` serves as `s3://bucket`."""
    (tmp_path / "store/bucket").mkdir(parents=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        "s3s-fs",
        "--host=127.0.0.1",
        f"--port={port}",
        "--access-key=tester",
        "--secret-key=hush",
        "store",
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        for _ in range(3000):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.01)
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "tester")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hush")
        monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        yield tmp_path / "store/bucket"
        server.kill()
