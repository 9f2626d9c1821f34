//! Tells whether a file still has the content that the state before has for it.
//!
//! A block without a hash list is decoded once, when a comparison first needs it. Only the hashes of the extents
//! in it are kept, so the order in which files come does not matter.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use lzar_base::{BlockId, Entry, Extent, Hash, Slice, hash};
use lzar_format::HashList;

use super::{Base, Tree};
use crate::write::ingest::{Content, Span};

#[derive(Default)]
struct BlockHashes {
    list: OnceLock<Option<HashList>>,
    /// One for each slice in the block; `None` where it cannot be had.
    hashes: OnceLock<Vec<Option<(Slice, Hash)>>>,
}

pub struct StoredHashes {
    entries: Arc<Tree>,
    blocks: HashMap<BlockId, BlockHashes>,
    /// Those of all entries, sorted, and none twice.
    slices: OnceLock<Vec<Slice>>,
}

impl StoredHashes {
    pub fn new(entries: Arc<Tree>, base: &Base) -> Self {
        let blocks = base.archive.block_places().map(|(block, _)| (*block, BlockHashes::default())).collect();
        Self { entries, blocks, slices: OnceLock::new() }
    }

    fn slices_in(&self, block: BlockId) -> &[Slice] {
        let all = self.slices.get_or_init(|| {
            let mut slices = Vec::new();
            self.entries.entries().for_each(|entry| slices.extend(entry.slices()));
            slices.sort_unstable();
            slices.dedup();
            slices
        });
        &all[all.partition_point(|it| it.block < block)..all.partition_point(|it| it.block <= block)]
    }

    /// The parts that make up `slice`, each with its hash.
    fn of(&self, slice: Slice, base: &Base) -> Option<&[(Slice, Hash)]> {
        let block = self.blocks.get(&slice.block)?;
        let list = block.list.get_or_init(|| base.trusted.list(base, slice.block));
        if let Some(chunks) = list.as_ref().and_then(|list| list.chunks_of(slice)) {
            return Some(chunks);
        }
        let slices = self.slices_in(slice.block);
        let hashes = block.hashes.get_or_init(|| {
            let bytes = base.health.decode(slice.block);
            slices.iter().map(|slice| Some((*slice, hash(slice.of(bytes.as_ref()?).ok()?)))).collect()
        });
        hashes[slices.binary_search(&slice).ok()?].as_ref().map(std::slice::from_ref)
    }

    /// Whether `content` has the bytes and the holes of `old`. False if it cannot be read.
    pub fn matches(&self, old: &Entry, content: &mut dyn Content, base: &Base) -> bool {
        let mut buffer = vec![0; old.size().clamp(4 << 10, 256 << 10) as usize];
        // Whether the next `left` bytes have the hash `expected`, or are a hole if that is `None`.
        let mut goes_on_with = |mut left: u64, expected: Option<&Hash>| {
            let mut hasher = blake3::Hasher::new();
            while left > 0 && base.events.proceed().is_ok() {
                let room = left.min(buffer.len() as u64) as usize;
                match (content.next(&mut buffer[..room]), expected) {
                    (Ok(Span::Data(count)), Some(_)) => {
                        hasher.update(&buffer[..count]);
                        left -= count as u64;
                    }
                    (Ok(Span::Hole(len)), None) if len <= left => left -= len,
                    _ => return false,
                }
            }
            left == 0 && expected.is_none_or(|expected| hasher.finalize() == *expected)
        };
        let is_same = old.extents.iter().all(|extent| match *extent {
            Extent::Stream(_) => false,
            Extent::Hole(len) => goes_on_with(len, None),
            Extent::Data(slice) => self.of(slice, base).is_some_and(|parts| {
                parts.iter().all(|(part, hash)| goes_on_with(part.len.into(), Some(hash)))
            }),
        });
        is_same && matches!(content.next(&mut buffer), Ok(Span::End))
    }
}
