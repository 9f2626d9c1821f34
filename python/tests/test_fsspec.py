import os
import pickle
import random
import shutil
import subprocess
import sys
from pathlib import Path

import dask.dataframe
import distributed
import fsspec
import lzar
import pandas
import pytest
from fsspec.implementations.local import LocalFileSystem
from fsspec.tests import abstract

PROXY = Path(__file__).parents[2] / "tools/bench/proxy.py"


def scenario(name):
    """One of fsspec's trees, which is made on disk and then archived."""

    def make(self, fs):
        source = getattr(self, name)(LocalFileSystem(auto_mkdir=True), os.path.join, "root")
        lzar.create("a.lzar", "root", replace=True)
        fs.archive = lzar.open("a.lzar")
        return source

    return pytest.fixture(make)


class TestAbstractGet(abstract.AbstractGetTests, abstract.AbstractFixtures):
    """The other abstract tests write."""

    fs_bulk_operations_scenario_0 = scenario("_bulk_operations_scenario_0")
    fs_glob_edge_cases_files = scenario("_glob_edge_cases_files")
    fs_dir_and_file_with_same_name_prefix = scenario("_dir_and_file_with_same_name_prefix")
    fs_10_files_with_hashed_names = scenario("_10_files_with_hashed_names")

    @pytest.fixture
    def fs(self):
        os.mkdir("root")
        with lzar.Writer("a.lzar") as writer:
            writer.write("root/src/file", b"")
        return fsspec.filesystem("lzar", fo="a.lzar")

    @pytest.fixture
    def fs_path(self):
        return "root"

    def test_get_directory_recursive(self, fs, fs_join, fs_path, local_fs, local_join, local_target):
        """It starts by making the file that the archive has."""
        fs.mkdir = fs.touch = lambda _path: None
        super().test_get_directory_recursive(fs, fs_join, fs_path, local_fs, local_join, local_target)


def test_it_chains_onto_other_file_systems(files):
    os.symlink("..", "t/up")
    lzar.backup("r/", "t")
    fsspec.filesystem("memory").pipe("/a.lzar", Path("a.lzar").read_bytes())
    shutil.make_archive("outer", "zip", base_dir="a.lzar")
    for target in ("a.lzar", "r/", "memory://a.lzar", "zip://a.lzar::outer.zip"):
        fs, path = fsspec.core.url_to_fs(f"lzar://t/large::{target}")
        assert fs.cat_file(path, 1000, -5) == files["t/large"][1000:-5]
        assert [name for name in fs.find("") if fs.isfile(name)] == sorted(files)
        assert not fs.exists("t/large/below")
    assert pickle.loads(pickle.dumps(fsspec.filesystem("lzar", fo="a.lzar"))).cat("t/grüße") == b"utf-8"
    for write in (lambda: fs.pipe("new", b""), lambda: fs.rm("t/empty"), lambda: fs.mkdir("new")):
        with pytest.raises(OSError, match="read-only"):
            write()


def test_a_dask_cluster_reads_tables_from_a_bucket(bucket, monkeypatch):
    dice = random.Random(1)
    os.mkdir("tables")
    for number in range(8):
        rows = [(row, dice.random(), dice.choice(["north", "south"])) for row in range(30_000)]
        table = pandas.DataFrame(rows, columns=["row", "value", "side"])
        table.to_csv(f"tables/{number}.csv", index=False)
    table.to_parquet("tables/last.parquet")
    lzar.create(bucket / "data.lzar", "tables", seekable=True)
    expected = pandas.concat(
        [pandas.read_csv(f"tables/{number}.csv") for number in range(8)], ignore_index=True
    )
    port = os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2]
    with subprocess.Popen([sys.executable, PROXY, port, "--log", "log"], stdout=subprocess.PIPE) as proxy:
        try:
            endpoint = f"http://127.0.0.1:{int(proxy.stdout.readline())}"
            options = {"s3": {"key": "tester", "secret": "hush", "endpoint_url": endpoint}}
            cluster = distributed.LocalCluster(
                n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            )
            with cluster, distributed.Client(cluster):
                found = dask.dataframe.read_csv(
                    "lzar://tables/*.csv::s3://bucket/data.lzar", storage_options=options
                )
                found = found.compute().reset_index(drop=True)
            lines = [line.split() for line in Path("log").read_text().splitlines()]
            last = pandas.read_parquet(
                "lzar://tables/last.parquet::s3://bucket/data.lzar", storage_options=options
            )
        finally:
            proxy.kill()
    pandas.testing.assert_frame_equal(found, expected, check_dtype=False)
    pandas.testing.assert_frame_equal(last, table)
    assert (
        0
        < sum(int(line[-1]) for line in lines if line[0] == "GET")
        < 2 * (bucket / "data.lzar").stat().st_size
    )


def test_a_walk_enters_linked_directories_but_no_loop():
    for name in "ab":
        os.makedirs(f"p/{name}")
        Path(f"p/{name}/{name}").write_text(name)
    os.symlink("../b", "p/a/to-b")
    os.symlink("../a", "p/b/to-a")
    lzar.create("a.lzar", "p")
    fs = fsspec.filesystem("lzar", fo="a.lzar")
    assert [name for name in fs.find("p") if fs.isfile(name)] == [
        "p/a/a",
        "p/a/to-b/b",
        "p/b/b",
        "p/b/to-a/a",
    ]
