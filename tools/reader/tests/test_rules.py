"""Corners of FORMAT.md that lzar never writes: both readers must draw the same conclusion from them."""

import struct
from dataclasses import replace
from pathlib import Path
from zlib import crc32

import pytest

from ..records import Kind
from .forge import Forge, Piece, begin, block, catalog, columns, encode, packed, stage, varint
from .support import assert_same_extraction, reader, run_lzar

NO_EXTENTS = dict.fromkeys(["counts", "blocks", "offsets", "lengths"], b"")
NO_METADATA = dict.fromkeys(["modes", "owners", "owner_table", "seconds", "nanoseconds"], b"")
FILE = catalog(columns(b"a"))
CONTINUES = columns(b"a", flags=b"\x40")
DIRECTORY = columns(b"a", flags=b"\1", **NO_EXTENTS)


def state(*pieces: Piece) -> Forge:
    return Forge().add_state(*pieces)


def beside_a_file(*pieces: Piece) -> Forge:
    return state(begin(), FILE, block(), *pieces)


def catalogs(*each: bytes) -> Forge:
    return state(begin(), *map(catalog, each), block())


def entries(*paths: bytes, **changes: bytes) -> Forge:
    return catalogs(columns(*paths, **changes))


def linked(flags: bytes = b"\x08\x08", **changes: bytes) -> Forge:
    return entries(b"a", b"b", flags=flags, links=b"\1\1", **changes)


def removing(path: bytes, *paths: bytes, scope: bytes = b"\0") -> bytes:
    return columns(*paths, removals=scope + path + b"\0")


def resuming(start: int = 5, **changes: bytes) -> bytes:
    return columns(b"a", flags=b"\x20", starts=varint(start), **NO_METADATA, **changes)


def with_stage(name: bytes, parameters: bytes = b"", decoder: bytes = b"") -> Forge:
    return state(begin(), FILE, block(chain=b"\1" + stage(5, name, parameters, decoder)))


def parity(offset: int = 0, parts: int = 1, shard_length: int = 64) -> Piece:
    """A group for 24 bytes, sound if they are the file header. One data shard is its own recovery shard."""
    shard = Forge().data.ljust(64, b"\0")
    head = bytes([0, parts]) + encode(shard_length, 1, 1) + struct.pack("<QQ", offset, 24)
    return Piece(Kind.PARITY, head, 2 * struct.pack("<I", crc32(shard)) + shard)


def in_an_earlier_state(*pieces: Piece) -> Forge:
    return beside_a_file(*pieces).add_state(begin())


