"""An encrypted repository in the S3 server `s3s-fs`: beside restic, over 400 nights, and with a million files."""

import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

from .backups import Command, edit, lzar, size_of, working_copy
from .elsewhere import free_port, require_same, running, wait_for
from .measure import Cost, Job, remove, run
from .report import seconds, table
from .scale import many_files
from .tools import Setup

NIGHTS = 400
STEPS = ("first backup", "unchanged", "1% edited", "restore", "prune")


class Server(NamedTuple):
    """`bucket` is the folder that holds its objects. `log` has the requests that went through the proxy."""

    setup: Setup
    port: int
    proxy: int
    bucket: Path
    log: Path

    def environment(self, port: int) -> Command:
        credentials = [
            "AWS_ACCESS_KEY_ID=bench",
            "AWS_SECRET_ACCESS_KEY=bench",
            "AWS_DEFAULT_REGION=us-east-1",
        ]
        endpoint = [
            f"AWS_ENDPOINT_URL=http://127.0.0.1:{port}",
            "AWS_EC2_METADATA_DISABLED=true",
            "no_proxy=*",
        ]
        return ["env", *credentials, *endpoint, f"XDG_STATE_HOME={self.setup.out}/state"]

    def lzar(self, command: str, *rest: str | Path, counted: bool = False) -> Command:
        keys: Command = ["--identity", self.setup.out / "key"]
        sealing: Command = ["--recipients-file", self.setup.out / "recipient"] if command == "backup" else []
        words = lzar(self.setup, command, "s3://bench/lzar/", *keys, *sealing, *rest)
        return [*self.environment(self.proxy if counted else self.port), *words]

    def restic(self, *words: str | Path) -> Command:
        """`s3s-fs` does not list nested folders as restic asks for them, so restic gets its flat layout."""
        own = [
            "RESTIC_PASSWORD=bench",
            f"GOMAXPROCS={self.setup.threads}",
            "restic",
            "-q",
            "-o",
            "s3.bucket-lookup=path",
            "-o",
            "s3.layout=s3legacy",
        ]
        places: Command = [
            "--cache-dir",
            self.setup.out / "cache",
            "-r",
            f"s3:http://127.0.0.1:{self.port}/bench/restic",
        ]
        return [*self.environment(self.port), *own, *places, *words]

    def objects(self) -> dict[Path, int]:
        return {it: it.stat().st_size for it in (self.bucket / "lzar").rglob("*") if it.is_file()}

    def sent_by(self, command: Command, directory: Path) -> int:
        before = self.objects()
        run(Job([command]), directory)
        return sum(
            size for path, size in self.objects().items() if path not in before or path.name == "listing"
        )

    def clear(self) -> None:
        remove(*self.bucket.iterdir(), self.setup.out / "cache", self.setup.out / "state")


@contextmanager
def serving(setup: Setup) -> Iterator[Server]:
    root, log, port = setup.out / "store", setup.out / "log", free_port()
    (root / "bench").mkdir(parents=True)
    run(Job([lzar(setup, "keys", "new", "-o", setup.out / "key")], setup.out / "recipient"), root)
    server: Command = [
        "s3s-fs",
        "--host=127.0.0.1",
        f"--port={port}",
        "--access-key=bench",
        "--secret-key=bench",
        root,
    ]
    proxy: Command = [sys.executable, Path(__file__).with_name("proxy.py"), str(port), "--log", log]
    with running(server), running(proxy) as process:
        wait_for(port)
        assert process.stdout
        yield Server(setup, port, int(process.stdout.readline()), root / "bench", log)


