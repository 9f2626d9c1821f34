"""What later versions add to a backup, and what reading back costs after many nights."""

import os
import random
import shutil
import subprocess
import time
from pathlib import Path
from statistics import median

from .backups import WORK, Keeper, keepers, lzar, size_of
from .elsewhere import distant_server, traffic
from .measure import Job, fingerprint, remove, run
from .report import seconds, table
from .tools import Setup

NIGHTS = 400
EDITS = 100
FILE_SIZE = 200_000_000


def files(top: Path) -> list[Path]:
    return sorted(path for path in top.rglob("*") if path.is_file() and not path.is_symlink())


def patches(old: Path, new: Path) -> int:
    """What zstd makes of each changed file, given all of its last version. A lone file may have changed its name."""
    olds, total = files(old), 0
    for file in files(new):
        before = olds[0] if len(olds) == 1 else old / file.relative_to(new)
        if not before.is_file() or before.read_bytes() != file.read_bytes():
            base = [f"--patch-from={before}"] if before.is_file() else []
            total += len(subprocess.run(["zstd", "-qc", *base, file], check=True, capture_output=True).stdout)
    return total


def in_order(tree: Path) -> list[Path]:
    return sorted(tree.iterdir(), key=lambda path: int(path.name))


def update(setup: Setup, directory: Path, runs: int) -> str:
    """The first two versions are backed up to a web server. A copy of the first is updated from there, twice."""
    root, copy, log = (setup.out / name for name in ("www", "copy", "log"))
    (first, second, *_), archive = in_order(directory / setup.tree), root / "a.lzar"
    root.mkdir()
    for version in (first, second):
        run(Job([lzar(setup, "backup", "--job=tree", archive, "-C", version, ".")]), directory)
    run(Job([lzar(setup, "extract", archive, "--at=1", "-C", copy)]), directory)
    rows = [["the archive", "-", "-", f"{size_of(archive):,}"]]
    with distant_server(root, log) as url:
        words = lzar(setup, "extract", f"{url}/a.lzar", "--update", "--delete", "-C", copy)
        for name in ("update to the second version", "update again"):
            log.write_text("")
            taken = run(Job([["env", "no_proxy=*", *words]]), directory).seconds
            requests, fetched, _ = traffic(log)
            rows.append([name, seconds(taken), str(requests), f"{fetched:,}"])
    if fingerprint(copy, False) != fingerprint(second, False):
        raise SystemExit("the update has not given the second version")
    return table([setup.tree, "s", "requests", "bytes"], rows)


def versions(setup: Setup, directory: Path, runs: int) -> str:
    """The tree has a folder for each version, named from 1 on. Each is copied to one place in turn, and backed up."""
    steps = in_order(directory / setup.tree)
    plain = setup.out / "plain.lzar"
    no_delta = lzar(setup, "backup", "--no-delta", plain, "--", setup.tree)
    tools = keepers(setup)
    tools.insert(1, Keeper("lzar --no-delta", plain, ["true"], no_delta, lzar(setup, "extract", plain)))
    times: dict[str, list[float]] = {tool.name: [] for tool in tools}
    for _ in range(runs):
        remove(setup.archive, setup.out)
        setup.out.mkdir()
        for step in steps:
            remove(WORK)
            WORK.mkdir()
            subprocess.run(["cp", "-a", step, WORK / setup.tree], check=True)
            os.sync()
            time.sleep(0.1)
            for tool in tools:
                if step == steps[0]:
                    run(Job([tool.init]), WORK)
                    times[tool.name].append(0)
                cost = run(Job([tool.backup], reads=setup.tree), WORK)
                times[tool.name][-1] += 0 if step == steps[0] else cost.seconds
            if step == steps[0]:
                firsts = [size_of(tool.store) for tool in tools]
    (setup.out / "back").mkdir()
    run(Job([tools[0].restore]), setup.out / "back")
    if fingerprint(setup.out / "back" / setup.tree, False) != fingerprint(steps[-1], False):
        raise SystemExit("lzar did not restore the last version")
    remove(WORK)
    rows = [
        [tool.name, f"{size_of(tool.store) - first:,}", seconds(median(times[tool.name]))]
        for tool, first in zip(tools, firsts, strict=True)
    ]
    limit = sum(map(patches, steps, steps[1:]))
    return table([setup.tree, "bytes added", "s"], [*rows, ["zstd --patch-from", f"{limit:,}", "-"]])


def many_nights(setup: Setup, runs: int) -> str:
    """One large file, half of whose bits are random. Each night changes 100 bytes at each of some places in it."""
    dice, file = random.Random(0), setup.out / "image"
    with file.open("wb") as new:
        new.writelines(dice.randbytes(500_000).hex().encode() for _ in range(FILE_SIZE // 1_000_000))
    backups = []
    for night in range(NIGHTS + 1):
        with file.open("r+b") as out:
            for _ in range(EDITS if night else 0):
                out.seek(dice.randrange(FILE_SIZE - 100))
                out.write(dice.randbytes(50).hex().encode())
        backups.append(run(Job([lzar(setup, "backup", setup.archive, file.name)]), setup.out))
        if night == 0:
            shutil.copy(setup.archive, first := setup.out / "first.lzar")
    back = setup.out / "back"

    def restore(archive: Path) -> tuple[float, int]:
        remove(back)
        return run(Job([lzar(setup, "extract", archive, "-C", back)], reads=archive), setup.out)[:2]

    turns = [[restore(archive) for archive in (first, setup.archive)] for _ in range(3 * runs)]
    subprocess.run(["cmp", file, back / file.name], check=True)
    rows = [
        [name, f"{size_of(archive):,}", seconds(backup.seconds), seconds(median(it[0] for it in costs))]
        + [f"{max(it[1] for it in costs) / 1e6:.0f}"]
        for name, archive, backup, costs in zip(
            ("the first night", f"{NIGHTS} nights later"),
            (first, setup.archive),
            (backups[0], backups[-1]),
            zip(*turns, strict=True),
            strict=True,
        )
    ]
    return table(["", "archive bytes", "backup s", "restore s", "restore MB"], rows)
