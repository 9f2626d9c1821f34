"""Checks that each history agrees with the states that it sums up."""

from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import islice

from .archive import Archive
from .catalog import Catalog, Part, read_catalog
from .entries import Tree
from .errors import NotUnderstood, limit, require, within
from .index import Row, check_rows, read_rows, with_bases, with_crcs
from .packed import unpack
from .primitives import Cursor
from .records import Kind, Record
from .states import State

CRCS, BASES = 3, 5


class Mode(IntEnum):
    APART = 0
    MERGED = 1
    LAST_MERGED = 2


@dataclass(frozen=True)
class Summary:
    """What a history says of one state."""

    begin_head: bytes
    length: int
    catalog_bytes: int
    rows: list[Row]
    mode: Mode
    link: bytes | None = None


@dataclass(frozen=True)
class History:
    offset: int
    summaries: list[Summary]
    merged: list[bytes]


def read_history(data: bytes, state: int) -> History:
    cursor = Cursor(data)
    count, offset = cursor.varint(), cursor.varint()
    require(1 <= count <= state - 2, f"it cannot sum up {count} states before state {state}")
    summaries = [_read_summary(cursor) for _ in range(count)]
    modes = [summary.mode for summary in summaries]
    for mode, following in zip(modes, [*modes[1:], Mode.APART], strict=True):
        require((mode, following) != (Mode.MERGED, Mode.APART), "a run has no last state")
    merged = [cursor.string() for _ in range(modes.count(Mode.LAST_MERGED))]
    fields = cursor.fields([CRCS, BASES])
    if CRCS in fields:
        value = Cursor(fields[CRCS])
        summaries = [_with_link_and_crcs(summary, value.string()) for summary in summaries]
        value.finish()
    if BASES in fields:
        rows = iter(with_bases([row for summary in summaries for row in summary.rows], fields[BASES]))
        summaries = [replace(summary, rows=list(islice(rows, len(summary.rows)))) for summary in summaries]
    return History(offset, summaries, merged)


def _read_summary(cursor: Cursor) -> Summary:
    values = cursor.string(), cursor.varint(), cursor.varint(), read_rows(cursor)
    mode = cursor.u8()
    require(mode <= max(Mode), f"a state has the mode {mode}")
    return Summary(*values, Mode(mode))


def _with_link_and_crcs(summary: Summary, known: bytes) -> Summary:
    if not known:
        return summary
    cursor = Cursor(known)
    return replace(summary, link=cursor.take(4), rows=with_crcs(summary.rows, cursor.rest()))


def check_histories(archive: Archive) -> None:
    total = 0
    for state in archive.states:
        for record in state.of_kind(Kind.HISTORY):
            with within(record):
                history = None
                with suppress(NotUnderstood):
                    history = read_history(unpack(record), state.number)
                if history:
                    total += len(history.summaries)
                    limit(total, 64 * len(archive.states), "the number of states in all histories")
                    _check_history(history, state.number, archive)


def _check_history(history: History, number: int, archive: Archive) -> None:
    states = archive.states[number - 1 - len(history.summaries) : number - 1]
    require(history.offset == states[0].records[0].offset, "the offset of its first state is wrong")
    merged = iter(history.merged)
    run: list[State] = []
    for summary, state in zip(history.summaries, states, strict=True):
        with within(f"state {state.number}"):
            _check_summary(summary, state, archive.catalogs)
            if summary.mode != Mode.APART:
                run.append(state)
            if summary.mode == Mode.LAST_MERGED:
                found, expected = read_catalog(next(merged)), merge(run, archive.catalogs)
                require(found.removals == expected.removals, "the merged catalog has the wrong removals")
                require(found.parts == expected.parts, "the merged catalog has the wrong entries")
                run = []


def _check_summary(summary: Summary, state: State, catalogs: dict[Record, Catalog]) -> None:
    begin, *listed, _, end = state.chain
    catalog_bytes = sum(record.end - record.offset for record in state.of_kind(Kind.CATALOG))
    require(summary.begin_head == begin.head(), "the head of the begin record is wrong")
    require(summary.link in (None, begin.link), "the link of the begin record is wrong")
    require(summary.length == end.end - begin.offset, "the length is wrong")
    require(summary.catalog_bytes == catalog_bytes, "the length of the catalogs is wrong")
    left_out = {Kind.HISTORY} if summary.mode == Mode.APART else {Kind.HISTORY, Kind.CATALOG}
    check_rows(summary.rows, [each for each in listed if each.kind not in left_out], begin.offset, catalogs)


def merge(run: list[State], catalogs: dict[Record, Catalog]) -> Catalog:
    """The one catalog that does what all those of the run do."""
    tree, removals = Tree(), set()
    for state in run:
        for record in state.of_kind(Kind.CATALOG):
            tree.apply(catalogs[record], state.number)
            removals.update(catalogs[record].removals)
    entries = sorted(tree.entries.values(), key=lambda entry: entry.path.split(b"/"))
    return Catalog(
        sorted(removals, key=lambda removal: (removal.path, removal.with_all_below)),
        [
            Part(each.path, each.metadata, 0, each.extents, continues=False, whole=each.whole)
            for each in entries
        ],
    )
