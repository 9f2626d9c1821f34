#!/usr/bin/env python3
"""Runs a fuzzing campaign over the targets in fuzz/, and exits 1 on a finding. See docs/fuzzing.md."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FUZZ = ROOT / "fuzz"
CODECS = ROOT / "crates/codecs/src"
# The targets whose every input writes and reads a whole archive, or compiles a module. They run without a sanitizer.
ARCHIVES = {"archive", "extract", "forged", "repair", "sealed", "signatures", "slots", "wasm"}
# An input that takes this many seconds of CPU counts as a hang.
HANG = 30
LIMITS = ["-rss_limit_mb=2048", "-malloc_limit_mb=512"]
# What the compiler adds so that libFuzzer can see which edges an input takes.
COUNTERS = [
    "-Cpasses=sancov-module",
    *(f"-Cllvm-args=-sanitizer-coverage-{it}" for it in ("level=4", "inline-8bit-counters", "pc-table")),
]
# Their decoders are libraries; the files of ours only call them.
BORROWED = {"zstd", "lz4", "lzma"}
LEAST_COVERAGE = 90

# For each source file, whether each of its lines of code ran.
Lines = dict[Path, dict[int, bool]]


@dataclass
class Outcome:
    """What one target did."""

    target: str
    executions: int = 0
    edges: int = 0
    wall: float = 0
    cpu: float = 0
    finding: str = ""


def rustc_says(key: str) -> str:
    """One line of `rustc -vV`."""
    lines = subprocess.check_output(["rustc", "-vV"], text=True).splitlines()
    return next(line.removeprefix(f"{key}: ") for line in lines if line.startswith(f"{key}: "))


def last_number(pattern: str, log: str) -> int:
    """The number in the last match of `pattern`, or 0."""
    return int(([0, *re.findall(pattern, log)])[-1])


def execute(command: list[str], log: Path) -> tuple[int, float]:
    """Runs a command with its output in `log`, and returns its exit status and CPU seconds."""
    # Recording where each allocation comes from takes a sixth of the time; a replay still shows it.
    env = {"ASAN_OPTIONS": "malloc_context_size=2"} | os.environ
    with log.open("wb") as out, subprocess.Popen(command, stdout=out, stderr=out, env=env) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    return process.returncode, usage.ru_utime + usage.ru_stime


def recurs(command: list[str], artifact: str) -> bool:
    """Replays an input under a limit on CPU time.

    libFuzzer's clock also runs while others have the CPU, and its search for leaks can catch the
    sanitizer's own memory while a thread starts.
    """
    replay = ["sh", "-c", f'ulimit -t {HANG}; exec "$@"', "sh", *command, artifact]
    return subprocess.run(replay, capture_output=True, check=False).returncode != 0


def build(name: str, profile: str, rustflags: list[str], *options: str, **variables: str) -> Path:
    """Builds the fuzzer in a folder of its own, and gives its path."""
    # Naming the target keeps the flags away from build scripts.
    folder, host = ROOT / "target/fuzzers" / name, rustc_says("host")
    command = ["cargo", "build", "--locked", "--package=lzar-fuzz", "--example=fuzzer", *options]
    command += [f"--profile={profile}", f"--target={host}", f"--target-dir={folder}"]
    variables |= {"RUSTC_BOOTSTRAP": "1", "RUSTFLAGS": " ".join(["--cfg=fuzzing", *rustflags])}
    subprocess.run(command, cwd=ROOT, env=os.environ | variables, check=True)
    return folder / host / ("debug" if profile == "dev" else profile) / "examples/fuzzer"


def build_for_parsers() -> Path:
    """Instruments all code, the C libraries too, and runs it under AddressSanitizer."""
    flags = [*COUNTERS, "-Cllvm-args=-sanitizer-coverage-trace-compares", "-Zsanitizer=address"]
    return build(
        "parsers",
        "fuzz",
        flags,
        "--no-default-features",
        CC="clang",
        CFLAGS="-fsanitize=address,fuzzer-no-link",
    )


def build_for_archives() -> Path:
    """Instruments only lzar's own crates, and traces no comparisons, since these targets read input as choices."""
    # The standard library's checks on its own unsafe code would add counters that say nothing about ours.
    flags = [*COUNTERS, "-Zub-checks=no"]
    # Other people's crates get no counters, nor do build scripts, which could not be linked with them.
    scopes = {"": flags, '.package."*"': [], ".build-override": []}
    settings = [f"--config=profile.fuzz{scope}.rustflags={its}" for scope, its in scopes.items()]
    return build("archives", "fuzz", [], "-Zprofile-rustflags", *settings)


