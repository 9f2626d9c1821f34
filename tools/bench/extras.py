"""Measurements beside size and speed: random access, threads, recovery data, additions, backups, sealing and zips."""

import filecmp
import subprocess
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from . import backups, elsewhere, from_python, repository, specialists, versions
from .measure import Job, fingerprint, remove, run
from .report import seconds, table
from .tools import Setup

Extra = Callable[[Setup, Path, int], str]


def interleaved(jobs: Sequence[Job], directory: Path, runs: int, before: Callable[[], object]) -> list[float]:
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(runs):
        before()
        for job, taken in zip(jobs, times, strict=True):
            taken.append(run(job, directory).seconds)
    return [median(taken) for taken in times]


def same(a: Path, b: Path, what: str) -> None:
    if not filecmp.cmp(a, b, shallow=False):
        raise SystemExit(f"{what} differ")
    filecmp.clear_cache()


def access(setup: Setup, directory: Path, runs: int) -> str:
    """Lists the archive, and reads the file that tar stores last."""
    tar, ours, theirs = (setup.out / name for name in ("tree.tar.zst", "ours", "theirs"))
    run(setup.ours().create, directory)
    run(setup.tar_zstd().create._replace(output=tar), directory)
    lzar: list[str | Path] = [setup.lzar, "--threads", str(setup.threads)]
    names = subprocess.run(
        [*lzar, "list", "--null", setup.archive], check=True, stdout=subprocess.PIPE
    ).stdout
    paths = (directory / name.decode(errors="surrogateescape") for name in reversed(names.split(b"\0")))
    last = next(path for path in paths if path.is_file() and not path.is_symlink()).relative_to(directory)
    jobs = [
        Job([[*lzar, "list", setup.archive]]),
        Job([["tar", "--zstd", "-tf", tar]]),
        Job([[*lzar, "cat", setup.archive, "--", last]], ours),
        Job([["tar", "--zstd", "-xOf", tar, "--", last]], theirs),
    ]
    times = interleaved(jobs, directory, runs, lambda: None)
    same(ours, theirs, "the two copies of the last file")
    pairs = (("list", times[0], times[1]), ("cat of the last file", times[2], times[3]))
    rows = ([name, seconds(a), seconds(b), f"{b / a:.0f}x"] for name, a, b in pairs)
    return table([setup.tree, "lzar s", "tar + zstd s", "faster"], rows)


def threads(*flags: str) -> Extra:
    def measure(setup: Setup, directory: Path, runs: int) -> str:
        alone = setup._replace(archive=setup.out / "alone")
        one, many = alone.ours(*flags, threads=1), setup.ours(*flags)
        jobs, runs = [one.create, many.create], 1 if many.slow else runs
        a, b = interleaved(jobs, directory, runs, lambda: remove(alone.archive, setup.archive))
        same(alone.archive, setup.archive, "the archives of one thread and of several")
        header = [setup.tree, "1 thread s", f"{setup.threads} threads s", "faster"]
        return table(header, [[many.name, seconds(a), seconds(b), f"{a / b:.2f}x"]])

    return measure


def recovery(setup: Setup, directory: Path, runs: int) -> str:
    """Five per cent of parity: lzar's own, and par2's over a plain archive."""
    plain = setup._replace(archive=setup.out / "plain")
    par2 = Job([["par2", "create", "-qq", "-r5", f"-t{setup.threads}", plain.archive]])
    jobs = [setup.ours("--recovery", "5").create, plain.ours().create, par2]
    ours, create, parity = interleaved(
        jobs, directory, runs, lambda: remove(setup.archive, *setup.out.iterdir())
    )
    base = plain.archive.stat().st_size
    sizes = (setup.archive.stat().st_size, sum(path.stat().st_size for path in setup.out.iterdir()))
    named = zip(("lzar --recovery 5", "lzar, then par2 -r5"), sizes, (ours, create + parity), strict=True)
    rows = ([name, f"{size / base - 1:.2%}", seconds(time)] for name, size, time in named)
    return table([setup.tree, "size added", "s"], rows)


def addition(setup: Setup, directory: Path, runs: int) -> str:
    """Adds the unchanged tree again and again; then adds its top-level entries one by one to a new archive.

    The first addition reads every file and writes lzar's cache, and the later ones use that.
    """
    lzar: list[str | Path] = [setup.lzar, "-q", "--threads", str(setup.threads)]
    cache, stepwise = setup.out / "cache", setup.out / "stepwise"
    create, add = [*lzar, "create"], [*lzar, "add", "--cache-dir", cache]
    again = Job([[*add, "--sync", setup.archive, "--", setup.tree]], reads=setup.tree)
    later = "add, unchanged, second and later"
    turns = [("create", setup.ours().create), ("add, unchanged, first", again), *[(later, again)] * 2]
    times: dict[str, list[float]] = {name: [] for name, _ in turns}
    written = {}
    for _ in range(runs):
        remove(setup.archive, cache)
        size = 0
        for name, job in turns:
            times[name].append(run(job, directory).seconds)
            written[name] = setup.archive.stat().st_size - size
            size += written[name]
    parts = sorted(path.relative_to(directory) for path in (directory / setup.tree).iterdir())
    if parts:
        remove(cache)
        name = f"its {len(parts)} parts, one by one"
        steps = (Job([[*(add if i else create), stepwise, "--", p]], reads=p) for i, p in enumerate(parts))
        times[name] = [sum(run(step, directory).seconds for step in steps)]
        written[name] = stepwise.stat().st_size
    medians = {name: median(taken) for name, taken in times.items()}
    rows = (
        [name, f"{written[name]:,}", seconds(time), f"{time / medians['create']:.3f}"]
        for name, time in medians.items()
    )
    return table([setup.tree, "bytes written", "s", "over create"], rows)


