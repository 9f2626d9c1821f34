"""The rules that opening an archive leaves unchecked."""

from .archive import Archive
from .errors import within
from .index import check_end, check_index
from .packed import unpack
from .parity import check_parity
from .records import Kind


def check_container(archive: Archive) -> None:
    """Checks every stored byte, without decoding a block."""
    for previous, state in zip([None, *archive.states], archive.states, strict=False):
        for record in state.records:
            with within(record):
                record.stored_head()
                record.body()
        with within(state.records[-2]):
            check_index(state, archive.catalogs)
        with within(state.records[-1]):
            check_end(state, previous)
    check_parity(archive.source, archive.states)


def check_content(archive: Archive) -> None:
    """Decodes every block and decoder, whether or not an entry still uses it."""
    for record in (record for state in archive.states for record in state.records):
        if record.kind in (Kind.BLOCK, Kind.DECODER):
            with within(record):
                unpack(record)
