"""Cross compilers from Debian's packages. Its Rust comes with the source of the standard library, which is built too."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
OUT = ROOT / "target/cross"
EXAMPLES = ROOT / "examples/plugins"
RUST = ["rustc-web", "cargo-web", "rust-web-src"]
ZIG = "ziglang==0.17.1"
# The frameworks of macOS that lzar links to, and the crates that declare their functions.
FRAMEWORKS = {"CoreFoundation": "core-foundation-sys", "Security": "security-framework-sys"}
# Under emulation these take many minutes, unless they are optimised and their debug assertions are off.
BUSIEST = ["lzar-base", "lzar-codecs", "lzar-core", "lzar-format", "salsa20", "scrypt"]


class Target(NamedTuple):
    triple: str
    packages: list[str]
    # What the names of its C compiler and archiver start with.
    prefix: str = ""
    # What even a type check needs.
    to_check: tuple[str, ...] = ()


TARGETS = {
    "windows": Target(
        "x86_64-pc-windows-gnu",
        ["gcc-mingw-w64-x86-64-posix", "wine", "wine64"],
        "x86_64-w64-mingw32-",
        # The standard library runs its dlltool.
        ("binutils-mingw-w64-x86-64",),
    ),
    "arm64": Target(
        "aarch64-unknown-linux-gnu",
        ["gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross", "qemu-user"],
        "aarch64-linux-gnu-",
    ),
    "macos": Target("aarch64-apple-darwin", []),
    "wasm": Target("wasm32-unknown-unknown", ["lld-22"]),
}


def install(packages: list[str]) -> None:
    if subprocess.run(["dpkg", "-s", *packages], capture_output=True, check=False).returncode != 0:
        apt = [*(["sudo"] if os.geteuid() else []), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        subprocess.run([*apt, "update"], check=True)
        subprocess.run(
            [*apt, "install", "-y", "--no-install-recommends", *packages],
            check=True,
            stdout=subprocess.DEVNULL,
        )


def script(path: Path, text: str) -> str:
    """Writes a program, unless it is there as it should be: a new time would make cargo build again."""
    if not path.exists() or path.read_text() != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o755)
    return str(path)


def framework_stubs(folder: Path) -> None:
    """Apple's SDK is only for its own machines. A linker needs no more of a framework than its path and its names."""
    command = [
        "cargo",
        "metadata",
        "--locked",
        "--format-version=1",
        "--filter-platform=aarch64-apple-darwin",
    ]
    packages = json.loads(subprocess.check_output(command, cwd=ROOT))["packages"]
    for name, crate in FRAMEWORKS.items():
        sources = (Path(it["manifest_path"]).parent / "src" for it in packages if it["name"] == crate)
        text = "".join(file.read_text() for source in sources for file in source.rglob("*.rs"))
        symbols = sorted(set(re.findall(r"pub (?:fn|static(?: mut)?) (\w+)", text)))
        script(
            folder / f"{name}.framework/{name}.tbd",
            "--- !tapi-tbd\ntbd-version: 4\ntargets: [ arm64-macos ]\n"
            f"install-name: /System/Library/Frameworks/{name}.framework/Versions/A/{name}\n"
            f"exports:\n  - targets: [ arm64-macos ]\n    symbols: [ {', '.join(f'_{it}' for it in symbols)} ]\n...\n",
        )


def zig() -> tuple[str, str]:
    """A C compiler and an archiver for macOS."""
    home = OUT / "zig"
    if not (home / "ziglang").exists():
        subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--target", home, ZIG], check=True)
    framework_stubs(home / "frameworks")
    # Rust strips with this program, which Debian leaves out. The binary only stays larger.
    script(home / "tools/rust-objcopy", "#!/bin/sh\n")
    compiler = f"""#!/bin/bash
kept=()
while (($#)); do
  case $1 in
    -arch) shift ;;
    # Zig has its own name for the target, and nothing here calls iconv.
    --target=* | -mmacosx-version-min=* | -liconv) ;;
    *) kept+=("$1") ;;
  esac
  shift
done
exec '{home}/ziglang/zig' cc -target aarch64-macos.11.0 -fno-sanitize=all -F '{home}/frameworks' "${{kept[@]}}"
"""
    return script(home / "cc", compiler), script(
        home / "ar", f"#!/bin/sh\nexec '{home}/ziglang/zig' ar \"$@\"\n"
    )


class Toolchain:
    def __init__(self, name: str, checks_only: bool) -> None:
        self.name, self.target = name, TARGETS[name]
        install([*RUST, *(self.target.to_check if checks_only else self.target.packages)])
        if checks_only:
            # Nothing is linked, so the C libraries need not be compiled.
            compiler = archiver = "true"
        elif name == "macos":
            compiler, archiver = zig()
        elif name == "wasm":
            compiler = archiver = "wasm-ld-22"
        else:
            compiler, archiver = f"{self.target.prefix}gcc", f"{self.target.prefix}ar"
        key = self.target.triple.replace("-", "_")
        self.environment = os.environ | {
            "PATH": f"{os.environ['PATH']}:{OUT / 'zig/tools'}",
            "RUSTC": "/usr/bin/rustc",
            "RUSTC_BOOTSTRAP": "1",
            "CARGO_INCREMENTAL": "0",
            f"CC_{key}": compiler,
            f"AR_{key}": archiver,
            f"CARGO_TARGET_{key.upper()}_LINKER": compiler,
            f"CARGO_TARGET_{key.upper()}_RUSTFLAGS": "-Dwarnings" if checks_only else "",
        }

    def cargo(self, command: str, crate: Path, level: int | None, *flags: str) -> Path:
        """Runs cargo at this level of optimisation, or else for a release, and gives the folder of its output."""
        profile = "release" if level is None else "dev"
        settings = [f"profile.{profile}.panic='abort'"]
        if level is not None:
            rest = 0 if self.name == "arm64" else level
            settings += [f"profile.dev.opt-level={level}", f"profile.dev.package.'*'.opt-level={rest}"]
            settings += ["profile.dev.build-override.opt-level=0"]
            for it in BUSIEST if rest < level else []:
                settings += [
                    f"profile.dev.package.{it}.{to}" for to in ("opt-level=2", "debug-assertions=false")
                ]
        words = [
            "/usr/bin/cargo",
            command,
            "--quiet",
            "--locked",
            "-Zbuild-std=std,panic_abort",
            f"--profile={profile}",
        ]
        words += [
            f"--target={self.target.triple}",
            f"--target-dir={OUT}",
            *(f"--config={it}" for it in settings),
        ]
        subprocess.run([*words, *flags], cwd=crate, env=self.environment, check=True)
        return OUT / self.target.triple / ("release" if level is None else "debug")

    def check(self) -> None:
        """The other features have no code for any one platform."""
        if self.name == "wasm":
            for name in ("brotli", "fastq"):
                self.cargo("check", EXAMPLES / name, 0)
        else:
            self.cargo("check", ROOT, 0, "--package=lzar", "--no-default-features", "--features=cli,mount")

    def build_lzar(self, is_release: bool) -> Path:
        folder = self.cargo(
            "build", ROOT, None if is_release else 0 if self.name == "macos" else 1, "--package=lzar"
        )
        return folder / ("lzar.exe" if self.name == "windows" else "lzar")