def builder(target: str) -> Callable[[], Path]:
    """The function that builds the fuzzer for a target."""
    is_a_module = target == "plugin" and os.environ.get("LZAR_FUZZ_PLUGIN", "").endswith(".wasm")
    return build_for_archives if target in ARCHIVES or is_a_module else build_for_parsers


def aim_at(plugin: Path, samples: list[Path]) -> None:
    """Points the target `plugin` at a file. C source is first built with counters and a sanitizer."""
    for path in (plugin, *samples):
        path.open("rb").close()
    if plugin.suffix == ".c":
        source, plugin = plugin.resolve(), ROOT / "target/fuzzers/plugin.so"
        plugin.parent.mkdir(parents=True, exist_ok=True)
        flags = ["-g", "-O1", "-shared", "-fPIC", "-fsanitize=address,fuzzer-no-link"]
        subprocess.run(["clang", *flags, "-I", ROOT / "spec", source, "-o", plugin], check=True)
    os.environ["LZAR_FUZZ_PLUGIN"] = str(plugin.resolve())
    if samples:
        os.environ["LZAR_FUZZ_SAMPLES"] = os.pathsep.join(str(path.resolve()) for path in samples)
    # Another plugin's inputs would only slow this campaign down.
    shutil.rmtree(FUZZ / "corpus/plugin", ignore_errors=True)


def invocation(binary: Path, target: str) -> list[str]:
    """The command that runs a target within the limits on memory."""
    command = ["env", f"LZAR_FUZZ_TARGET={target}", str(binary), *LIMITS]
    # Without a sanitizer libFuzzer cannot see an allocation, so the kernel must refuse a huge one. With so many
    # edges to an input, weighing the inputs by their rare edges would take longer than running them.
    if builder(target) is build_for_archives:
        return ["prlimit", f"--data={2 << 30}", *command, "-entropic=0"]
    return command


def fuzz(binary: Path, target: str, seconds: int) -> Outcome:
    """Fuzzes one target until it has had `seconds` of CPU time, or it finds something."""
    outcome, command = Outcome(target), invocation(binary, target)
    corpus, artifacts = FUZZ / "corpus" / target, FUZZ / "artifacts" / target
    for folder in corpus, artifacts:
        folder.mkdir(parents=True, exist_ok=True)
    log, start = artifacts / "log", time.monotonic()
    flags = [f"-artifact_prefix={artifacts}/", f"-timeout={HANG}", f"-report_slow_units={HANG}"]
    while outcome.cpu < seconds and not outcome.finding:
        left = f"-max_total_time={max(1, round(seconds - outcome.cpu))}"
        status, cpu = execute([*command, *flags, "-print_final_stats=1", left, str(corpus)], log)
        text = log.read_text(errors="replace")
        outcome.executions += last_number(r"stat::number_of_executed_units: (\d+)", text)
        outcome.edges = max(outcome.edges, last_number(r" cov: (\d+)", text))
        outcome.cpu += cpu
        outcome.wall = time.monotonic() - start
        if status != 0:
            artifact = ["", *re.findall(r"Test unit written to (.+)", text)][-1]
            if Path(artifact).name.startswith(("timeout-", "leak-")) and not recurs(command, artifact):
                Path(artifact).unlink()
            else:
                outcome.finding = os.path.relpath(artifact or log)
    return outcome


def campaign(targets: list[str], seconds: int, jobs: int) -> bool:
    """Builds and fuzzes the targets, prints a row for each, and says whether all were clean."""
    binaries = {group: group() for group in dict.fromkeys(map(builder, targets))}
    print(f"{'target':<14} {'executions':>11} {'edges':>6} {'wall s':>7} {'CPU s':>6}  finding", flush=True)
    clean = True
    with ThreadPoolExecutor(jobs) as pool:
        for done in pool.map(lambda target: fuzz(binaries[builder(target)], target, seconds), targets):
            figures = f"{done.executions:>11,} {done.edges:>6} {done.wall:>7.0f} {done.cpu:>6.0f}"
            print(f"{done.target:<14} {figures}  {done.finding or 'none'}", flush=True)
            clean &= not done.finding
    return clean


def llvm_tool(name: str) -> str:
    """The tool that matches rustc's LLVM: rustup's, or else the system's."""
    sysroot = subprocess.check_output(["rustc", "--print", "sysroot"], text=True).strip()
    major = rustc_says("LLVM version").split(".")[0]
    found = shutil.which(f"{sysroot}/lib/rustlib/{rustc_says('host')}/bin/{name}")
    found = found or shutil.which(f"{name}-{major}")
    return found or sys.exit(f"no {name}: install rustup's llvm-tools, or the package llvm-{major}")


