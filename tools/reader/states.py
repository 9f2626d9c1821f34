"""States: the runs of records from a begin record to an end record."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from .errors import Refusal, Unreadable, limit, require, within
from .primitives import KIB, Cursor, utf8
from .records import KIND_NAMES, Kind, Record, Source, is_sealed, read_records

POINTS_BACK, BACKUP, REPEAT = 1, 1 << 17, 1 << 18
LABEL, PERCENT, CLAMP, PRESET, BLOCK_SIZE, DATE, TAGS, DESCENT, RULES, SEEKABLE = range(1, 21, 2)
DATES = range(-62_135_596_800, 253_370_764_800)


@dataclass(frozen=True)
class Begin:
    points_back: bool
    is_backup: bool
    is_repeat: bool
    has_parity: bool
    tags: bytes | None
    # The original's id, and the generation.
    descent: tuple[bytes, int] | None


@dataclass(frozen=True)
class State:
    number: int
    records: list[Record]

    @cached_property
    def begin(self) -> Begin:
        """In a sealed archive, this needs the key."""
        with within(self.records[0]):
            return _read_begin(self.records[0])

    @property
    def sealed(self) -> bool:
        return self.records[0].sealed

    @property
    def digest(self) -> bytes:
        return self.records[-1].head()[-32:]

    def of_kind(self, kind: Kind) -> list[Record]:
        return [record for record in self.records if record.kind == kind]

    @property
    def chain(self) -> list[Record]:
        """The records apart from parity. The last two are the index and the end record."""
        return [record for record in self.records if record.kind != Kind.PARITY]


def split_states(source: Source, at: int | None, look_ahead: bool = False) -> tuple[list[State], list[State]]:
    """States 1 to `at`, or all of them; and with `look_ahead`, the later ones up to the first fault."""
    states: list[State] = []
    remaining = read_states(source)
    for state in remaining:
        states.append(state)
        if state.number == at:
            break
    if at not in (None, len(states)):
        raise Refusal(f"there is no state {at}: the last is {len(states)}")
    return states, list(_until_fault(remaining)) if look_ahead else []


def _until_fault(states: Iterator[State]) -> Iterator[State]:
    with suppress(Refusal):
        yield from states


def read_states(source: Source) -> Iterator[State]:
    """Yields each state without a look at the bytes after it."""
    records: list[Record] = []
    number, sealed = 0, is_sealed(source)
    for record in read_records(source):
        with within(record):
            _check_order(records[-1].kind if records else None, record.kind)
            _check_sealing(record, sealed)
            if record.kind == Kind.END:
                require(len(record.head()) == 56 and record.body_length == 0, "it is not 120 bytes long")
        records.append(record)
        if record.kind == Kind.END:
            number += 1
            yield State(number, records)
            records = []
    require(number > 0 and not records, f"state {number + 1} has no end record")


def _check_order(previous: int | None, kind: int) -> None:
    if kind % 2 == 0 and kind not in KIND_NAMES:
        raise Unreadable("the kind is unknown")
    require((kind == Kind.BEGIN) == (previous is None), "a state has one begin record, at its start")
    require((kind == Kind.END) == (previous == Kind.INDEX), "a state ends with an index and an end record")


def _check_sealing(record: Record, archive_is_sealed: bool) -> None:
    expected = archive_is_sealed and record.kind not in (Kind.END, Kind.PARITY)
    require(record.sealed == expected, "it is not sealed" if expected else "it must not be sealed")
    require(archive_is_sealed or record.kind != Kind.KEYS, "the archive is not sealed")


def _check_rules(rules: Cursor) -> None:
    """Pairs of a pattern and a codec spec, which only writers use."""
    while not rules.done():
        rules.string()
        utf8(rules.string())


def _read_begin(record: Record) -> Begin:
    head = Cursor(record.head())
    require(record.body_length == 0, "it has a body")
    features = head.varint()
    if features & 0xFFFF & ~POINTS_BACK:
        raise Unreadable(f"features {features:#x} are unknown")
    fields = head.fields((LABEL, PERCENT, CLAMP, PRESET, BLOCK_SIZE, DATE, TAGS, DESCENT, RULES, SEEKABLE))
    limit(len(fields.get(LABEL, b"")), KIB, "the label's length")
    utf8(fields.get(LABEL, b""))
    utf8(fields.get(PRESET, b""))
    _check_rules(Cursor(fields.get(RULES, b"")))
    require(not fields.get(SEEKABLE), "the field that asks for small blocks is not empty")
    if PERCENT in fields:
        require(len(fields[PERCENT]) == 1 and 1 <= fields[PERCENT][0] <= 100, "parity is not 1 to 100%")
    if CLAMP in fields:
        require(len(fields[CLAMP]) == 8, "the time of clamping is not an i64")
    if BLOCK_SIZE in fields:
        size = int.from_bytes(fields[BLOCK_SIZE], "little")
        require(len(fields[BLOCK_SIZE]) == 4 and 1 <= size <= 1 << 30, "the block size is not 1 to 2^30")
    if DATE in fields:
        date = int.from_bytes(fields[DATE], "little", signed=True)
        require(len(fields[DATE]) == 8 and date in DATES, "the date is not an i64 in the years 1 to 9998")
    descent = None
    if DESCENT in fields:
        require(len(fields[DESCENT]) == 12, "the descent is not 12 bytes long")
        descent = fields[DESCENT][:8], int.from_bytes(fields[DESCENT][8:], "little")
    return Begin(
        points_back=bool(features & POINTS_BACK),
        is_backup=bool(features & BACKUP),
        is_repeat=bool(features & REPEAT),
        has_parity=PERCENT in fields,
        tags=fields.get(TAGS),
        descent=descent,
    )
