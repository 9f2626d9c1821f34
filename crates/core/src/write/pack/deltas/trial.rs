//! The job that compresses some changed chunks against their older versions, and keeps the deltas that pay.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use lzar_base::codec::{Chain, Claim, Class, CodecContext, Encoded, Recipe};
use lzar_base::work::Buffer;
use lzar_base::{BlockId, Result, Slice, lock};
use lzar_format::BlockBase;

use super::older::Anchor;
use super::overlap::{Likeness, Overlap};
use crate::read::content::join;
use crate::write::base::Base;
use crate::write::ingest::Chunk;
use crate::write::pack::blocks::Provenance;
use crate::write::pack::dispatch::NewBlock;
use crate::write::pack::feed::{Gathering, Piece};
use crate::write::plan::WritePlan;
use crate::write::read_back::Warnings;

/// A delta takes no further run once it has this much. Runs are replaced one by one, and a reader must decode all of a
/// block to get at what is left of it.
const ENOUGH: usize = 48 << 10;
/// Older content is compared in pieces of this length.
const PIECE: usize = 16 << 10;
/// A shorter run with one likely base is simply tried against all of that.
const LARGEST_UNPROBED: usize = 512 << 10;
/// How often a block that is too large to stay in the cache may be decoded.
const DECODINGS: u32 = 4;
/// About what a block of its own adds to the archive.
const BLOCK_COST: usize = 200;

/// Changed chunks that follow each other in a file.
pub struct Run {
    pub chunks: Vec<(Chunk, Piece)>,
    pub offset: u64,
    pub claim: Option<Claim>,
    /// The older data that it is likely to resemble, and that around it. Each slice has its offset in the older file.
    pub around: [Vec<(u64, Slice)>; 2],
}

/// A block whose delta is ready.
pub struct Delta {
    pub block: NewBlock,
    pub base: BlockBase,
    pub recipe: Box<dyn Recipe>,
}

/// What becomes of a chunk.
pub enum Fate {
    Plain,
    /// It is the first of a delta.
    Opens(Box<Delta>),
    /// It is the next in the last delta.
    Follows,
}

pub struct Outcome {
    /// One for each chunk.
    pub fates: Vec<Fate>,
    /// Where the last run was found in its older version.
    pub found: Option<Anchor>,
}

/// What all trials of a state share.
pub struct Trials {
    pub base: Arc<Base>,
    pub plan: Arc<WritePlan>,
    pub warnings: Warnings,
    /// Counts towards `DECODINGS`. A block that fails has reached it.
    pub decodings: Mutex<HashMap<BlockId, u32>>,
}

/// A delta that has been encoded.
struct Ready(Chain, Vec<u8>);

impl Recipe for Ready {
    fn memory(&self, _: u64) -> u64 {
        2 * self.1.len() as u64
    }

    fn encode(&self, block: &[u8], encoded: &mut Encoded, _: &CodecContext) -> Result<Chain> {
        *encoded = Encoded { bytes: self.1.clone(), lengths: vec![block.len()] };
        Ok(self.0.clone())
    }
}

/// The older content for one chunk, all of it in one block.
struct Choice {
    slices: Vec<Slice>,
    /// Whether the last version was a delta too, so that this is older still.
    is_inherited: bool,
}

/// A chunk, with its run and its offset in its file.
type Member<'a> = (&'a (Chunk, Piece), &'a Run, u64, Option<Choice>);

impl Trials {
    /// An older block, if it is sound and has no base.
    fn block(&self, block: BlockId) -> Option<Arc<Buffer>> {
        let blocks = self.base.archive.blocks();
        if blocks.cache().has(block) {
            return self.base.health.get(block);
        }
        // Files that come in another order than large blocks have them in would decode those again and again.
        if lock(&self.decodings).get(&block).is_some_and(|&count| count >= DECODINGS) {
            return None;
        }
        let bytes = self.base.health.get(block);
        let is_large = |bytes: &Arc<Buffer>| 4 * bytes.len() as u64 > blocks.cache().capacity();
        *lock(&self.decodings).entry(block).or_default() +=
            bytes.as_ref().map_or(DECODINGS, |it| is_large(it).into());
        bytes
    }

