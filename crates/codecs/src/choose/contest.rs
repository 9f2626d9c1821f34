//! Uses a codec on the files that it has claimed only if it beats the level's own codecs on a sample.

use lzar_base::codec::{Chain, CodecContext, Encoded, Hint, Level, Recipe};
use lzar_base::{Error, Result};

use super::group::Group;
use super::{Probed, probe, trial};

/// What would code the block if nobody had claimed it.
pub(super) enum Rival {
    Quick(Probed),
    Strong {
        level: Level,
        group: Group,
        memory: u64,
    },
    /// What would code it without the plugin. That may be a model, with hints of its own.
    Builtin(Box<dyn Recipe>),
}

pub(super) struct Contest {
    pub chains: Vec<Chain>,
    pub rival: Rival,
    /// The bytes by which a chain must beat the rival.
    pub handicap: usize,
    /// Whether a sample can tell. It cannot for files that the rival unpacks.
    pub has_sample: bool,
}

/// About `len` bytes of `block` in two slices, with their hints.
fn sample(block: &[u8], hints: &[Hint], len: usize) -> (Vec<u8>, Vec<Hint>) {
    let (mut bytes, mut moved) = (Vec::with_capacity(len), Vec::new());
    for start in [1, 3].map(|quarter| quarter * block.len() / 4 - len / 4) {
        moved.extend(Hint::cut(hints, start..start + len / 2, bytes.len()));
        bytes.extend_from_slice(&block[start..start + len / 2]);
    }
    (bytes, moved)
}

/// What a recipe has made of some bytes.
struct Outcome {
    size: usize,
    chain: Chain,
    encoded: Encoded,
}

fn run(recipe: &dyn Recipe, bytes: &[u8], mut encoded: Encoded, cx: &CodecContext) -> Result<Outcome> {
    let chain = recipe.encode(bytes, &mut encoded, cx)?;
    Ok(Outcome { size: if chain.is_store() { bytes.len() } else { encoded.bytes.len() }, chain, encoded })
}

impl Recipe for Rival {
    fn memory(&self, len: u64) -> u64 {
        match self {
            Self::Quick(probed) => probed.memory(len),
            Self::Strong { memory, .. } => *memory,
            Self::Builtin(recipe) => recipe.memory(len),
        }
    }

    fn encode(&self, block: &[u8], encoded: &mut Encoded, cx: &CodecContext) -> Result<Chain> {
        match *self {
            Self::Quick(ref probed) => probed.encode(block, encoded, cx),
            Self::Builtin(ref recipe) => {
                recipe.encode(block, encoded, &cx.with_hints(&Hint::for_rival(cx.hints())))
            }
            Self::Strong { level, group, memory } => {
                let chain = crate::registry().chain(&trial::spec(level, group, block, memory, cx))?;
                Recipe::encode(&chain, block, encoded, cx)
            }
        }
    }
}

impl Recipe for Contest {
    /// One output is kept while another is made.
    fn memory(&self, len: u64) -> u64 {
        self.chains.iter().map(|chain| chain.encode_memory(len)).fold(self.rival.memory(len), u64::max) + len
    }

    fn encode(&self, block: &[u8], encoded: &mut Encoded, cx: &CodecContext) -> Result<Chain> {
        let mut recipes = vec![(&self.rival as &dyn Recipe, 0)];
        recipes.extend(self.chains.iter().map(|chain| (chain as &dyn Recipe, self.handicap)));
        let len = (block.len() / 32).max(64 << 10);
        if self.has_sample && block.len() > 4 * len {
            let (bytes, hints) = sample(block, cx.hints(), len);
            let size = |&(recipe, handicap): &(&dyn Recipe, usize)| {
                let outcome = run(recipe, &bytes, Encoded::default(), &cx.step(0..0).with_hints(&hints))?;
                Ok(outcome.size + handicap / (block.len() / len))
            };
            let sizes = recipes.iter().map(size).collect::<Result<Vec<_>>>()?;
            // A short sample understates a model, which has tables to pay for. So one that comes close gets the block too.
            let least = sizes.iter().copied().min().unwrap_or(0);
            let best_claimant =
                (1..sizes.len()).min_by_key(|&at| sizes[at]).filter(|&at| sizes[at] <= least + least / 8);
            // A sample also hides the distant copies that the rival would find. The probe misses some of them.
            let fresh = 100usize.saturating_sub(probe::repeated_percent(block) * 5 / 4);
            let rival = (sizes[0] * fresh / 100 <= least).then_some(0);
            recipes = rival.into_iter().chain(best_claimant).map(|at| recipes[at]).collect();
        }
        let mut run_on_block = |(recipe, handicap): (&dyn Recipe, usize)| {
            let outcome = run(recipe, block, std::mem::take(encoded), cx)?;
            Ok::<_, Error>(Outcome { size: outcome.size + handicap, ..outcome })
        };
        let mut best = run_on_block(recipes[0])?;
        for &recipe in &recipes[1..] {
            let outcome = run_on_block(recipe)?;
            if outcome.size < best.size {
                best = outcome;
            }
        }
        *encoded = best.encoded;
        Ok(best.chain)
    }
}
