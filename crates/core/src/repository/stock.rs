//! What the packs hold, and which record serves each address.
//!
//! Every record gets a number that holds for this survey alone. Extents are turned into slices of those records when a
//! page is read, and back into addresses when one is written.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use lzar_base::{BlockId, Error, Extent, Hash, Result, Slice, hash, newer};
use lzar_format::index::{Note, Row};
use lzar_format::repository::{Inventory, Item, Name, Page, PageRef};
use lzar_format::{BaseRef, BlockBase, Catalog, ChunkList, HashList, HintKind, Kind, Packed, chunks_in};

use super::objects::Listed;
use crate::read::record::Place;

/// The numbers from here on stand for blocks that no pack has.
const MISSING: u64 = 1 << 63;

#[derive(Clone)]
pub struct Pack {
    pub listed: Listed,
    /// Its position among the joined objects.
    pub start: u64,
    /// `None` if it cannot be read.
    pub inventory: Option<Arc<Inventory>>,
    /// The content packs whose inventories it has copies of.
    pub describes: Vec<Name>,
    pub is_condemned: bool,
}

struct Record {
    pack: u32,
    item: u32,
    position: u64,
    address: Hash,
    /// `None` also if it needs a base that no pack has.
    base: Option<BlockBase>,
}

#[derive(Default)]
pub struct Stock {
    pub packs: Vec<Pack>,
    /// In the order of their positions.
    records: Vec<Record>,
    /// The records of each kind and address, the best first.
    by_address: HashMap<(u16, Hash), Vec<BlockId>>,
    /// The hashes of the states' own records, by their positions.
    pinned: HashMap<u64, Hash>,
}

impl Stock {
    /// `packs` come oldest first within each section. The `hidden` records are left out.
    pub(super) fn new(packs: Vec<Pack>, pinned: HashMap<u64, Hash>, hidden: &HashSet<(Name, u64)>) -> Self {
        let mut stock = Self { pinned, ..Self::default() };
        for (pack, Pack { listed, start, inventory, .. }) in (0..).zip(&packs) {
            for (item, it) in (0..).zip(inventory.iter().flat_map(|inventory| &inventory.items)) {
                if it.offset + it.size <= listed.len && !hidden.contains(&(listed.name(), it.offset)) {
                    let (address, number) = (it.address(), BlockId(stock.records.len() as u64));
                    stock.by_address.entry((it.kind.0, address)).or_default().push(number);
                    stock.records.push(Record {
                        pack,
                        item,
                        position: start + it.offset,
                        address,
                        base: None,
                    });
                }
            }
        }
        stock.packs = packs;
        stock.rank();
        for number in stock.numbers() {
            stock.records[number.0 as usize].base = stock.find_base(stock.item(number));
        }
        stock.rank();
        stock
    }

    /// Puts first what can be decoded, is safe, holds most, needs no base, and is newest.
    fn rank(&mut self) {
        let mut by_address = std::mem::take(&mut self.by_address);
        for numbers in by_address.values_mut().filter(|numbers| numbers.len() > 1) {
            numbers.sort_by_key(|&number| {
                let item = self.item(number);
                let is_condemned = self.pack(number).is_condemned;
                (
                    self.lacks_base(number),
                    is_condemned,
                    Reverse(item.len),
                    item.base.is_some(),
                    Reverse(number),
                )
            });
        }
        self.by_address = by_address;
    }

    fn find_base(&self, user: &Item) -> Option<BlockBase> {
        let base = user.base.as_ref()?;
        self.holder_of_base(user.kind, base.of, base.ranges())
    }

    /// The best record that has all these ranges of an address, and no base.
    pub fn holder_of_base(
        &self,
        kind: Kind,
        address: Hash,
        ranges: impl Iterator<Item = Range<usize>> + Clone,
    ) -> Option<BlockBase> {
        self.holders(kind, address).iter().find_map(|&block| {
            let item = Some(self.item(block)).filter(|item| item.base.is_none())?;
            Some(BlockBase {
                block,
                ranges: ranges.clone().map(|it| item.find_all(it)).collect::<Option<_>>()?,
            })
        })
    }

