//! Choosing a codec from the content. Every function is pure, so the choice never varies between runs.

use std::borrow::Cow;

use super::{Chain, Registry};

/// Kinds of content that compress best apart from each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Class {
    Text,
    /// Linked x86 programs and libraries.
    X86,
    /// Linked 64-bit Arm programs and libraries.
    Arm64,
    /// Object files, static libraries, and programs for other processors.
    Object,
    Data,
    /// Formats that are already compressed.
    Packed,
}

impl Class {
    /// Every class, in the order of `class as usize`.
    #[cfg(test)]
    pub const ALL: [Self; 6] = [Self::Text, Self::X86, Self::Arm64, Self::Object, Self::Data, Self::Packed];
}

/// Where the signatures of compressed formats stand, and their bytes.
const PACKED: &[(usize, &[u8])] = &[
    (0, b"\x1F\x8B\x08"),
    (0, b"\xFD7zXZ\0"),
    (0, b"\x28\xB5\x2F\xFD"),
    (0, b"\x04\x22\x4D\x18"),
    (4, b"1AY&SY"),
    (0, b"7z\xBC\xAF\x27\x1C"),
    (0, b"Rar!\x1A\x07"),
    (0, b"PK\x03\x04"),
    (0, b"!<arch>\ndebian-binary"),
    (0, b"\xED\xAB\xEE\xDB"),
    (0, b"\x89PNG"),
    (0, b"\xFF\xD8\xFF"),
    (0, b"GIF8"),
    (8, b"WEBPVP8"),
    (4, b"ftyp"),
    (0, b"\x1A\x45\xDF\xA3"),
    (0, b"OggS\0"),
    (0, b"fLaC"),
    (0, b"wOFF"),
    (0, b"wOF2"),
];

/// The class of a file that starts with `sample`.
pub(crate) fn classify(sample: &[u8]) -> Class {
    if PACKED.iter().any(|(at, magic)| sample.get(*at..).is_some_and(|rest| rest.starts_with(magic))) {
        return Class::Packed;
    }
    executable(sample).unwrap_or_else(|| {
        let head = &sample[..sample.len().min(1024)];
        let controls = head.iter().filter(|&&byte| matches!(byte, 0..=8 | 14..=26 | 28..=31)).count();
        if controls * 64 <= head.len() { Class::Text } else { Class::Data }
    })
}

/// Recognises ELF, PE, Mach-O and `ar` by their headers.
fn executable(sample: &[u8]) -> Option<Class> {
    let half = |at: usize| sample.get(at..)?.first_chunk().map(|&bytes| u16::from_le_bytes(bytes));
    let (machine, x86, arm64) = match sample {
        [0x7F, b'E', b'L', b'F', ..] if half(16)? == 1 => return Some(Class::Object),
        [0x7F, b'E', b'L', b'F', ..] => (half(18)?, [3, 62], 183),
        [0xCE | 0xCF, 0xFA, 0xED, 0xFE, ..] if half(12)? == 1 => return Some(Class::Object),
        [0xCE | 0xCF, 0xFA, 0xED, 0xFE, ..] => (half(4)?, [7, 7], 12),
        [b'M', b'Z', ..] => {
            let header = usize::from(half(60)?);
            sample.get(header..)?.strip_prefix(b"PE\0\0")?;
            (half(header + 4)?, [0x14C, 0x8664], 0xAA64)
        }
        _ => return sample.starts_with(b"!<arch>\n").then_some(Class::Object),
    };
    Some(match machine {
        _ if x86.contains(&machine) => Class::X86,
        _ if machine == arm64 => Class::Arm64,
        _ => Class::Object,
    })
}

const PROBE: usize = 512;
const PROBES: usize = 256;

