"""What every build must do as the one for x86 Linux does."""

import gzip
import random
import shutil
from pathlib import Path

from .runner import Lzar, Word, require, require_same
from .toolchains import ROOT

KEYS = ROOT / "tests/frozen/keys"
MODELS = ("numbers", "table", "json", "audio")


def frozen_archives(theirs: Lzar, ours: Lzar, scratch: Path) -> None:
    """Both give each the same exit code, the same listing and the same content."""
    shutil.copytree(ROOT / "tests/frozen", scratch, dirs_exist_ok=True)
    archives = sorted(path.relative_to(scratch) for path in scratch.glob("v*/*/*.lzar"))
    require(archives, "there are no frozen archives")
    for archive in archives:
        is_sealed = archive.parent.name == "protected" and not archive.name.startswith("signed")
        keys = ["--identity", "keys/age"] if is_sealed else []
        commands: list[list[Word]] = [["verify", archive], ["list", "--json", archive], ["cat", archive, "*"]]
        for words in commands:
            expected = ours.run(scratch, *words, *keys)
            found = theirs.exits(expected.returncode, scratch, *words, *keys)
            require(found.stdout == expected.stdout, f"{words[0]} prints something else for {archive}")


def real_tree(scratch: Path, ours: Lzar) -> Path:
    """This project's text, with a program's code, photos, data, gzip and noise for the codecs that look for them."""
    tree = scratch / "tree"
    for folder in ("docs", "spec", "crates/codecs/src"):
        shutil.copytree(ROOT / folder, tree / folder)
    for codec in ("jpeg", *MODELS):
        ours.ok(scratch, "extract", ROOT / f"tests/frozen/v1/accept/codec-{codec}.lzar", "-C", tree / codec)
    (tree / "program").write_bytes(Path("/bin/ls").read_bytes())
    (tree / "spec.gz").write_bytes(gzip.compress((ROOT / "spec/FORMAT.md").read_bytes(), mtime=0))
    (tree / "grüße 日本").write_bytes(random.Random(0).randbytes(1_200_000))
    (tree / "empty").touch()
    for path in tree.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)
    (tree / "spec.gz").chmod(0o444)
    return tree


def round_trips(theirs: Lzar, ours: Lzar, scratch: Path) -> None:
    tree = real_tree(scratch, ours)
    shutil.copytree(KEYS, scratch / "keys")
    by_key, by_passphrase = ["--identity", "keys/age"], ["--passphrase-file", "keys/passphrase"]
    forms: list[tuple[list[str], list[str]]] = [
        ([it], []) for it in ("--fast", "--recovery=5", "--best", "--ultra")
    ]
    forms += [
        (["--recipients-file", "keys/age.pub", "--sign", "keys/ssh"], by_key),
        (by_passphrase, by_passphrase),
    ]
    for number, (packing, opening) in enumerate([*forms, (["--format=zip"], []), (["--format=tar.xz"], [])]):
        theirs.ok(scratch, "create", "--force", "a", "tree", *packing)
        for name, reader in (("theirs", theirs), ("ours", ours)):
            reader.ok(scratch, "extract", "a", "-C", f"{name}{number}", *opening)
            require_same(tree, scratch / f"{name}{number}/tree")
    theirs.ok(scratch, "extract", "-", "-C", "piped", piped=theirs.ok(scratch, "create", "-", "tree"))
    require_same(tree, scratch / "piped/tree")


def reproducible_bytes(theirs: Lzar, ours: Lzar, scratch: Path) -> None:
    real_tree(scratch, ours)
    # The files of data are too short to be claimed.
    by_model = [[f"--codec-for={model}/*={model}:level={level}" for model in MODELS] for level in (1, 3, 7)]
    for preset in (["--fast"], [], ["-7"], ["--best"], ["--ultra"], *by_model):
        found, expected = (
            it.ok(scratch, "create", "--reproducible", "-", "tree", *preset) for it in (theirs, ours)
        )
        require(found == expected, f"--reproducible {' '.join(preset)} gives other bytes")


def history(theirs: Lzar, ours: Lzar, scratch: Path) -> None:
    """Backups to a file and a repository, then rolling back, pruning in place, and a repair."""
    tree = real_tree(scratch, ours)
    shutil.copytree(tree, scratch / "first")
    for night in range(2):
        for archive in ("a.lzar", "repository/"):
            theirs.ok(scratch, "backup", archive, "-C", "tree", ".", "--recovery=5")
        (tree / f"night{night}").mkdir()
        (tree / f"night{night}/file").write_text("new")
        (tree / "empty").write_text(str(night))
    theirs.exits(1, scratch, "diff", "a.lzar", "-C", "tree")
    theirs.ok(scratch, "extract", "repository/", "-C", "tree", "--at=1", "--update", "--delete")
    require_same(scratch / "first", tree)
    require(
        not theirs.ok(scratch, "extract", "a.lzar", "-C", "tree", "--at=1", "--update", "--dry-run"),
        "an update never ends",
    )
    theirs.ok(scratch, "prune", "a.lzar", "--keep-last=1")
    sound = (scratch / "a.lzar").read_bytes()
    (scratch / "hurt.lzar").write_bytes(sound[:5000] + bytes(100) + sound[5100:])
    theirs.ok(scratch, "repair", "hurt.lzar", "-o", "fixed.lzar")
    require((scratch / "fixed.lzar").read_bytes() == sound, "the repair is not exact")
    ours.ok(scratch, "verify", "a.lzar", "repository/")
    require(not list(scratch.rglob(".lzar-*")), "a temporary file is left")


def run_all(theirs: Lzar, ours: Lzar, scratch: Path) -> None:
    for trial in (history, round_trips, reproducible_bytes, frozen_archives):
        (scratch / trial.__name__).mkdir()
        trial(theirs, ours, scratch / trial.__name__)
        print(f"ok  {trial.__name__.replace('_', ' ')}", flush=True)
