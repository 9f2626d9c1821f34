"""Bases: the deltas, dictionaries and catalogs that lzar writes, and a forged archive for each rule."""

import os
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pytest
import zstandard

from .. import blocks, cache
from ..bases import BlockBase
from ..history import read_history
from ..identities import read_identities
from ..index import index_rows
from ..packed import read_packed, unpack
from ..primitives import GIB, MIB, hash_of
from ..protection import Credentials, open_states
from ..records import Kind, Record
from ..states import State
from .forge import Forge, Piece, begin, block, catalog, columns, encode, packed, stage, varint
from .samples import text
from .support import assert_same_extraction, exit_codes, lzar, reader, run_lzar
from .test_history import row, size
from .test_rules import FILE, save


def states_of(archive: Path, key: Path | None = None) -> list[State]:
    identities = read_identities(key.read_bytes()) if key else ()
    return open_states(archive.read_bytes(), None, Credentials(identities))


def with_a_base(state: State, kind: Kind = Kind.BLOCK) -> list[Record]:
    return [record for record in state.of_kind(kind) if read_packed(record).base]


def back_up(archive: Path, *options: object) -> None:
    lzar("backup", archive, "-C", archive.parent, "files", "--reread", *options)


def nights(archive: Path, count: int, first: list[object], later: list[object], noise: int = 0) -> None:
    """Each night edits a few places in two files, and replaces `noise` bytes that nothing resembles."""
    rng = random.Random(count)
    contents = {name: bytearray(text(rng, length)) for name, length in [("long", 300_000), ("short", 20_000)]}
    for night in range(count):
        for name, content in contents.items():
            for at in rng.sample(range(len(content)), 2):
                content[at : at + 5] = b"night %d" % night
            (archive.parent / "files" / name).write_bytes(content)
        (archive.parent / "files/noise").write_bytes(rng.randbytes(noise))
        back_up(archive, *(later if night else first))


def assert_read_alike(archive: Path, states: list[int], *options: object) -> None:
    assert reader("verify", archive, *options) == run_lzar("verify", archive, *options).returncode == 0
    for state in states:
        assert assert_same_extraction(archive, "--at", state, *options) == 0


@pytest.mark.parametrize("protection", ["plain", "sealed", "signed", "sealed and signed"])
def test_deltas_before_and_after_a_prune(protection: str, archive: Path, keys: Path) -> None:
    key = keys / "age" if "sealed" in protection else None
    recipient, identity = (["--recipients-file", keys / "age.pub"], ["--identity", key]) if key else ([], [])
    is_signed = "signed" in protection
    sign, signers = (["--sign", keys / "ssh"], ["--signers", keys / "signers"]) if is_signed else ([], [])
    nights(archive, 5, recipient + sign, identity + sign)
    for state in states_of(archive, key)[1:]:
        assert (
            0 < len(with_a_base(state)) == sum(each.base is not None for each in index_rows(state.chain[-2]))
        )
    assert_read_alike(archive, [1, 2, 5], *identity, *signers)
    lzar("prune", archive, "--keep-last", 3, *identity, *sign)
    assert any(map(with_a_base, states_of(archive, key)))
    assert_read_alike(archive, [1, 2, 3], *identity, *signers)


def test_deltas_in_a_history(archive: Path) -> None:
    nights(archive, 9, [], [], noise=200_000)
    (record,) = states_of(archive)[7].of_kind(Kind.HISTORY)
    for summary in read_history(unpack(record), 8).summaries:
        assert any(each.base is not None for each in summary.rows)
    assert_read_alike(archive, [8, 9])


def test_only_the_times_change(archive: Path) -> None:
    rng = random.Random(1)
    paths = [archive.parent / "files" / rng.randbytes(12).hex() for _ in range(400)]
    for path in paths:
        path.write_bytes(rng.randbytes(rng.randrange(1, 200)))
    for night in range(3):
        for path in paths:
            os.utime(path, (0, 1_700_000_000 + 86_400 * night))
        back_up(archive)
    assert all(with_a_base(state, Kind.CATALOG) for state in states_of(archive)[1:])
    assert_read_alike(archive, [2, 3])