/// Whether compressing `block` is likely to gain anything. It reads at most 128 KiB.
///
/// A block fails only if nearly all of its probes look like random bytes and none repeats another.
/// So noise that repeats just once, megabytes later, may be missed: deduplication finds that.
pub(crate) fn will_shrink(block: &[u8]) -> bool {
    if block.len() < 2 * PROBE {
        return true;
    }
    let probes = (block.len() / PROBE).min(PROBES);
    let stride = block.len() / probes;
    let mut seen = vec![0u64; 32 * probes.next_power_of_two()];
    let mut skewed = 0;
    for (i, part) in block.chunks_exact(stride).take(probes).enumerate() {
        // An uneven offset keeps the probes out of step with any period in the data.
        let offset = scatter(scatter(i as u64) ^ i as u64) as usize % (stride - PROBE + 1);
        let probe = &part[offset..offset + PROBE];
        // A smooth signal may take every value equally often. Samples of most sizes divide 12 bytes.
        let steps = probe[12..].iter().zip(probe).map(|(byte, earlier)| byte.wrapping_sub(*earlier));
        skewed += usize::from(is_skewed(probe.iter().copied()) || is_skewed(steps));
        if skewed * 128 > probes || repeats(probe, &mut seen) {
            return true;
        }
    }
    false
}

fn scatter(value: u64) -> u64 {
    value.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32
}

/// Whether some values are too common for random bytes, of which a probe has 511 equal pairs, give or take 23.
fn is_skewed(bytes: impl Iterator<Item = u8>) -> bool {
    let (mut counts, mut pairs) = ([0u32; 256], 0);
    for byte in bytes {
        pairs += counts[usize::from(byte)];
        counts[usize::from(byte)] += 1;
    }
    pairs > 620
}

/// Looks up a 32nd of the probe's words, chosen by content so that a repeat chooses the same ones.
fn repeats(probe: &[u8], seen: &mut [u64]) -> bool {
    let mut words =
        probe.array_windows().filter(|word| word[0] % 32 == 1).map(|&word| u64::from_le_bytes(word));
    let mask = seen.len() - 1;
    words.any(|word| std::mem::replace(&mut seen[scatter(word) as usize & mask], word) == word)
}

/// The size of `--best`'s blocks for a class, when memory is not limited.
pub(crate) fn best_block_size(class: Class) -> usize {
    match class {
        Class::X86 | Class::Arm64 => 256 << 20,
        Class::Text | Class::Object | Class::Data => 128 << 20,
        Class::Packed => 32 << 20,
    }
}

/// The spec that `--best` uses for `block`. Its chain's `encode_memory` is at most `memory`, or it is `store`.
pub(crate) fn best_spec(class: Class, block: &[u8], memory: u64) -> String {
    if !will_shrink(block) {
        return "store".to_owned();
    }
    let registry = Registry::new();
    // A trial with LZMA takes some twelve times its sample, so it too stays within `memory`.
    let sample =
        sample(block, (block.len() / 64).clamp(512 << 10, 2 << 20).min((memory / 32).min(1 << 30) as usize));
    // Sorting is five times as fast as LZMA, and on text it gains far more from the rest of the block.
    let margin = if class == Class::Text && sample.len() < block.len() / 4 { 8 } else { 32 };
    let trial = |spec: String| {
        let chain = fit(&registry, &spec, class, block.len() as u64, memory)?;
        let size = chain.encode(&sample).ok()?.bytes().len();
        let handicap = if spec.contains("lzma") { size / margin } else { 0 };
        Some((size + handicap, chain.to_string()))
    };
    let best = candidates(class, &sample).into_iter().filter_map(trial).min();
    best.map_or_else(|| "store".to_owned(), |(_, spec)| spec)
}

/// The specs worth a trial. One that uses LZMA ends with it, and leaves its dictionary to [`fit`].
fn candidates(class: Class, sample: &[u8]) -> Vec<String> {
    let specs: &[&str] = match class {
        Class::Text => &["bwt", "lzma:pb=0"],
        // A sample cannot show what LZMA gains from distant matches in code, so sorting gets no trial.
        Class::X86 => &["x86+lzma:pb=2", "x86:bits=32+lzma:pb=2"],
        Class::Arm64 => &["arm64+lzma:lc=2,lp=2"],
        Class::Object | Class::Data | Class::Packed => &["bwt", "lzma:pb=0", "lzma:lc=2,lp=2"],
    };
    let distance = if class == Class::Data { delta_distance(sample) } else { None };
    let deltas = distance
        .into_iter()
        .flat_map(|d| ["bwt", "lzma:lc=0,lp=2"].map(|to| format!("delta:distance={d}+{to}")));
    specs.iter().map(|&spec| spec.to_owned()).chain(deltas).collect()
}

