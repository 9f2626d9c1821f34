"""The rules that opening an archive leaves unchecked."""

from contextlib import suppress

from .archive import Archive
from .codecs import CODECS
from .errors import Unreadable, require, within
from .hash_lists import check_hash_list, hash_lists
from .history import check_histories
from .index import check_end, check_index
from .losses import check_losses
from .packed import read_packed, unpack
from .parity import check_parity
from .primitives import Cursor, hash_of
from .records import Kind, Record, Source
from .scopes import check_scopes
from .states import State, split_states


def check_container(archive: Archive) -> None:
    """Checks every stored byte and opens every body, without decoding a block."""
    for state in archive.states:
        for record in state.records:
            with within(record):
                record.stored_head()
                record.body()
                if record.kind == Kind.CHUNK_LIST:
                    _check_chunk_list(record)
        with within(state.records[-2]):
            check_index(state, archive.catalogs)
    _check_ends_and_parity(archive.source, archive.states)


def check_without_key(source: Source, at: int | None) -> None:
    """Checks what a sealed archive shows to everyone."""
    states, _ = split_states(source, at)
    for state in states:
        for record in state.records:
            with within(record):
                record.stored_head()
                record.stored_body()
                if record.kind % 2 == 0:
                    record.check_flags()
    _check_ends_and_parity(source, states)


def _check_ends_and_parity(source: Source, states: list[State]) -> None:
    for previous, state in zip([None, *states], states, strict=False):
        with within(state.records[-1]):
            check_end(state, previous)
    check_parity(source, states)


def check_summaries(archive: Archive) -> None:
    """Checks the scopes, the histories and the lists of losses, which no entry depends on."""
    for state in archive.states:
        check_scopes(state)
    check_losses(archive.states)
    check_histories(archive)


def check_content(archive: Archive) -> None:
    """Decodes every block and decoder, whether or not an entry still uses it."""
    decoders = {b""}
    for state in archive.states:
        for record in state.of_kind(Kind.DECODER):
            with within(record):
                decoders.add(hash_of(unpack(record)))
        lists = hash_lists(state)
        for record in state.of_kind(Kind.BLOCK):
            with within(record):
                for stage in read_packed(record).stages:
                    require(stage.name in CODECS or stage.decoder in decoders, "its decoder is missing")
                content = archive.blocks.decode(record)
            if record in lists:
                check_hash_list(lists.pop(record), record, content)
        for after, record in lists.items():
            check_hash_list(record, after, b"")


def _check_chunk_list(record: Record) -> None:
    with suppress(Unreadable):
        head = Cursor(record.head())
        head.varint()
        require(head.u8() <= 4, "its width is over 4")
        head.fields()  # Fields 1 and 3 are hints like the body, so even their form is no fault.
