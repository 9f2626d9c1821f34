"""Corners of the models' pages that lzar never writes: both readers must draw the same conclusion from them.

Each case is a codec, a stream and its content. A damaged stream's content is what a careless decoder would
make of it, so that the block's hash does not hide a missing check.
"""

import lzma
import struct

import pytest
import zstandard

from ..primitives import hash_of
from ..records import Kind
from .forge import Forge, Piece, begin, block, catalog, columns, encode, varint
from .forge_models import framed, integers, part, stored, texts, zigzag
from .support import reader, run_lzar

HELLO, EMPTY = b"hello", stored(b"")
LZMA2 = [{"id": lzma.FILTER_LZMA2, "dict_size": 4096}]
METHODS = {1: zstandard.compress(HELLO), 2: b"\0" + HELLO, 4: b"\0" + HELLO}
METHODS[3] = lzma.compress(HELLO, lzma.FORMAT_RAW, filters=LZMA2)
U8, U16, I64, F8, F24, F32 = 0, 1, 15, 16, 18, 19


def plain(*entries, n=5, form=0):
    return "table", framed(n, *entries, form=form), HELLO


def coded(method, level):
    _, stream, _ = plain(EMPTY, EMPTY, encode(5, method, METHODS[method]))
    return f"table:{level}", stream, HELLO


def model(name, content, *items):
    return name, part(len(content), *items), content


