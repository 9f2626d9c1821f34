//! Fills packs with records, and stores each while the next is being filled.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use lzar_base::work::{Pool, Ticket};
use lzar_base::{BlockId, Hash, Result};
use lzar_format::index::Note;
use lzar_format::repository::{Inventory, Item, Section};
use lzar_format::{Kind, Packed};

use super::handle::Repository;
use super::new_object::{NewObject, ObjectMaker};
use super::survey::Survey;
use crate::write::record::NewRecord;

/// A pack is about the square root of this many times the repository's size. So their number grows slowly, and little
/// is lost when a first backup is interrupted.
const GROWTH: u64 = 16 << 10;
const SIZES: (u64, u64) = (4 << 20, 128 << 20);
/// The most packs that are on their way at once.
const UPLOADS: usize = 3;
/// The most records in a pack, which keeps its inventory under every limit.
const ITEMS: usize = 1 << 16;

struct OpenPack {
    new: NewObject,
    items: Vec<Item>,
}

pub struct PackWriter {
    pub repository: Arc<Repository>,
    pub maker: ObjectMaker,
    content: Option<OpenPack>,
    metadata: Option<OpenPack>,
    /// The whole records that have been added, by kind and address.
    added: HashSet<(u16, Hash)>,
    /// The size of the repository before, and of the packs that have been closed since.
    earlier: u64,
    pub written: u64,
    uploads: VecDeque<Ticket<Result<()>>>,
    pool: Pool,
}

/// The row of a record that is not yet placed, as far as its head tells.
pub fn item_of(record: &NewRecord) -> Result<Item> {
    let packed = Packed::parse(record.kind, &record.head)?;
    let (hash, len) = (packed.hash, packed.decoded_len());
    Ok(Item { kind: record.kind, offset: 0, size: 0, hash, len, table: None, thinned: None, base: None })
}

impl PackWriter {
    pub fn new(survey: &Survey, maker: ObjectMaker) -> Self {
        let (repository, (content, metadata, added, uploads)) =
            (survey.repository.clone(), Default::default());
        let (earlier, pool) =
            (survey.reader.source.len(), Pool::new(repository.objects.store.lanes().min(UPLOADS)));
        Self { repository, maker, content, metadata, added, earlier, written: 0, uploads, pool }
    }

    fn size(&self) -> u64 {
        let most = (self.repository.options.memory_ceiling() / 32).clamp(1 << 20, SIZES.1);
        (self.earlier + self.written).saturating_mul(GROWTH).isqrt().max(SIZES.0).min(most)
    }

    pub fn has_added(&self, kind: Kind, address: Hash) -> bool {
        self.added.contains(&(kind.0, address))
    }

    fn open(&mut self, section: Section) -> Result<&mut OpenPack> {
        let slot = if section == Section::Content { &mut self.content } else { &mut self.metadata };
        let pack = slot
            .take()
            .map_or_else(|| self.maker.plain(section).map(|new| OpenPack { new, items: Vec::new() }), Ok)?;
        Ok(slot.insert(pack))
    }

    /// Adds a record, which `item` describes but for its place.
    pub fn add(&mut self, mut record: NewRecord, item: Item) -> Result<()> {
        self.added.extend(item.thinned.is_none().then(|| (item.kind.0, item.address())));
        let pack = self.open(if item.kind == Kind::BLOCK { Section::Content } else { Section::Metadata })?;
        if item.kind == Kind::BLOCK {
            let block = BlockId(pack.items.len() as u64);
            record.head =
                Packed { block: Some(block), base: None, ..Packed::parse(item.kind, &record.head)? }.encode();
            (record.note, record.base) = (Note::Block(block), None);
        }
        let row = pack.new.add(record)?;
        pack.items.push(Item { offset: row.offset, size: row.size, ..item });
        if pack.items.len() >= ITEMS || pack.new.len() >= self.size() { self.close() } else { Ok(()) }
    }

    /// Adds a copy of a content pack's inventory.
    pub fn describe(&mut self, inventory: &Inventory) -> Result<()> {
        self.open(Section::Metadata)?.new.add_table(Kind::INVENTORY, inventory.encode())
    }

    /// Sends off the open packs. The metadata follows the content that it describes.
    fn close(&mut self) -> Result<()> {
        let mut closed = Vec::new();
        if let Some(OpenPack { mut new, items }) = self.content.take() {
            let inventory = Inventory { pack: new.object.name, items };
            self.describe(&inventory)?;
            closed.push(new.add_table(Kind::INVENTORY, inventory.encode()).and_then(|()| new.finish())?);
        }
        if let Some(OpenPack { mut new, items }) = self.metadata.take() {
            // No other pack has a copy of this one.
            let inventory = Inventory { pack: new.object.name, items }.encode();
            (0..2).try_for_each(|_| new.add_table(Kind::INVENTORY, inventory.clone()))?;
            closed.push(new.finish()?);
        }
        self.written += closed.iter().map(|(_, bytes)| bytes.len() as u64).sum::<u64>();
        self.wait(UPLOADS - 1)?;
        let repository = self.repository.clone();
        repository.require_established()?;
        let upload =
            move || closed.into_iter().try_for_each(|(object, bytes)| repository.objects.put(object, bytes));
        self.uploads.push_back(self.pool.submit(upload));
        self.wait(UPLOADS)
    }

    /// Waits until at most `leave` uploads are under way.
    fn wait(&mut self, leave: usize) -> Result<()> {
        while let Some(upload) = self
            .uploads
            .pop_front_if(|it| it.is_ready())
            .or_else(|| (self.uploads.len() > leave).then(|| self.uploads.pop_front()).flatten())
        {
            upload.wait()?;
        }
        Ok(())
    }

    /// Stores all that has been added.
    pub fn flush(&mut self) -> Result<()> {
        self.close().and_then(|()| self.wait(0))
    }
}