def sealing(setup: Setup, directory: Path, runs: int) -> str:
    """What encryption to a public key costs. Needs Debian's age."""
    key, back = setup.out / "key", setup.out / "back"
    subprocess.run(["age-keygen", "-o", key], check=True, capture_output=True)
    recipient = subprocess.run(
        ["age-keygen", "-y", key], check=True, stdout=subprocess.PIPE, text=True
    ).stdout.strip()
    lzar: list[str | Path] = [
        "env",
        f"XDG_STATE_HOME={setup.out}",
        setup.lzar,
        "-q",
        f"--threads={setup.threads}",
    ]
    ways: dict[str, tuple[list[str], list[str | Path]]] = {
        "plain": ([], []),
        "sealed": (["--recipient", recipient], ["-i", key]),
    }
    costs: dict[str, list[tuple[float, float, float]]] = {name: [] for name in ways}
    for turn in range(runs):
        for name, (seal, unseal) in ways.items():
            remove(setup.archive, back)
            create = run(
                Job([[*lzar, "create", *seal, setup.archive, "--", setup.tree]], reads=setup.tree), directory
            )
            extract = run(Job([[*lzar, "extract", *unseal, setup.archive, "-C", back]]), directory)
            costs[name].append((setup.archive.stat().st_size, create.seconds, extract.seconds))
            if turn == 0 and fingerprint(back / setup.tree, True) != fingerprint(
                directory / setup.tree, True
            ):
                raise SystemExit(f"the {name} archive did not restore")
    plain, sealed = ([median(column) for column in zip(*costs[name], strict=True)] for name in ways)
    rows = [
        [name, f"{size:,.0f}", *map(seconds, times)]
        for name, (size, *times) in zip(ways, (plain, sealed), strict=True)
    ]
    shares = [f"{ours / theirs:.3f}" for ours, theirs in zip(sealed, plain, strict=True)]
    return table([setup.tree, "bytes", "create s", "extract s"], [*rows, ["sealed over plain", *shares]])


def zips(setup: Setup, directory: Path, runs: int) -> str:
    """Both tools write a zip with symlinks as links, and both extract the one that Info-ZIP has written."""
    ours, theirs, back, other = (setup.out / name for name in ("ours.zip", "theirs.zip", "back", "other"))
    create = [
        Job([backups.lzar(setup, "create", "--format=zip", ours, "--", setup.tree)], reads=setup.tree),
        Job([["zip", "-qry", theirs, f"./{setup.tree}"]], reads=setup.tree),
    ]
    extract = [
        Job([backups.lzar(setup, "extract", theirs, "-C", back)]),
        Job([["unzip", "-q", theirs, "-d", other]]),
    ]
    packing = interleaved(create, directory, runs, lambda: remove(ours, theirs))
    unpacking = interleaved(extract, directory, runs, lambda: remove(back, other))
    remove(other)
    run(Job([["unzip", "-q", ours, "-d", other]]), directory)
    if len({fingerprint(top / setup.tree, False) for top in (directory, back, other)}) > 1:
        raise SystemExit("a zip has not given the tree back")
    sizes = [path.stat().st_size for path in (ours, theirs)]
    columns = zip(("lzar", "zip and unzip"), sizes, packing, unpacking, strict=True)
    rows = [[name, f"{size:,}", seconds(a), seconds(b)] for name, size, a, b in columns]
    rows.append(["lzar over them", *(f"{a / b:.3f}" for a, b in (sizes, packing, unpacking))])
    return table([setup.tree, "bytes", "create s", "extract s"], rows)


def seekable(setup: Setup, directory: Path, runs: int) -> str:
    """What small blocks cost, beside the default and a zip, which reaches each file as quickly."""
    archives = {name: setup.out / name for name in ("lzar --seekable", "lzar", "zip.zip")}
    (small, usual, zipped), back = archives.values(), setup.out / "back"
    creates: list[backups.Command] = [
        backups.lzar(setup, "create", "--seekable", small, "--", setup.tree),
        backups.lzar(setup, "create", usual, "--", setup.tree),
        ["zip", "-qry", zipped, f"./{setup.tree}"],
    ]
    extracts = [backups.lzar(setup, "extract", it, "-C", back) for it in (small, usual)]
    extracts.append(["unzip", "-q", zipped, "-d", back])
    rows = []
    for (name, archive), create, extract in zip(archives.items(), creates, extracts, strict=True):
        [packing] = interleaved([Job([create], reads=setup.tree)], directory, runs, partial(remove, archive))
        [unpacking] = interleaved([Job([extract])], directory, runs, partial(remove, back))
        if fingerprint(back / setup.tree, False) != fingerprint(directory / setup.tree, False):
            raise SystemExit(f"{name} has not given the tree back")
        size = f"{archive.stat().st_size:,}"
        rows.append([name.removesuffix(".zip"), size, seconds(packing), seconds(unpacking)])
    return table([setup.tree, "bytes", "create s", "extract s"], rows)


EXTRAS: dict[str, Extra] = {
    "access": access,
    "threads": threads(),
    "threads-best": threads("--best"),
    "recovery": recovery,
    "add": addition,
    "backup": backups.nights,
    "prune": backups.prune,
    "versions": versions.versions,
    "update": versions.update,
    "seekable": seekable,
    "sealing": sealing,
    "zip": zips,
    "specialists": specialists.measure,
    "http": elsewhere.over_http,
    "s3": repository.beside_restic,
    "python": from_python.random_files,
    "traffic": repository.traffic,
    "mount": elsewhere.mounted,
}