SOUND = {
    "percentage without parity": state(begin(0, 3, b"\5")),
    "no rules": state(begin(0, 17, b"")),
    "rules": state(begin(0, 17, encode(b"*.\xff", b"auto", b"", b"no such codec"))),
    "odd record with an unknown flag": beside_a_file(Piece(9, flags=1)),
    "parity with an unknown flag": beside_a_file(Piece(Kind.PARITY, b"x", b"y", flags=1)),
    "parity in an earlier state only": in_an_earlier_state(parity()),
    "empty block": beside_a_file(block(1, data=b"")),
    "greatest block number": beside_a_file(block(2**64 - 1)),
    "tuning that is not UTF-8": beside_a_file(block(1, b"\1" + encode(b"store", 1, b"", b"\xff", 5, b""))),
    "absent decoder for a built-in codec": with_stage(b"store", decoder=bytes(32)),
    "parameter": with_stage(b"delta", b"distance=9"),
    "chunk list with wrong hints": beside_a_file(Piece(Kind.CHUNK_LIST, b"\7\2", b"\0x")),
    "chunk list with an even field": beside_a_file(Piece(Kind.CHUNK_LIST, b"\0\0\2\0", b"\5")),
    "chunk list with CRCs": beside_a_file(Piece(Kind.CHUNK_LIST, b"\0\0" + encode(1, b"\2xy"), b"\5")),
    "chunk list with wide CRCs": beside_a_file(Piece(Kind.CHUNK_LIST, b"\0\0" + encode(1, b"\5x"), b"\5")),
    "chunk list with an empty field": beside_a_file(Piece(Kind.CHUNK_LIST, b"\0\0" + encode(1, b""), b"\5")),
    "empty catalog": catalogs(columns()),
    "owner by name": entries(b"a", owner_table=encode(77, 77, b"root", b"\xff\0")),
    "removal that climbs": catalogs(removing(b"../x", b"a")),
    "removal with a trailing slash": catalogs(columns(b"a/b"), removing(b"a/", scope=b"\1")),
    "removal of a directory alone": catalogs(DIRECTORY, columns(b"a/b"), removing(b"a")),
    "removal below no entry": catalogs(columns(b"a/b", b"a.b", b"ab"), removing(b"a", scope=b"\1")),
    "removed and added in one state": catalogs(columns(b"a"), removing(b"a", b"a")),
    "removed between its parts": catalogs(CONTINUES, resuming(removals=b"\0a\0")),
    "directory replaces a file": beside_a_file().add_state(begin(), catalog(DIRECTORY)),
    "later part of a link points back": state(
        begin(), catalog(columns(b"a", flags=b"\x48", links=b"\1")), block(), catalog(resuming())
    ),
    "links": linked(),
    "links that are symlinks": linked(b"\x0a\x0a", targets=b"x\0x\0", **NO_EXTENTS),
    "links that differ in time": linked(seconds=b"\0\2"),
    "links that differ in being whole": linked(b"\x08\x88"),
    "links cut differently": linked(counts=b"\1\2", blocks=b"\1\1\1", offsets=b"\0\x0a\1", lengths=b"\5\2\3"),
    "links from two states": entries(b"a", flags=b"\x08", links=b"\1").add_state(
        begin(), catalog(columns(b"b", flags=b"\x08", links=b"\1"))
    ),
}

DAMAGED = {
    "label that is not UTF-8": state(begin(0, 1, b"\xff")),
    "percentage of 0": state(begin(0, 3, b"\0")),
    "short time of clamping": state(begin(0, 5, b"\1")),
    "block size of 0": state(begin(0, 9, bytes(4))),
    "rule without a spec": state(begin(0, 17, encode(b"*"))),
    "rule that is cut short": state(begin(0, 17, encode(b"*", b"auto")[:-1])),
    "spec that is not UTF-8": state(begin(0, 17, encode(b"*", b"\xff"))),
    "tags that descend": state(begin(0, 13, b"", 11, b"")),
    "begin with a body": state(Piece(Kind.BEGIN, b"\0", b"x")),
    "two begins": beside_a_file(begin()),
    "two indexes": beside_a_file(packed(Kind.INDEX, b"\0")),
    "long end": Forge().add_state(begin(), end_tail=b"\1\0"),
    "odd record between states": beside_a_file().add_state(Piece(9), begin()),
    "unused block of the wrong length": beside_a_file(block(1, b"\1" + stage(4))),
    "block number taken": beside_a_file().add_state(begin(), block()),
    "block in a later state": state(begin(), FILE).add_state(begin(), block()),
    "no stage": beside_a_file(block(1, b"\0")),
    "parameters that are not UTF-8": with_stage(b"store", b"\xff"),
    "short decoder hash": with_stage(b"store", decoder=b"x"),
    "absent decoder for a plugin": with_stage(b"a.b", decoder=bytes(32)),
    "plugin outside a block": beside_a_file(packed(Kind.DECODER, b"junk", b"\1" + stage(4, b"a.b"))),
    "wide chunk list": beside_a_file(Piece(Kind.CHUNK_LIST, b"\0\5")),
    "parity with fields": in_an_earlier_state(replace(parity(), head=parity().head + b"\1\0")),
    "more parts than shards": in_an_earlier_state(parity(parts=2)),
    "mode": entries(b"a", modes=varint(0o10000)),
    "nanoseconds": entries(b"a", nanoseconds=b"\1"),
    "link group 0": entries(b"a", flags=b"\x08", links=b"\0"),
    "uid": entries(b"a", owner_table=encode(2**32, 0, b"", b"")),
    "shares too much": entries(b"a", shared=b"\1"),
    "column left over": entries(b"a", links=b"\1"),
    "negative offset": entries(b"a", offsets=b"\2"),
    "linked directory": entries(b"a", flags=b"\x09", links=b"\1", **NO_EXTENTS),
    "empty removal": catalogs(removing(b"")),
    "catalog between parts": catalogs(CONTINUES, columns(), resuming()),
    "wrong start": catalogs(CONTINUES, resuming(4)),
    "resumes nothing": catalogs(resuming()),
    "twice, then removed": catalogs(columns(b"a"), CONTINUES, resuming(removals=b"\0a\0")),
    "file above entries": entries(b"a/b").add_state(begin(1), FILE),
    "entry below a file": beside_a_file().add_state(begin(1), catalog(columns(b"a/b"))),
    "unsafe, then removed": entries(b"../a").add_state(begin(), catalog(removing(b"../a"))),
    "overrun, then replaced": entries(b"a", lengths=b"\6").add_state(begin(1), FILE),
}

