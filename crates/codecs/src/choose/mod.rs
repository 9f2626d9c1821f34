//! Choosing codecs from the content. Every function is pure, so the choice never varies between runs.

mod contest;
mod group;
mod probe;
mod recompress;
mod trial;

use lzar_base::Result;
use lzar_base::codec::{
    Chain, Chooser, Class, CodecContext, CodecInfo, Encoded, FileStart, Level, Recipe, Registry, Setting,
};

use self::contest::{Contest, Rival};
use self::group::Group;
pub(crate) use self::group::{Machine, machine};

/// Blocks whose files are this short on average get zstd's smaller tables. They compress a little worse, which is
/// affordable: an entry takes about 40 bytes less here than in a compressed tar.
const SMALL_FILES: usize = 20 << 10;
const LEAST_BLOCK: usize = 256 << 10;
/// A shorter JPEG is an icon or a thumbnail, whose header has much in common with others.
const LEAST_PHOTO: usize = 8 << 10;
/// The longest block that the conformance check tries.
const PLUGIN_BLOCK: usize = 16 << 20;

pub(crate) struct ByContent;

/// A chain, unless a quick look says to store the block.
struct Probed {
    chain: Chain,
    store: Chain,
}

impl Recipe for Probed {
    fn memory(&self, len: u64) -> u64 {
        self.chain.encode_memory(len)
    }

    fn encode(&self, block: &[u8], encoded: &mut Encoded, cx: &CodecContext) -> Result<Chain> {
        Recipe::encode(if probe::will_shrink(block) { &self.chain } else { &self.store }, block, encoded, cx)
    }
}

/// How the blocks of a class are coded.
enum Way<'a> {
    /// By the level's own codecs, with the filter for a group of programs.
    General(Group),
    /// By a model with this spec if it beats the level's own codecs, which would take the files for the group.
    Model(String, Group),
    /// By a plugin if it beats the way of another class.
    Plugin(&'a CodecInfo, Class),
}

