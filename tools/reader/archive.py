"""An archive as of one state: its entries, and the blocks that hold their content."""

from .catalog import Catalog, Extent, read_catalog
from .entries import Tree
from .errors import Damaged, Unreadable, require, within
from .index import check_index
from .packed import block_number, read_packed, unpack
from .primitives import MIB
from .protection import NO_CREDENTIALS, Credentials, open_states
from .records import Kind, Record, Source
from .states import Begin, State

CACHE_BYTES = 256 * MIB


class Archive:
    """Reads states 1 to `at`, or all of them, and decodes no block until it is asked to."""

    def __init__(
        self, source: Source, at: int | None = None, credentials: Credentials = NO_CREDENTIALS
    ) -> None:
        self.source = source
        self.states = open_states(source, at, credentials)
        self.catalogs: dict[Record, Catalog] = {}
        self.tree = Tree()
        self._blocks: dict[int, Record] = {}
        self._lengths: dict[int, int] = {}
        self._has_unreadable_block = False
        self._cache: dict[int, bytes] = {}
        for state in self.states:
            self._add_state(state)
            if state.sealed or credentials.signers is not None:
                # It is the index that shows that no record was moved or dropped.
                with within(state.records[-2]):
                    check_index(state, self.catalogs)

    def content(self, block: int, extent: Extent) -> bytes:
        if block not in self._blocks:
            raise Unreadable(f"block {block} is not among those that can be read")
        if block not in self._cache:
            if sum(map(len, self._cache.values())) > CACHE_BYTES:
                self._cache.clear()
            with within(self._blocks[block]):
                self._cache[block] = unpack(self._blocks[block])
        return self._cache[block][extent.offset : extent.offset + extent.length]

    def _add_state(self, state: State) -> None:
        begin = state.begin
        for record in state.of_kind(Kind.BLOCK):
            with within(record):
                self._add_block(record)
        for record in state.of_kind(Kind.CATALOG):
            with within(record):
                self._add_catalog(record, state.number, begin)
        self.tree.end_state()

    def _add_block(self, record: Record) -> None:
        try:
            number = block_number(record)
            require(number not in self._blocks, f"there is a block {number} already")
            self._blocks[number] = record
            self._lengths[number] = read_packed(record).length
        except Unreadable:
            # It costs only the files that use it, and `content` refuses those.
            self._has_unreadable_block = True

    def _add_catalog(self, record: Record, state: int, begin: Begin) -> None:
        catalog = self.catalogs[record] = read_catalog(unpack(record))
        for part, entry in zip(catalog.parts, self.tree.apply(catalog, state), strict=True):
            may_point_back = begin.points_back or entry.metadata.link_group is not None
            for extent in part.extents:
                self._check_extent(extent, 0 if may_point_back else record.offset)

    def _check_extent(self, extent: Extent, earliest: int) -> None:
        if extent.block in self._lengths:
            require(extent.offset + extent.length <= self._lengths[extent.block], "an extent overruns")
        if extent.block in self._blocks:
            require(self._blocks[extent.block].offset > earliest, "an extent points back without leave")
        elif extent.block is not None and not self._has_unreadable_block:
            raise Damaged(f"there is no block {extent.block}")
