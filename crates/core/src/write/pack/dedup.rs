//! Finds chunks that the archive already holds, by their fingerprints.

use std::cell::LazyCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use lzar_base::{Hash, Slice, hash};
use lzar_format::{ChunkList, HintKind, Kind};

use crate::read::record::{Many, Reader};
use crate::write::base::Base;
use crate::write::ingest::{Chunk, Fingerprint};

pub struct Dedup {
    known: HashMap<Fingerprint, Slice>,
    /// The chunks of the hash lists that have been read, and their lengths.
    listed: HashMap<Hash, Slice>,
    listed_lens: HashSet<u32>,
    /// The states before an addition. A block's hash list, or else the block, is read only when a hint says
    /// that it may hold a chunk, so the cost follows what has changed and not the archive's size.
    base: Option<Arc<Base>>,
    hints: Option<Hints>,
}

#[derive(Default)]
struct Hints {
    /// Each block's chunk list. It becomes `None` when the block's chunks are loaded.
    lists: Vec<Option<ChunkList>>,
    /// For each kind of hint and each chunk: its length, its hint, and the index into `lists`. Sorted.
    sorted: BTreeMap<HintKind, Vec<[u32; 3]>>,
}

impl Dedup {
    pub fn new(base: Option<Arc<Base>>) -> Self {
        Self { known: HashMap::new(), listed: HashMap::new(), listed_lens: HashSet::new(), base, hints: None }
    }

    pub fn find(&mut self, chunk: &Chunk, bytes: &[u8]) -> Option<Slice> {
        let whole_hash = LazyCell::new(|| hash(bytes));
        loop {
            if let Some(slice) = self.known.get(&chunk.print) {
                return Some(*slice);
            }
            let base = self.base.as_ref()?;
            if let Some(slice) = self.listed_lens.get(&chunk.len).and_then(|_| self.listed.get(&*whole_hash))
            {
                return Some(*slice).filter(|slice| slice.len == chunk.len);
            }
            let list = self.hints.get_or_insert_with(|| Hints::load(base)).take(chunk, bytes)?;
            if !base.health.may_use(list.block) || !base.trusted.admits(base, list.block) {
                continue;
            }
            if let Some(trusted) = base.trusted.list(base, list.block) {
                for (slice, hash) in trusted.chunks {
                    self.listed_lens.insert(slice.len);
                    self.listed.entry(hash).or_insert(slice);
                }
                continue;
            }
            let Some(block) = base.health.decode(list.block) else { continue };
            let mut slice = Slice { block: list.block, offset: 0, len: 0 };
            let table = base.archive.reader.stock().and_then(|stock| stock.place_of_table(list.block));
            let again = table.and_then(|table| base.optional(base.archive.reader.chunk_lists(&table))?.pop());
            for (len, _) in again.unwrap_or(list).chunks {
                slice = Slice { offset: slice.offset + slice.len, len, ..slice };
                let Ok(stored) = slice.of(&block) else { break };
                self.known.entry(Fingerprint::of(stored)).or_insert(slice);
            }
        }
    }

    pub fn insert(&mut self, chunk: &Chunk, slice: Slice) {
        self.known.insert(chunk.print, slice);
    }
}

impl Hints {
    /// A damaged list is skipped. Its chunks may then be stored again.
    fn load(base: &Base) -> Self {
        // A repository has no chunk lists, and its tables serve for both.
        let tables =
            base.archive.survey.as_ref().map(|_| base.archive.layout().hash_lists()).unwrap_or_default();
        let places = base.archive.records(Kind::CHUNKS).chain(tables.iter().map(|(_, place)| place));
        // Its buffers go with it.
        let own = &base.archive.reader;
        let reader = &if tables.is_empty() { own.clone() } else { own.anew(own.source.clone()) };
        let (lists, mut hints) =
            (Many::new(reader, places, Reader::chunk_lists).in_passing(), Self::default());
        for list in lists.filter_map(|list| base.optional(list)).flatten() {
            let number = hints.lists.len() as u32;
            hints
                .sorted
                .entry(list.hints)
                .or_default()
                .extend(list.chunks.iter().map(|&(len, hint)| [len, hint, number]));
            // A table can be read again.
            hints.lists.push(Some(if tables.is_empty() {
                list
            } else {
                ChunkList { chunks: Vec::new(), ..list }
            }));
        }
        hints.sorted.values_mut().for_each(|sorted| sorted.sort_unstable());
        hints
    }

    /// Takes out the list of a block that may hold the chunk. Each list is given only once.
    fn take(&mut self, chunk: &Chunk, bytes: &[u8]) -> Option<ChunkList> {
        self.sorted.iter().find_map(|(kind, sorted)| {
            let from = |hint| &sorted[sorted.partition_point(|other| *other < [chunk.len, hint, 0])..];
            // Some hints take a pass over the chunk, which is spared if no listed chunk has its length.
            from(0).first().filter(|[len, ..]| *len == chunk.len)?;
            let hint = kind.of(bytes, chunk.crc);
            let mut candidates = from(hint).iter().take_while(|other| other[..2] == [chunk.len, hint]);
            candidates.find_map(|&[.., list]| self.lists[list as usize].take())
        })
    }
}
