//! The options of a writer, checked and turned into sizes. No size depends on the thread count.

use lzar_base::codec::{Chain, Class, Level, Recipe, Registry, Setting};
use lzar_base::sys::CgroupMemory;
use lzar_base::{Error, Result, afford, limits};
use lzar_format::{Begin, DATES, Fidelity};

use super::classifier::CodecRule;
use super::options::{Method, Preset, WriteOptions, level_name};
use super::read_back::{Choice, ReadBack, Warnings, has_plugin};
use crate::options::Options;

const CODEC_BLOCK: u64 = 16 << 20;
const LEAST_BLOCK: u64 = 64 << 10;
/// What the levels with long blocks plan for when no limit is given.
const BEST_MEMORY: u64 = 2600 << 20;
const ULTRA_MEMORY: u64 = 3900 << 20;
/// The blocks of a seekable archive: those that share a dictionary, and those of a model or a given codec.
const SMALL_BLOCKS: [usize; 2] = [32 << 10, 256 << 10];
/// A block of files that do not shrink takes no further file once it has this much.
const ENOUGH_NOISE: usize = 64 << 10;
/// A larger block gains nothing from a dictionary.
const LARGEST_SMALL_BLOCK: usize = 1 << 20;
const LONGEST_RULES: usize = 16 << 10;
const STRIPE: u64 = 96 << 20;
/// For the program itself, and the buffers that files are read into.
const OVERHEAD: u64 = 20 << 20;

/// How blocks get their codecs.
#[derive(Clone)]
pub enum Coding {
    /// One chain for all blocks, as the user has asked.
    Given(Chain),
    /// Each block gets its own chain.
    ByContent(Level),
}

/// How the blocks of a class are filled.
#[derive(Clone, Copy)]
pub struct Shape {
    /// The most that one holds, unless that is a single chunk.
    pub size: usize,
    /// From this length on, it takes no further file.
    pub enough: usize,
    /// Whether many are written at a time, behind one catalog and before one chunk list.
    pub is_small: bool,
    pub has_dictionary: bool,
}

#[derive(Clone)]
pub struct WritePlan {
    pub begin: Begin,
    pub registry: Registry,
    pub coding: Coding,
    /// The level that was asked for. In a seekable archive, `coding` may have a lower one.
    pub level: Level,
    /// See `WriteOptions::delta`.
    pub delta: Option<bool>,
    pub rules: Vec<CodecRule>,
    /// Those of the rules that do not come from an earlier state.
    pub new_patterns: Vec<Vec<u8>>,
    block: BlockSize,
    pub embed: bool,
    /// For blocks, open or in flight, and their codecs.
    pub memory: u64,
    pub stripe: usize,
}

impl WritePlan {
    pub fn new(write: &WriteOptions, options: &Options) -> Result<Self> {
        let method = write.method.clone().unwrap_or(Method::Preset(Preset::Balanced));
        let (registry, asked) = (options.registry.clone(), method.level()?);
        // The strong codecs need long blocks.
        let level = if write.seekable == Some(true) { asked.min(Level::LAST_QUICK) } else { asked };
        let rules = CodecRule::merge(&write.rules, &write.earlier_rules);
        let begin = begin(write, &method, &rules)?;
        let unlimited = Setting { registry: &registry, level, memory: u64::MAX };
        // Sizes are fitted to the chain that most blocks get. The strong levels fit their chains to the memory instead.
        let (coding, chain, usual) = match method {
            Method::Codec(chain) => (Coding::Given(chain.clone()), Some(chain), CODEC_BLOCK),
            _ if level.is_strong() => (Coding::ByContent(level), None, limits::BLOCK),
            _ => {
                let usual = registry.chooser.block_size(unlimited, Class::DEFAULT) as u64;
                (Coding::ByContent(level), Some(registry.chain(level.zstd())?), usual)
            }
        };
        let planned = match level.get() {
            ..=4 => u64::MAX,
            5..=9 => BEST_MEMORY,
            _ => ULTRA_MEMORY,
        };
        let wanted = options.memory_limit.unwrap_or(planned);
        let ceiling = options.memory_ceiling().min(wanted);
        let budget = Budget { wanted, ceiling, target: ceiling.min(CgroupMemory::get().target) };
        let Sizes { block, memory, stripe } = Sizes::within(budget, write, chain.as_ref(), usual)?;
        let new_patterns = write.rules.iter().map(|rule| rule.pattern.clone()).collect();
        let plan = Self {
            begin,
            registry,
            coding,
            level: asked,
            delta: write.delta,
            rules,
            new_patterns,
            block,
            embed: write.embed,
            memory,
            stripe,
        };
        for (at, chain) in
            plan.rules.iter().enumerate().filter_map(|(at, rule)| Some((at, rule.chain.as_ref()?)))
        {
            let size = plan.block_size(Class::Given(at)) as u64;
            afford(&format!("codec '{chain}'"), chain.encode_memory(size).saturating_add(2 * size), ceiling)?;
        }
        Ok(plan)
    }

