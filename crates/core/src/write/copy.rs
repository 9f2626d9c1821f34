//! Copies blocks from one archive into another as stored, so that no codec is needed. Only their seals are new.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use lzar_base::{BlockId, Optional, Result, hash, limits};
use lzar_format::index::Note;
use lzar_format::{BaseRef, Begin, BlockBase, ChunkList, HashList, HintKind, Kind, Packed};

use super::pack::Packer;
use super::record::{Encoder, NewRecord};
use crate::read::Archive;
use crate::read::layout::State;
use crate::read::record::Place;

pub struct Copier<'a> {
    pub archive: &'a Archive,
    /// Each with whether it lists other blocks too.
    chunk_lists: HashMap<BlockId, (&'a Place, bool)>,
    /// The lists of the record that was read last.
    last_lists: RefCell<HashMap<BlockId, ChunkList>>,
    hash_lists: HashMap<BlockId, &'a Place>,
}

impl<'a> Copier<'a> {
    /// Only the blocks that are `vouched` for keep their hash lists.
    pub fn new(archive: &'a Archive, vouched: &HashSet<BlockId>) -> Result<Self> {
        let (states, mut chunk_lists) = (archive.all_states(), HashMap::new());
        for place in states.iter().flat_map(|state| state.of_kind(Kind::CHUNKS)) {
            let lists = archive.reader.locate(place).and_then(|record| record.chunk_lists(&[])).optional()?;
            let lists = lists.unwrap_or_default();
            chunk_lists.extend(lists.iter().map(|list| (list.block, (place, lists.len() > 1))));
        }
        let hash_lists =
            states.iter().flat_map(State::hash_lists).filter(|(block, _)| vouched.contains(block));
        Ok(Self { archive, chunk_lists, last_lists: RefCell::default(), hash_lists: hash_lists.collect() })
    }

    pub fn chunk_list(&self, block: BlockId) -> Result<Option<ChunkList>> {
        let reader = &self.archive.reader;
        if let Some(table) = reader.stock().and_then(|stock| stock.place_of_table(block)) {
            return Ok(reader.chunk_lists(&table).optional()?.and_then(|mut lists| lists.pop()));
        }
        let mut last = self.last_lists.borrow_mut();
        if let Some((place, _)) = self.chunk_lists.get(&block).filter(|_| !last.contains_key(&block)) {
            let lists = self.archive.reader.chunk_lists(place).optional()?;
            *last = lists.into_iter().flatten().map(|list| (list.block, list)).collect();
        }
        Ok(last.get(&block).cloned())
    }

    /// Copies a block, with its lists and the decoders that it needs. If its base has moved, `base` says where to.
    pub fn block(&self, block: BlockId, base: Option<BlockBase>, packer: &mut Packer) -> Result<()> {
        let encoder = &packer.encoder().clone();
        let mut record = self.record(self.archive.place_of(block)?, encoder)?;
        record.note = Note::Block(block);
        if let Ok(mut packed) = Packed::parse(Kind::BLOCK, &record.head) {
            if let Some(base) = base {
                packed.base = Some(BaseRef::Block(base));
                record.head = packed.encode();
            }
            for (decoder, stage) in
                packed.stages.into_iter().filter_map(|stage| Some((stage.decoder?, stage)))
            {
                record.plugins.push((stage.codec.name, self.archive.reader.decoder(&decoder)?));
            }
            record.base = packed.base;
        }
        record.hash_list = match self.hash_lists.get(&block) {
            Some(place) => Some(self.record(place, encoder)?.into()),
            None if encoder.lists_hashes() => {
                self.new_hash_list(block)?.map(|list| encoder.hash_list(&list)).transpose()?
            }
            None => None,
        };
        packer.copy(record)?;
        let has_room =
            |list: &NewRecord| !encoder.seals() || list.head.len() as u64 + limits::SEAL <= limits::HEAD;
        match self.chunk_lists.get(&block) {
            Some((_, true)) => {
                let list = self
                    .chunk_list(block)?
                    .filter(|list| list.hints >= HintKind::Crc(packer.plan().hint_width()));
                list.map_or(Ok(()), |list| packer.list((block, list.chunks)))
            }
            Some((place, false)) => self
                .record(place, encoder)
                .optional()?
                .filter(has_room)
                .map_or(Ok(()), |list| packer.copy(list)),
            None => Ok(()),
        }
    }

    fn new_hash_list(&self, block: BlockId) -> Result<Option<HashList>> {
        let Some(ChunkList { chunks, .. }) = self.chunk_list(block)? else { return Ok(None) };
        let Some(bytes) = self.archive.blocks().get_once(block).optional()? else { return Ok(None) };
        let lens = chunks.iter().map(|&(len, _)| len);
        let is_true =
            lens.clone().all(|len| len > 0) && lens.clone().map(u64::from).sum::<u64>() == bytes.len() as u64;
        Ok(is_true.then(|| HashList::new(block, hash(&bytes), &bytes, lens)))
    }

    fn record(&self, place: &Place, encoder: &Encoder) -> Result<NewRecord> {
        let record = self.archive.reader.locate(place)?;
        encoder.record(place.row.kind, record.head()?.to_vec(), self.archive.reader.body(&record)?)
    }
}

/// Gives parity to every state that comes before a state with parity. Otherwise the later state would have to cover
/// the earlier ones, whose bytes cannot be read back from the output.
pub fn spread_parity(begins: &mut [Begin]) {
    let mut later = 0;
    for begin in begins.iter_mut().rev() {
        later = if begin.recovery > 0 { begin.recovery } else { later };
        begin.recovery = later;
    }
}
