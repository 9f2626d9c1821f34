//! Chooses the codec that ends a chain, by trials on a sample.

use std::borrow::Cow;

use lzar_base::codec::{Chain, CodecContext, Encoded, Level, Registry};

use super::group::Group;
use super::probe::will_shrink;

/// A block up to this long is its own sample.
const WHOLE: usize = 512 << 10;
const LZMA: &str = "lzma:adapt=true,level=8";
/// For programs longer than [`DEEP`]. With so large a dictionary, each step of a search misses the processor's
/// caches.
const QUICKER_LZMA: &str = "lzma:adapt=true,level=7";
const DEEP: usize = 128 << 20;
/// For level 8.
const QUICKEST_LZMA: &str = "lzma:adapt=true,level=4";

/// The spec for `block`. Its chain's `encode_memory` is at most `memory`, or it is `store`.
pub(super) fn spec(level: Level, group: Group, block: &[u8], memory: u64, cx: &CodecContext) -> String {
    if !will_shrink(block) {
        return "store".to_owned();
    }
    let registry = crate::registry();
    let fit = |spec: &str| fit(&registry, spec, group, block.len() as u64, memory);
    let mixing = match group {
        _ if level < Level::ULTRA => None,
        Group::X86 => fit("x86+cm"),
        Group::Arm64 => fit("arm64+cm"),
        _ => fit("cm"),
    };
    // `cm` loses only on short blocks, where it has too little to learn from. A long block needs no trial.
    if let Some(chain) = mixing.as_ref().filter(|_| block.len() > WHOLE) {
        return chain.to_string();
    }
    // A trial with LZMA takes some sixteen times its sample, so it too stays within `memory`.
    let sample =
        sample(block, (block.len() / 64).clamp(WHOLE, 2 << 20).min((memory / 32).min(1 << 30) as usize));
    let margin = match group {
        // Unpacking has made the block several times as long, and LZMA is several times as slow as sorting.
        Group::Deflated => 4,
        // A small sample of text understates sorting, which gains more than LZMA from the whole block.
        Group::Text if sample.len() < block.len() / 4 => 16,
        _ => 32,
    };
    let trial = |chain: Chain| {
        let mut encoded = Encoded::default();
        chain.encode_into(&sample, &mut encoded, &cx.step(0..0)).ok()?;
        let (size, spec) = (encoded.bytes.len(), chain.to_string());
        let handicap = if level < Level::ULTRA && spec.contains("lzma") { size / margin } else { 0 };
        Some((size + handicap, spec))
    };
    let best = candidates(level, group, block.len(), &sample)
        .iter()
        .filter_map(|spec| fit(spec))
        .chain(mixing)
        .filter_map(trial)
        .min();
    best.map_or_else(|| "store".to_owned(), |(_, spec)| spec)
}

/// The specs worth a trial. LZMA is always last in its spec, so that [`fit`] can append the dictionary size.
fn candidates(level: Level, group: Group, len: usize, sample: &[u8]) -> Vec<String> {
    let lzma = if level < Level::BEST { QUICKEST_LZMA } else { LZMA };
    let for_code = if len > DEEP && level >= Level::BEST { QUICKER_LZMA } else { lzma };
    let mut specs = match group {
        // A sample cannot show what LZMA gains from distant matches in code, so sorting gets no trial.
        Group::X86 => vec![format!("x86+{for_code}"), format!("x86:bits=32+{for_code}")],
        Group::Arm64 => vec![format!("arm64+{for_code},lc=2,lp=2")],
        // Decoding must deflate the streams again, which is slow anyway, so the slower model costs a reader little.
        Group::Deflated => vec!["bwt2:model=bitwise".to_owned(), format!("{lzma},pb=0")],
        _ => vec!["bwt2".to_owned(), format!("{lzma},pb=0")],
    };
    if let Some(distance) = (group == Group::Data).then(|| delta_distance(sample)).flatten() {
        specs.extend(
            ["bwt2".to_owned(), format!("{lzma},lc=0,lp=2")]
                .map(|to| format!("delta:distance={distance}+{to}")),
        );
    }
    specs
}