    /// The plan for a state that is written with the settings in `begin`.
    pub fn like(begin: &Begin, options: &Options) -> Result<Self> {
        Self::new(&WriteOptions::default().or_like(begin, options), options)
    }

    /// Whether it is for one of the strong levels, which take long blocks and much time for each.
    pub fn is_strong(&self) -> bool {
        matches!(self.coding, Coding::ByContent(level) if level.is_strong())
    }

    /// The chain that the user has named for a class, or else the level that chooses.
    fn chain_or_level(&self, class: Class) -> Result<&Chain, Level> {
        match (class, &self.coding) {
            (Class::Given(at), _) if let Some(chain) = &self.rules[at].chain => Ok(chain),
            (Class::General(_), Coding::Given(chain)) => Ok(chain),
            (_, Coding::Given(_)) => Err(Level::DEFAULT),
            (_, Coding::ByContent(level)) => Err(*level),
        }
    }

    /// No class has blocks that are too short for a chunk.
    pub fn block_size(&self, class: Class) -> usize {
        let most = match self.block {
            BlockSize::Exactly(size) => return size as usize,
            BlockSize::UpTo(most) => most,
        };
        let own = match self.chain_or_level(class) {
            Ok(chain) if class != Class::DEFAULT => {
                let mut sizes = (0..=6).map(|halvings| CODEC_BLOCK >> halvings);
                sizes
                    .find(|&size| chain.encode_memory(size).saturating_add(2 * size) <= self.memory)
                    .unwrap_or(CODEC_BLOCK >> 6)
            }
            Ok(_) => most,
            Err(level) => {
                let setting = Setting { registry: &self.registry, level, memory: self.memory };
                self.registry.chooser.block_size(setting, class) as u64
            }
        };
        own.min(most) as usize
    }

    pub fn has_given_chain(&self, class: Class) -> bool {
        self.chain_or_level(class).is_ok()
    }

    pub fn shape(&self, class: Class, is_sealed: bool) -> Shape {
        let (is_chosen, is_exact) =
            (!self.has_given_chain(class), matches!(self.block, BlockSize::Exactly(_)));
        let (is_noise, is_seekable) =
            (is_chosen && self.registry.chooser.is_incompressible(class), self.begin.is_seekable);
        // A block for each photo would show anyone their sizes.
        if is_noise && is_sealed && !is_seekable {
            return self.shape(Class::DEFAULT, is_sealed);
        }
        let usual = self.block_size(class);
        let is_general = is_chosen && !is_noise && matches!(class, Class::General(_));
        let size =
            if is_seekable && !is_exact { usual.min(SMALL_BLOCKS[usize::from(!is_general)]) } else { usual };
        let is_small = (is_seekable || (is_noise && !is_exact)) && size <= LARGEST_SMALL_BLOCK;
        let enough = match is_exact {
            false if is_noise => ENOUGH_NOISE,
            _ => size,
        };
        Shape { size, enough, is_small, has_dictionary: is_small && is_general }
    }

    /// Whether chunks are hashed and listed. After a reproducible state, that is how an addition
    /// knows unchanged content.
    pub fn lists_chunks(&self) -> bool {
        self.begin.points_back || self.begin.fidelity().is_reproducible()
    }

    /// How many bytes of each chunk's checksum are kept for later additions.
    pub fn hint_width(&self) -> u8 {
        if self.is_strong() { 1 } else { 3 }
    }

