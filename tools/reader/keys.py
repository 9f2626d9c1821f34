"""Keys records, whose slots each hold the root secret for one recipient or passphrase."""

from collections.abc import Sequence
from itertools import product

from .age import AgeFile, Identity, decrypt, read_age
from .errors import Unreadable, limit, require, within
from .primitives import KIB, Cursor, hash_of, utf8
from .records import Kind, Record, read_file_header
from .sealing import Secrets, clear_part
from .states import State


def read_slots(record: Record) -> list[AgeFile]:
    body = Cursor(record.stored_body())
    slots: list[AgeFile] = []
    while not body.done():
        limit(len(slots) + 1, 256, "the number of slots")
        slot = body.take(body.varint())
        limit(len(slot), 16 * KIB, "a slot's length")
        slots.append(read_age(slot))
    limit(sum(slot.has_passphrase for slot in slots), 4, "the number of passphrases")
    return slots


def unlock(states: list[State], later: list[State], identities: Sequence[Identity]) -> Secrets:
    """A slot that one of the `later` states has added opens the earlier ones too."""
    if not identities:
        raise Unreadable("the archive is sealed: give --identity or --passphrase-file")
    records = _keys_records(states)
    require(records, "the archive is sealed, and has no keys record")
    tried: set[AgeFile] = set()
    for record in [records[-1], records[0], *_keys_records(later)[-1:]]:
        with within(record):
            slots = [slot for slot in read_slots(record) if slot not in tried]
            tried.update(slots)
            for identity, slot in product(identities, slots):
                if (root := decrypt(slot, identity)) is not None:
                    return _take_secret(root, record)
    raise Unreadable("the archive is sealed, and no key that was given fits")


def _keys_records(states: list[State]) -> list[Record]:
    return [record for state in states for record in state.of_kind(Kind.KEYS)]


def _take_secret(root: bytes, record: Record) -> Secrets:
    secrets, (archive_id, _) = Secrets(root), read_file_header(record.source)
    fits = secrets.commitment == clear_part(record) and secrets.commitment[:8] == archive_id
    require(len(root) == 32 and fits, "a slot holds a secret that is not this archive's")
    return secrets


def check_keys(states: list[State], secrets: Secrets) -> None:
    """Authenticates the slots, and checks that each index points at the last of them."""
    last = None
    for state in states:
        for record in state.of_kind(Kind.KEYS):
            with within(record):
                _check_record(record, secrets)
            last = record.offset
        index = state.records[-2]
        with within(index):
            require(Cursor(clear_part(index)).varint() == last, "it does not point at the last keys record")


def _check_record(record: Record, secrets: Secrets) -> None:
    require(clear_part(record) == secrets.commitment, "its commitment is wrong")
    head = Cursor(record.head())
    require(head.take(32) == hash_of(record.body()), "the slots fail their hash")
    count = len(read_slots(record))
    require(head.varint() == count, "the number of slots is wrong")
    for _ in range(count):
        utf8(head.string())
    head.fields()
