"""The CPU time of each thread of a command, to the nanosecond.

A thread's figures vanish when it ends. Under ptrace it stays as a zombie until it is waited for, so they
can be read when they are final, with the cost of its exit included.
"""

import ctypes
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

TRACEME, CONT, SETOPTIONS = 0, 7, 0x4200
TRACECLONE, EXITKILL = 0x8, 0x100000
# The flag __WALL, with which a wait covers threads too.
ALL = 0x40000000
# How far the threads' sum may be from the kernel's total for the process.
TOLERANCE = 0.05

LIBC = ctypes.CDLL(None, use_errno=True)
LIBC.ptrace.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p]
LIBC.ptrace.restype = ctypes.c_long


def ptrace(request: int, thread: int = 0, data: int = 0) -> None:
    if LIBC.ptrace(request, thread, None, data) == -1:
        code = ctypes.get_errno()
        raise OSError(code, f"ptrace: {os.strerror(code)}")


def resume(thread: int, delivered: int = 0) -> None:
    try:
        ptrace(CONT, thread, delivered)
    except ProcessLookupError:
        # The process has ended meanwhile, and the thread's own end is still reported.
        return


def cpu_seconds(process: int, thread: int) -> float:
    return int(Path(f"/proc/{process}/task/{thread}/schedstat").read_text().split()[0]) / 1e9


def start(command: Sequence[str | Path], directory: Path) -> subprocess.Popen[bytes]:
    """Starts the command, and leaves it stopped before its first instruction."""
    null = subprocess.DEVNULL
    try:
        child = subprocess.Popen(
            command,
            cwd=directory,
            stdin=null,
            stdout=null,
            preexec_fn=lambda: ptrace(TRACEME),  # noqa: PLW1509 (This program has one thread.)
        )
    except subprocess.SubprocessError:
        raise SystemExit("this system does not allow ptrace, which the times of threads need") from None
    os.waitpid(child.pid, 0)
    ptrace(SETOPTIONS, child.pid, TRACECLONE | EXITKILL)
    return child


def thread_times(command: Sequence[str | Path], directory: Path) -> list[float]:
    """Runs the command, which must be this program's only child, and gives each thread's CPU seconds."""
    child = start(command, directory)
    # So far the main thread has been a copy of this program.
    launch = cpu_seconds(child.pid, child.pid)
    resume(child.pid)
    times, known = [], {child.pid}
    while child.returncode is None:
        event = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT | ALL)
        assert event is not None
        thread = event.si_pid
        spent = cpu_seconds(child.pid, thread)
        _, status, usage = os.wait4(thread, ALL)
        if os.WIFSTOPPED(status):
            # Tracing itself stops a thread when it is new and when it starts another.
            is_ours = thread not in known or status >> 16 != 0
            known.add(thread)
            resume(thread, 0 if is_ours else os.WSTOPSIG(status))
        elif thread == child.pid:
            times.append(spent - launch)
            child.returncode = os.waitstatus_to_exitcode(status)
        else:
            times.append(spent)
            known.discard(thread)
    if child.returncode != 0:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    total = usage.ru_utime + usage.ru_stime - launch
    if abs(sum(times) - total) > TOLERANCE * total:
        raise SystemExit(f"the threads' CPU times add up to {sum(times):.4f} s, not to {total:.4f} s")
    return times
