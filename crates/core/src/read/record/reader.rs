//! Opens and decodes the records of one archive.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use lzar_base::codec::CodecContext;
use lzar_base::work::{Buffer, ThreadBudget};
use lzar_base::{BlockId, Cursor, Error, ErrorKind, Hash, Optional, Result, afford, lock};
use lzar_crypto::Unlocked;
use lzar_format::history::{self, Recap};
use lzar_format::index::{self, Note, Row};
use lzar_format::repository::{Manifest, Page};
use lzar_format::slots::{self, KeySlot};
use lzar_format::{BaseRef, Catalog, ChunkList, HashList, Kind, Losses, Scope};
use lzar_store::Source;

use super::catalog_base;
use super::decoders::Decoders;
use super::fetch::{Fetcher, Record, Role};
use super::place::Place;
use super::throttle::in_flight;
use super::unpack::Unpack;
use crate::options::Options;
use crate::read::content::join;
use crate::read::layout::State;
use crate::repository::Stock;

/// Roughly the memory that each record takes in a list of records.
pub const RECORD_MEMORY: u64 = 256;
/// A record up to this long comes in one read when its content is wanted.
const ONE_READ: u64 = 4 << 20;

pub struct Reader {
    fetcher: Fetcher,
    decoders: Decoders,
    /// Where each catalog lies that is not at its offset.
    moved: Mutex<HashMap<u64, u64>>,
    budget: ThreadBudget,
    pub options: Options,
    /// A random number that tells this reader from others.
    pub token: u32,
}

impl std::ops::Deref for Reader {
    type Target = Fetcher;

    fn deref(&self) -> &Fetcher {
        &self.fetcher
    }
}

impl Reader {
    pub fn new(source: Source, options: &Options) -> Arc<Self> {
        Self::around(Fetcher::new(source, Role::Archive, options), options)
    }

    /// A reader of a repository, or of one of its objects. `access` is what the user's keys have unlocked.
    pub fn in_repository(
        source: Source,
        role: Role,
        access: Result<Option<Unlocked>>,
        options: &Options,
    ) -> Arc<Self> {
        let fetcher = Fetcher::new(source, role, options);
        Self::around(Fetcher { keyring: fetcher.keyring.with_access(access), ..fetcher }, options)
    }

