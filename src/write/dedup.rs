//! Finds chunks that the archive already holds, by their BLAKE3 hash.

use std::collections::{BTreeSet, HashMap};

use super::compare::earlier_block;
use crate::Archive;
use crate::format::chunks::{ChunkList, hint};
use crate::format::entry::Slice;
use crate::format::record::Kind;
use crate::format::{Hash, hash};
use crate::options::Events;

#[derive(Default)]
pub struct Dedup {
    known: HashMap<Hash, Slice>,
    earlier: Option<Earlier>,
}

/// The states before an addition. A block of theirs is decoded only when a hint says that it may
/// hold a chunk, so the cost follows what has changed and not the archive's size.
struct Earlier {
    archive: Archive,
    events: Events,
    hints: Option<Hints>,
}

#[derive(Default)]
struct Hints {
    /// Each block's list, until the block has been learnt.
    lists: Vec<Option<ChunkList>>,
    widths: BTreeSet<u8>,
    /// Each chunk's length and hint, and its list. Sorted.
    sorted: Vec<((u32, u32), u32)>,
}

impl Dedup {
    pub fn after(archive: Archive, events: Events) -> Self {
        Self { known: HashMap::new(), earlier: Some(Earlier { archive, events, hints: None }) }
    }

    pub fn find(&mut self, hash: &Hash, len: u32) -> Option<Slice> {
        loop {
            if let Some(slice) = self.known.get(hash) {
                return Some(*slice);
            }
            let earlier = self.earlier.as_mut()?;
            let list = earlier.hints.get_or_insert_with(|| Hints::load(&earlier.archive)).take(hash, len)?;
            earlier.learn(&list, &mut self.known);
        }
    }

    pub fn insert(&mut self, hash: Hash, slice: Slice) {
        self.known.insert(hash, slice);
    }
}

impl Earlier {
    fn learn(&self, list: &ChunkList, known: &mut HashMap<Hash, Slice>) {
        let Some(bytes) = earlier_block(&self.archive, list.block, &self.events) else { return };
        let mut slice = Slice { block: list.block, offset: 0, len: 0 };
        for &(len, _) in &list.chunks {
            slice = Slice { offset: slice.offset + slice.len, len, ..slice };
            let Ok(chunk) = slice.of(&bytes) else { break };
            known.entry(hash(chunk)).or_insert(slice);
        }
    }
}

impl Hints {
    /// A list that cannot be read only costs duplicates.
    fn load(archive: &Archive) -> Self {
        let (mut hints, reader) = (Self::default(), &archive.reader);
        for place in archive.layout.finished().iter().flat_map(|state| state.of_kind(Kind::CHUNKS)) {
            if let Ok(list) =
                reader.locate(place).and_then(|record| ChunkList::parse(&record.head, &reader.body(&record)?))
            {
                hints.sorted.extend(list.chunks.iter().map(|&chunk| (chunk, hints.lists.len() as u32)));
                hints.widths.insert(list.width);
                hints.lists.push(Some(list));
            }
        }
        hints.sorted.sort_unstable();
        hints
    }

    /// The list of a block, not yet learnt, that may hold the chunk.
    fn take(&mut self, hash: &Hash, len: u32) -> Option<ChunkList> {
        self.widths.iter().find_map(|&width| {
            let key = (len, hint(hash, width));
            let from = self.sorted.partition_point(|(other, _)| *other < key);
            let mut candidates = self.sorted[from..].iter().take_while(|(other, _)| *other == key);
            candidates.find_map(|&(_, list)| self.lists[list as usize].take_if(|list| list.width == width))
        })
    }
}
