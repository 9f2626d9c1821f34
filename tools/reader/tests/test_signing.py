"""Signed archives that lzar writes now, and the signatures and signers of OpenSSH."""

import subprocess
from pathlib import Path

import pytest

from ..archive import Archive
from ..errors import Usage
from ..primitives import hash_of
from ..records import Kind
from ..signers import read_signers
from ..sshsig import read_signature
from ..statements import read_statement
from .forge import Piece, begin, encode, mended, with_changed_byte
from .support import assert_same_extraction, exit_codes, reader, run_lzar, write_state
from .test_rules import beside_a_file, save


def ssh_keygen(*arguments: object, message: bytes = b"") -> bytes:
    command = ["ssh-keygen", *map(str, arguments)]
    return subprocess.run(command, input=message, capture_output=True, check=True).stdout


def signers_of(key: Path) -> Path:
    signers = key.with_suffix(".signers")
    signers.write_text("someone " + key.with_suffix(".pub").read_text())
    return signers


def append_unsigned_state(archive: Path) -> None:
    sound = archive.read_bytes()
    archive.write_bytes(mended(sound, sound).add_state(begin()).data)


@pytest.fixture
def signed(archive: Path, keys: Path) -> Path:
    write_state("create", archive, "--sign", keys / "ssh", "--codec", "store")
    return archive


@pytest.mark.parametrize("is_sealed", [False, True])
@pytest.mark.parametrize("options", ["", "--recovery 10 --block-size 4K"])
def test_states(is_sealed: bool, options: str, archive: Path, keys: Path) -> None:
    recipient = ["--recipients-file", keys / "age.pub"] if is_sealed else []
    identity = ["--identity", keys / "age"] if is_sealed else []
    signers = "--signers", keys / "signers"
    write_state("create", archive, "--sign", keys / "ssh", *recipient, *options.split())
    for command in ("add", "backup", "add"):
        write_state(command, archive, "--sign", keys / "ssh", *identity)
    assert reader("verify", archive, *identity) == reader("verify", archive, *identity, *signers) == 0
    assert reader("verify", archive, *signers) == (4 if is_sealed else 0)
    assert exit_codes(archive, *identity, "--signers", signers_of(keys / "stranger")) == (3, 3, 3)
    for state in (1, 2, 3, 4):
        assert assert_same_extraction(archive, *identity, *signers, "--at", state) == 0


@pytest.mark.parametrize("kind", ["rsa -b 2048", "ecdsa -b 256", "ecdsa -b 384", "ecdsa -b 521"])
def test_kinds_of_key(kind: str, archive: Path, keys: Path) -> None:
    ssh_keygen("-t", *kind.split(), "-N", "", "-f", keys / "other")
    write_state("create", archive, "--sign", keys / "other")
    assert exit_codes(archive, "--signers", signers_of(keys / "other")) == (0, 0, 0)
    assert exit_codes(archive, "--signers", keys / "signers") == (3, 3, 3)


@pytest.mark.parametrize("kind", ["ed25519", "rsa -b 2048", "ecdsa -b 256", "ecdsa -b 384", "ecdsa -b 521"])
def test_signatures_of_ssh_keygen(kind: str, tmp_path: Path) -> None:
    key = tmp_path / "key"
    ssh_keygen("-t", *kind.split(), "-N", "", "-f", key)
    for namespace, hash_name in (("lzar", "sha512"), ("lzar", "sha256"), ("git", "sha512")):
        options = "-Y", "sign", "-f", key, "-n", namespace, "-O", f"hashalg={hash_name}"
        signature = read_signature(ssh_keygen(*options, message=b"hello"))
        assert {signature.key} == read_signers(signers_of(key).read_bytes())
        assert signature.holds(b"hello") == (namespace == "lzar")
        assert not signature.holds(b"hullo")


def test_adoption(archive: Path, keys: Path) -> None:
    signers = "--signers", keys / "signers"
    write_state("create", archive)
    write_state("add", archive)
    assert exit_codes(archive, *signers) == (3, 3, 3)
    write_state("add", archive, "--sign", keys / "ssh", "--adopt-unsigned")
    write_state("add", archive, "--sign", keys / "ssh")
    records = [
        each for state in Archive(archive.read_bytes()).states for each in state.of_kind(Kind.SIGNATURE)
    ]
    assert [list(read_statement(record).covers) for record in records] == [[1, 2, 3], [4]]
    assert reader("verify", archive, *signers) == 0
    for state in (1, 2, 3, 4):
        assert assert_same_extraction(archive, *signers, "--at", state) == 0