    fn around(fetcher: Fetcher, options: &Options) -> Arc<Self> {
        let token = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ()) as u32;
        let decoders = Decoders::new(options);
        let budget = ThreadBudget::new(options.thread_count(), in_flight(options));
        Arc::new(Self { fetcher, decoders, moved: Mutex::default(), budget, options: options.clone(), token })
    }

    /// A new reader of the same archive, whose bytes are in `source`. It needs no key again.
    pub fn anew(&self, source: Source) -> Arc<Self> {
        let reader = Self::around(Fetcher::new(source, self.role.clone(), &self.options), &self.options);
        reader.keyring.share(&self.keyring, !matches!(self.role, Role::Archive));
        reader
    }

    /// Registers the place of a decoder that the archive carries.
    pub fn add_decoder(&self, place: &Place) {
        self.decoders.add(place);
    }

    /// Registers a catalog that a scan has met, since later ones may name it by its offset.
    pub fn add_catalog(&self, place: &Place) {
        if place.position != place.row.offset {
            lock(&self.moved).insert(place.row.offset, place.position);
        }
    }

    pub(super) fn position_of_catalog(&self, offset: u64) -> u64 {
        lock(&self.moved).get(&offset).copied().unwrap_or(offset)
    }

    /// The decoder with this hash, unless it is lost.
    pub fn decoder(&self, hash: &Hash) -> Result<Option<Arc<[u8]>>> {
        self.decoders.module(hash, self)
    }

    pub fn prepare(&self, record: Record) -> Result<Unpack> {
        Unpack::new(record, self.ceiling, |stage| self.decoders.stage(stage, self))
    }

    /// Prepares the packed record at `place` for decoding. Errors name the record.
    pub fn open(&self, place: &Place) -> Result<Unpack> {
        let unpack = self.locate(place).and_then(|record| self.prepare(record));
        let unpack = unpack.and_then(|unpack| match place.row.note {
            Note::Block(block) if unpack.packed.block != Some(block) => {
                Err(Error::damaged("it has another number"))
            }
            _ => Ok(unpack),
        });
        unpack.map_err(place.about())
    }

    /// Reads the stored body now if the source is a pipe or is remote, since those move on before a decoding job could
    /// read it. `None` means that the job can read the body itself.
    pub fn body_in_turn(&self, unpack: &Unpack) -> Result<Option<Buffer>> {
        let is_in_turn = self.source.size().is_none() || self.source.is_remote();
        is_in_turn.then(|| self.stored_body(&unpack.record).map_err(unpack.about())).transpose()
    }

    /// Decodes a stored body, reading it first unless it is given. `base` has the bytes of the record's base. Errors name
    /// the record.
    pub fn decode(&self, unpack: &Unpack, body: Option<Buffer>, base: &[u8]) -> Result<Buffer> {
        let decode = |body: Buffer| {
            if unpack.is_plain(&body) {
                return unpack.checked(body);
            }
            let _held = self.budget.occupy(unpack.memory);
            let context = CodecContext::new(&self.budget, None).with_base(base, None);
            let decoded = unpack.decode(&body, &self.buffers, &context);
            decoded.or_else(|error| self.decoders.second_opinion(unpack, &body, error, self))
        };
        let body = body.map_or_else(|| self.stored_body(&unpack.record), Ok);
        let decoded = body.and_then(|body| self.opened(&unpack.record, body)).and_then(decode);
        decoded.and_then(|bytes| self.check_thinned(unpack, &bytes).map(|()| bytes)).map_err(unpack.about())
    }

    /// No state has the hash of a thinned block, so its chunks are compared with the table that its address names.
    fn check_thinned(&self, unpack: &Unpack, bytes: &[u8]) -> Result<()> {
        let stocked = self.stock().zip(unpack.packed.block);
        let Some((stock, block)) = stocked.filter(|(stock, block)| stock.item(*block).thinned.is_some())
        else {
            return Ok(());
        };
        let table = stock
            .table(block)
            .map(|table| self.content(&stock.place(table)))
            .transpose()
            .optional()?
            .flatten();
        match table.map(|table| stock.hash_list(block, &table)).transpose()? {
            Some(list) if !list.is_true_of(bytes) => {
                Err(Error::damaged("its chunks are not those in its table"))
            }
            None if self.options.keys.demand_signatures() => {
                Err(Error::damaged("the table that vouches for it is lost"))
            }
            _ => Ok(()),
        }
    }

    /// Fetches the record at `place` whole, unless it is so long that a second read costs little.
    pub fn expect(&self, place: &Place) -> Result<()> {
        if place.row.size <= ONE_READ {
            self.read_ahead(place.range()).map_err(place.about())
        } else {
            Ok(())
        }
    }

    /// The decoded bytes of a packed record that is no block.
    pub fn content(&self, place: &Place) -> Result<Buffer> {
        self.with_any_copy(place, |place| self.content_of_copy(place))
    }

    /// Like [`Self::content`], but tries no other record.
    pub fn content_of_copy(&self, place: &Place) -> Result<Buffer> {
        self.expect(place)?;
        let unpack = self.open(place)?;
        let base = match &unpack.packed.base {
            Some(BaseRef::Catalogs(catalogs)) => catalog_base::gather(self, place, catalogs)?,
            Some(BaseRef::Block(base)) if let Some(stock) = self.stock() => {
                join(base, &self.content(&stock.place(base.block))?)?
            }
            _ => Vec::new(),
        };
        self.decode(&unpack, None, &base)
    }

    pub fn page(&self, place: &Place) -> Result<Page> {
        let page = Page::parse(&self.content(place)?).map_err(place.about())?;
        match &place.row.note {
            Note::Catalog(summary) if **summary != page.catalog.summary() => {
                Err(place.about()(Error::damaged("it disagrees with the manifest")))
            }
            _ => Ok(page),
        }
    }

    /// The pages of a state in a repository.
    pub fn manifest(&self, state: &State) -> Result<Manifest> {
        let place =
            state.of_kind(Kind::MANIFEST).next().ok_or_else(|| Error::damaged("a manifest is lost"))?;
        Manifest::parse(&self.content(place)?).map_err(place.about())
    }

    /// A catalog, or the one in a page.
    pub fn catalog(&self, place: &Place) -> Result<Catalog> {
        if let Some(stock) = self.stock() {
            return self.page(place).map(|page| stock.catalog(page));
        }
        let catalog = self.content(place).and_then(|bytes| Catalog::parse(&bytes).map_err(place.about()));
        // Damage to a signed catalog is a refusal: skipping it would let older entries pass for the signed ones.
        catalog.map_err(|error| match error.kind() {
            ErrorKind::Damaged if self.keyring.is_pinned(place.row.offset) => {
                error.with_kind(ErrorKind::Unsafe).adding("what is left cannot be authenticated")
            }
            _ => error,
        })
    }

    pub fn index(&self, place: &Place) -> Result<Vec<Row>> {
        let body = self.content(place)?;
        // The index's offset bounds the number of rows, but in an archive that has lost bytes that offset is only a
        // claim. So check the rows' memory first.
        let memory = Cursor(&body).varint().unwrap_or(0).min(body.len() as u64) * RECORD_MEMORY;
        let rows = afford("its list of records", memory, self.ceiling);
        rows.and_then(|()| index::parse(&body, place.row.offset)).map_err(place.about())
    }

    pub fn losses(&self, place: &Place) -> Result<Losses> {
        Losses::parse(&self.content(place)?).map_err(place.about())
    }

    /// The history of state `number`, whose begin record is at offset `begin`.
    pub fn history(&self, place: &Place, number: u32, begin: u64) -> Result<Vec<Recap>> {
        let body = self.content(place)?;
        // A row takes at least three bytes.
        let rows = afford("its list of records", body.len() as u64 / 3 * RECORD_MEMORY, self.ceiling);
        rows.and_then(|()| history::parse(&body, number, begin)).map_err(place.about())
    }

    pub fn scope(&self, place: &Place) -> Result<Scope> {
        Scope::parse(&self.content(place)?).map_err(place.about())
    }

    /// A hash list, or what a chunk table says of the block that the place's note names.
    pub fn hash_list(&self, place: &Place) -> Result<HashList> {
        if let Some((stock, block, table)) = self.table(place)? {
            return stock.hash_list(block, &table).map_err(place.about());
        }
        self.expect(place)?;
        let parse = |record: Record| HashList::parse(record.head()?, &self.body(&record)?);
        self.locate(place).and_then(parse).map_err(place.about())
    }

    pub fn slots(&self, place: &Place) -> Result<Vec<KeySlot>> {
        let parse = |record: Record| match record.at.header.is_sealed() {
            true => slots::parse(record.head()?, &self.body(&record)?),
            false => Err(Error::damaged("the archive is not sealed")),
        };
        self.locate(place).and_then(parse).map_err(place.about())
    }

    /// In a repository, the chunk table at `place`, and the block that the place's note names.
    fn table(&self, place: &Place) -> Result<Option<(&Stock, BlockId, Buffer)>> {
        let (Some(stock), Note::Block(block)) = (self.stock(), &place.row.note) else { return Ok(None) };
        let table = Place { row: Row { note: Note::None, ..place.row }, ..*place };
        Ok(Some((stock, *block, self.content(&table)?)))
    }

    /// The lists in a record of chunk lists, or the one that a chunk table gives.
    pub fn chunk_lists(&self, place: &Place) -> Result<Vec<ChunkList>> {
        if let Some((stock, block, table)) = self.table(place)? {
            return Ok(vec![stock.chunk_list(block, &table).map_err(place.about())?]);
        }
        self.expect(place)?;
        self.locate(place).and_then(|record| record.chunk_lists(&self.body(&record)?))
    }
}
