"""The archivers that are compared, and how each is called."""

from pathlib import Path
from typing import NamedTuple

from .measure import Job


class Tool(NamedTuple):
    name: str
    create: Job
    extract: Job
    # Whether the round trip must also keep modes, owners, links and nanoseconds.
    exact: bool = False
    # Whether a run takes so long that it is made only once.
    slow: bool = False


class Setup(NamedTuple):
    """`tree` is a name in the directory that jobs run in; it comes back as `out / tree`."""

    lzar: Path
    threads: int
    tree: str
    archive: Path
    out: Path

    def ours(self, *flags: str, threads: int | None = None) -> Tool:
        name = " ".join(["lzar", *flags, *([f"--threads {threads}"] if threads else [])])
        lzar: list[str | Path] = [self.lzar, "-q", "--threads", str(threads or self.threads)]
        create = Job([[*lzar, "create", *flags, self.archive, "--", self.tree]], reads=self.tree)
        extract = Job([[*lzar, "extract", self.archive, "-C", self.out]])
        return Tool(name, create, extract, exact=True, slow=bool({"--best", "--ultra"} & {*flags}))

    def tar(self, program: str, *flags: str) -> Tool:
        commands = [["tar", "--sort=name", "-c", "--", self.tree], [program, "-q", *flags]]
        create = Job(commands, self.archive, reads=self.tree)
        extract = Job([[program, "-qdc", self.archive], ["tar", "-x", "-C", self.out]])
        return Tool(f"tar + {program}", create, extract)

    def tar_zstd(self) -> Tool:
        return self.tar("zstd", "-3", f"-T{self.threads}")

    def squashfs(self) -> Tool:
        common = ["-quiet", "-no-progress", "-processors", str(self.threads)]
        zstd = ["-comp", "zstd", "-Xcompression-level", "3", "-b", "1M"]
        create = Job([["mksquashfs", f"./{self.tree}", self.archive, *zstd, *common]], reads=self.tree)
        extract = Job([["unsquashfs", *common, "-d", self.out / self.tree, self.archive]])
        return Tool("mksquashfs", create, extract)

    def seven_zip(self, level: int = 9) -> Tool:
        threads = f"-mmt{self.threads}"
        create = Job(
            [["7zz", "a", "-t7z", f"-mx{level}", threads, "-snl", self.archive, "--", self.tree]],
            reads=self.tree,
        )
        extract = Job([["7zz", "x", threads, "-snld20", f"-o{self.out}", self.archive]])
        return Tool("7-Zip", create, extract, slow=True)

    def suite(self, name: str) -> list[Tool]:
        """lzar first, and then what it is compared with. "ultra" shares the peer of "best"."""
        return {
            "default": [self.ours(), self.tar_zstd(), self.squashfs()],
            "fast": [self.ours("--fast"), self.tar("lz4")],
            "best": [self.ours("--best"), self.seven_zip()],
            "ultra": [self.ours("--ultra")],
        }[name]


SUITES = ("default", "fast", "best", "ultra")
