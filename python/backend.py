"""Builds the package with maturin, and puts the `lzar` command into its wheel."""

import json
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import maturin
from maturin import build_sdist, get_requires_for_build_sdist, get_requires_for_build_wheel

__all__ = ["build_sdist", "build_wheel", "get_requires_for_build_sdist", "get_requires_for_build_wheel"]

DATA = Path(__file__).parents[1] / "lzar._lzar.data"


@contextmanager
def command_among_the_data(arguments: list[str]) -> Iterator[None]:
    """maturin builds either a module or a program. It installs what lies in `scripts` of a folder with this name."""
    profile = arguments[arguments.index("--profile") + 1] if "--profile" in arguments else "release"
    cargo = [
        "cargo",
        "build",
        "--locked",
        "--bin",
        "lzar",
        "--profile",
        profile,
        "--message-format=json-render-diagnostics",
    ]
    messages = subprocess.run(cargo, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    [program] = filter(None, (json.loads(line).get("executable") for line in messages))
    (DATA / "scripts").mkdir(parents=True, exist_ok=True)
    try:
        shutil.copy2(program, DATA / "scripts")
        yield
    finally:
        shutil.rmtree(DATA)


def build_wheel(
    wheel_directory: str,
    config_settings: Mapping[str, Any] | None = None,
    metadata_directory: str | None = None,
) -> str:
    arguments = maturin.get_maturin_pep517_args(config_settings)
    with command_among_the_data(arguments):
        return str(maturin.build_wheel(wheel_directory, config_settings, metadata_directory))
