//! Decodes blocks, each with its base if it has one. Bases come through the cache, since many blocks may share one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use lzar_base::work::Buffer;
use lzar_base::{BlockId, Error, ErrorKind, Result, Slice, lock};
use lzar_format::BlockBase;

use super::cache::BlockCache;
use crate::read::layout::Layout;
use crate::read::record::{Place, Reader, Unpack};

/// Copies of some of an archive's content that are quicker to reach than the archive.
pub trait Nearby: Send + Sync {
    fn has(&self, slice: Slice) -> bool;

    /// Fills `buffer` with the slice, once its hashes hold. False if the copy is gone or has changed.
    fn read(&self, slice: Slice, buffer: &mut [u8]) -> bool;
}

/// A block whose head has been read, and whose base has passed its checks.
pub struct Opened {
    pub unpack: Unpack,
    base: Option<Place>,
}

#[derive(Clone)]
pub struct Bases {
    pub(super) reader: Arc<Reader>,
    pub cache: Arc<BlockCache>,
    pub(super) nearby: Option<Arc<dyn Nearby>>,
    /// The decoded length of each block that has been found fit to be a base.
    lens: Arc<Mutex<HashMap<BlockId, usize>>>,
    /// The bodies that have been fetched for jobs to come. Whoever needs the block first takes its body.
    fetched: Arc<Mutex<HashMap<BlockId, Buffer>>>,
}

/// The bytes of `base`, out of those of its block.
pub fn join(base: &BlockBase, block: &[u8]) -> Result<Vec<u8>> {
    Ok(base.slices().map(|slice| slice.of(block)).collect::<Result<Vec<_>>>()?.concat())
}

impl Bases {
    pub fn new(reader: &Arc<Reader>, capacity: u64) -> Self {
        let (nearby, lens, fetched) = Default::default();
        Self { reader: reader.clone(), cache: BlockCache::new(capacity).into(), nearby, lens, fetched }
    }

    /// With a cache of the usual size.
    pub fn of(reader: &Arc<Reader>) -> Self {
        // A file with duplicate chunks goes back and forth between blocks, so this many bytes of them stay decoded.
        Self::new(reader, (96 << 20).min(reader.ceiling / 4))
    }

    pub fn open(&self, place: &Place, layout: &Layout) -> Result<Opened> {
        self.checked(self.reader.open(place)?, layout)
    }

    /// Checks a block's base from the heads alone. A fault of the base's own record is told as that record's.
    pub fn checked(&self, unpack: Unpack, layout: &Layout) -> Result<Opened> {
        let Some(base) = unpack.packed.block_base() else { return Ok(Opened { unpack, base: None }) };
        let wrong = |why| Err(unpack.about()(Error::damaged(format!("its base, {}, {why}", base.block))));
        let stocked = self.reader.stock().map(|stock| stock.place(base.block));
        let place = stocked.as_ref().map_or_else(|| layout.block(base.block), Ok)?;
        if place.object.is_none() && place.row.offset >= unpack.record.at.header.slot().offset {
            return wrong("does not stand before it");
        }
        match self.len_as_a_base(base.block, place)? {
            None => wrong("has a base itself"),
            Some(len) if base.ranges.last().is_some_and(|last| last.end > len) => wrong("is too short"),
            Some(_) => Ok(Opened { base: Some(place.clone()), unpack }),
        }
    }

    /// A block's decoded length, unless it has a base.
    pub(super) fn len_as_a_base(&self, block: BlockId, place: &Place) -> Result<Option<usize>> {
        if let Some(&len) = lock(&self.lens).get(&block) {
            return Ok(Some(len));
        }
        if let Some(stock) = self.reader.stock() {
            return Ok(Some(stock.item(block)).filter(|item| item.base.is_none()).map(|item| item.len));
        }
        let packed = self.reader.open(place)?.packed;
        let len = packed.base.is_none().then(|| packed.decoded_len());
        lock(&self.lens).extend(len.map(|len| (block, len)));
        Ok(len)
    }

    /// Decodes a block whose memory the caller has counted. Its body is read unless it is given.
    pub fn decode(&self, opened: &Opened, body: Option<Buffer>) -> Result<Buffer> {
        self.with_base(opened, |base| self.reader.decode(&opened.unpack, body, base))
    }

    /// A job that decodes a block into the cache.
    pub(super) fn promise(
        self,
        block: BlockId,
        opened: Opened,
        body: Option<Buffer>,
    ) -> impl FnOnce() -> Result<Arc<Buffer>> {
        lock(&self.fetched).extend(body.map(|body| (block, body)));
        move || {
            let decoded = self.cache.get(block, || self.decode(&opened, self.take_body(block)));
            self.take_body(block);
            decoded
        }
    }

    fn take_body(&self, block: BlockId) -> Option<Buffer> {
        lock(&self.fetched).remove(&block)
    }

    /// Reads and decodes a block for a thread that can do nothing else meanwhile.
    pub(super) fn demand(&self, block: BlockId, place: &Place, layout: &Layout) -> Result<Buffer> {
        let own = self.demand_copy(place, self.take_body(block), layout);
        let may_pass = |error: &Error| error.kind() == ErrorKind::Damaged || error.is_gone();
        let Some(stock) = self.reader.stock().filter(|_| own.as_ref().is_err_and(may_pass)) else {
            return own;
        };
        // A stand-in with a base could lead back to this block.
        let from =
            |it: BlockBase| Ok(join(&it, &self.demand_copy(&stock.place(it.block), None, layout)?)?.into());
        let mut others = stock.stand_ins(block).filter(|it| stock.base(it.block).is_none()).map(from);
        others.find(|it| !it.as_ref().is_err_and(may_pass)).unwrap_or(own)
    }

    /// Like [`Self::demand`], but tries no other record. Its body is read unless it is given.
    pub fn demand_copy(&self, place: &Place, body: Option<Buffer>, layout: &Layout) -> Result<Buffer> {
        let reader = &self.reader;
        (body.is_none() && reader.source.is_remote()).then(|| reader.expect(place)).transpose()?;
        let opened = self.open(place, layout)?;
        self.with_base(&opened, |base| {
            let _held = reader.throttle.demand(opened.unpack.memory);
            reader.decode(&opened.unpack, body, base)
        })
    }

    fn with_base(&self, opened: &Opened, decode: impl FnOnce(&[u8]) -> Result<Buffer>) -> Result<Buffer> {
        let Some((base, place)) = opened.unpack.packed.block_base().zip(opened.base.as_ref()) else {
            return decode(&[]);
        };
        if let Some(bytes) = self.read_nearby(base) {
            return decode(&bytes);
        }
        // It has no base itself, so it needs no layout.
        let block = self.cache.get(base.block, || self.demand(base.block, place, &Layout::default()))?;
        match Vec::from_iter(base.slices())[..] {
            [only] => decode(only.of(&block)?),
            _ => decode(&join(base, &block)?),
        }
    }

    fn read_nearby(&self, base: &BlockBase) -> Option<Vec<u8>> {
        let nearby = self.nearby.as_ref().filter(|nearby| base.slices().all(|slice| nearby.has(slice)))?;
        let mut bytes = vec![0; base.len()];
        let mut rest = &mut bytes[..];
        let read =
            |slice: Slice| rest.split_off_mut(..slice.len as usize).is_some_and(|it| nearby.read(slice, it));
        base.slices().all(read).then_some(bytes)
    }
}
