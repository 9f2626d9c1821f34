"""An archive as of one state: its entries, and the blocks that hold their content."""

from .blocks import Blocks
from .catalog import Catalog, Extent, read_catalog
from .catalog_records import CatalogRecords
from .entries import Tree
from .errors import within
from .index import check_index
from .protection import NO_CREDENTIALS, Credentials, open_states
from .records import Kind, Record, Source
from .states import Begin, State


class Archive:
    """Reads states 1 to `at`, or all of them, and decodes no block until it is asked to."""

    def __init__(
        self, source: Source, at: int | None = None, credentials: Credentials = NO_CREDENTIALS
    ) -> None:
        self.source = source
        self.states = open_states(source, at, credentials)
        self.catalogs: dict[Record, Catalog] = {}
        self.tree = Tree()
        self.blocks = Blocks()
        self._catalog_records = CatalogRecords()
        for state in self.states:
            self._add_state(state)
            if state.sealed or credentials.signers is not None:
                # It is the index that shows that no record was moved or dropped.
                with within(state.records[-2]):
                    check_index(state, self.catalogs)

    def content(self, block: int, extent: Extent) -> bytes:
        return self.blocks.content(block)[extent.offset : extent.offset + extent.length]

    def _add_state(self, state: State) -> None:
        begin = state.begin
        for record in state.of_kind(Kind.BLOCK):
            with within(record):
                self.blocks.add(record)
        for record in state.of_kind(Kind.CATALOG):
            with within(record):
                self._catalog_records.add(record)
        for record in state.of_kind(Kind.CATALOG):
            with within(record):
                self._add_catalog(record, state.number, begin)
        self.tree.end_state()

    def _add_catalog(self, record: Record, state: int, begin: Begin) -> None:
        catalog = self.catalogs[record] = read_catalog(self._catalog_records.decode(record))
        for part, entry in zip(catalog.parts, self.tree.apply(catalog, state), strict=True):
            may_point_back = begin.points_back or entry.metadata.link_group is not None
            for extent in part.extents:
                self.blocks.check_extent(extent, 0 if may_point_back else record.offset)
