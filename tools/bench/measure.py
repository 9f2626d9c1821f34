"""Times pipelines of processes, and checks that a tree came back as it was."""

import os
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

from .cache import warm


class Job(NamedTuple):
    """Commands joined by pipes. The last one's output goes to `output`, or nowhere."""

    commands: Sequence[Sequence[str | Path]]
    output: Path | None = None
    # A path that is read in full just before the clock starts, since a page cache can drain by itself.
    reads: str | Path | None = None


class Cost(NamedTuple):
    seconds: float
    # The sum of each process's peak resident set, mapped pages included.
    memory: int
    # The bytes that came from a disk and not from the page cache.
    fetched: int


def run(job: Job, directory: Path) -> Cost:
    if job.reads is not None:
        warm(directory / job.reads)
    with ExitStack() as stack:
        sink = stack.enter_context(open(job.output or os.devnull, "wb"))
        children: list[subprocess.Popen[bytes]] = []
        source: IO[bytes] | None = None
        start = time.perf_counter()
        for i, command in enumerate(job.commands):
            last = i == len(job.commands) - 1
            child = subprocess.Popen(
                command,
                cwd=directory,
                stdin=source or subprocess.DEVNULL,
                stdout=sink if last else subprocess.PIPE,
            )
            if source:
                source.close()
            source = child.stdout
            children.append(child)
        memory = fetched = 0
        for child in children:
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
            memory += usage.ru_maxrss * 1024
            fetched += usage.ru_inblock * 512
        seconds = time.perf_counter() - start
    for child in children:
        if child.returncode != 0:
            raise subprocess.CalledProcessError(child.returncode, child.args)
    return Cost(seconds, memory, fetched)


def fingerprint(tree: Path, metadata: bool) -> bytes:
    """A hash of each file's name and content and, with `metadata`, of all else that a user keeps.

    Other programs do the work: this one stays small, since its children inherit its peak memory.
    """
    script = "find . -type f -print0 | sort -z | xargs -0r cksum"
    if metadata:
        owner = "%U %G" if os.geteuid() == 0 else ""
        script += f"; find . -printf '%p %y %m {owner} %T@ %l\\0' | sort -z"
    command = ["bash", "-o", "pipefail", "-ec", f"({script}) | sha256sum"]
    return subprocess.run(command, cwd=tree, check=True, stdout=subprocess.PIPE).stdout


def remove(*paths: Path) -> None:
    for path in (path for path in paths if path.exists()):
        if os.geteuid() != 0:
            subprocess.run(["chmod", "-R", "u+rwX", path], check=True)
        subprocess.run(["rm", "-rf", path], check=True)
