//! The blocks that are being filled, one for each class of content.

use std::collections::BTreeMap;
use std::sync::Arc;

use lzar_base::codec::{Claim, Class, Hint};
use lzar_base::work::{Buffers, Spawner};
use lzar_base::{BlockId, Events, Result, Slice};

use super::dispatch::{Dispatch, NewBlock, Way};
use super::feed::{Feed, Gathering, Piece};
use super::small_blocks::SmallBlocks;
use crate::write::ingest::Chunk;
use crate::write::plan::{Shape, WritePlan};
use crate::write::record::Queue;

/// Where a chunk is to go, and where it comes from.
#[derive(Clone, Copy)]
pub struct Provenance<'a> {
    pub class: Class,
    /// `None` if the class needs no hints.
    pub claim: Option<&'a Claim>,
    pub file_offset: u64,
}

pub struct OpenBlocks {
    pub dispatch: Dispatch,
    buffers: Buffers,
    open: BTreeMap<Class, (NewBlock, Shape)>,
    small: SmallBlocks,
    pub next: BlockId,
    pool: Spawner,
    defers_copies: bool,
    events: Events,
}

impl NewBlock {
    /// Adds a chunk that fits.
    pub fn push(
        &mut self,
        from: Provenance<'_>,
        chunk: Chunk,
        piece: Piece,
        plan: &WritePlan,
        defer: bool,
    ) -> Slice {
        let slice = Slice { block: self.block, offset: self.bytes.len() as u32, len: chunk.len };
        let follows = |last: &&mut Hint| {
            (last.range.end, last.file_offset + last.range.len() as u64)
                == (slice.range().start, from.file_offset)
                && Some(&last.claim) == from.claim
        };
        match self.hints.last_mut().filter(follows) {
            Some(last) => last.range.end = slice.range().end,
            None => {
                self.hints.extend(from.claim.map(|it| Hint::new(slice.range(), from.file_offset, it.clone())))
            }
        }
        self.bytes.push(piece, defer);
        self.chunks.extend(plan.lists_chunks().then_some(chunk));
        slice
    }
}

impl OpenBlocks {
    pub fn new(plan: WritePlan, next: BlockId, pool: Spawner, events: Events) -> Self {
        let workers = pool.workers();
        let spare =
            if plan.is_strong() { 0 } else { (workers as u64 + 2) * plan.block_size(Class::DEFAULT) as u64 };
        Self {
            defers_copies: plan.defers_copies(workers),
            buffers: Buffers::new(spare.min(plan.memory / 4)),
            dispatch: Dispatch::new(plan.into(), workers, events.clone()),
            open: BTreeMap::new(),
            small: SmallBlocks::default(),
            next,
            pool,
            events,
        }
    }

    /// Goes on with another plan. No block is open.
    pub fn adopt(&mut self, plan: WritePlan) {
        *self = Self::new(plan, self.next, self.pool.clone(), self.events.clone());
    }

    pub fn plan(&self) -> &Arc<WritePlan> {
        &self.dispatch.plan
    }

    fn open_bytes(&self) -> u64 {
        self.open.values().map(|(open, _)| open.bytes.len() as u64).sum()
    }

    /// The memory of the blocks that no job has yet.
    fn held(&self) -> u64 {
        self.open_bytes() + self.small.len()
    }

    /// The block that must be closed before `len` more bytes go to `class`. They may be the first of their file.
    pub fn must_close(&self, class: Class, len: usize, is_first: bool) -> Option<Class> {
        let is_full = |(open, shape): &(NewBlock, Shape)| {
            open.bytes.len() + len > shape.size || (is_first && open.bytes.len() >= shape.enough)
        };
        if self.open.get(&class).is_some_and(is_full) {
            return Some(class);
        }
        self.fullest().filter(|_| self.open.len() > 1 && self.open_bytes() > self.plan().memory / 4)
    }

    pub fn fullest(&self) -> Option<Class> {
        self.open.iter().max_by_key(|(_, (open, _))| open.bytes.len()).map(|(class, _)| *class)
    }

    pub fn number(&mut self) -> BlockId {
        let after = BlockId(self.next.0.wrapping_add(1));
        std::mem::replace(&mut self.next, after)
    }

    /// An empty block for up to `size` bytes.
    pub fn begin(&mut self, class: Class, size: usize) -> Result<NewBlock> {
        let bytes = Gathering::new(self.buffers.empty(size)?);
        Ok(NewBlock { block: self.number(), class, bytes, chunks: Vec::new(), hints: Vec::new() })
    }

    /// Adds a chunk that fits.
    pub fn place(
        &mut self,
        from: Provenance<'_>,
        chunk: Chunk,
        piece: Piece,
        queue: &mut Queue<'_>,
    ) -> Result<Slice> {
        queue.make_room(self.held() + u64::from(chunk.len))?;
        if !self.open.contains_key(&from.class) {
            let shape = self.plan().shape(from.class, queue.encoder().seals());
            let block = self.begin(from.class, shape.size.max(piece.len()))?;
            self.open.insert(from.class, (block, shape));
        }
        let (open, shape) = self.open.get_mut(&from.class).expect("the block has just been opened");
        Ok(open.push(from, chunk, piece, &self.dispatch.plan, self.defers_copies && !shape.is_small))
    }

    pub fn release(&mut self, feed: &Feed) {
        self.open.values_mut().for_each(|(open, _)| open.bytes.release(feed));
    }

    /// Closes a block if it is small, and so can wait for others. False if blocks must be sent off now.
    pub fn set_aside(&mut self, class: Class) -> bool {
        if !self.open.get(&class).is_some_and(|(_, shape)| shape.is_small) {
            return false;
        }
        let (mut block, shape) = self.open.remove(&class).expect("it is open");
        block.bytes.shrink();
        self.small.add(block, shape.has_dictionary);
        !self.small.are_due(self.plan().memory)
    }

    /// Sends off a block if it is still open, and the small ones that are ready. Their catalogs have been queued.
    pub fn close(&mut self, class: Class, queue: &mut Queue<'_>) -> Result<()> {
        self.release_small(false, queue)?;
        self.open.remove(&class).map_or(Ok(()), |(block, _)| self.send(block, Way::Planned, queue))?;
        self.dispatch.write_list(queue)
    }

    pub fn send(&mut self, block: NewBlock, way: Way, queue: &mut Queue<'_>) -> Result<()> {
        self.dispatch.send(vec![(block, way)], self.held(), queue)
    }

    /// Sends off every block. Their catalogs have been queued.
    pub fn close_all(&mut self, queue: &mut Queue<'_>) -> Result<()> {
        while let Some(class) = self.fullest() {
            if !self.set_aside(class) {
                self.close(class, queue)?;
            }
        }
        self.release_small(true, queue).and_then(|()| self.dispatch.write_list(queue))
    }

    fn release_small(&mut self, all: bool, queue: &mut Queue<'_>) -> Result<()> {
        let besides = self.open_bytes();
        self.small.release(all, (&mut self.next, besides), (&mut self.dispatch, queue, &self.pool))
    }
}