    /// Some older data as far as it can be a base, with the bases of the rest. Each slice says which of the two it is.
    fn usable(&self, slices: &[(u64, Slice)]) -> Vec<(Slice, bool)> {
        let (archive, mut seen, mut usable) = (&self.base.archive, HashSet::new(), Vec::new());
        let mut bases = HashMap::new();
        // A reader of a pipe keeps no block of a first state that does not point back.
        let is_kept = |block| {
            archive.finished()[0].begin.points_back || archive.place_of(block).is_ok_and(|it| it.state > 1)
        };
        for (_, slice) in slices.iter().filter(|(_, slice)| is_kept(slice.block)) {
            let head =
                || archive.place_of(slice.block).and_then(|place| archive.reader.locate(place)?.packed());
            match bases.entry(slice.block).or_insert_with(|| self.base.optional(head())) {
                Some(packed) if let Some(base) = packed.block_base() => {
                    usable.extend(
                        base.slices().filter(|_| !seen.contains(&slice.block)).map(|slice| (slice, true)),
                    );
                    seen.insert(slice.block);
                }
                Some(_) => usable.push((*slice, false)),
                None => {}
            }
        }
        usable
    }

    /// The older content for each chunk of a run, and where the run was found.
    fn choose(&self, run: &Run) -> (Vec<Option<Choice>>, Option<Anchor>) {
        let (near, len) =
            (self.usable(&run.around[0]), run.chunks.iter().map(|(_, piece)| piece.len()).sum::<usize>());
        let is_plain =
            |(slice, is_inherited): &(Slice, bool)| slice.block == near[0].0.block && !is_inherited;
        if !near.is_empty() && near.iter().all(is_plain) && len < LARGEST_UNPROBED {
            let all = || {
                Some(Choice { slices: near.iter().map(|(slice, _)| *slice).collect(), is_inherited: false })
            };
            return (run.chunks.iter().map(|_| all()).collect(), None);
        }
        let (mut overlap, mut inherited) =
            (Overlap::new(run.chunks.iter().map(|(_, piece)| &piece[..])), HashMap::new());
        let mut compare = |usable: Vec<(Slice, bool)>| {
            for (slice, is_inherited) in usable {
                let Some(block) = self.block(slice.block) else { continue };
                // Pieces end at multiples of their length, so that overlapping slices give the same ones.
                for start in
                    (slice.range().start / PIECE * PIECE..slice.range().end.min(block.len())).step_by(PIECE)
                {
                    let (start, end) =
                        (start.max(slice.range().start), (start + PIECE).min(slice.range().end));
                    let piece = Slice { offset: start as u32, len: (end - start) as u32, ..slice };
                    if let (None, Ok(bytes)) = (inherited.insert(piece, is_inherited), piece.of(&block)) {
                        overlap.compare(piece, bytes);
                    }
                }
            }
            Vec::from_iter((0..run.chunks.len()).map(|chunk| overlap.likeness(chunk)))
        };
        let mut likenesses = compare(near);
        if !run.around[1].is_empty()
            && likenesses.iter().any(|it| it.as_ref().is_none_or(|it| it.percent < 50))
        {
            likenesses = compare(self.usable(&run.around[1]));
        }
        let found =
            likenesses.last().and_then(Option::as_ref).filter(|it| it.percent >= 10).and_then(|last| {
                let (best, last_len) = (last.pieces[0], run.chunks[run.chunks.len() - 1].1.len());
                let holds = |(_, slice): &&(u64, Slice)| {
                    slice.block == best.block && slice.range().contains(&best.range().start)
                };
                let (at, slice) = run.around.iter().flatten().find(holds)?;
                Some(Anchor {
                    new: run.offset + (len - last_len / 2) as u64,
                    old: at + u64::from(best.offset - slice.offset),
                })
            });
        let choice = |Likeness { pieces, .. }| Choice {
            is_inherited: pieces.iter().any(|it| inherited[it]),
            slices: pieces,
        };
        (likenesses.into_iter().map(|it| it.map(choice)).collect(), found)
    }

