"""An archive as of one state: its entries, and the blocks that hold their content."""

from .catalog import Catalog, Extent, read_catalog
from .entries import Tree
from .errors import Damaged, Refusal, Unreadable, require, within
from .packed import block_number, read_packed, unpack
from .primitives import MIB
from .records import Kind, Record, Source
from .states import State, read_states

CACHE_BYTES = 256 * MIB


class Archive:
    """Reads states 1 to `at`, or all of them, and decodes no block until it is asked to."""

    def __init__(self, source: Source, at: int | None = None) -> None:
        self.source = source
        self.states: list[State] = []
        self.catalogs: dict[Record, Catalog] = {}
        self.tree = Tree()
        self._blocks: dict[int, Record] = {}
        self._lengths: dict[int, int] = {}
        self._has_unreadable_block = False
        self._cache: dict[int, bytes] = {}
        for state in read_states(source):
            self._add_state(state)
            if state.number == at:
                return
        if at is not None:
            raise Refusal(f"there is no state {at}: the last is {len(self.states)}")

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
        self.states.append(state)
        for record in state.of_kind(Kind.BLOCK):
            with within(record):
                self._add_block(record)
        for record in state.of_kind(Kind.CATALOG):
            with within(record):
                self._add_catalog(record, state)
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

    def _add_catalog(self, record: Record, state: State) -> None:
        catalog = self.catalogs[record] = read_catalog(unpack(record))
        for part, entry in zip(catalog.parts, self.tree.apply(catalog, state.number), strict=True):
            may_point_back = state.begin.points_back or entry.metadata.link_group is not None
            for extent in part.extents:
                self._check_extent(extent, 0 if may_point_back else record.offset)

    def _check_extent(self, extent: Extent, earliest: int) -> None:
        if extent.block in self._lengths:
            require(extent.offset + extent.length <= self._lengths[extent.block], "an extent overruns")
        if extent.block in self._blocks:
            require(self._blocks[extent.block].offset > earliest, "an extent points back without leave")
        elif extent.block is not None and not self._has_unreadable_block:
            raise Damaged(f"there is no block {extent.block}")