def array(content, element, *items):
    return model("numbers", content, [b""], 1, element, 1, 0, 0, len(content) // (element % 8 + 1), *items)


def byte_grid(content, streams):
    return array(content, U8, 1, 0, 0, 0, streams)


def clip(fields, weights=(), form=0, length=64, first=0, sample=b"\0"):
    """One channel, whose residuals are 0 but for the first."""
    sequences = integers(*weights) + integers(first, *[0] * (length - 1))
    return model("audio", sample * length, [b""], 1, 0, form, 1, length, len(weights), [fields], sequences)


def rows(content, count, *column):
    """A table of whole rows."""
    return model("table", content, 0, 0, [bytes(count)], 1, *column)


def number(content, fields, form=1, value=0, least=0, unit=1, extra=1, exceptions=()):
    """A list of one number, with the fields of decimals or of a pattern."""
    middle = len(content) + extra, [bytes([form])], *texts(*exceptions)
    return rows(content, 1, 0, *fields, *middle, 0, zigzag(least), unit, integers(value))


def decimals(scale, prefix=b""):
    return 1, prefix, b"", ord("."), scale


def pairs(content, count, first, second):
    return model("table", content, 0, 1, 44, 59, 2, [b"\1" * count], 3, 0, 0, *texts(), *first, *second)


def keyed(key=2, misses=b"\2"):
    return 3, 3, 0, *texts(b"x", b"y"), key, [misses, b"\1"]


KEY = 1, 3, 0, *texts(b"a", b"b"), [b"\0\1\1"]


def wide(content, text, *runs):
    table = 0, [b"\0"], 1, 0, 0, *texts(text)
    return model("table", content, len(runs) // 3, *runs, len(text), *table)


def steps(content, glues, sources, *items):
    return model("json", content, 0, *texts(*glues), *sources, *items)


def many_arrays(count):
    """Beside a rest of 2,000 bytes, the allowance holds 1,083 empty arrays."""
    return model("numbers", bytes(2000), [bytes(2000)], count, *[U8] * count, 0, *[0] * count, [b""] * count)


def wide_steps(count):
    """More steps than the part has bytes, but no more than its text has."""
    items = *texts("ツ".encode(), b""), 0, 0, count, [b"\0" + b"\1" * (count - 1)], 0
    return model("json", b"\xc4\x30", 1, 0, 1, 1, 3, *items)


def every_charge(padding):
    """A wide run, an escaped text, decimals and a dictionary. An unused glue charges twice its `padding`."""
    glues = 3, 1, padding + 9, [b"\xc3\xa9\n\n" + bytes(padding) + b"\n", b""]
    number = 0, *decimals(0), 2, [b"\1"], *texts(), 0, 0, 1, integers(7)
    word = 1, 1, 0, *texts(b"a")
    items = 1, 7, 1, 1, 8, *glues, 1, 2, 0, 2, [b"\0\1"], 2, *number, *word
    return model("json", b"\\u00e97a\0", *items)


def many_kinds(count):
    return steps(bytes(20000), [bytes(20000)] + [b""] * (count - 1), [0] * count, 1, [b"\0", b"\0"], 0)


def many_columns(count):
    return steps(b"a", [b"a"], [0], 1, count, *(0, 0, *texts()) * count)


def many_entries(count):
    return rows(bytes(200000), 1, 1, 1, 0, *texts(bytes(200000), *[b""] * (count - 1)), [b"\0", b"\0"])


SOUND = {
    "no parts": ("json", b"", b""),
    "two parts": ("audio", part(2, [b"he"], form=0) + part(3, [b"llo"], form=0), HELLO),
    "pool": plain(stored(HELLO), EMPTY, b"\5\5"),
    "zstd": coded(1, 1),
    "bwt2": coded(2, 8),
    "lzma": coded(3, 8),
    "cm": coded(4, 10),
    "nearly the whole allowance": many_arrays(1083),
    "a byte short of the allowance": every_charge(32729),
    "most kinds": many_kinds(16384),
    "most columns": many_columns(4096),
    "most entries": many_entries(65535),
    "ignored low bits": byte_grid(b"\1", [b"\7", b"", b"", b"", b"\1", b"\xfe", b""]),
    "largest scale": byte_grid(b"\1", [b"\x76", b"", b"", b"\xff", b"", b"\2" + bytes(6), b"\1"]),
    "float of one byte": array(b"\x81", F8, 0, [b"\3"]),
    "float of three bytes": array(b"\xff\xff\xff", F24, 1, 0, 0, 0, integers(zigzag(-(2**23)))),
    "ordinal beyond the width": array(b"\1\0", U16, 1, 0, 0, 0, integers(zigzag(65537))),
    "fill beyond the width": array(b"\1", U8, 1, 0, 1, zigzag(257), 0, [b"\1"], integers()),
    "tap as far as the count": array(b"\1\1", U8, 1, 0, 0, 1, 2, 9, integers(2, 0)),
    "total that wraps": array(
        struct.pack("<3q", 0, 2**62, 2**62 - 2**54), I64, 1, 0, 0, 1, 2, zigzag(5), integers(0, 2**63, 0)
    ),
    "dividend that wraps": array(
        struct.pack("<f", -1 / 3), F32, 1, 3, 0, 0, integers(zigzag(2**52 - 1)), integers(0)
    ),
    "no clips": model("audio", HELLO, [HELLO], 0, 0, [b""], integers(), integers()),
    "wide unsigned samples": clip(b"\x40" + bytes(4), form=13, sample=b"\x80\0"),
    "wide weight and residual": clip(b"\x40\0\0\1\0", [zigzag(2**32 + 1)], first=2**32 + 2, sample=b"\1"),
    "sample that wraps": clip(b"\x40\4\0\1\0", [zigzag(1)], first=zigzag(25), sample=b"\x90"),
    "inner line feeds": rows(b"a\n\nbc\n", 3, 0, 0, 3, 0, [b"a\n\nb\nc\n\n\n", encode(0, 0, 1)]),
    "escapes": rows(b"\\u0001\\u0FFF", 1, 0, 0, 1, 2, 13, [b"\x80\x01\xf0\xff\xff\n", b""]),
    "more places than the scale": number(b"0." + b"0" * 38 + b"15", decimals(1), 42, 15),
    "fewer places than the scale": number(b"-0", decimals(2), 2, least=-15),
    "least number": number(b"-9223372036854775808", decimals(0), value=2, unit=2**62),
    "negative pattern": number(
        b"18-446744073709551615", (2, b"-" * 21, 2, 0, 2, 99, 3, 18, 10**18), least=-1
    ),
    "pattern without groups": number(b"x", (2, b"x", 0)),
    "steps that wrap": rows(b"bab", 3, 2, 3, 0, *texts(b"a", b"b"), [b"\1\1\1"]),
    "later key": pairs(b"x,a;y,b;y,b;", 3, keyed(), KEY),
    "unused shape without columns": model("table", b"a", 0, 1, 44, 10, 0, [b"\0"], 1, 0, 0, *texts(b"a")),
    "wide runs": wide(b"<a\0\0\xe9>", b"<a\xc3\xa9>", 1, 1, 1, 0, 2, 1),
    "steps counted against the text": wide_steps(3),
    "value of the step before": steps(b"<=a<a", [b"<", b"="], [0, 1], 3, [b"\0\1\0"], 1, 0, 0, *texts(b"a")),
    "unused kind without a column": steps(b"a", [b"a", b"b"], [0, 9], 1, [b"\0"], 0),
}

DAMAGED = {
    "empty part": ("json", part(0, [b""], form=0) + part(5, [HELLO], form=0), HELLO),
    "byte after the parts": ("json", part(5, [HELLO], form=0) + b"\0", HELLO),
    "part beyond the block": plain(EMPTY, EMPTY, stored(HELLO + b"!"), n=6),
    "form of a part": plain(EMPTY, EMPTY, stored(HELLO), form=2),
    "one stream": plain(stored(HELLO)),
    "pool in the pool": plain(b"\5\5", EMPTY, stored(HELLO)),
    "pool left over": plain(stored(HELLO + b"!"), EMPTY, b"\5\5"),
    "header left over": plain(EMPTY, stored(b"\0"), stored(HELLO)),
    "stream left over": plain(EMPTY, EMPTY, stored(HELLO), EMPTY),
    "method 6": plain(EMPTY, EMPTY, encode(5, 6, HELLO)),
    "bwt2 at level 7": coded(2, 7),
    "lzma at level 7": coded(3, 7),
    "cm at level 9": coded(4, 9),
    "beyond the allowance": many_arrays(1084),
    "a byte beyond the allowance": every_charge(32730),
    "too many kinds": many_kinds(16385),
    "too many columns": many_columns(4097),
    "too many entries": many_entries(65536),
    "scale 119": byte_grid(b"\1", [b"\x77", b"", b"", b"", b"\0", b"\2" + bytes(7), b""]),
    "scale left over": byte_grid(b"\0", [b"\0\0"] + [b""] * 6),
    "token left over": byte_grid(b"\0", integers(0, 0)),
    "overflow left over": byte_grid(b"\0", integers(0)[:6] + [b"\0"]),
    "bit past a bitmap": array(b"\1", U8, 1, 0, 1, 2, 0, [b"\3"], integers()),
    "sort 3": array(b"a", 24, 0, [b"a"]),
    "element 64": array(b"a", 64, 0, [b"a"]),
    "form of an array": array(b"\0", U8, 2, 0, 0, 0, integers(0)),
    "long plane": array(b"a", U8, 0, [b"ab"]),
    "divisor of an integer": array(bytes(8), I64, 1, 1, 0, 0, integers(0), integers(0)),
    "large divisor": array(bytes(4), F32, 1, 2**50 + 1, 0, 0, integers(0), integers(0)),
    "tap at 1": array(bytes(2), U8, 1, 0, 0, 1, 1, 0, integers(0, 0)),
    "tap beyond the count": array(bytes(2), U8, 1, 0, 0, 1, 3, 0, integers(0, 0)),
    "two taps at one distance": array(bytes(2), U8, 1, 0, 0, 2, 2, 0, 2, 0, integers(0, 0)),
    "short clip": clip(b"\x3f" + bytes(4), length=63),
    "form of a sample": clip(b"\x40" + bytes(4), form=16),
    "empty frame": clip(bytes(5) + b"\x40" + bytes(4)),
    "frame beyond its clip": clip(b"\x41" + bytes(4)),
    "long frame": clip(varint(8193) + bytes(4), length=8193),
    "32 wasted bits": clip(b"\x40\x20\0\0\0"),
    "first channel coupled": clip(b"\x40\0\1\0\0"),
    "order 33": clip(b"\x40\0\0\x21\0", [0] * 33),
    "shift 32": clip(b"\x40\0\0\0\x20"),
    "weight missing": clip(b"\x40\0\0\1\0"),
    "weight left over": clip(b"\x40" + bytes(4), [0]),
    "field left over": clip(b"\x40" + bytes(5)),
    "bytes after the last value": rows(b"a", 1, 0, 0, 1, 0, [b"a\nb", b""]),
    "inner line feed at the end": rows(b"a", 1, 0, 0, 1, 0, [b"a\n\n", b"\1"]),
    "inner line feed left over": rows(b"a", 1, 0, 0, 1, 0, [b"a\n", b"\1"]),
    "count of a text list": rows(b"a", 1, 0, 0, 2, 0, [b"a\n", b""]),
    "escaping 3": rows(b"a", 1, 0, 0, 1, 3, 2, [b"a\n", b""]),
    "length of an escaped text": rows(b"a", 1, 0, 0, 1, 1, 3, [b"a\n", b""]),
    "short length of a list": number(b"7", decimals(0), value=7, extra=0),
    "long length of a list": number(b"7", decimals(0), value=7, extra=2),
    "exception left over": number(b"7", decimals(0), value=7, exceptions=[b""]),
    "form 43": number(b"0." + b"0" * 41, decimals(0), 43),
    "scale 19": number(b"0", decimals(19)),
    "long prefix": number(bytes(65) + b"0", decimals(0, bytes(65))),
    "form of a pattern": number(b"0", (2, b"x", 1, 0, 1, 10), form=2),
    "radix 0": number(b"0", (2, b"x", 1, 0, 1, 0)),
    "radix 11": number(b"0", (2, b"x", 1, 0, 1, 11)),
    "groups that overlap": number(b"0", (2, b"x", 2, 0, 1, 10, 0, 1, 10)),
    "number beyond its pattern": number(b"0", (2, b"x", 1, 0, 1, 10), value=10),
    "step beyond the entries": rows(b"a", 1, 2, 1, 0, *texts(b"a", b"b"), [b"\2"]),
    "no entries": rows(b"a", 1, 1, 1, 0, *texts()),
    "count beyond the part": rows(b"a", 2, 1, 2, 0, *texts(b"a", b""), [b"\0\1"]),
    "its own key": pairs(b"x,a;y,b;y,b;", 3, keyed(1), KEY),
    "missing key": pairs(b"x,a;y,b;y,b;", 3, keyed(3), KEY),
    "list for a key": pairs(b"x,a;y,b;y,b;", 3, keyed(), (0, 0, *texts(b"a", b"b", b"b"))),
    "value left over": rows(b"a", 1, 0, 0, *texts(b"a", b"")),
    "value missing": rows(b"a", 2, 0, 0, *texts(b"a")),
    "column without a shape": model("table", b"a", 0, 0, [b"\0"], 2, 0, 0, *texts(b"a"), 0, 0, *texts()),
    "row without columns": model("table", b"\n", 0, 1, 44, 10, 0, [b"\1"], 1, 0, 0, *texts()),
    "order of a wide run": wide(b"\0a", b"a", 0, 3, 1),
    "unit cut short": wide(b"\xc0\0", b"\xc3", 0, 1, 1),
    "more steps than the text has bytes": wide_steps(4),
    "source 4097": steps(b"a", [b"a", b"b"], [0, 4097], 1, [b"\0"], 0),
    "source without a column": steps(b"a", [b"a"], [1], 1, 0),
    "column that no step uses": steps(b"a", [b"a"], [0], 1, 1, 0, 0, *texts(b"")),
}


def verify(directory, name, version, parameters, stream, content):
    """The exit codes of this reader and of lzar."""
    stage = encode(name.encode(), version, parameters.encode(), b"", len(content), b"")
    piece = Piece(Kind.BLOCK, b"\1" + hash_of(content) + b"\1" + stage, stream, row=b"\1")
    archive = directory / "a.lzar"
    archive.write_bytes(Forge().add_state(begin(), catalog(columns(b"a")), block(), piece).data)
    return reader("verify", archive), run_lzar("verify", archive).returncode


@pytest.mark.parametrize("name", SOUND | DAMAGED)
def test_stream(name, tmp_path, capsys):
    spec, stream, content = (SOUND | DAMAGED)[name]
    codec, _, level = spec.partition(":")
    expected = 0 if name in SOUND else 3
    assert verify(tmp_path, codec, 1, f"level={level or 3}", stream, content) == (expected, expected)
    assert "hash" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "version", "parameters", "expected"),
    [
        ("x86", 1, "", 0),
        ("x86", 2, "planes=true", 0),
        ("x86", 1, "planes=false", 4),
        ("x86", 2, "", 4),
        ("x86", 3, "planes=true", 4),
        ("table", 1, "level=0", 4),
        ("table", 1, "level=11", 4),
        ("table", 1, "", 4),
        ("table", 2, "level=3", 4),
    ],
)
def test_versions_and_parameters(name, version, parameters, expected, tmp_path):
    stream = bytes(16) if name == "x86" else b""
    assert verify(tmp_path, name, version, parameters, stream, b"") == (expected, expected)
