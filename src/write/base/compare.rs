//! Tells whether a file still has the content that the state before has for it.
//!
//! A block is decoded once, when a comparison first needs it. Only the hashes of the extents in it are
//! kept, so the order in which files come does not matter.

use std::collections::HashMap;
use std::sync::{Mutex, OnceLock};

use crate::error::{Error, ErrorKind};
use crate::format::entry::{Entry, Extent, Slice};
use crate::format::{BlockId, Hash, hash};
use crate::options::Events;
use crate::read::Archive;
use crate::work::{Buffer, lock};
use crate::write::ingest::{Content, Span};

struct Block {
    /// Sorted, and none twice.
    slices: Vec<Slice>,
    /// One for each slice; `None` where it cannot be had.
    hashes: OnceLock<Vec<Option<Hash>>>,
}

pub struct StoredHashes {
    blocks: HashMap<BlockId, Block>,
    /// Held while a block is decoded that is too large to have one on every thread.
    large: Mutex<()>,
}

/// Decodes a block of an earlier state. Nothing new may rest on one that cannot be read, so its content
/// will be stored again.
pub fn earlier_block(archive: &Archive, block: BlockId, events: &Events) -> Option<Buffer> {
    let report = |error: Error| match error.kind() {
        ErrorKind::Damaged => events.fail(error),
        _ => events.note(format_args!("content may be stored again: {error}")),
    };
    archive.layout.block(block).and_then(|place| archive.reader.content(place)).map_err(report).ok()
}

impl StoredHashes {
    pub fn new(entries: &[Entry]) -> Self {
        let mut slices: Vec<_> = entries.iter().flat_map(Entry::slices).collect();
        slices.sort_unstable();
        slices.dedup();
        let block =
            |slices: &[Slice]| (slices[0].block, Block { slices: slices.to_vec(), hashes: OnceLock::new() });
        Self {
            blocks: slices.chunk_by(|a, b| a.block == b.block).map(block).collect(),
            large: Mutex::default(),
        }
    }

    fn of(&self, slice: Slice, archive: &Archive, events: &Events) -> Option<Hash> {
        let block = self.blocks.get(&slice.block)?;
        let hashes = block.hashes.get_or_init(|| {
            let reader = &archive.reader;
            let memory = archive.layout.block(slice.block).and_then(|place| reader.open(place));
            let share = reader.ceiling.min(4 << 30) / 2 / reader.options.thread_count() as u64;
            let _alone = memory.is_ok_and(|unpack| unpack.memory > share).then(|| lock(&self.large));
            let bytes = earlier_block(archive, slice.block, events);
            block.slices.iter().map(|slice| Some(hash(slice.of(bytes.as_ref()?).ok()?))).collect()
        });
        hashes[block.slices.binary_search(&slice).ok()?]
    }

    /// Whether `content` has the bytes and the holes of `old`. Content that cannot be read has not.
    pub fn matches(
        &self,
        old: &Entry,
        content: &mut dyn Content,
        archive: &Archive,
        events: &Events,
    ) -> bool {
        let mut buffer = vec![0; old.size().clamp(4 << 10, 256 << 10) as usize];
        for extent in &old.extents {
            let (mut left, mut hasher) = (extent.len(), blake3::Hasher::new());
            while left > 0 && events.proceed().is_ok() {
                let room = left.min(buffer.len() as u64) as usize;
                match (content.next(&mut buffer[..room]), extent) {
                    (Ok(Span::Data(count)), Extent::Data(_)) => {
                        hasher.update(&buffer[..count]);
                        left -= count as u64;
                    }
                    (Ok(Span::Hole(len)), Extent::Hole(_)) if len <= left => left -= len,
                    _ => return false,
                }
            }
            let differs = |slice| self.of(slice, archive, events) != Some(hasher.finalize().into());
            if left > 0 || matches!(*extent, Extent::Data(slice) if differs(slice)) {
                return false;
            }
        }
        matches!(content.next(&mut buffer), Ok(Span::End))
    }
}