def test_dictionary(archive: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    rng = random.Random(1)
    lines = [rng.randbytes(30).hex() + "\n" for _ in range(200)]
    for number in range(400):
        (archive.parent / f"files/{number}.txt").write_text("".join(rng.choices(lines, k=40)))
    lzar("create", "--seekable", archive, "-C", archive.parent, "files")
    (state,) = states_of(archive)
    bases = [read_packed(record).base for record in with_a_base(state)]
    assert len(bases) > 10 and len({base.block for base in bases if isinstance(base, BlockBase)}) == 1
    assert_read_alike(archive, [1])

    decoded: Counter[Record] = Counter()

    def counting(record: Record, base: bytes = b"") -> bytes:
        decoded[record] += 1
        return unpack(record, base)

    monkeypatch.setattr(blocks, "unpack", counting)
    monkeypatch.setattr(cache, "CACHE_BYTES", 0)
    for command in (["verify"], ["extract", "-C", archive.parent / "out"]):
        decoded.clear()
        assert reader(*command, archive) == 0
        assert {decoded[each] for each in state.of_kind(Kind.BLOCK) if not read_packed(each).base} == {1}


def copying(distance: int, length: int = 5, dictionary_id: int = 0) -> bytes:
    """A zstd frame of one match and nothing else, which no encoder would make of so short a base."""
    offset = distance + 3
    code = offset.bit_length() - 1
    # No literals, and one sequence whose three codes are each given as a run.
    content = bytes([0, 1, 0x54, 0, code, length - 3]) + offset.to_bytes(code // 8 + 1, "little")
    header = bytes([1, 0x70, dictionary_id]) if dictionary_id else b"\0\x70"
    return zstandard.FRAME_HEADER + header + (len(content) << 3 | 5).to_bytes(3, "little") + content


def delta(
    *base: int, number: int = 0, data: bytes = b"hello", body: bytes = copying(5), tag: int = 2
) -> Piece:
    chain = b"\1" + stage(len(data), b"zstd") + encode(tag, encode(*base))
    return replace(block(number, chain, data=data), body=body)


def state(*pieces: Piece, bases: bytes | None = None) -> Forge:
    """The file `a` is the first 5 bytes of block 0. `bases` is field 5 of the index."""
    return Forge().add_state(begin(), FILE, *pieces, index_fields=b"" if bases is None else encode(5, bases))


def copy_of(base: bytes, dictionary_id: int = 0) -> Forge:
    body = copying(len(base), dictionary_id=dictionary_id)
    return state(block(1, data=base), delta(1, 0, len(base), data=(base * 5)[:5], body=body))


def zeros(length: int) -> Piece:
    data = bytes(length)
    return replace(block(1, b"\1" + stage(length, b"zstd"), data=data), body=zstandard.compress(data))


def in_ranges(count: int) -> Forge:
    return state(block(1, data=b"x" * 2 * count), delta(1, *[1, 1] * count, data=b"xxxxx"))


def with_chain(*stages: bytes) -> Forge:
    chain = varint(len(stages)) + b"".join(stages) + encode(2, encode(1, 0, 5))
    return state(PLAIN, replace(block(0, chain), body=copying(5)))


def against(data: bytes, base: bytes, *named: int, tag: int = 4, codec: bytes = b"zstd") -> Piece:
    """A catalog that is compressed against `base`, and names what it is told to."""
    dictionary = zstandard.ZstdCompressionDict(base, zstandard.DICT_TYPE_RAWCONTENT)
    body = zstandard.ZstdCompressor(19, dictionary).compress(data) if codec == b"zstd" else data
    head = hash_of(data) + b"\1" + stage(len(data), codec) + encode(tag, encode(*named))
    return replace(catalog(data), head=head, body=body)


def catalogs(*pieces: Piece) -> Forge:
    return Forge().add_state(begin(), *pieces, block())


def naming(*named: int, **changes: object) -> Forge:
    return catalogs(FIRST, against(LATER, FIRST.body, *named, **changes))


def naming_many(count: int) -> Forge:
    empty = catalog(columns())
    named = [START, *[size(empty), len(empty.body), 0] * count][:-1]
    return catalogs(*[empty] * count, against(LATER, empty.body * count, *named))


def naming_itself(make: Callable[[int], Piece]) -> Piece:
    """`make` takes the length that its catalog turns out to have."""
    return next(piece for length in range(64, 400) if size(piece := make(length)) == length)


def with_history(bases: bytes) -> Forge:
    """State 2 has a block without a base and one on block 7, and state 3 has one on block 0."""
    forge = state(block(), block(7))
    data = encode(2, len(forge.data))
    for first, *others in [(block(2), delta(7, 0, 5, number=3)), (delta(0, 0, 5, number=4),)]:
        start = len(forge.data)
        length = len(forge.add_state(begin(), first, *others).data) - start
        data += encode(begin().head, length, 0, 1 + len(others)) + row(first, size(begin()))
        data += b"".join(row(each, 0) for each in others) + b"\0"
    return forge.add_state(begin(), packed(Kind.HISTORY, data + encode(5, bases)))


def with_field(kind: Kind, data: bytes, tag: int) -> Piece:
    return packed(kind, data, b"\1" + stage(len(data)) + encode(tag, encode(0, 0, 5)))


MAGIC = bytes.fromhex("37a430ec")
PLAIN, DELTA = block(1), delta(1, 0, 5)
LAST = 2**64 - 1

# A state's first catalog is at `START`. Its name is noise, so a later catalog that repeats it needs its base.
NAME = random.Random(1).randbytes(40).hex().encode()
FIRST, SECOND, LATER = catalog(columns(NAME)), catalog(columns(NAME[::-1])), columns(NAME + NAME[::-1])
START = len(Forge().data) + size(begin())
LENGTHS = size(FIRST), len(FIRST.body)
BASED = against(LATER, FIRST.body, START, *LENGTHS)

SOUND = {
    **{f"base of {length} bytes": copy_of(b"abcdefghi"[:length]) for length in range(1, 10)},
    "base that is the magic of a dictionary": copy_of(MAGIC),
    "base that starts with the magic of a dictionary": copy_of(MAGIC + bytes(range(200))),
    "ranges": state(block(1, data=b"..he.llo."), delta(1, 2, 2, 1, 1, 0, 2)),
    "most ranges": in_ranges(1024),
    "longest base": state(zeros(16 * MIB), delta(1, 0, 16 * MIB, data=bytes(5), body=copying(16 * MIB))),
    "base that is not copied from": state(PLAIN, delta(1, 0, 1, body=zstandard.compress(b"hello"))),
    "base in an earlier state": Forge().add_state(begin(), PLAIN).add_state(begin(1), FILE, DELTA),
    "earlier base without pointing back": Forge().add_state(begin(), PLAIN).add_state(begin(), FILE, DELTA),
    "base before the catalog": Forge().add_state(begin(), PLAIN, FILE, DELTA),
    "catalog": naming(START, *LENGTHS),
    "two catalogs": catalogs(
        FIRST, Piece(17), SECOND, against(LATER, FIRST.body + SECOND.body, START, *LENGTHS, 64, *LENGTHS)
    ),
    "catalog of an earlier state": catalogs(FIRST).add_state(begin(1), BASED),
    "most catalogs": naming_many(1024),
    "index with bases": state(PLAIN, DELTA, bases=encode(0, 3)),
    "index that says nothing": state(PLAIN, DELTA, bases=encode(0, 0)),
    "index whose bases wrap": state(
        block(LAST), delta(LAST, 0, 5), PLAIN, delta(1, 0, 5, number=2), bases=encode(0, 2, 0, 5)
    ),
    "index with bases for no blocks": Forge().add_state(begin(), index_fields=encode(5, b"")),
    "history with bases": with_history(encode(0, 15, 14)),
    "history that says nothing": with_history(encode(0, 0, 0)),
    "list of losses with field 2": state(
        block(), with_field(Kind.LIST_OF_LOSSES, b"\0\0", 2), packed(5, b"\0\0")
    ),
    "small blocks": Forge().add_state(begin(0, 19, b"")),
    "chunk list for several blocks": state(block(), Piece(3, b"\0\0" + encode(3, encode(0, 1)), b"\5")),
    "chunk list with nonsense for blocks": state(block(), Piece(3, b"\0\0" + encode(3, b"\x80"), b"\5")),
}

# These show in the heads, so even listing finds them.
DAMAGED_HEADS = {
    "empty field": (state(PLAIN, delta()), "cut short"),
    "no range": (state(PLAIN, delta(1)), "names nothing"),
    "half a range": (state(PLAIN, delta(1, 0, 5, 0)), "cut short"),
    "empty range": (state(PLAIN, delta(1, 0, 5, 0, 0)), "is empty"),
    "missing block": (state(DELTA), "does not stand before"),
    "later block": (state(DELTA, PLAIN), "does not stand before"),
    "block of a later state": (state(DELTA).add_state(begin(), PLAIN), "does not stand before"),
    "block that is its own base": (state(delta(0, 0, 5)), "its own base"),
    "block with a base": (state(PLAIN, delta(1, 0, 5, number=2), delta(2, 0, 5)), "has a base itself"),
    "range past its block": (state(PLAIN, delta(1, 0, 5, 0, 1)), "reaches past"),
    "range that ends at the limit": (state(PLAIN, delta(1, GIB - 5, 5)), "reaches past"),
    "unused block with a missing base": (state(block(), delta(9, 0, 5, number=2)), "does not stand before"),
    "no catalog": (naming(), "names nothing"),
    "no decoded length": (naming(START, size(FIRST)), "cut short"),
    "catalog shorter than a header": (naming(START, 63, len(FIRST.body)), "shorter than a header"),
    "offset of no record": (naming(START + 1, *LENGTHS), "no earlier catalog"),
    "offset past all": (naming(LAST, *LENGTHS), "no earlier catalog"),
    "block for a catalog": (
        catalogs(
            other := block(1, data=FIRST.body), against(LATER, other.body, START, size(other), LENGTHS[1])
        ),
        "no earlier catalog",
    ),
    "other record length": (naming(START, size(FIRST) + 1, len(FIRST.body)), "another length"),
    "other decoded length": (naming(START, size(FIRST), len(FIRST.body) + 1), "another length"),
    "later catalog": (
        catalogs(naming_itself(lambda length: against(LATER, FIRST.body, START + length, *LENGTHS)), FIRST),
        "no earlier catalog",
    ),
    "catalog that is its own base": (
        catalogs(naming_itself(lambda length: against(LATER, LATER, START, length, len(LATER)))),
        "no earlier catalog",
    ),
    "catalog with a base": (
        catalogs(FIRST, BASED, against(SECOND.body, LATER, START + size(FIRST), size(BASED), len(LATER))),
        "has a base itself",
    ),
    "small blocks with a value": (Forge().add_state(begin(0, 19, b"\0")), "not empty"),
}

DAMAGED = DAMAGED_HEADS | {
    "match before the base": (state(PLAIN, delta(1, 1, 4)), "zstd"),
    "other bytes in the base": (state(block(1, data=b"jello"), DELTA), "fail their hash"),
    "base that fails its hash": (
        state(replace(block(1, data=b"hello!"), body=b"hello?"), DELTA),
        "their hash",
    ),
    "dictionary id": (copy_of(b"hello", 1), "zstd"),
    "dictionary id that the base seems to have": (copy_of(MAGIC + b"\1\0\0\0hello", 1), "zstd"),
    "index with a wrong base": (state(PLAIN, DELTA, bases=encode(0, 5)), "the base for the block"),
    "index with a base for none": (state(PLAIN, DELTA, bases=encode(1, 3)), "the base for the block"),
    "index with too few bases": (state(PLAIN, DELTA, bases=encode(0)), "cut short"),
    "index with empty bases": (state(PLAIN, DELTA, bases=b""), "cut short"),
    "index with too many bases": (state(PLAIN, DELTA, bases=encode(0, 3, 0)), "left over"),
    "history that counts anew in each state": (with_history(encode(0, 15, 1)), "the base for the block"),
    "history with a base for none": (with_history(encode(1, 15, 14)), "the base for the block"),
    "history with too few bases": (with_history(encode(0, 15)), "cut short"),
    "history with too many bases": (with_history(encode(0, 15, 14, 0)), "left over"),
}

UNREADABLE = {
    "another codec": with_chain(stage(5)),
    "two stages": with_chain(stage(5), stage(5, b"zstd")),
    "another version": with_chain(encode(b"zstd", 2, b"", b"", 5, b"")),
    "parameter": with_chain(stage(5, b"zstd", b"level=3")),
    "too many ranges": in_ranges(1025),
    "long base": state(zeros(16 * MIB + 1), delta(1, 0, 16 * MIB, 0, 1, data=bytes(5))),
    "far range": state(PLAIN, delta(1, GIB - 4, 5)),
    "range past 2^64": state(PLAIN, delta(1, LAST, 6)),
    "base with an unknown flag": state(block(1, flags=1), DELTA),
    "base with an unknown codec": state(block(1, b"\1" + stage(5, b"future")), DELTA),
    "field 4 in a block": state(PLAIN, delta(1, 0, 5, tag=4)),
    "field 2 in a catalog": naming(START, *LENGTHS, tag=2),
    "field 2 in a decoder": state(block(), with_field(Kind.DECODER, b"junk", 2)),
    "field 4 in a decoder": state(block(), with_field(Kind.DECODER, b"junk", 4)),
    "catalog with another codec": naming(START, *LENGTHS, codec=b"store"),
    "too many catalogs": naming_many(1025),
    "long base of a catalog": naming(START, size(FIRST), 16 * MIB + 1),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound(name: str, tmp_path: Path) -> None:
    archive = save(SOUND[name], tmp_path)
    assert reader("verify", archive) == run_lzar("verify", archive).returncode == 0
    assert assert_same_extraction(archive) == 0


@pytest.mark.parametrize("name", DAMAGED)
def test_damaged(name: str, tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    forge, fault = DAMAGED[name]
    archive = save(forge, tmp_path)
    assert reader("verify", archive) == run_lzar("verify", archive).returncode == 3
    assert fault in capsys.readouterr().err
    assert reader("list", archive) == (3 if name in DAMAGED_HEADS else 0)


@pytest.mark.parametrize("name", UNREADABLE)
def test_unreadable(name: str, tmp_path: Path) -> None:
    archive = save(UNREADABLE[name], tmp_path)
    assert reader("verify", archive) == run_lzar("verify", archive).returncode == 4


def test_unreadable_base_costs_only_its_users(tmp_path: Path) -> None:
    archive = save(state(block(), block(1, flags=1), delta(1, 0, 5, number=2)), tmp_path)
    assert exit_codes(archive) == (0, 4, 0)
    assert assert_same_extraction(archive) == 0
