"""An archive's catalog records by their offsets, each decoded with its base."""

from .bases import CatalogBase, NamedCatalog
from .cache import Cache
from .errors import require
from .packed import read_packed, unpack
from .records import Record


class CatalogRecords:
    def __init__(self) -> None:
        self._records: dict[int, Record] = {}
        self._bases = Cache(unpack)

    def add(self, record: Record) -> None:
        """Takes the catalogs in the archive's order, and reads only their heads."""
        base = read_packed(record).base
        if isinstance(base, CatalogBase):
            for named in base.catalogs:
                self._check(named)
        self._records[record.offset] = record

    def _check(self, named: NamedCatalog) -> None:
        require(
            named.offset in self._records, f"its base is at byte {named.offset}, but no earlier catalog is"
        )
        record = self._records[named.offset]
        head = read_packed(record)
        lengths = record.end - record.offset, head.length
        require(lengths == (named.record_length, named.decoded_length), f"the {record} has another length")
        require(head.base is None, f"its base, the {record}, has a base itself")

    def decode(self, record: Record) -> bytes:
        base = read_packed(record).base
        if not isinstance(base, CatalogBase):
            return self._bases.get(record)
        return unpack(record, b"".join(self._bases.get(self._records[each.offset]) for each in base.catalogs))
