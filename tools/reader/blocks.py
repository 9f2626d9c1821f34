"""An archive's blocks by their numbers, each decoded with its base."""

from .bases import BlockBase
from .cache import Cache
from .catalog import Extent
from .errors import Damaged, Unreadable, require, within
from .packed import Packed, block_number, read_packed, unpack
from .records import Record


class Blocks:
    def __init__(self) -> None:
        self._records: dict[int, Record] = {}
        self._heads: dict[int, Packed] = {}
        self._has_unreadable_block = False
        self._holders: set[Record] = set()
        # Bases have a cache of their own, so that the blocks which use them cannot push them out.
        self._bases, self._others = Cache(unpack), Cache(self.decode)

    def add(self, record: Record) -> None:
        """Takes the blocks in the archive's order, and reads only their heads."""
        try:
            number = block_number(record)
            require(number not in self._records, f"there is a block {number} already")
            self._records[number] = record
            head = read_packed(record)
            if isinstance(head.base, BlockBase):
                require(head.base.block != number, "it is its own base")
                self._add_base(head.base)
            self._heads[number] = head
        except Unreadable:
            # It costs only the files that use it, and `content` refuses those.
            self._has_unreadable_block = True

    def _add_base(self, base: BlockBase) -> None:
        if base.block in self._heads:
            holder = self._heads[base.block]
            require(holder.base is None, f"its base, block {base.block}, has a base itself")
            require(base.ranges[-1].stop <= holder.length, f"its base reaches past block {base.block}")
        if base.block in self._records:
            self._holders.add(self._records[base.block])
        elif not self._has_unreadable_block:
            raise Damaged(f"its base, block {base.block}, does not stand before it")

    def check_extent(self, extent: Extent, earliest: int) -> None:
        if extent.block in self._heads:
            require(extent.offset + extent.length <= self._heads[extent.block].length, "an extent overruns")
        if extent.block in self._records:
            require(self._records[extent.block].offset > earliest, "an extent points back without leave")
        elif extent.block is not None and not self._has_unreadable_block:
            raise Damaged(f"there is no block {extent.block}")

    def content(self, block: int) -> bytes:
        record = self._find(block)
        with within(record):
            return (self._bases if record in self._holders else self._others).get(record)

    def decode(self, record: Record) -> bytes:
        """Keeps only blocks that hold a base."""
        base = read_packed(record).base
        if not isinstance(base, BlockBase):
            return self._bases.get(record) if record in self._holders else unpack(record)
        # `add` lets this pass if an earlier block is unreadable, since that might have been the one.
        require(self._find(base.block).offset < record.offset, "its base does not stand before it")
        content = self.content(base.block)
        return unpack(record, b"".join(content[span.start : span.stop] for span in base.ranges))

    def _find(self, block: int) -> Record:
        if block not in self._records:
            raise Unreadable(f"block {block} is not among those that can be read")
        return self._records[block]
