//! The content of a mount's files: decoded blocks are kept, and the next ones are decoded before they are asked for.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use lzar_base::work::{Buffer, Gauge, Pool};
use lzar_base::{BlockId, Result};
use lzar_core::read::Archive;
use lzar_core::read::content::Blocks;

use crate::view::Inode;

/// Programs jump about in a mount, and each miss decodes a whole block.
const CACHE: u64 = 512 << 20;
const SMALL_BLOCK: u64 = 1 << 20;
/// How many blocks of a remote archive are asked for ahead.
const REMOTE_DEPTH: usize = 8;
/// How many of a file's runs are looked through for its next blocks.
const FORESIGHT: usize = 1024;

pub struct Contents {
    archive: Archive,
    blocks: Blocks,
    pool: Pool,
    depth: usize,
    /// The blocks that are being decoded ahead.
    ahead: Gauge,
    /// The number and the length of the block that was read last.
    last: [AtomicU64; 2],
}

impl Contents {
    pub fn new(archive: &Archive) -> Self {
        let reader = &archive.reader;
        let depth =
            if reader.source.is_remote() { REMOTE_DEPTH } else { reader.options.thread_count().min(4) };
        let blocks = archive.blocks().with_cache(CACHE.min(reader.ceiling / 3));
        Self {
            archive: archive.clone(),
            blocks,
            pool: Pool::new(depth),
            depth,
            ahead: Gauge::default(),
            last: [u64::MAX.into(), 0.into()],
        }
    }

    /// Shows `reply` the bytes of `file` in `range`, as far as it has any.
    pub fn read<T>(&self, file: &Inode, range: Range<u64>, reply: impl FnOnce(Result<&[u8]>) -> T) -> T {
        let (start, end) = (range.start.min(file.size), range.end.min(file.size));
        let runs = file.data_from(start);
        if let Some(&(at, slice)) =
            runs.first().filter(|(at, it)| *at <= start && end <= at + u64::from(it.len))
        {
            let block = self.block(slice.block, file, start);
            let run = block.as_ref().map_err(Clone::clone).and_then(|block| slice.of(block));
            return reply(run.map(|run| &run[(start - at) as usize..(end - at) as usize]));
        }
        let mut bytes = vec![0; (end - start) as usize];
        let gathered = runs.iter().take_while(|(at, _)| *at < end).try_for_each(|&(at, slice)| {
            let (from, to) = (at.max(start), end.min(at + u64::from(slice.len)));
            let block = self.block(slice.block, file, from)?;
            let run = &slice.of(&block)?[(from - at) as usize..(to - at) as usize];
            bytes[(from - start) as usize..][..run.len()].copy_from_slice(run);
            Ok(())
        });
        reply(gathered.map(|()| &bytes[..]))
    }

    /// A block that `file` needs at `position`.
    fn block(&self, block: BlockId, file: &Inode, position: u64) -> Result<Arc<Buffer>> {
        // Large blocks would push out of the cache what is still being read.
        let room =
            self.blocks.cache().capacity().checked_div(self.last[1].load(Relaxed)).unwrap_or(0) as usize;
        let before = self.last[0].swap(block.0, Relaxed);
        if before != block.0 && room > 2 * self.depth && self.pool.workers() > 0 {
            let own = file.data_from(position).iter().take(FORESIGHT).map(|(_, slice)| slice.block);
            self.read_ahead(block, own.chain(self.guesses(BlockId(before), block, file, position, room)));
        }
        self.blocks.get(block).inspect(|decoded| self.last[1].store(decoded.len() as u64, Relaxed))
    }

    /// The blocks that a reader who went from `before` to `block` will probably want after `file`. `room` is how many
    /// blocks the cache holds.
    fn guesses(
        &self,
        before: BlockId,
        block: BlockId,
        file: &Inode,
        position: u64,
        room: usize,
    ) -> Vec<BlockId> {
        // Files are stored in the order of a walk, so a reader who walks the tree needs the following blocks.
        if block.0 == before.0.wrapping_add(1) {
            return (1..=self.depth as u64).map(|step| BlockId(block.0.wrapping_add(step))).collect();
        }
        // Over a network, a wrong guess costs too much, and among small blocks a guess is seldom right.
        if position > 0 || self.archive.reader.source.is_remote() || self.last[1].load(Relaxed) < SMALL_BLOCK
        {
            return Vec::new();
        }
        // A reader who jumps from file to file is most likely to need the blocks that hold the most files.
        let crowded = file.tree.crowded.iter().copied().take(room / 2);
        crowded.filter(|&next| !self.blocks.cache().has(next)).take(self.depth + 1).collect()
    }

    /// Starts to decode the first few `candidates` other than `block`.
    fn read_ahead(&self, block: BlockId, candidates: impl Iterator<Item = BlockId>) {
        let (cache, mut wanted) = (self.blocks.cache(), vec![block]);
        for next in candidates {
            if wanted.len() <= self.depth && !wanted.contains(&next) {
                wanted.push(next);
            }
        }
        for &next in wanted[1..].iter().filter(|&&next| !cache.has(next)) {
            if self.archive.place_of(next).is_ok() && self.ahead.has_room(1, self.depth as u64) {
                let (blocks, held) = (self.blocks.clone(), self.ahead.hold(1));
                self.pool.spawn(move || drop((blocks.get(next), held)));
            }
        }
    }
}
