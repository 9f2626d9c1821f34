//! Sends closed blocks off to be encoded, and writes their chunk lists.

use std::sync::Arc;

use lzar_base::codec::{Class, CodecContext, Hint, Meter, Prepared, Recipe};
use lzar_base::work::ThreadBudget;
use lzar_base::{BlockId, Event, Events, Result};
use lzar_format::{BaseRef, BlockBase, ChunkCrcs, ChunkList, Kind};

use super::feed::Gathering;
use crate::write::ingest::Chunk;
use crate::write::plan::WritePlan;
use crate::write::read_back::Warnings;
use crate::write::record::{Encoder, NewRecord, Queue};

/// The most chunks in a list for several blocks.
const LISTED: usize = 4096;

/// A block that is being filled, or is full.
pub struct NewBlock {
    pub block: BlockId,
    pub class: Class,
    pub bytes: Gathering,
    /// Empty unless chunks are listed.
    pub chunks: Vec<Chunk>,
    pub hints: Vec<Hint>,
}

/// The bytes that many small blocks have as their base.
pub struct Dictionary {
    pub base: BlockBase,
    pub bytes: Vec<u8>,
    pub prepared: Prepared,
}

/// How a block is to be coded.
pub enum Way {
    /// As the plan has it for the block's class.
    Planned,
    Shared(Box<dyn Recipe>, Arc<Dictionary>),
    Delta(Box<dyn Recipe>, BlockBase),
}

/// What a job does for one block.
type Work = Box<dyn FnOnce(&Encoder) -> Result<NewRecord> + Send>;

pub struct Dispatch {
    pub plan: Arc<WritePlan>,
    budget: ThreadBudget,
    events: Events,
    pub warnings: Warnings,
    /// The blocks whose chunks are not yet listed, and the number of those chunks.
    unlisted: (Vec<ChunkCrcs>, usize),
}

impl Dispatch {
    pub fn new(plan: Arc<WritePlan>, workers: usize, events: Events) -> Self {
        // At the strong levels, open blocks may take a quarter of the memory.
        let budget =
            ThreadBudget::new(workers, plan.memory - if plan.is_strong() { plan.memory / 4 } else { 0 });
        Self { plan, budget, warnings: Warnings::new(events.clone()), events, unlisted: Default::default() }
    }

    /// The memory that encoding a block takes, and the work.
    fn prepare(&self, new: NewBlock, way: Way, memory: u64, encoder: &Encoder) -> Result<(u64, Work)> {
        let NewBlock { block, class, mut bytes, chunks, hints } = new;
        let len = bytes.len() as u64;
        let (recipe, base, dictionary) = match way {
            Way::Planned => {
                let len_and_pieces = (bytes.len(), chunks.len());
                (
                    self.plan.recipe(class, len_and_pieces, || bytes.gathered(), memory, &self.warnings)?,
                    None,
                    None,
                )
            }
            Way::Shared(recipe, dictionary) => (recipe, Some(dictionary.base.clone()), Some(dictionary)),
            Way::Delta(recipe, base) => (recipe, Some(base), None),
        };
        // A block that is stored as it is gets sealed in a copy.
        let work = recipe.memory(len).max(if encoder.seals() { len } else { 0 });
        let needs = work.saturating_add(len + bytes.held());
        let is_listed = (self.plan.begin.is_backup || encoder.lists_hashes()) && !chunks.is_empty();
        let lens = is_listed.then(|| chunks.iter().map(|chunk| chunk.len).collect());
        let (budget, events) = (self.budget.clone(), self.events.clone());
        let report = move |bytes| {
            events.send(Event::Progress(bytes));
            events.proceed()
        };
        let work = move |encoder: &Encoder| {
            let bytes = bytes.finish();
            let (_held, meter) = (budget.occupy(len), Meter::new(len, &report));
            let (shared, prepared) = dictionary.as_ref().map(|it| (&it.bytes[..], &it.prepared)).unzip();
            let context = CodecContext::new(&budget, Some(&meter)).with_hints(&hints);
            let context = context.with_base(shared.unwrap_or_default(), prepared);
            let record = encoder.block(block, bytes, (&*recipe, base.map(BaseRef::Block)), lens, &context)?;
            meter.finish().map(|()| record)
        };
        Ok((needs, Box::new(work)))
    }

    /// Has one job encode some blocks, while `besides` bytes of memory are in use elsewhere.
    pub fn send(&mut self, blocks: Vec<(NewBlock, Way)>, besides: u64, queue: &mut Queue<'_>) -> Result<()> {
        let (mut needs, mut lens, mut works, mut lists) = (0, 0, Vec::new(), Vec::new());
        let memory = self.plan.memory.saturating_sub(besides);
        for (new, way) in blocks {
            lists.push((new.block, Vec::from_iter(new.chunks.iter().map(|chunk| (chunk.len, chunk.crc)))));
            let (len, (own, work)) =
                (new.bytes.len() as u64, self.prepare(new, way, memory, queue.encoder())?);
            (needs, lens) = (own.saturating_sub(len).max(needs), lens + len);
            works.push(work);
        }
        queue.push_blocks(needs.saturating_add(lens), besides, |encoder| {
            works.into_iter().map(|work| work(encoder)).collect()
        })?;
        lists.into_iter().try_for_each(|list| self.list(list, queue))
    }

    /// Adds a block to the next chunk list.
    pub fn list(&mut self, list: ChunkCrcs, queue: &mut Queue<'_>) -> Result<()> {
        if self.unlisted.1 + list.1.len() > LISTED {
            self.write_list(queue)?;
        }
        self.unlisted.1 += list.1.len();
        self.unlisted.0.extend(Some(list).filter(|(_, chunks)| !chunks.is_empty()));
        Ok(())
    }

    pub fn write_list(&mut self, queue: &mut Queue<'_>) -> Result<()> {
        let (blocks, _) = std::mem::take(&mut self.unlisted);
        if blocks.is_empty() {
            return Ok(());
        }
        let (head, body) = ChunkList::encode(&blocks, self.plan.hint_width());
        queue.push(move |encoder| encoder.record(Kind::CHUNKS, head, body))
    }
}