/// The chain for `spec` with the largest useful dictionary or table that lets it encode `len` bytes in `memory`.
fn fit(registry: &Registry, spec: &str, group: Group, len: u64, memory: u64) -> Option<Chain> {
    let fitting = |spec: &str| registry.chain(spec).ok().filter(|chain| chain.encode_memory(len) <= memory);
    let (key, most, halvings): (_, u64, _) = match group {
        _ if spec.ends_with("cm") => (":table", 1 << 30, 7),
        _ if !spec.contains("lzma") => return fitting(spec),
        // Linked programs repeat whole libraries. Elsewhere a longer reach gains less than it costs.
        Group::X86 | Group::Arm64 => (",dict", 128 << 20, 15),
        _ => (",dict", 64 << 20, 15),
    };
    let mut sizes = (0..halvings).flat_map(|halvings| [most >> halvings, (most / 4 * 3) >> halvings]);
    sizes.find_map(|size| fitting(&format!("{spec}{key}={size}")))
}

/// About `len` bytes of `block`, in slices from all over it.
fn sample(block: &[u8], len: usize) -> Cow<'_, [u8]> {
    const SLICES: usize = 8;
    // A multiple of every common size of record, so that the slices stay in step.
    const STEP: usize = 48;
    if block.len() <= len.max(SLICES * STEP) {
        return block.into();
    }
    let (stride, slice) = (block.len() / SLICES / STEP * STEP, len / SLICES / STEP * STEP);
    block.chunks_exact(stride).take(SLICES).flat_map(|part| &part[..slice]).copied().collect()
}

/// The distance at which bytes differ least, if the differences are clearly more alike than the bytes.
fn delta_distance(sample: &[u8]) -> Option<usize> {
    let cost = |distance: usize| {
        let mut counts = [0u64; 256];
        for (at, &byte) in sample.iter().enumerate().skip(32).step_by(7) {
            let earlier = if distance == 0 { 0 } else { sample[at - distance] };
            counts[usize::from(byte.wrapping_sub(earlier))] += 1;
        }
        weighted_log(counts.iter().sum()) - counts.into_iter().map(weighted_log).sum::<u64>()
    };
    let (least, distance) = (1..=32).map(|distance| (cost(distance), distance)).min()?;
    (least * 10 < cost(0) * 9).then_some(distance)
}

/// `count * log2(count)` in 16ths, from integers alone: floats could differ between platforms.
fn weighted_log(count: u64) -> u64 {
    let log = count.max(1).ilog2();
    count * (16 * u64::from(log) + ((count << 4) >> log & 15))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::{noise, prose};

    #[test]
    fn the_trial_suits_the_codec_to_the_content() {
        let spec =
            |group, block: &[u8]| super::spec(Level::BEST, group, block, u64::MAX, &CodecContext::default());
        assert!(spec(Group::Text, &prose(100_000)).starts_with("bwt2"));
        assert_eq!(spec(Group::Packed, &noise(100_000, 1)), "store");
        assert!(spec(Group::X86, &prose(1000)).starts_with("x86"));
        let mut pixel = [0u8; 3];
        let drift = |(at, step): (usize, &u8)| {
            pixel[at % 3] = pixel[at % 3].wrapping_add(step % 4);
            pixel[at % 3]
        };
        let picture: Vec<u8> = noise(60_000, 2).iter().enumerate().map(drift).collect();
        assert!(spec(Group::Data, &picture).starts_with("delta:distance=3+"));
    }

    #[test]
    fn the_chosen_chain_fits_the_memory() {
        let block = prose(1 << 20);
        for group in Group::ALL {
            let spec = |memory| spec(Level::BEST, group, &block, memory, &CodecContext::default());
            assert_eq!(spec(0), "store");
            let chain = crate::registry().chain(&spec(7 << 20)).unwrap();
            assert!(chain.to_string().contains("lzma") && chain.encode_memory(1 << 20) <= 7 << 20, "{chain}");
        }
    }
}
