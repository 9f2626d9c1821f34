//! Small blocks wait until there is a batch of them. One catalog then names them all, and one dictionary serves them.

use std::sync::Arc;

use lzar_base::codec::{CodecContext, Prepared};
use lzar_base::work::{Spawner, Ticket};
use lzar_base::{BlockId, Result};
use lzar_format::BlockBase;

use super::dispatch::{Dictionary, Dispatch, NewBlock, Way};
use crate::write::record::Queue;

/// The content that shares a dictionary. More would share a less fitting one.
const BATCH: usize = 32 << 20;
/// The content for one job.
const JOB: usize = 1 << 20;
/// A dictionary is this many times smaller than its blocks, and is made from a sample this many times its size.
const DICTIONARY_SHARE: usize = 64;
const SAMPLE_SIZES: usize = 16;
const DICTIONARY_SIZES: (usize, usize) = (4 << 10, 256 << 10);

/// Blocks that wait for their dictionary, which has its number already.
struct Training {
    blocks: Vec<NewBlock>,
    block: BlockId,
    dictionary: Ticket<Vec<u8>>,
}

#[derive(Default)]
pub struct SmallBlocks {
    /// Those that are coded by themselves, and their length.
    lone: (Vec<NewBlock>, usize),
    /// Those that will share a dictionary, and their length.
    sharing: (Vec<NewBlock>, usize),
    training: Option<(Training, usize)>,
}

fn send_all(
    blocks: Vec<NewBlock>,
    way: impl Fn() -> Way,
    dispatch: &mut Dispatch,
    besides: u64,
    queue: &mut Queue<'_>,
) -> Result<()> {
    let (mut job, mut len, mut blocks) = (Vec::new(), 0, blocks.into_iter());
    while let Some(block) = blocks.next() {
        len += block.bytes.len();
        job.push((block, way()));
        if len >= JOB || blocks.len() == 0 {
            dispatch.send(std::mem::take(&mut job), besides, queue)?;
            len = 0;
        }
    }
    dispatch.write_list(queue)
}

impl SmallBlocks {
    /// The bytes that wait.
    pub fn len(&self) -> u64 {
        (self.lone.1 + self.sharing.1 + self.training.as_ref().map_or(0, |(_, len)| *len)) as u64
    }

    pub fn add(&mut self, block: NewBlock, has_dictionary: bool) {
        let (blocks, len) = if has_dictionary { &mut self.sharing } else { &mut self.lone };
        *len += block.bytes.len();
        blocks.push(block);
    }

    /// Whether the blocks without a dictionary are enough for a catalog.
    pub fn are_due(&self, memory: u64) -> bool {
        self.lone.1 as u64 >= (4 << 20).min(memory / 8) || self.has_a_batch(memory)
    }

    fn has_a_batch(&self, memory: u64) -> bool {
        self.sharing.1 as u64 >= (BATCH as u64).min(memory / 8)
    }

    /// Sends off the blocks that are ready, or with `all`, every one. Their catalogs have been queued. `next` is the
    /// first free block number.
    pub fn release(
        &mut self,
        all: bool,
        (next, besides): (&mut BlockId, u64),
        (dispatch, queue, pool): (&mut Dispatch, &mut Queue<'_>, &Spawner),
    ) -> Result<()> {
        send_all(std::mem::take(&mut self.lone).0, || Way::Planned, dispatch, besides + self.len(), queue)?;
        if !all && !self.has_a_batch(dispatch.plan.memory) {
            return Ok(());
        }
        // One batch is encoded while the dictionary of the next is made.
        let (blocks, len) = std::mem::take(&mut self.sharing);
        let started = (len > 0).then(|| (Training::start(blocks, len, next, dispatch, pool), len));
        let earlier = std::mem::replace(&mut self.training, started);
        for (training, _) in earlier.into_iter().chain(self.training.take_if(|_| all)) {
            training.finish(dispatch, besides + self.len(), queue)?;
        }
        Ok(())
    }
}

impl Training {
    fn start(
        mut blocks: Vec<NewBlock>,
        len: usize,
        next: &mut BlockId,
        dispatch: &Dispatch,
        pool: &Spawner,
    ) -> Self {
        let size = (len / DICTIONARY_SHARE).min(DICTIONARY_SIZES.1);
        let (mut samples, mut lens) = (Vec::new(), Vec::new());
        for block in blocks.iter_mut().step_by((len / (SAMPLE_SIZES * size.max(1))).max(1)) {
            // The trainer wants many samples, however few the blocks are.
            for sample in block.bytes.gathered().chunks(8 << 10) {
                samples.extend_from_slice(sample);
                lens.push(sample.len());
            }
        }
        let (chooser, block) = (dispatch.plan.registry.chooser, *next);
        next.0 = next.0.wrapping_add(1);
        let train = move || {
            if size < DICTIONARY_SIZES.0 { Vec::new() } else { chooser.dictionary(&samples, &lens, size) }
        };
        Self { blocks, block, dictionary: pool.submit(train) }
    }

    fn finish(self, dispatch: &mut Dispatch, besides: u64, queue: &mut Queue<'_>) -> Result<()> {
        let (Self { blocks, block, dictionary }, plan) = (self, &dispatch.plan);
        let (bytes, chain) = (dictionary.wait(), plan.registry.chain(&plan.level.zstd_for_small_blocks())?);
        if bytes.is_empty() {
            return send_all(blocks, || Way::Planned, dispatch, besides, queue);
        }
        let (stored, own) = (bytes.clone(), chain.clone());
        queue.push(move |encoder| {
            encoder.block(block, stored.into(), (&own, None), None, &CodecContext::default())
        })?;
        let base = BlockBase::of(block, std::iter::once(0..bytes.len()));
        let dictionary = Arc::new(Dictionary { base, bytes, prepared: Prepared::new() });
        send_all(
            blocks,
            || Way::Shared(Box::new(chain.clone()), dictionary.clone()),
            dispatch,
            besides,
            queue,
        )
    }
}