def lines_run(binary: Path, target: str) -> Lines:
    """Replays a target's corpus in a build that counts lines."""
    inputs = sorted(str(path) for path in (FUZZ / "corpus" / target).glob("*"))
    if not inputs:
        sys.exit(f"{target} has no corpus yet")
    raw, merged = binary.with_name(f"{target}.profraw"), binary.with_name(f"{target}.profdata")
    environment = os.environ | {"LLVM_PROFILE_FILE": str(raw), "LZAR_FUZZ_TARGET": target}
    subprocess.run([str(binary), *inputs], env=environment, capture_output=True, check=True)
    subprocess.run([llvm_tool("llvm-profdata"), "merge", "-sparse", str(raw), "-o", str(merged)], check=True)
    export = [llvm_tool("llvm-cov"), "export", "-format=lcov", f"-instr-profile={merged}", str(binary)]
    lines: Lines = {}
    for record in subprocess.check_output([*export, str(CODECS)], text=True).split("SF:")[1:]:
        counts = re.findall(r"^DA:(\d+),(\d+)", record, re.MULTILINE)
        lines[Path(record.splitlines()[0]).resolve()] = {int(line): count != "0" for line, count in counts}
    return lines


def show_coverage(name: str, runs: Iterable[Lines]) -> bool:
    """Prints how much of one file or folder of the codecs any of `runs` reached, and what none did."""
    ran: dict[tuple[str, int], bool] = {}
    for path, lines in (item for run in runs for item in run.items()):
        if CODECS / name in (path.with_suffix(""), path.parent):
            for line, hit in lines.items():
                ran[path.name, line] = hit or ran.get((path.name, line), False)
    percent = 100 * sum(ran.values()) / len(ran)
    missed = " ".join(f"{file}:{line}" for (file, line), hit in sorted(ran.items()) if not hit)
    print(f"{name:<8} {sum(ran.values()):>4} of {len(ran):>4} {percent:>5.1f}%  {missed}", flush=True)
    return percent >= LEAST_COVERAGE


def line_coverage(targets: list[str], jobs: int) -> bool:
    """Prints the coverage of each codec of ours by its own target, and says whether all have enough."""
    codecs = [target.removeprefix("decode_") for target in targets if target.startswith("decode_")]
    codecs = [codec for codec in codecs if codec not in BORROWED]
    if not codecs:
        sys.exit("--lines needs the target of a decoder that is not a library's")
    binary = build(
        "lines", "dev", ["-Cinstrument-coverage"], "--config=profile.dev.package.lzar-codecs.opt-level=0"
    )
    with ThreadPoolExecutor(jobs) as pool:
        runs = list(pool.map(lambda codec: lines_run(binary, f"decode_{codec}"), codecs))
    print("codec    lines run            missed")
    enough = [show_coverage(codec, [run]) for codec, run in zip(codecs, runs, strict=True)]
    show_coverage("parts", runs)
    return all(enough)


def all_targets() -> list[str]:
    """The name of every target."""
    command = ["cargo", "build", "--quiet", "--locked", "--workspace", "--example=fuzzer"]
    subprocess.run([*command, "--target-dir=target"], cwd=ROOT, check=True)
    return sorted(subprocess.check_output([ROOT / "target/debug/examples/fuzzer"], env={}, text=True).split())


def main() -> int:
    """Parses the arguments and runs what they ask for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="default: all")
    parser.add_argument(
        "--seconds", type=int, default=300, help="of CPU time for each target; 0 skips the fuzzing"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="targets that run at once")
    lines = f"then measure each codec's line coverage from its corpus, and fail below {LEAST_COVERAGE}%%"
    parser.add_argument("--lines", action="store_true", help=lines)
    plugin = "fuzz this plugin instead: a shared library, a .wasm module, or a .c file"
    parser.add_argument("--plugin", type=Path, metavar="FILE", help=plugin)
    sample = "a file of the kind that the plugin is for"
    parser.add_argument("--sample", type=Path, action="append", default=[], metavar="FILE", help=sample)
    args = parser.parse_args()
    if (args.plugin and (args.targets or args.lines)) or (args.sample and not args.plugin):
        parser.error("--plugin takes neither a TARGET nor --lines, and --sample needs --plugin")
    if args.jobs < 1 or args.seconds < (0 if args.lines else 1):
        parser.error("--jobs must be positive, and so must --seconds without --lines")
    try:
        if args.plugin:
            aim_at(args.plugin, args.sample)
            return 0 if campaign(["plugin"], args.seconds, 1) else 1
        known = all_targets()
        if unknown := set(args.targets) - set(known):
            parser.error(f"no target {', '.join(sorted(unknown))}; there are {', '.join(known)}")
        targets = args.targets or known
        clean = args.seconds == 0 or campaign(targets, args.seconds, args.jobs)
        return 0 if clean and (not args.lines or line_coverage(targets, args.jobs)) else 1
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"fuzz.py: {str(error)[:300]}")


if __name__ == "__main__":
    sys.exit(main())