UNREADABLE = {
    "long label": state(begin(0, 1, bytes(1025))),
    "tag 0": state(begin(0, 0, b"")),
    "kind 0": beside_a_file(Piece(0)),
    "long head of an odd record": beside_a_file(Piece(9, bytes(65537))),
    "index with an unknown flag": Forge().add_state(begin(), index_flags=1),
    "unused block with an unknown flag": beside_a_file(block(1, flags=1)),
    "unused decoder with an unknown flag": beside_a_file(packed(Kind.DECODER, b"junk", flags=1)),
    "leading zero": with_stage(b"delta", b"distance=09"),
    "absent parameter": with_stage(b"delta"),
    "list for a number": with_stage(b"delta", b"distance=9/9"),
    "long user name": entries(b"a", owner_table=encode(0, 0, bytes(1025), b"")),
    "far extent": entries(b"a", lengths=varint(2**31)),
    "huge hole": entries(b"a", blocks=b"\0", offsets=b"", lengths=varint(2**63)),
    "long shard": in_an_earlier_state(parity(shard_length=2**21)),
}

USELESS_PARITY = {
    "no stripe holds byte 24": beside_a_file(parity()),
    "a shard fails its CRC": in_an_earlier_state(parity(offset=1)),
    "reaches past its state": in_an_earlier_state(parity(offset=10**6)),
    "its stripe holds parity": in_an_earlier_state(parity(offset=350)),
    "not just before its index": in_an_earlier_state(parity(), Piece(9)),
}


def save(forge: Forge, directory: Path) -> Path:
    (directory / "a.lzar").write_bytes(forge.data)
    return directory / "a.lzar"


@pytest.mark.parametrize("name", SOUND)
def test_sound(name: str, tmp_path: Path) -> None:
    archive = save(SOUND[name], tmp_path)
    assert reader("verify", archive) == run_lzar("verify", archive).returncode == 0
    assert assert_same_extraction(archive) == (1 if "whole" in name else 0)


@pytest.mark.parametrize("name", DAMAGED | UNREADABLE)
def test_refused(name: str, tmp_path: Path) -> None:
    archive = save((DAMAGED | UNREADABLE)[name], tmp_path)
    expected = 3 if name in DAMAGED else 4
    assert reader("verify", archive) == run_lzar("verify", archive).returncode == expected


def test_earlier_state_needs_no_later_byte(tmp_path: Path) -> None:
    archive = save(beside_a_file().add_state(begin(), Piece(20)), tmp_path)
    assert reader("list", archive) == 4
    assert assert_same_extraction(archive, "--at", 1) == 0


@pytest.mark.parametrize("fault", USELESS_PARITY)
def test_useless_parity(fault: str, tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    archive = save(USELESS_PARITY[fault], tmp_path)
    assert reader("verify", archive) == run_lzar("verify", archive).returncode == 3
    assert fault in capsys.readouterr().err