fn way(Setting { registry, level, .. }: Setting<'_>, class: Class) -> Way<'_> {
    let claimant = |at| registry.codecs().nth(at).expect("a claim comes from a registered codec");
    let name = match class {
        Class::General(number) => return Way::General(Group::ALL[usize::from(number)]),
        Class::Given(_) => return Way::General(Group::Data),
        Class::Contested(at, rival) => return Way::Plugin(claimant(at), rival.into()),
        Class::Claimed(at) => claimant(at).name(),
    };
    let model = |group| Way::Model(format!("{name}:level={}", level.get()), group);
    match name {
        "x86" => Way::General(Group::X86),
        "arm64" => Way::General(Group::Arm64),
        "json" | "table" => model(Group::Text),
        _ => model(Group::Data),
    }
}

/// Unless a plugin writes streams, it may be a compressor or a filter.
fn plugin_specs(plugin: &CodecInfo, level: Level) -> Vec<String> {
    let name = plugin.name();
    if plugin.is_bundling() {
        return vec![format!("{name}+bundle:level={}", level.get())];
    }
    vec![name.to_owned(), format!("{name}+{}", if level.is_strong() { "bwt2" } else { level.zstd() })]
}

/// The chains that can encode `len` bytes in `memory`. A plugin may object to its own default parameters.
fn affordable(registry: &Registry, specs: &[String], len: usize, memory: u64) -> Vec<Chain> {
    let chains = specs.iter().filter_map(|spec| registry.chain(spec).ok());
    chains.filter(|chain| chain.encode_memory(len as u64) <= memory).collect()
}

impl Chooser for ByContent {
    fn classify(&self, level: Level, sample: &[u8]) -> u8 {
        let is_noise = match sample.len() {
            _ if level.is_strong() => false,
            ..LEAST_PHOTO => false,
            // Documents embed the same fonts, which only a long block stores once.
            _ if sample.starts_with(b"%PDF-") => false,
            len => group::is_jpeg(sample) || (len >= FileStart::LEN && probe::is_noise(sample)),
        };
        if is_noise {
            return Group::Noise as u8;
        }
        // What is mostly stored gains little from the long blocks of the higher levels.
        let is_apart = level.is_strong() || (level > Level::DEFAULT && sample.len() >= FileStart::LEN);
        let group = match is_apart.then(|| group::classify(sample)) {
            Some(group) if !level.is_strong() && group != Group::Packed => Group::Data,
            Some(group) if level < Level::BEST && group.is_recompressed() => Group::Packed,
            group => group.unwrap_or(Group::Data),
        };
        group as u8
    }

    fn keeps_whole(&self, class: Class) -> bool {
        match class {
            Class::General(number) => Group::ALL[usize::from(number)].is_recompressed(),
            Class::Contested(_, rival) => self.keeps_whole(rival.into()),
            _ => false,
        }
    }

    fn is_incompressible(&self, class: Class) -> bool {
        class == Class::General(Group::Noise as u8)
    }

    fn dictionary(&self, samples: &[u8], lens: &[usize], size: usize) -> Vec<u8> {
        crate::zstd::dictionary(samples, lens, size)
    }

    fn block_size(&self, setting: Setting<'_>, class: Class) -> usize {
        let level = usize::from(setting.level.get());
        // At the default level, twice the size gains 0.1 to 1%, but leaves a core idle for longer at each end of a run.
        let usual = [4, 8, 8, 16, 32, 64, 128, 128, 128, 128][level - 1] << 20;
        let (specs, mut size) = match way(setting, class) {
            Way::General(group) if setting.level.is_strong() => return group.block_size(),
            Way::General(Group::Packed) => return 16 << 20,
            Way::General(Group::Noise) => return 512 << 10,
            Way::General(_) => return usual,
            // Samples and numbers gain little from a long block, and a short one is quicker to fetch a file from.
            Way::Model(spec, Group::Data) => (vec![spec], [1, 2, 2, 4, 4, 4, 4, 4, 4, 8][level - 1] << 20),
            Way::Model(spec, _) => (vec![spec], [2, 4, 8, 16, 32][level.min(5) - 1] << 20),
            Way::Plugin(plugin, rival) => {
                // What is noise to lzar is none to the plugin.
                let rival = if self.is_incompressible(rival) { Class::DEFAULT } else { rival };
                (plugin_specs(plugin, setting.level), self.block_size(setting, rival).min(PLUGIN_BLOCK))
            }
        };
        let chains = Vec::from_iter(specs.iter().filter_map(|spec| setting.registry.chain(spec).ok()));
        while size > LEAST_BLOCK
            && chains.iter().any(|chain| chain.encode_memory(size as u64) > setting.memory / 2)
        {
            size /= 2;
        }
        size
    }

    fn recipe<'b>(
        &self,
        setting: Setting<'_>,
        class: Class,
        (len, pieces): (usize, usize),
        block: Box<dyn FnOnce() -> &'b [u8] + 'b>,
    ) -> Result<Box<dyn Recipe>> {
        let Setting { registry, level, memory } = setting;
        let fits = |chain: &Chain| chain.encode_memory(len as u64) <= memory;
        let quick = |filter: &str| -> Result<_> {
            let is_lean = level == Level::DEFAULT && len <= pieces * SMALL_FILES;
            let last = if is_lean { "zstd:lean=true" } else { level.zstd() };
            let chain = Some(registry.chain(&format!("{filter}{last}"))?).filter(fits);
            Ok(Probed {
                chain: chain.map_or_else(|| registry.chain(last), Ok)?,
                store: registry.chain("store")?,
            })
        };
        // A contest keeps one output while it makes another.
        let spare = memory.saturating_sub(len as u64);
        Ok(match way(setting, class) {
            Way::General(group) if level.is_strong() => recompress::recipe(level, group, block(), memory)?,
            Way::General(Group::X86) => Box::new(quick("x86:planes=true+")?),
            Way::General(Group::Arm64) => Box::new(quick("arm64+")?),
            Way::General(_) => Box::new(quick("")?),
            Way::Plugin(plugin, rival) => {
                // A block that is not full may be the only one, so it must also pay for the module's two packed copies.
                let module =
                    registry.module(plugin.name(), plugin.version()).map_or(0, |module| module.len());
                let handicap = if len < self.block_size(setting, class) / 2 { module } else { 0 };
                let chains = affordable(registry, &plugin_specs(plugin, level), len, spare);
                let has_sample = !self.keeps_whole(rival);
                let rival = self.recipe(Setting { memory: spare, ..setting }, rival, (len, pieces), block)?;
                Box::new(Contest { chains, rival: Rival::Builtin(rival), handicap, has_sample })
            }
            Way::Model(spec, group) => {
                let chains = affordable(registry, &[spec], len, spare);
                // What the strong codecs can use for a block of this length.
                let useful = (64 << 20) + len as u64 * if level == Level::ULTRA { 72 } else { 16 };
                let rival = match level.is_strong() {
                    true => Rival::Strong { level, group, memory: spare.min(useful) },
                    false => Rival::Quick(quick("")?),
                };
                Box::new(Contest { chains, rival, handicap: 0, has_sample: true })
            }
        })
    }
}