def test_signature_of_a_stranger(archive: Path, keys: Path) -> None:
    signers = "--signers", keys / "signers"
    write_state("create", archive, "--sign", keys / "stranger")
    assert exit_codes(archive) == (0, 0, 0)
    assert exit_codes(archive, *signers) == (3, 3, 3)
    assert run_lzar("list", archive, *signers).returncode == 3
    write_state("add", archive, "--sign", keys / "ssh", "--adopt-unsigned")
    assert exit_codes(archive, *signers) == (0, 0, 0)
    assert exit_codes(archive, "--signers", signers_of(keys / "stranger")) == (3, 3, 3)


def test_unsigned_state_appended(signed: Path, keys: Path) -> None:
    signers = "--signers", keys / "signers"
    append_unsigned_state(signed)
    assert exit_codes(signed) == (0, 0, 0)
    assert exit_codes(signed, *signers) == (3, 3, 3)
    assert run_lzar("list", signed, *signers).returncode == 3
    assert assert_same_extraction(signed, *signers, "--at", 1) == 0
    write_state("add", signed, "--sign", keys / "ssh", "--adopt-unsigned")
    assert exit_codes(signed, *signers) == (0, 0, 0)


def test_changed_byte_with_valid_crcs(signed: Path, keys: Path) -> None:
    sound = signed.read_bytes()
    *pinned, signature, _, _ = Archive(sound).states[0].chain
    # An ignorable flag and the last byte of each record, and a digit near the end of the signature's base64.
    places = [at for record in pinned for at in (record.offset + 7, record.end - 1)]
    places += [signature.end - 1, sound.index(b"-----END SSH", signature.offset) - 20]
    for at in places:
        signed.write_bytes(with_changed_byte(sound, at))
        assert exit_codes(signed, "--signers", keys / "signers") == (3, 3, 3), at
    for at in (pinned[0].offset + 7, *places[-2:]):
        signed.write_bytes(with_changed_byte(sound, at))
        assert exit_codes(signed) == (0, 3, 0), at


def test_changed_content_with_a_valid_hash(
    signed: Path, keys: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    sound = signed.read_bytes()
    old = Archive(sound).states[0].of_kind(Kind.BLOCK)[0].body()
    new = old.swapcase()
    signed.write_bytes(mended(sound, sound.replace(old, new).replace(hash_of(old), hash_of(new), 1)).data)
    assert exit_codes(signed) == (0, 3, 0)
    capsys.readouterr()
    assert exit_codes(signed, "--signers", keys / "signers") == (3, 3, 3)
    assert capsys.readouterr().err.count("fails its pin") == 3


@pytest.mark.parametrize(
    ("piece", "expected"),
    [
        (Piece(Kind.SIGNATURE, flags=1), 0),
        (Piece(Kind.SIGNATURE, encode(b"", 2, b"")), 0),
        (Piece(Kind.SIGNATURE, encode(b"")), 3),
    ],
)
def test_signature_that_cannot_be_read(piece: Piece, expected: int, keys: Path, tmp_path: Path) -> None:
    forged = save(beside_a_file(piece), tmp_path)
    assert reader("verify", forged) == expected
    assert exit_codes(forged, "--signers", keys / "signers") == (3, 3, 3)


@pytest.mark.parametrize(
    ("start", "allowed"),
    [
        ("a@example.org,b@example.org", True),
        ('"two words"', True),
        ('a namespaces="git,lzar"', True),
        ('a NAMESPACES="l?a*"', True),
        ('a namespaces="git"', False),
        ('a namespaces="*,!lzar"', False),
        ("# a", False),
    ],
)
def test_signers(start: str, allowed: bool, keys: Path) -> None:
    assert bool(read_signers(f"\n{start} {(keys / 'ssh.pub').read_text()}".encode())) == allowed


@pytest.mark.parametrize(
    "start", ["", "a cert-authority", 'a valid-before="20300101"', 'a namespaces="lzar",cert-authority']
)
def test_unusable_signers(start: str, keys: Path, tmp_path: Path) -> None:
    (keys / "signers").write_text(f"{start} {(keys / 'ssh.pub').read_text()}")
    with pytest.raises(Usage):
        read_signers((keys / "signers").read_bytes())
    assert reader("list", save(beside_a_file(), tmp_path), "--signers", keys / "signers") == 2
