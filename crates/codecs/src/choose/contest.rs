//! Uses a codec on the files that it has claimed only if it beats the level's own codecs on a sample.

use lzar_base::Result;
use lzar_base::codec::{Chain, CodecContext, Encoded, Hint, Level, Recipe};

use super::group::Group;
use super::{Probed, trial};

/// What would code the block if nobody had claimed it.
pub(super) enum Rival {
    Quick(Probed),
    Strong { level: Level, group: Group, memory: u64 },
}

pub(super) struct Contest {
    pub chains: Vec<Chain>,
    pub rival: Rival,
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

/// Of `recipes`, the position of the first that makes `bytes` smallest, with its chain and its output.
fn winner(recipes: &[&dyn Recipe], bytes: &[u8], cx: &CodecContext) -> Result<(usize, Chain, Encoded)> {
    let mut best: Option<(usize, (usize, Chain, Encoded))> = None;
    for (at, recipe) in recipes.iter().enumerate() {
        let mut encoded = Encoded::default();
        let chain = recipe.encode(bytes, &mut encoded, cx)?;
        let size = if chain.is_store() { bytes.len() } else { encoded.bytes.len() };
        if best.as_ref().is_none_or(|(least, _)| size < *least) {
            best = Some((size, (at, chain, encoded)));
        }
    }
    Ok(best.expect("the rival always takes part").1)
}

impl Recipe for Contest {
    fn memory(&self, len: u64) -> u64 {
        let rival = match &self.rival {
            Rival::Quick(probed) => probed.memory(len),
            Rival::Strong { memory, .. } => *memory,
        };
        self.chains.iter().map(|chain| chain.encode_memory(len)).fold(rival, u64::max)
    }

    fn encode(&self, block: &[u8], encoded: &mut Encoded, cx: &CodecContext) -> Result<Chain> {
        let least = if matches!(self.rival, Rival::Quick(_)) { 64 << 10 } else { 256 << 10 };
        let len = (block.len() / 32).max(least);
        let sample = (block.len() > 4 * len).then(|| sample(block, cx.hints(), len));
        let (bytes, hints) = sample.as_ref().map_or((block, cx.hints()), |(bytes, hints)| (bytes, hints));
        let strong = |bytes: &[u8], level, group, memory| {
            crate::registry().chain(&trial::spec(level, group, bytes, memory, cx))
        };
        let on_the_sample;
        let rival: &dyn Recipe = match self.rival {
            Rival::Quick(ref probed) => probed,
            Rival::Strong { level, group, memory } => {
                on_the_sample = strong(bytes, level, group, memory)?;
                &on_the_sample
            }
        };
        let recipes =
            Vec::from_iter([rival].into_iter().chain(self.chains.iter().map(|chain| chain as &dyn Recipe)));
        let (at, chain, output) = winner(&recipes, bytes, &cx.step(0..0).with_hints(hints))?;
        match self.rival {
            _ if sample.is_none() => {
                *encoded = output;
                Ok(chain)
            }
            Rival::Strong { level, group, memory } if at == 0 => {
                Recipe::encode(&strong(block, level, group, memory)?, block, encoded, cx)
            }
            _ => recipes[at].encode(block, encoded, cx),
        }
    }
}