    pub fn numbers(&self) -> impl Iterator<Item = BlockId> + use<> {
        (0..self.records.len() as u64).map(BlockId)
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = BlockId> {
        self.numbers().filter(move |&number| self.item(number).kind == kind)
    }

    /// The least number that no record has.
    pub fn free_number(&self) -> BlockId {
        BlockId(self.records.len() as u64)
    }

    pub fn has(&self, number: BlockId) -> bool {
        number < self.free_number()
    }

    fn record(&self, number: BlockId) -> &Record {
        &self.records[number.0 as usize]
    }

    pub fn pack(&self, number: BlockId) -> &Pack {
        &self.packs[self.record(number).pack as usize]
    }

    pub fn item(&self, number: BlockId) -> &Item {
        let inventory = self.pack(number).inventory.as_ref().expect("a record comes from an inventory");
        &inventory.items[self.record(number).item as usize]
    }

    pub fn address(&self, number: BlockId) -> Hash {
        self.record(number).address
    }

    pub fn base(&self, number: BlockId) -> Option<&BlockBase> {
        self.record(number).base.as_ref()
    }

    fn lacks_base(&self, number: BlockId) -> bool {
        self.item(number).base.is_some() && self.base(number).is_none()
    }

    /// Whether it can be decoded from packs that are not condemned.
    pub fn is_safe(&self, number: BlockId) -> bool {
        self.has(number)
            && !self.pack(number).is_condemned
            && !self.lacks_base(number)
            && self.base(number).is_none_or(|base| !self.pack(base.block).is_condemned)
    }

    pub fn holders(&self, kind: Kind, address: Hash) -> &[BlockId] {
        self.by_address.get(&(kind.0, address)).map_or(&[], |numbers| numbers)
    }

    /// The best record for an address, if any can be decoded.
    pub fn best(&self, kind: Kind, address: Hash) -> Option<BlockId> {
        self.holders(kind, address).first().copied().filter(|&number| !self.lacks_base(number))
    }

    /// The record with the chunk table of a block.
    pub fn table(&self, block: BlockId) -> Option<BlockId> {
        self.best(Kind::TABLE, self.item(block).table?)
    }

    /// The place of a block's table, as `Reader::hash_list` takes it.
    pub fn place_of_table(&self, block: BlockId) -> Option<Place> {
        let table = self.place(self.table(block)?);
        Some(Place { row: Row { note: Note::Block(block), ..table.row }, ..table })
    }

    pub fn place(&self, number: BlockId) -> Place {
        let (&Item { kind, offset, size, .. }, record) = (self.item(number), self.record(number));
        let note = if kind == Kind::BLOCK { Note::Block(number) } else { Note::None };
        let base = record.base.as_ref().filter(|_| kind == Kind::BLOCK).map(|base| base.block);
        let (row, object) =
            (Row { kind, offset, size, note, crc: None, base }, self.pack(number).listed.object);
        Place {
            row,
            id: Default::default(),
            state: 1,
            position: record.position,
            found: true,
            object: Some(object),
        }
    }

    /// Where a page lies. The place is not `found` if no pack has it.
    pub fn place_of_page(&self, page: &PageRef) -> Place {
        let note = Note::Catalog(page.summary.clone().into());
        let row = Row { kind: Kind::PAGE, offset: 0, size: 0, note, crc: None, base: None };
        match self.best(Kind::PAGE, page.address).map(|number| self.place(number)) {
            Some(place) => Place { row: Row { note: row.note, ..place.row }, ..place },
            None => Place { row, id: Default::default(), state: 1, position: 0, found: false, object: None },
        }
    }

    /// The record at a position.
    pub fn at(&self, position: u64) -> Option<BlockId> {
        self.records
            .binary_search_by_key(&position, |record| record.position)
            .ok()
            .map(|at| BlockId(at as u64))
    }

    /// The places of the other records that decode to the same bytes as the one at `place`, and need no base.
    pub fn spares(&self, place: &Place) -> Vec<Place> {
        let Some(number) = self.at(place.position).filter(|_| place.found) else { return Vec::new() };
        let own = self.item(number);
        let is_alike = |other: &&BlockId| {
            let item = self.item(**other);
            **other != number && item.thinned == own.thinned && item.base.is_none()
        };
        self.holders(own.kind, self.address(number))
            .iter()
            .filter(is_alike)
            .map(|&it| self.place(it))
            .collect()
    }

    /// Checks the head of the record at `position` against what is known of it, and gives it its number and its base.
    pub fn complete(&self, position: u64, packed: Packed) -> Result<Packed> {
        let wrong = || Error::damaged("it is not the record that should be there");
        let Some(number) = self.at(position) else {
            return Some(packed).filter(|it| self.pinned.get(&position) == Some(&it.hash)).ok_or_else(wrong);
        };
        let item = self.item(number);
        if (packed.hash, packed.decoded_len()) != (item.hash, item.len) || packed.base.is_some() {
            return Err(wrong());
        }
        if self.lacks_base(number) {
            return Err(Error::damaged("its base is lost"));
        }
        if item.base.is_some() && !matches!(&packed.stages[..], [only] if only.codec.name == "zstd") {
            return Err(newer("a base for another chain than zstd"));
        }
        Ok(Packed {
            block: packed.block.map(|_| number),
            base: self.base(number).cloned().map(BaseRef::Block),
            ..packed
        })
    }

    /// The slices that hold a range of a block. What no pack has lies in a block that is [missing](Self::is_missing).
    pub fn slices(&self, address: Hash, mut range: Range<usize>) -> impl Iterator<Item = Slice> {
        let holders = self.holders(Kind::BLOCK, address);
        std::iter::from_fn(move || {
            let usable = holders.iter().filter(|&&it| !range.is_empty() && !self.lacks_base(it));
            let found =
                usable.clone().find_map(|&block| Some((block, self.item(block).find(range.clone())?)));
            let missing = BlockId(MISSING | u64::from_le_bytes(*address.first_chunk()?));
            let (block, held) = found.or((!range.is_empty()).then(|| (missing, range.clone())))?;
            range.start += held.len();
            Some(Slice { block, offset: held.start as u32, len: held.len() as u32 })
        })
    }

    pub fn is_missing(block: BlockId) -> bool {
        block.0 >= MISSING
    }

    /// A page's entries, with their extents in this stock's records.
    pub fn catalog(&self, Page { blocks, mut catalog }: Page) -> Catalog {
        for entry in catalog.parts.iter_mut().map(|part| &mut part.entry) {
            for extent in std::mem::take(&mut entry.extents) {
                let Extent::Data(slice) = extent else {
                    entry.push(extent);
                    continue;
                };
                self.slices(blocks[slice.block.0 as usize], slice.range())
                    .for_each(|it| entry.push(Extent::Data(it)));
            }
        }
        catalog
    }

    /// The chunks that a record holds of its block, whose chunk table is `table`, each as `keep` turns it.
    fn chunks<T>(&self, block: BlockId, table: &[u8], keep: impl Fn(Slice, &Hash) -> T) -> Result<Vec<T>> {
        let (item, mut chunks, mut len) = (self.item(block), Vec::new(), 0);
        for chunk in chunks_in(block, table) {
            let (slice, hash) = chunk?;
            if let Some(held) = item.find_all(slice.range()) {
                len += held.len();
                chunks.push(keep(Slice { offset: held.start as u32, ..slice }, &hash));
            }
        }
        if len == item.len { Ok(chunks) } else { Err(Error::damaged("its chunks do not make up its block")) }
    }

    pub fn hash_list(&self, block: BlockId, table: &[u8]) -> Result<HashList> {
        Ok(HashList {
            block,
            of: self.item(block).hash,
            chunks: self.chunks(block, table, |slice, hash| (slice, *hash))?,
        })
    }

    pub fn chunk_list(&self, block: BlockId, table: &[u8]) -> Result<ChunkList> {
        let hint = |slice: Slice, hash: &Hash| {
            (slice.len, u32::from_le_bytes(*hash.first_chunk().expect("a hash is 32 bytes")))
        };
        Ok(ChunkList { block, hints: HintKind::Hash(4), chunks: self.chunks(block, table, hint)? })
    }

    /// A record's pack, and its offset in that.
    pub fn whereabouts(&self, number: BlockId) -> (Name, u64) {
        (self.pack(number).listed.name(), self.item(number).offset)
    }

    /// Other records that have all the bytes of a block's record, each with where they lie in it.
    pub fn stand_ins(&self, block: BlockId) -> impl Iterator<Item = BlockBase> {
        let own = self.item(block);
        let others = self
            .holders(Kind::BLOCK, self.address(block))
            .iter()
            .filter(move |&&it| it != block && !self.lacks_base(it));
        others.filter_map(move |&block| {
            Some(BlockBase {
                block,
                ranges: own
                    .origins(0..own.len)
                    .map(|it| self.item(block).find_all(it))
                    .collect::<Option<_>>()?,
            })
        })
    }

    /// A number that stands for a record in every survey.
    pub fn key(&self, number: BlockId) -> u64 {
        let place =
            [&self.pack(number).listed.name().0[..], &self.item(number).offset.to_le_bytes()].concat();
        u64::from_le_bytes(*hash(&place).first_chunk().expect("a hash is 32 bytes"))
    }
}
