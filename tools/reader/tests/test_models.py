"""Archives that lzar writes now with the models, from sound files and from damaged ones."""

import math
import random
import re
from unittest.mock import Mock

import pytest

from ..archive import Archive
from ..codecs import streams
from ..packed import read_packed
from ..primitives import Cursor
from ..records import Kind
from ..states import RULES
from .forge import encode
from .samples import machine_code
from .samples_typed import (
    CITIES,
    aiff,
    csv,
    fits,
    json_document,
    json_lines,
    netcdf,
    npy,
    pack,
    pcm,
    safetensors,
    surface,
    wav,
    wave,
    with_gaps,
)
from .support import lzar, reader


def upper_escapes(text):
    return re.sub(r"(?<=\\u)....", lambda digits: digits[0].upper(), text)


NUMBERS = {
    "weights.safetensors": safetensors,
    "climate.nc": netcdf,
    "sky.fits": fits,
    "line.npy": lambda rng: npy("<d", wave(rng, 3000, 1e6, 1e-9)),
    "halves.npy": lambda rng: npy("<e", wave(rng, 3000, 100)),
    "bytes.npy": lambda rng: npy("<B", [128 + x for x in surface(rng, 60, 70, 120)], 60, 70),
    "little.npy": lambda rng: npy("<i", surface(rng, 50, 60, 1e8), 50, 60),
    "big.npy": lambda rng: npy(">f", surface(rng, 50, 60, 7), 50, 60),
    "long.npy": lambda rng: npy(">Q", [2**63 + x for x in surface(rng, 50, 60, 2**62)], 50, 60),
    "noise.npy": lambda rng: npy(">d", [rng.gauss(0, 1) for _ in range(3000)]),
    "tenths.npy": lambda rng: npy("<f", [round(x, 1) for x in surface(rng, 50, 60, 300)], 50, 60),
    "cents.npy": lambda rng: npy(">d", [round(x * 100) * 0.01 for x in wave(rng, 3000, 50)]),
    "gaps.npy": lambda rng: npy("<d", with_gaps(rng, [round(x, 3) for x in wave(rng, 3001, 9)], math.nan)),
    "raw.bin": lambda rng: pack("<f", surface(rng, 100, 100, 50)),
}
AUDIO = {
    "8-1.wav": lambda rng: wav(rng, 8, 1, 3001),
    "16-2.wav": lambda rng: wav(rng, 16, 2, 9000),
    "24-6.wav": lambda rng: wav(rng, 24, 6, 700),
    "32-2.wav": lambda rng: wav(rng, 32, 2),
    "wasted.wav": lambda rng: wav(rng, 24, 2, wasted=8),
    "rifx.wav": lambda rng: wav(rng, 16, 2, order="big"),
    "8-2.aiff": lambda rng: aiff(rng, 8, 2),
    "16-1.aiff": lambda rng: aiff(rng, 16, 1),
    "24-2.aiff": lambda rng: aiff(rng, 24, 2),
    "32-3.aiff": lambda rng: aiff(rng, 32, 3),
    "raw.pcm": lambda rng: pcm(rng, 16, 2, "little", 1500) + bytes(2001),
}
TABLES = {
    "plain.csv": lambda rng: csv(rng).encode(),
    "long.csv": lambda rng: csv(rng, 3600).encode(),
    "crlf.tsv": lambda rng: csv(rng, separator="\t", end="\r\n").encode(),
    "commas.csv": lambda rng: csv(rng, separator=";").replace(".", ",").encode(),
    "little.csv": lambda rng: ("\ufeff" + csv(rng) + "\U0001f600").encode("utf-16-le"),
    "big.csv": lambda rng: ("\ufeff" + csv(rng)).encode("utf-16-be") + b"\xd8\0\1",
    "dump.sql": lambda rng: ",".join(f"({i},'{rng.choice(CITIES)[1]}',{i * i})" for i in range(900)).encode(),
}
JSON = {
    "lower.jsonl": lambda rng: json_lines(rng).encode(),
    "upper.jsonl": lambda rng: upper_escapes(json_lines(rng)).encode(),
    "nested.json": lambda rng: json_document(rng).encode(),
    "twice.jsonl": lambda rng: b"".join(
        b'{"name": "%s", "title": "%s"}\n' % (2 * (rng.randbytes(9).hex().encode(),)) for _ in range(300)
    ),
    "wide.json": lambda rng: json_document(rng, 100).encode("utf-16"),
}
FILES = {"numbers": NUMBERS, "audio": AUDIO, "table": TABLES, "json": JSON}
MODELS = {name: model for model, files in FILES.items() for name in files}