    /// Whether the job that encodes a block also copies its chunks together. That keeps them in memory twice,
    /// which pays only if many `workers` wait for the one thread that packs. It does not change the bytes.
    pub fn defers_copies(&self, workers: usize) -> bool {
        let block = self.block_size(Class::DEFAULT) as u64;
        workers > 2 && !self.is_strong() && (1 << 20..=32 << 20).contains(&block) && self.memory >= 32 * block
    }

    /// How to encode a block of `len` bytes in `pieces` files or chunks, within `memory`.
    pub fn recipe<'b>(
        &self,
        class: Class,
        len_and_pieces: (usize, usize),
        block: impl FnOnce() -> &'b [u8] + 'b,
        memory: u64,
        warnings: &Warnings,
    ) -> Result<Box<dyn Recipe>> {
        let level = if let Coding::ByContent(level) = self.coding { level } else { Level::DEFAULT };
        let setting = Setting { registry: &self.registry, level, memory };
        let (recipe, trust): (Box<dyn Recipe>, _) = match (self.chain_or_level(class), class) {
            (Ok(chain), _) => (Box::new(chain.clone()), has_plugin(chain).then_some(Choice::Named)),
            (Err(_), _) => (
                self.registry.chooser.recipe(setting, class, len_and_pieces, Box::new(block))?,
                if let Class::Contested(at, rival) = class { Some(Choice::Claimed(at, rival)) } else { None },
            ),
        };
        Ok(match trust {
            Some(choice) => Box::new(ReadBack::new(recipe, choice, setting, warnings)),
            None => recipe,
        })
    }

    /// The chain for the archive's own tables.
    pub fn table_chain(&self) -> Result<Chain> {
        self.registry.chain(if self.is_strong() { "lzma:pb=0,level=8" } else { "zstd:level=5" })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum BlockSize {
    Exactly(u64),
    /// Each class of content has a size of its own.
    UpTo(u64),
}

/// How much memory a writer may take, from the largest amount to the smallest.
#[derive(Clone, Copy)]
struct Budget {
    /// What the options allow.
    wanted: u64,
    /// What the system allows too. Work that needs more is refused.
    ceiling: u64,
    /// What can be used without being slowed down or swapped out. Sizes shrink to fit this.
    target: u64,
}

struct Sizes {
    block: BlockSize,
    memory: u64,
    stripe: usize,
}

impl Sizes {
    /// The sizes of blocks and stripes decide an archive's bytes, so a limit of the system changes them
    /// only if the usual ones do not fit. `chain` is `None` for the strong levels.
    fn within(budget: Budget, write: &WriteOptions, chain: Option<&Chain>, usual: u64) -> Result<Self> {
        let chosen = write.block_size.or(write.earlier_block_size);
        let mut size = chosen.unwrap_or(usual);
        if !(1..=limits::BLOCK).contains(&size) {
            return Err(Error::invalid(format!("a block size of {size} is not between 1 byte and 1 GiB")));
        }
        let (limit, recovery) = (budget.target, u64::from(write.recovery.unwrap_or(0)));
        let besides_blocks = |stripe: u64| {
            OVERHEAD + limit / 16 + if recovery > 0 { stripe * 2 + stripe / 25 * recovery } else { 0 }
        };
        // One block being filled, and one being encoded.
        let blocks =
            |size: u64| chain.map_or(12 * size, |chain| chain.encode_memory(size).saturating_add(2 * size));
        let fits = |stripe, size| besides_blocks(stripe).saturating_add(blocks(size)) <= limit;
        let stripe_for = |memory: u64| (memory / 8).clamp(4 << 20, STRIPE) & !((4 << 20) - 1);
        let stripe = stripe_for(if fits(stripe_for(budget.wanted), size) { budget.wanted } else { limit });
        let best_has_room = chain.is_none() && limit >= BEST_MEMORY;
        while write.block_size.is_none() && size > LEAST_BLOCK && !fits(stripe, size) && !best_has_room {
            size /= 2;
        }
        let least = match (chain, chosen) {
            _ if best_has_room && size == limits::BLOCK => 0,
            (None, Some(_)) => 3 * size,
            _ => blocks(size),
        };
        let fixed = besides_blocks(stripe);
        afford(&format!("writing blocks of {size} bytes"), fixed.saturating_add(least), budget.ceiling)?;
        let block = if chosen.is_none() { BlockSize::UpTo(size) } else { BlockSize::Exactly(size) };
        Ok(Self { block, memory: limit.saturating_sub(fixed).max(least), stripe: stripe as usize })
    }
}

fn begin(write: &WriteOptions, method: &Method, rules: &[CodecRule]) -> Result<Begin> {
    let recovery = write.recovery.unwrap_or(0);
    if recovery > 100 {
        return Err(Error::invalid(format!("recovery data of {recovery}% is over 100%")));
    }
    if let Some(label) = &write.label
        && (label.len() as u64 > limits::LABEL || label.is_empty() || label.parse::<u128>().is_ok())
    {
        return Err(Error::invalid(format!("a label is 1 to {} bytes, and not a number", limits::LABEL)));
    }
    if write.job.as_ref().is_some_and(|job| !write.is_backup || job.is_empty()) {
        return Err(Error::invalid("only a backup has a job, and its name is not empty"));
    }
    if write.delta == Some(true) && !write.dedup {
        return Err(Error::invalid("deltas need deduplication"));
    }
    if write.date.is_some_and(|date| !DATES.contains(&date)) {
        return Err(Error::invalid("a state's date lies in the years 1 to 9998"));
    }
    let spec = |rule: &CodecRule| rule.chain.as_ref().map_or(CodecRule::AUTO.to_owned(), Chain::to_string);
    if rules.iter().map(|rule| rule.pattern.len() + spec(rule).len() + 4).sum::<usize>() > LONGEST_RULES {
        return Err(Error::invalid(format!("the patterns and their codecs take over {LONGEST_RULES} bytes")));
    }
    let clamp = if let Fidelity::Reproducible { latest } = write.fidelity {
        Some(latest)
    } else {
        write.earlier_clamp
    };
    Ok(Begin {
        points_back: write.dedup,
        is_backup: write.is_backup,
        is_seekable: write.seekable == Some(true),
        label: write.label.clone(),
        date: write.date,
        recovery,
        clamp,
        method: match method {
            Method::Codec(chain) => Some(chain.to_string()),
            _ => level_name(method.level()?),
        },
        codec_rules: rules.iter().map(|rule| (rule.pattern.clone(), spec(rule))).collect(),
        block_size: write.block_size.or(write.earlier_block_size).map(|size| size as u32),
        ..Begin::default()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use lzar_base::ErrorKind;

    const BALANCED_BLOCK: u64 = 8 << 20;

    /// The block size and the stripe for zstd, under a system's limits in MiB.
    fn sizes(write: &WriteOptions, ceiling: u64, target: u64) -> Result<(BlockSize, u64)> {
        let budget = Budget { wanted: u64::MAX, ceiling: ceiling << 20, target: target << 20 };
        let sizes =
            Sizes::within(budget, write, Some(&lzar_codecs::registry().chain("zstd")?), BALANCED_BLOCK)?;
        Ok((sizes.block, sizes.stripe as u64))
    }

    #[test]
    fn a_limit_of_the_system_changes_sizes_only_if_the_usual_ones_do_not_fit() {
        let write = WriteOptions { recovery: Some(5), ..WriteOptions::default() };
        assert_eq!(sizes(&write, 300, 300).unwrap(), (BlockSize::UpTo(BALANCED_BLOCK), STRIPE));
        assert_eq!(sizes(&write, 128, 128).unwrap(), (BlockSize::UpTo(BALANCED_BLOCK), 16 << 20));
        assert_eq!(sizes(&write, 4096, 48).unwrap(), (BlockSize::UpTo(4 << 20), 4 << 20));
    }

    #[test]
    fn only_the_ceiling_refuses() {
        let write = WriteOptions { block_size: Some(64 << 20), ..WriteOptions::default() };
        assert_eq!(sizes(&write, 4096, 8).unwrap().0, BlockSize::Exactly(64 << 20));
        assert_eq!(sizes(&write, 128, 128).unwrap_err().kind(), ErrorKind::Limit);
    }

    #[test]
    fn the_largest_block_is_held_to_the_limit_under_best_too() {
        let write = WriteOptions { block_size: Some(limits::BLOCK), ..WriteOptions::default() };
        let budget = Budget { wanted: 1 << 20, ceiling: 1 << 20, target: 1 << 20 };
        assert_eq!(
            Sizes::within(budget, &write, None, limits::BLOCK).err().unwrap().kind(),
            ErrorKind::Limit
        );
    }
}