    /// Whether a delta of `size` bytes is clearly better than the block by itself.
    fn pays(&self, size: usize, block: &mut NewBlock, is_inherited: bool) -> Result<bool> {
        let (plan, len) = (&self.plan, block.bytes.len());
        if 256 * size <= len {
            return Ok(true);
        }
        let (bytes, mut encoded) = (block.bytes.gathered(), Encoded::default());
        // A block this small compresses worse than the long one that the chunks would otherwise go to.
        let (recipe, eighths): (Box<dyn Recipe>, _) = match block.class {
            Class::General(_) if !plan.has_given_chain(block.class) => {
                (Box::new(plan.registry.chain("zstd:level=1")?), if plan.is_strong() { 4 } else { 6 })
            }
            class => (plan.recipe(class, (len, 1), || bytes, plan.memory / 4, &self.warnings)?, 7),
        };
        let chain = recipe.encode(bytes, &mut encoded, &CodecContext::default().with_hints(&block.hints))?;
        let plain = if chain.is_store() { len } else { encoded.bytes.len().min(len) };
        // A delta against content older than the last version only grows, whereas a plain copy is a fresh base.
        Ok(8 * (size + BLOCK_COST) < plain * if is_inherited { eighths.min(4) } else { eighths })
    }

    /// The delta for some chunks that have their older content in one block, if it pays.
    fn delta(&self, members: &[Member<'_>], class: Class) -> Result<Option<Delta>> {
        let choices = || members.iter().filter_map(|(.., choice)| choice.as_ref());
        let Some(older) = choices().next().map(|choice| choice.slices[0].block) else { return Ok(None) };
        let base = BlockBase::of(older, choices().flat_map(|choice| &choice.slices).map(Slice::range));
        let Some(Ok(bytes)) =
            self.block(older).filter(|_| base.is_within_limits()).map(|it| join(&base, &it))
        else {
            return Ok(None);
        };
        let len = members.iter().map(|((_, piece), ..)| piece.len()).sum();
        let (chunks, hints) = Default::default();
        let mut block =
            NewBlock { block: BlockId(0), class, bytes: Gathering::with_room(len), chunks, hints };
        for ((chunk, piece), run, file_offset, _) in members {
            let from = Provenance { class, claim: run.claim.as_ref(), file_offset: *file_offset };
            block.push(from, *chunk, piece.clone(), &self.plan, false);
        }
        let (chain, mut encoded) =
            (self.plan.registry.chain(&self.plan.level.zstd_for_deltas())?, Encoded::default());
        chain.encode_into(
            block.bytes.gathered(),
            &mut encoded,
            &CodecContext::default().with_base(&bytes, None),
        )?;
        encoded.bytes.shrink_to_fit();
        let pays = self.pays(encoded.bytes.len(), &mut block, choices().any(|choice| choice.is_inherited))?;
        Ok(pays.then(|| Delta { block, base, recipe: Box::new(Ready(chain, encoded.bytes)) }))
    }

    pub fn run(&self, runs: &[Run], class: Class) -> Result<Outcome> {
        let (mut groups, mut found, mut len) = (Vec::<Vec<Member<'_>>>::new(), None, 0);
        let older = |choice: &Option<Choice>| choice.as_ref().map(|choice| choice.slices[0].block);
        for run in runs {
            self.base.events.proceed()?;
            let (choices, mut offset);
            ((choices, found), offset) = (self.choose(run), run.offset);
            for (chunk, choice) in run.chunks.iter().zip(choices) {
                let is_open = offset > run.offset || len < ENOUGH;
                if !groups.last().is_some_and(|group| is_open && older(&group[0].3) == older(&choice)) {
                    groups.push(Vec::new());
                    len = 0;
                }
                groups.last_mut().expect("there is a group").push((chunk, run, offset, choice));
                (offset, len) = (offset + u64::from(chunk.0.len), len + chunk.1.len());
            }
        }
        let mut fates = Vec::new();
        for members in groups {
            let delta = self.delta(&members, class)?;
            let has_delta = delta.is_some();
            fates.push(delta.map_or(Fate::Plain, |delta| Fate::Opens(delta.into())));
            fates.extend(members[1..].iter().map(|_| if has_delta { Fate::Follows } else { Fate::Plain }));
        }
        Ok(Outcome { fates, found })
    }
}
