//! The blocks that are being filled, one for each class of content.

use std::collections::BTreeMap;

use lzar_base::codec::{Claim, Class, CodecContext, Hint, Meter};
use lzar_base::work::{Buffers, ThreadBudget};
use lzar_base::{BlockId, Event, Events, Result, Slice};
use lzar_format::{ChunkList, Kind};

use super::feed::{Feed, Gathering, Piece};
use crate::write::ingest::Chunk;
use crate::write::plan::WritePlan;
use crate::write::read_back::Warnings;
use crate::write::record::Queue;

struct Open {
    block: BlockId,
    bytes: Gathering,
    /// Empty unless chunks are listed.
    chunks: Vec<Chunk>,
    hints: Vec<Hint>,
    /// The most that it may hold.
    size: usize,
}

/// Where a chunk is to go, and where it comes from.
#[derive(Clone, Copy)]
pub struct Provenance<'a> {
    pub class: Class,
    /// `None` if the class needs no hints.
    pub claim: Option<&'a Claim>,
    pub file_offset: u64,
}

pub struct OpenBlocks {
    plan: WritePlan,
    buffers: Buffers,
    open: BTreeMap<Class, Open>,
    pub next: BlockId,
    workers: usize,
    defers_copies: bool,
    budget: ThreadBudget,
    events: Events,
    warnings: Warnings,
}

impl OpenBlocks {
    pub fn new(plan: WritePlan, next: BlockId, workers: usize, events: Events) -> Self {
        let spare =
            if plan.is_strong() { 0 } else { (workers as u64 + 2) * plan.block_size(Class::DEFAULT) as u64 };
        Self {
            defers_copies: plan.defers_copies(workers),
            buffers: Buffers::new(spare.min(plan.memory / 4)),
            // At the strong levels, open blocks may take a quarter of the memory.
            budget: ThreadBudget::new(
                workers,
                plan.memory - if plan.is_strong() { plan.memory / 4 } else { 0 },
            ),
            warnings: Warnings::new(events.clone()),
            events,
            plan,
            open: BTreeMap::new(),
            next,
            workers,
        }
    }

    /// Goes on with another plan. No block is open.
    pub fn adopt(&mut self, plan: WritePlan) {
        *self = Self::new(plan, self.next, self.workers, self.events.clone());
    }

    pub fn plan(&self) -> &WritePlan {
        &self.plan
    }

    fn open_bytes(&self) -> u64 {
        self.open.values().map(|open| open.bytes.len() as u64).sum()
    }

    /// The block that must be closed before `len` more bytes go to `class`.
    pub fn must_close(&self, class: Class, len: usize) -> Option<Class> {
        if self.open.get(&class).is_some_and(|open| open.bytes.len() + len > open.size) {
            return Some(class);
        }
        self.fullest().filter(|_| self.open.len() > 1 && self.open_bytes() > self.plan.memory / 4)
    }

    pub fn fullest(&self) -> Option<Class> {
        self.open.iter().max_by_key(|(_, open)| open.bytes.len()).map(|(class, _)| *class)
    }

    /// Adds a chunk that fits.
    pub fn place(
        &mut self,
        Provenance { class, claim, file_offset }: Provenance<'_>,
        chunk: Chunk,
        piece: Piece,
        queue: &mut Queue<'_>,
    ) -> Result<Slice> {
        queue.make_room(self.open_bytes() + u64::from(chunk.len))?;
        if !self.open.contains_key(&class) {
            let size = self.plan.block_size(class);
            let (bytes, chunks, hints) = (Gathering::new(self.buffers.empty(size)?), Vec::new(), Vec::new());
            self.open.insert(class, Open { block: self.next, bytes, chunks, hints, size });
            self.next.0 = self.next.0.wrapping_add(1);
        }
        let Open { block, bytes, chunks, hints, .. } =
            self.open.get_mut(&class).expect("the block has just been opened");
        let slice = Slice { block: *block, offset: bytes.len() as u32, len: chunk.len };
        let follows = |last: &&mut Hint| {
            (last.range.end, last.file_offset + last.range.len() as u64) == (slice.range().start, file_offset)
                && Some(&last.claim) == claim
        };
        match hints.last_mut().filter(follows) {
            Some(last) => last.range.end = slice.range().end,
            None => hints.extend(claim.map(|claim| Hint::new(slice.range(), file_offset, claim.clone()))),
        }
        bytes.push(piece, self.defers_copies);
        chunks.extend(self.plan.lists_chunks().then_some(chunk));
        Ok(slice)
    }

    pub fn release(&mut self, feed: &Feed) {
        self.open.values_mut().for_each(|open| open.bytes.release(feed));
    }

    /// Sends a block off to be encoded, with its chunk list.
    pub fn close(&mut self, class: Class, queue: &mut Queue<'_>) -> Result<()> {
        let memory = self.plan.memory.saturating_sub(self.open_bytes());
        let Some(Open { block, mut bytes, chunks, hints, .. }) = self.open.remove(&class) else {
            return Ok(());
        };
        let crcs = Vec::from_iter(chunks.iter().map(|chunk| (chunk.len, chunk.crc)));
        let list = (!crcs.is_empty()).then(|| ChunkList::encode(block, &crcs, self.plan.hint_width()));
        let len = bytes.len() as u64;
        let recipe = self.plan.recipe(
            class,
            (bytes.len(), chunks.len()),
            || bytes.gathered(),
            memory,
            &self.warnings,
        )?;
        // A block that is stored as it is gets sealed in a copy.
        let work = recipe.memory(len).max(if queue.encoder().seals() { len } else { 0 });
        let needs = work.saturating_add(len + bytes.held());
        let is_listed = (self.plan.begin.is_backup || queue.encoder().lists_hashes()) && !chunks.is_empty();
        let lens = is_listed.then(|| chunks.iter().map(|chunk| chunk.len).collect());
        let (budget, events) = (self.budget.clone(), self.events.clone());
        let report = move |bytes| {
            events.send(Event::Progress(bytes));
            events.proceed()
        };
        queue.push_block(needs, self.open_bytes(), move |encoder| {
            let bytes = bytes.finish();
            let (_held, meter) = (budget.occupy(len), Meter::new(len, &report));
            let context = CodecContext::new(&budget, Some(&meter)).with_hints(&hints);
            let record = encoder.block(block, bytes, &*recipe, lens, &context)?;
            meter.finish().map(|()| record)
        })?;
        list.map_or(Ok(()), |(head, body)| {
            queue.push(move |encoder| encoder.record(Kind::CHUNKS, head, body))
        })
    }
}
