"""Sealed archives: the vectors of SEALING.md, and what lzar writes now."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from zlib import crc32

import pytest
from blake3 import blake3

from ..ciphers import x25519
from ..errors import Damaged
from ..identities import read_passphrase
from ..keys import read_slots
from ..records import HEADER, MARK, SEALED, Kind, Record
from ..sealing import Envelope, Secrets, associated_data
from ..states import read_states
from .forge import Piece, begin, mended, with_changed_byte
from .support import REPOSITORY, assert_same_extraction, exit_codes, lzar, reader, write_state
from .test_rules import beside_a_file, save


def counting(first: int, length: int) -> bytes:
    return bytes(range(first, first + length))


def read_vectors() -> dict[str, bytes]:
    section = (REPOSITORY / "spec/SEALING.md").read_text().partition("## Test vectors")[2]
    vectors: dict[str, bytes] = defaultdict(bytes)
    for name, digits in re.findall(r"^(\w+) +([0-9a-f]+)$", section, re.MULTILINE):
        vectors[name] += bytes.fromhex(digits)
    return dict(vectors)


VECTORS = read_vectors()
SECRETS = Secrets(counting(0x00, 32))


def vector_record(head: bytes = VECTORS["head"], body: bytes = VECTORS["body"], sequence: int = 3) -> Record:
    crcs = crc32(head), crc32(body)
    place = VECTORS["C"][:8], sequence, 1000, len(body), len(head), 1, 0
    source = bytes(1000) + HEADER.pack(MARK, Kind.BLOCK, SEALED, *place, *crcs, 0) + head + body
    return Record(source, Kind.BLOCK, SEALED, 1000, len(head), len(body), *crcs, SECRETS)


def test_vectors_of_secrets() -> None:
    assert (SECRETS.metadata, SECRETS.public, SECRETS.commitment) == tuple(VECTORS[name] for name in "MPC")
    assert blake3(SECRETS.metadata, derive_key_context="lzar 1 chunker").digest(8) == VECTORS["gear"]
    assert x25519(counting(0x20, 32)) == VECTORS["E"]
    assert SECRETS.block_secret(VECTORS["E"]) == VECTORS["B"]
    with pytest.raises(Damaged):
        SECRETS.block_secret(bytes(32))


def test_vectors_of_a_record() -> None:
    record = vector_record()
    assert associated_data(record) == VECTORS["A"]
    expected = Envelope(counting(0x60, 16), counting(0x40, 24), VECTORS["E"], 6, b"\7head")
    assert SECRETS.envelope(record) == expected
    assert (record.head(), record.body()) == (b"\7head", b"hello\n")


def test_vectors_do_not_open_once_changed() -> None:
    records = [vector_record(sequence=4), replace(vector_record(), opener=Secrets(bytes(32)))]
    for name in ("head", "body"):
        sound = VECTORS[name]
        for at in range(len(sound)):
            records.append(vector_record(**{name: sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :]}))
            records.append(vector_record(**{name: sound[:at]}))
    for record in records:
        with pytest.raises(Damaged):
            record.body()


@pytest.fixture
def sealed(archive: Path, keys: Path) -> Path:
    write_state("create", archive, "--recipients-file", keys / "age.pub")
    return archive


@pytest.mark.parametrize("key", ["age", "ssh"])
@pytest.mark.parametrize("options", ["", "--recovery 10 --block-size 4K"])
def test_states(key: str, options: str, archive: Path, keys: Path) -> None:
    identity = "--identity", keys / key
    write_state("create", archive, "--recipient", (keys / f"{key}.pub").read_text().strip(), *options.split())
    for command in ("add", "backup", "add"):
        write_state(command, archive, *identity)
    first = next(read_states(archive.read_bytes()))
    assert bool(first.of_kind(Kind.PARITY)) == bool(options)
    assert reader("verify", archive) == reader("verify", archive, *identity) == 0
    for state in (1, 2, 3, 4):
        assert assert_same_extraction(archive, *identity, "--at", state) == 0


def test_no_key(sealed: Path, keys: Path, capsys: pytest.CaptureFixture[str]) -> None:
    assert exit_codes(sealed) == (4, 0, 4)
    assert "not authenticated" in capsys.readouterr().err
    assert exit_codes(sealed, "--identity", keys / "age") == (0, 0, 0)
    assert capsys.readouterr().err == ""


def test_damage_is_found_without_a_key(sealed: Path) -> None:
    sound = sealed.read_bytes()
    for record in next(read_states(sound)).records:
        at = record.end - 1
        sealed.write_bytes(sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :])
        assert reader("verify", sealed) == 3, record


def test_wrong_key(sealed: Path, keys: Path) -> None:
    assert exit_codes(sealed, "--identity", keys / "stranger") == (4, 4, 4)
    assert exit_codes(sealed, "--identity", keys / "stranger", "--identity", keys / "age") == (0, 0, 0)


def test_slot_added_later(sealed: Path, keys: Path) -> None:
    recipient = (keys / "ssh.pub").read_text().strip()
    assert reader("list", sealed, "--identity", keys / "ssh") == 4
    lzar("keys", "add", sealed, "--identity", keys / "age", "--recipient", recipient)
    write_state("add", sealed, "--identity", keys / "ssh")
    states = list(read_states(sealed.read_bytes()))
    assert states[0].chain[1].kind == Kind.KEYS
    counts = [[len(read_slots(record)) for record in state.of_kind(Kind.KEYS)] for state in states]
    assert counts == [[1, 1], [2, 2], []]
    for key in ("age", "ssh"):
        assert reader("verify", sealed, "--identity", keys / key) == 0
        assert assert_same_extraction(sealed, "--identity", keys / key) == 0
        assert exit_codes(sealed, "--identity", keys / key, "--at", 1) == (0, 0, 0)
    assert exit_codes(sealed, "--identity", keys / "stranger") == (4, 4, 4)


def test_passphrase(archive: Path, tmp_path: Path) -> None:
    file = tmp_path / "passphrase"
    file.write_bytes("caf\u00e9 au lait, no sugar\n".encode())
    write_state("create", archive, "--encrypt", "--passphrase-file", file)
    file.write_bytes("\ufeffcafe\u0301 au lait, no sugar\r\n\n".encode())
    assert reader("verify", archive, "--passphrase-file", file) == 0
    file.write_bytes(b"tea")
    assert reader("list", archive, "--passphrase-file", file) == 4


def test_only_the_last_line_ends_of_a_passphrase_are_dropped() -> None:
    assert read_passphrase(b"\n a\r\nb \r\n\n").text == b"\n a\r\nb "


def test_changed_byte_with_valid_crcs(sealed: Path, keys: Path) -> None:
    sound = sealed.read_bytes()
    assert mended(sound, sound).data == sound
    for record in next(read_states(sound)).chain[:-1]:
        # An ignorable flag, the first byte of the head, and the last of the head or the body.
        for at in (record.offset + 7, record.offset + HEADER.size, record.end - 1):
            sealed.write_bytes(with_changed_byte(sound, at))
            assert exit_codes(sealed, "--identity", keys / "age")[1:] == (3, 3), (record, at)
            assert reader("verify", sealed) == 0


def test_catalog_is_not_skipped_for_an_odd_kind(sealed: Path, keys: Path) -> None:
    sound = sealed.read_bytes()
    [catalog] = next(read_states(sound)).of_kind(Kind.CATALOG)
    sealed.write_bytes(with_changed_byte(sound, catalog.offset + 4, mask=0x41))
    assert exit_codes(sealed, "--identity", keys / "age") == (3, 3, 3)


def test_plain_state_appended(sealed: Path, keys: Path) -> None:
    sound = sealed.read_bytes()
    sealed.write_bytes(mended(sound, sound).add_state(begin()).data)
    assert exit_codes(sealed, "--identity", keys / "age") == (3, 3, 3)
    assert reader("verify", sealed) == 3
    assert exit_codes(sealed, "--identity", keys / "age", "--at", 1) == (0, 0, 0)


def test_key_for_a_plain_archive(keys: Path, tmp_path: Path) -> None:
    assert exit_codes(save(beside_a_file(), tmp_path), "--identity", keys / "age") == (3, 3, 3)


@pytest.mark.parametrize("piece", [Piece(Kind.KEYS), Piece(101, flags=SEALED)])
def test_sealed_record_in_a_plain_archive(piece: Piece, tmp_path: Path) -> None:
    assert reader("verify", save(beside_a_file(piece), tmp_path)) == 3


def test_unusable_secrets(keys: Path, tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    plain, file = save(beside_a_file(), tmp_path), tmp_path / "secret"
    mistyped = (keys / "age").read_bytes().replace(b"KEY-1C", b"KEY-1Q")
    for content in (
        b"# nothing\n",
        mistyped,
        (keys / "age.pub").read_bytes(),
        (keys / "ssh").read_bytes()[:99],
    ):
        file.write_bytes(content)
        assert reader("list", plain, "--identity", file) == 2
    for content in (b"\n", b"\xff"):
        file.write_bytes(content)
        assert reader("list", plain, "--passphrase-file", file) == 2
    assert "AGE-SECRET-KEY" not in capsys.readouterr().err
