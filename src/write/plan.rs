//! The options of a writer, checked and turned into sizes. Nothing here depends on the thread count.

use super::options::{Method, Preset, WriteOptions};
use crate::codec::choose::{self, Class};
use crate::format::limits;
use crate::format::state::Begin;
use crate::options::afford;
use crate::{Chain, Error, Options, Registry, Result};

/// Twice this gains 0.1 to 1%, but leaves a core idle for longer at each end of a run.
const BALANCED_BLOCK: u64 = 8 << 20;
const CODEC_BLOCK: u64 = 16 << 20;
const FAST_BLOCK: u64 = 4 << 20;
const LEAST_BLOCK: u64 = 64 << 10;
/// What `--best` plans for when no limit is given.
const BEST_MEMORY: u64 = 2600 << 20;
const STRIPE: u64 = 96 << 20;
/// For the program itself, and the buffers that files are read into.
const OVERHEAD: u64 = 20 << 20;

pub struct Plan {
    pub begin: Begin,
    pub registry: Registry,
    /// `None` where each block gets its own.
    chain: Option<Chain>,
    /// Whether a quick look may decide to store a block.
    probe: bool,
    block_size: Option<u64>,
    pub embed: bool,
    /// For blocks, open or in flight, and their codecs.
    pub memory: u64,
    pub stripe: usize,
}

impl Plan {
    pub fn new(write: &WriteOptions, options: &Options) -> Result<Self> {
        let method = write.method.clone().unwrap_or(Method::Preset(Preset::Balanced));
        let begin = begin(write, &method)?;
        let registry = options.registry.clone();
        let (chain, usual) = match &method {
            Method::Preset(Preset::Fast) => (Some(registry.chain("zstd:level=1")?), FAST_BLOCK),
            Method::Preset(Preset::Balanced) => (Some(registry.chain("zstd")?), BALANCED_BLOCK),
            Method::Preset(Preset::Best) => (None, limits::BLOCK),
            Method::Codec(chain) => (Some(chain.clone()), CODEC_BLOCK),
        };
        let unlimited =
            if chain.is_none() && options.memory_limit.is_none() { BEST_MEMORY } else { u64::MAX };
        let limit = options.memory_ceiling().min(unlimited);
        let stripe = (limit / 8).clamp(4 << 20, STRIPE) & !((4 << 20) - 1);
        let fixed = OVERHEAD
            + limit / 16
            + if begin.recovery > 0 { stripe * 2 + stripe / 25 * u64::from(begin.recovery) } else { 0 };
        // One block being filled, and one being encoded.
        let needs = |size: u64| {
            fixed
                + chain.as_ref().map_or(12 * size, |chain| chain.encode_memory(size).saturating_add(2 * size))
        };
        let chosen = write.block_size.or(write.earlier_block_size);
        let mut size = chosen.unwrap_or(usual);
        if !(1..=limits::BLOCK).contains(&size) {
            return Err(Error::invalid(format!("a block size of {size} is not between 1 byte and 1 GiB")));
        }
        let asked = write.block_size.is_some();
        while !asked
            && size > LEAST_BLOCK
            && needs(size) > limit
            && !(chain.is_none() && limit >= BEST_MEMORY)
        {
            size /= 2;
        }
        if chain.is_some() || size < limits::BLOCK {
            let least = if chain.is_none() && chosen.is_some() { fixed + 3 * size } else { needs(size) };
            afford(&format!("writing blocks of {size} bytes"), least, limit)?;
        }
        let block_size = (chosen.is_some() || size < limits::BLOCK).then_some(size);
        let (probe, embed) = (matches!(method, Method::Preset(_)), write.embed);
        Ok(Self {
            begin,
            registry,
            chain,
            probe,
            block_size,
            embed,
            memory: limit - fixed,
            stripe: stripe as usize,
        })
    }

    pub fn is_best(&self) -> bool {
        self.chain.is_none()
    }

    /// Which open block a file that starts with `sample` goes to.
    pub fn class(&self, sample: &[u8]) -> Class {
        if self.is_best() { choose::classify(sample) } else { Class::Data }
    }

    pub fn block_size(&self, class: Class) -> usize {
        self.block_size.map_or_else(|| choose::best_block_size(class), |size| size as usize)
    }

    /// Whether chunks are hashed and listed. After a reproducible state, that is how an addition
    /// knows unchanged content.
    pub fn lists_chunks(&self) -> bool {
        self.begin.points_back || self.begin.clamp.is_some()
    }

    /// How many bytes of each chunk's hash are kept for later additions.
    pub fn hint_width(&self) -> u8 {
        if self.is_best() { 1 } else { 3 }
    }

    /// The chain for a block, within `memory`.
    pub fn chain(&self, class: Class, block: &[u8], memory: u64) -> Result<Chain> {
        match &self.chain {
            _ if self.probe && !choose::will_shrink(block) => self.registry.chain("store"),
            Some(chain) => Ok(chain.clone()),
            None => self.registry.chain(&choose::best_spec(class, block, memory)),
        }
    }

    /// The chain for the archive's own tables.
    pub fn table_chain(&self) -> Result<Chain> {
        self.registry.chain(if self.is_best() { "lzma" } else { "zstd:level=5" })
    }
}

fn begin(write: &WriteOptions, method: &Method) -> Result<Begin> {
    let recovery = write.recovery.unwrap_or(0);
    if recovery > 100 {
        return Err(Error::invalid(format!("recovery data of {recovery}% is over 100%")));
    }
    if let Some(label) = &write.label
        && (label.len() as u64 > limits::LABEL || label.is_empty() || label.parse::<u128>().is_ok())
    {
        return Err(Error::invalid(format!("a label is 1 to {} bytes, and not a number", limits::LABEL)));
    }
    let clamp = write.clamp.or(write.earlier_clamp);
    Ok(Begin {
        points_back: write.dedup,
        whole_directory: false,
        label: write.label.clone(),
        recovery,
        clamp,
        method: method.name(),
        block_size: write.block_size.or(write.earlier_block_size).map(|size| size as u32),
    })
}