def beside_restic(setup: Setup, directory: Path, runs: int) -> str:
    """Three nights, a restore, and a prune that keeps only the last night and deletes at once. `restic init` is not timed."""
    work, back, tree = working_copy(setup, directory), setup.out / "back", setup.tree
    costs: dict[tuple[str, str], list[Cost]] = {
        (tool, step): [] for tool in ("lzar", "restic") for step in STEPS
    }
    with serving(setup) as server:
        backups = server.lzar("backup", "--", tree), server.restic("backup", "--", tree)
        commands = dict.fromkeys(STEPS[:3], backups)
        commands["restore"] = (
            server.lzar("extract", "-C", back),
            server.restic("restore", "latest", "--target", back),
        )
        forget = server.restic("forget", "--keep-last=1", "--prune")
        commands["prune"] = server.lzar("prune", "--keep-last=1", "--grace=0s"), forget
        for turn in range(runs):
            server.clear()
            run(Job([server.restic("init")]), work)
            for step in STEPS:
                if step == "1% edited":
                    edit(work / tree, turn)
                for tool, command in zip(("lzar", "restic"), commands[step], strict=True):
                    if step == "restore":
                        # A virtual machine is slow to fill memory for the first time, which would count against one tool.
                        subprocess.run(["cp", "-a", "--", work / tree, back], check=True)
                        remove(back)
                    costs[tool, step].append(run(Job([command], reads=tree), work))
                    if step == "restore":
                        require_same(back / tree, work / tree, metadata=tool == "lzar")
                        remove(back)
        sizes = [size_of(server.bucket / tool) for tool in ("lzar", "restic")]
    rows = []
    for step in STEPS:
        ours, theirs = (median(it.seconds for it in costs[tool, step]) for tool in ("lzar", "restic"))
        peaks = (f"{max(it.memory for it in costs[tool, step]) / 1e6:.0f}" for tool in ("lzar", "restic"))
        rows.append([step, seconds(ours), seconds(theirs), f"{ours / theirs:.2f}", *peaks])
    rows.append(
        ["bytes at the end", *(f"{size:,}" for size in sizes), f"{sizes[0] / sizes[1]:.2f}", "-", "-"]
    )
    return table([tree, "lzar s", "restic s", "ratio", "lzar MB", "restic MB"], rows)


def traffic(setup: Setup, directory: Path, _runs: int) -> str:
    """What is sent after a kill, for an unchanged tree, by a prune, and on nights 10 and 400."""
    work, tree, dice = working_copy(setup, directory), setup.tree, random.Random(0)
    with serving(setup) as server:
        backup = server.lzar("backup", "--", tree)
        whole = server.sent_by(backup, work)
        server.clear()
        with subprocess.Popen(backup, cwd=work) as doomed:
            while 2 * sum(os.stat(it).st_size for it in server.bucket.glob("lzar/content/*")) < whole:
                time.sleep(0.005)
            doomed.kill()
        rows = [["sent again after a kill half way", f"{server.sent_by(backup, work) / whole:.1%}"]]
        before = sum(server.objects().values())
        run(Job([backup]), work)
        rows.append(["added by an unchanged night", f"{sum(server.objects().values()) - before:,} bytes"])
        for night in range(30):
            edit(work / tree, night)
            run(Job([backup]), work)
        shares = []
        for left in range(31, 0, -1):
            size = sum(server.objects().values())
            shares.append(
                server.sent_by(server.lzar("prune", f"--keep-last={left}", "--grace=0s"), work) / size
            )
        spread = f"median {median(shares):.2%}, mean {sum(shares) / len(shares):.2%}, most {max(shares):.2%}"
        rows.append(["moved by each of 31 prunes that drop one night", spread])
        # A copy of chosen states has no byte that they do not need.
        run(Job([server.lzar("prune", "--keep-last=1", "-o", "s3://bench/exact/")]), work)
        size = sum(server.objects().values())
        rows.append(["dead after those prunes", f"{1 - size_of(server.bucket / 'exact') / size:.1%}"])
        rows.append(["size then, over that of the first backup", f"{size / whole:.2f}"])
        files = sorted(it for it in (work / tree).rglob("*") if it.is_file() and not it.is_symlink())
        server.clear()
        for night in range(1, NIGHTS + 1):
            for path in dice.sample(files, min(20, len(files))):
                with path.open("a") as file:
                    file.write(f"night {night}\n")
            server.log.write_text("")
            cost = run(Job([server.lzar("backup", "--", tree, counted=night in (10, NIGHTS))]), work)
            if night in (10, NIGHTS):
                requests = len(server.log.read_text().splitlines())
                rows.append(
                    [f"night {night}, with 20 files changed", f"{requests} requests, {cost.seconds:.1f} s"]
                )
    return table([tree, ""], rows)


def a_million_files(setup: Setup) -> str:
    """Two backups of the same small files."""
    (setup.out.with_name("empty") / setup.tree).mkdir(parents=True)
    work = working_copy(setup, setup.out.with_name("empty"))
    many_files(work / setup.tree, 1_000_000)
    with serving(setup) as server:
        run(Job([server.restic("init")]), work)
        tools = {
            "lzar": server.lzar("backup", "--", setup.tree),
            "restic": server.restic("backup", "--", setup.tree),
        }
        costs = {
            tool: [run(Job([it], reads=setup.tree), work) for _ in range(2)] for tool, it in tools.items()
        }
    rows = (
        [tool, *(x for it in two for x in (seconds(it.seconds), f"{it.memory / 1e6:.0f}"))]
        for tool, two in costs.items()
    )
    return table(["a million files", "first s", "first MB", "second s", "second MB"], rows)
