"""An archive on a web server that is 30 ms away, and mounted beside squashfuse."""

import itertools
import random
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from .backups import Command, lzar, working_copy
from .measure import Job, fingerprint, remove, run
from .report import seconds, table
from .tools import Setup

NGINX = """daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{ access_log off; sendfile on; client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
uwsgi_temp_path .; scgi_temp_path .; server {{ listen 127.0.0.1:{port}; root .; }} }}"""
STATES = 400


@contextmanager
def running(command: Command) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_for(port: int) -> None:
    for _ in range(500):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.01)
    raise SystemExit("a server has not started")


@contextmanager
def distant_server(root: Path, log: Path) -> Iterator[str]:
    """The URL at which nginx serves `root`, behind a proxy that delays each request."""
    port, config = free_port(), root / "nginx.conf"
    config.write_text(NGINX.format(port=port))
    proxy: Command = [
        sys.executable,
        Path(__file__).with_name("proxy.py"),
        str(port),
        "--delay=0.03",
        "--log",
        log,
    ]
    with running(["nginx", "-p", root, "-c", config, "-e", "stderr"]), running(proxy) as process:
        wait_for(port)
        assert process.stdout
        yield f"http://127.0.0.1:{int(process.stdout.readline())}"


def traffic(log: Path) -> tuple[int, int, int]:
    """The requests in a proxy's log, the bytes that they fetched, and how many of those they had fetched before."""
    lines = [line.split() for line in log.read_text().splitlines()]
    ranges = sorted(
        (path, int(first), int(length)) for _, path, status, first, length in lines if status == "206"
    )
    twice, reach = 0, dict[str, int]()
    for path, first, length in ranges:
        twice += min(length, max(0, reach.get(path, 0) - first))
        reach[path] = max(reach.get(path, 0), first + length)
    return len(lines), sum(length for _, _, length in ranges), twice


def files_in(tree: Path) -> list[Path]:
    return sorted(
        path.relative_to(tree) for path in tree.rglob("*") if path.is_file() and not path.is_symlink()
    )


def over_http(setup: Setup, directory: Path, runs: int) -> str:
    """Reads the tree's archive, and a backup of it after 400 nights that each change 20 files."""
    root, back, log = setup.out / "www", setup.out / "back", setup.out / "log"
    work, dice = working_copy(setup, directory), random.Random(0)
    root.mkdir()
    files = files_in(work / setup.tree)
    run(Job([lzar(setup, "create", root / "one.lzar", "--", setup.tree)]), directory)
    for night in range(STATES):
        for path in dice.sample(files, min(20, len(files))) if night else []:
            with (work / setup.tree / path).open("a") as file:
                file.write(f"night {night}\n")
        for name in ("nights.lzar", "repository/"):
            run(Job([lzar(setup, "backup", f"{root}/{name}", "--", setup.tree)]), work)
    names = {
        "one.lzar": "1 state",
        "nights.lzar": f"{STATES} states",
        "repository/": f"a repository of {STATES}",
    }
    rows = []
    with distant_server(root, log) as url:
        for name, title in names.items():
            for command in ("cat", "list", "extract" if name == "one.lzar" else "log"):
                costs = []
                for _ in range(runs):
                    remove(back, setup.out / "cache")
                    log.write_text("")
                    one = f"{setup.tree}/{dice.choice(files)}"
                    rest: Command = (
                        ["--", one] if command == "cat" else ["-C", back] if command == "extract" else []
                    )
                    job = Job([["env", "no_proxy=*", *lzar(setup, command, f"{url}/{name}", *rest)]])
                    costs.append((run(job, root).seconds, *traffic(log)))
                if command == "extract":
                    require_same(back / setup.tree, directory / setup.tree)
                taken, requests, fetched, twice = (max(column) for column in zip(*costs, strict=True))
                rows.append(
                    [title, command, seconds(taken), str(requests), f"{fetched / 1e6:.2f}", f"{twice:,}"]
                )
    return table([setup.tree, "command", "s", "requests", "MB", "bytes fetched twice"], rows, names=2)


def require_same(copy: Path, tree: Path, metadata: bool = True) -> None:
    if fingerprint(copy, metadata) != fingerprint(tree, metadata):
        raise SystemExit("the tree has not come back as it was")


def mounted(setup: Setup, directory: Path, runs: int) -> str:
    """Each task runs on a fresh mount. Squashfs has the blocks of the other suites, and its usual smaller ones."""
    point, chosen, files = setup.out / "point", setup.out / "chosen", files_in(directory / setup.tree)
    point.mkdir()
    chosen.write_bytes(
        b"".join(b"./%s\0" % bytes(it) for it in random.Random(0).sample(files, min(500, len(files))))
    )
    mounts = {}
    for name in ("lzar", "lzar --seekable"):
        archive = setup.out / name
        run(Job([lzar(setup, "create", *name.split()[1:], archive, "-C", setup.tree, ".")]), directory)
        mounts[name] = Job([lzar(setup, "mount", archive, point)], reads=archive)
    for block in ("1M", "128K"):
        flags = ["-comp", "zstd", "-Xcompression-level", "3", "-b", block, "-quiet", "-no-progress"]
        run(Job([["mksquashfs", f"./{setup.tree}", setup.out / block, *flags]]), directory)
        mounts[f"squashfuse, {block}"] = Job(
            [["squashfuse", setup.out / block, point]], reads=setup.out / block
        )
    tasks = {
        "find -ls": Job([["find", ".", "-ls"]]),
        "read all": Job([["find", ".", "-type", "f", "-print0"], ["xargs", "-0", "cat"]]),
        "500 random files": Job([["xargs", "-0", "-a", chosen, "cat"]]),
    }
    columns = ["mount", *tasks]
    times: dict[tuple[str, str], list[float]] = {(tool, task): [] for tool in mounts for task in columns}
    for turn, task, tool in itertools.product(range(runs), tasks, mounts):
        times[tool, "mount"].append(run(mounts[tool], directory).seconds)
        try:
            times[tool, task].append(run(tasks[task], point).seconds)
            if (turn, task) == (0, "read all") and tool.startswith("lzar"):
                check_mount(point, directory / setup.tree)
        finally:
            subprocess.run(["fusermount3", "-u", point], check=True)
    medians = [[median(times[tool, task]) for task in columns] for tool in mounts]
    rows = [[tool, *map(seconds, row)] for tool, row in zip(mounts, medians, strict=True)]
    return table([f"{setup.tree}, s", *columns], rows)


def check_mount(point: Path, tree: Path) -> None:
    """Eight readers compare it at once."""
    with ThreadPoolExecutor(8) as readers:
        if set(readers.map(fingerprint, [point] * 8, [False] * 8)) != {fingerprint(tree, False)}:
            raise SystemExit("the mount differs from the tree")
    for name in (it.name for it in point.iterdir() if it.is_dir() and not it.is_symlink()):
        require_same(point / name, tree / name)
