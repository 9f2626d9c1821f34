//! Finds chunks that the archive already holds, by their fingerprints.

use std::cell::LazyCell;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use lzar_base::{Hash, Result, Slice, hash};
use lzar_format::{ChunkList, HintKind, Kind};

use crate::read::record::{Many, Place, Reader};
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
    kinds: BTreeSet<HintKind>,
    /// For each chunk: `((length, kind of hint, hint), index into lists)`. Sorted.
    sorted: Vec<((u32, HintKind, u32), u32)>,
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
            for &(len, _) in &list.chunks {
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

fn hints_of_table(reader: &Reader, place: &Place) -> Result<Vec<ChunkList>> {
    Ok(vec![reader.hash_list(place)?.hints()])
}

impl Hints {
    /// A damaged list is skipped. Its chunks may then be stored again.
    fn load(base: &Base) -> Self {
        let places = base.archive.records(Kind::CHUNKS);
        let mut hints = Self::default();
        let lists = Many::new(&base.archive.reader, places, Reader::chunk_lists).in_passing();
        // A repository has no chunk lists, and its tables serve for both.
        let tables =
            base.archive.survey.as_ref().map(|_| base.archive.layout().hash_lists()).unwrap_or_default();
        let tables = Many::new(&base.archive.reader, tables.iter().map(|(_, place)| place), hints_of_table)
            .in_passing();
        for list in lists.chain(tables).filter_map(|list| base.optional(list)).flatten() {
            let number = hints.lists.len() as u32;
            hints.sorted.extend(list.chunks.iter().map(|&(len, hint)| ((len, list.hints, hint), number)));
            hints.kinds.insert(list.hints);
            hints.lists.push(Some(list));
        }
        hints.sorted.sort_unstable();
        hints
    }

    /// Takes out the list of a block that may hold the chunk. Each list is given only once.
    fn take(&mut self, chunk: &Chunk, bytes: &[u8]) -> Option<ChunkList> {
        self.kinds.iter().find_map(|&kind| {
            let from = |hint| {
                &self.sorted[self.sorted.partition_point(|(other, _)| *other < (chunk.len, kind, hint))..]
            };
            // Some hints take a pass over the chunk, which is spared if no listed chunk has its length.
            from(0).first().filter(|((len, other, _), _)| (*len, *other) == (chunk.len, kind))?;
            let key = (chunk.len, kind, kind.of(bytes, chunk.crc));
            let mut candidates = from(key.2).iter().take_while(|(other, _)| *other == key);
            candidates.find_map(|&(_, list)| self.lists[list as usize].take())
        })
    }
}