def sample(name):
    return FILES[MODELS[name]][name](random.Random(name))


def round_trip(directory, files, *options):
    """Returns the blocks of the archive, which has given the files back."""
    archive, source, out = directory / "a.lzar", directory / "in", directory / "out"
    source.mkdir()
    for name, content in files.items():
        (source / name).write_bytes(content)
    lzar("create", archive, "-C", source, *files, "--no-dedup", *options)
    assert reader("extract", archive, "-C", out) == 0
    assert {path.name: path.read_bytes() for path in out.iterdir()} == files
    return Archive(archive.read_bytes()).states[0].of_kind(Kind.BLOCK)


def first_codecs(blocks):
    return sorted(read_packed(block).stages[0].name for block in blocks)


def is_modelled(block):
    body = Cursor(block.body())
    body.varint()
    return body.u8() == streams.MODELLED


@pytest.mark.parametrize("level", [1, 3, 7])
@pytest.mark.parametrize("name", MODELS)
def test_file(name, level, tmp_path):
    [block] = round_trip(tmp_path, {name: sample(name)}, "--codec", f"{MODELS[name]}:level={level}")
    [stage] = read_packed(block).stages
    assert (stage.name, stage.parameters) == (MODELS[name], f"level={level}")
    assert is_modelled(block)


@pytest.mark.parametrize(("level", "method"), [(8, streams.BWT2), (9, streams.LZMA), (10, streams.CM)])
@pytest.mark.parametrize("name", ["little.npy", "16-1.aiff", "dump.sql", "wide.json"])
def test_back_end(name, level, method, tmp_path, monkeypatch):
    lowest, decode = streams.BACK_ENDS[method]
    monkeypatch.setitem(streams.BACK_ENDS, method, (lowest, spy := Mock(wraps=decode)))
    round_trip(tmp_path, {name: sample(name)}, "--codec", f"{MODELS[name]}:level={level}")
    assert spy.called


@pytest.mark.parametrize("options", ["-1", "", "-5", "-9"])
def test_level_chooses_the_models(options, tmp_path):
    rng = random.Random(5)
    files = {"a.npy": npy("<d", wave(rng, 34_000, 1e6, 1e-9)), "a.wav": wav(rng, 32, 2, 34_000)}
    files |= {"a.csv": csv(rng, 2700).encode(), "a.jsonl": json_lines(rng, 1300).encode()}
    assert first_codecs(round_trip(tmp_path, files, *options.split())) == sorted(FILES)


def test_rules_choose_the_models(tmp_path):
    files = {name: sample(name) for name in ("sky.fits", "8-1.wav", "plain.csv", "nested.json")}
    rules = ["*.fits=numbers", "*.wav=audio:level=5", "*.csv=table", "*.json=json:level=1", "*=auto"]
    blocks = round_trip(tmp_path, files, *(f"--codec-for={rule}" for rule in rules))
    assert first_codecs(blocks) == sorted(FILES)
    head = Cursor(Archive((tmp_path / "a.lzar").read_bytes()).states[0].records[0].head())
    head.varint()
    assert head.fields([RULES])[RULES] == encode(
        *(half.encode() for rule in rules for half in rule.split("=", 1))
    )


@pytest.mark.parametrize("model", FILES)
def test_damaged_files_in_one_block(model, tmp_path):
    rng, files = random.Random(model), {}
    for name in FILES[model]:
        content = sample(name)[:20_000]
        changed = bytearray(content)
        for at in [rng.randrange(100), *rng.sample(range(len(content)), 10)]:
            changed[at] = rng.randrange(256)
        files |= {f"cut {name}": content[: len(content) // 2 | 1], f"changed {name}": bytes(changed)}
        files[f"headless {name}"] = content[33:1000]
    assert set(first_codecs(round_trip(tmp_path, files, "--codec", model))) == {model}


@pytest.mark.parametrize("planes", ["false", "true"])
def test_x86(planes, tmp_path):
    code = machine_code(random.Random(4), 8000) + bytes(4000)
    [block] = round_trip(tmp_path, {"code": code}, "--codec", f"x86:planes={planes}+zstd")
    stage = read_packed(block).stages[0]
    assert (stage.name, stage.version, stage.parameters) == ("x86", 2, f"planes={planes}")