/// The chain for `spec` with the largest useful dictionary that lets it encode `len` bytes in `memory`.
fn fit(registry: &Registry, spec: &str, class: Class, len: u64, memory: u64) -> Option<Chain> {
    let fitting = |spec: &str| registry.chain(spec).ok().filter(|chain| chain.encode_memory(len) <= memory);
    if !spec.contains("lzma") {
        return fitting(spec);
    }
    // Linked programs repeat whole libraries. Elsewhere a longer reach gains less than a second thread.
    let most: u64 = if matches!(class, Class::X86 | Class::Arm64) { 128 << 20 } else { 64 << 20 };
    let mut dicts = (0..15).flat_map(|halvings| [most >> halvings, (most / 4 * 3) >> halvings]);
    dicts.find_map(|dict| fitting(&format!("{spec},dict={dict}")))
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
    use crate::codec::samples::{noise, prose};

    fn header(parts: &[(usize, &[u8])]) -> Vec<u8> {
        let mut bytes = vec![0; 200];
        parts.iter().for_each(|(at, part)| bytes[*at..][..part.len()].copy_from_slice(part));
        bytes
    }

    #[test]
    fn files_are_known_by_their_first_bytes() {
        let elf = |kind, machine| header(&[(0, b"\x7FELF"), (16, &[kind, 0, machine])]);
        let pe = |machine: &[u8]| header(&[(0, b"MZ"), (60, &[128]), (128, b"PE"), (132, machine)]);
        for (bytes, class) in [
            (elf(3, 62), Class::X86),
            (elf(2, 183), Class::Arm64),
            (elf(1, 62), Class::Object),
            (elf(3, 243), Class::Object),
            (pe(b"\x4C\x01"), Class::X86),
            (pe(b"\x64\xAA"), Class::Arm64),
            (header(&[(0, b"\xCF\xFA\xED\xFE\x0C\0\0\x01"), (12, &[2])]), Class::Arm64),
            (b"!<arch>\n/ ".to_vec(), Class::Object),
            (b"!<arch>\ndebian-binary".to_vec(), Class::Packed),
            (header(&[(0, b"\x89PNG")]), Class::Packed),
            ("MZ is só 短い\r\n\t".repeat(9).into_bytes(), Class::Text),
            (noise(500, 1), Class::Data),
        ] {
            assert_eq!(classify(&bytes), class);
            (0..bytes.len()).for_each(|len| assert!(Class::ALL.contains(&classify(&bytes[..len]))));
        }
    }

    #[test]
    fn noise_is_skipped_unless_a_share_of_it_compresses() {
        let len = 4 << 20;
        for seed in 0..8 {
            let mut block = noise(len, seed);
            assert!(!will_shrink(&block) && !will_shrink(&block[..5000]));
            assert!(will_shrink(&block[..100_003].repeat(40)));
            block[usize::from(seed) * 500_000..][..len / 50].copy_from_slice(&prose(len / 50));
            assert!(will_shrink(&block));
        }
        assert!(will_shrink(&(0..=255).cycle().take(len).collect::<Vec<u8>>()));
    }

    #[test]
    fn the_trial_suits_the_codec_to_the_content() {
        let spec = |class, block: &[u8]| best_spec(class, block, u64::MAX);
        assert_eq!(spec(Class::Text, &prose(100_000)), "bwt");
        assert_eq!(spec(Class::Packed, &noise(100_000, 1)), "store");
        assert!(spec(Class::X86, &prose(1000)).starts_with("x86"));
        let mut pixel = [0u8; 3];
        let drift = |(at, step): (usize, &u8)| {
            pixel[at % 3] = pixel[at % 3].wrapping_add(step % 4);
            pixel[at % 3]
        };
        let picture: Vec<u8> = noise(60_000, 2).iter().enumerate().map(drift).collect();
        assert!(spec(Class::Data, &picture).starts_with("delta:distance=3+"));
    }

    #[test]
    fn the_chosen_chain_fits_the_memory() {
        let block = prose(1 << 20);
        for class in Class::ALL {
            assert_eq!(best_spec(class, &block, 0), "store");
            let chain = Registry::new().chain(&best_spec(class, &block, 7 << 20)).unwrap();
            assert!(chain.to_string().contains("lzma") && chain.encode_memory(1 << 20) <= 7 << 20, "{chain}");
        }
    }
}
