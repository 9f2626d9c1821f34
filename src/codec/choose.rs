//! Choosing a codec from the content. Every function is pure, so the choice never varies between runs.

use super::Registry;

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
        skewed += usize::from(is_skewed(probe));
        if skewed * 128 > probes || repeats(probe, &mut seen) {
            return true;
        }
    }
    false
}

fn scatter(value: u64) -> u64 {
    value.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32
}

/// Random bytes hold 511 equal pairs in a probe, give or take 23.
fn is_skewed(probe: &[u8]) -> bool {
    let (mut counts, mut pairs) = ([0u32; 256], 0);
    for &byte in probe {
        pairs += counts[byte as usize];
        counts[byte as usize] += 1;
    }
    pairs > 620
}

/// Looks up a 32nd of the probe's words, chosen by content so that a repeat chooses the same ones.
fn repeats(probe: &[u8], seen: &mut [u64]) -> bool {
    let words = probe.array_windows().filter(|word| word[0] % 32 == 1).map(|&word| u64::from_le_bytes(word));
    let mask = seen.len() - 1;
    words.into_iter().any(|word| std::mem::replace(&mut seen[scatter(word) as usize & mask], word) == word)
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
    let filter = match class {
        Class::X86 => "x86+",
        Class::Arm64 => "arm64+",
        _ => "",
    };
    let fits = |spec: &String| {
        Registry::new().chain(spec).is_ok_and(|c| c.encode_memory(block.len() as u64) <= memory)
    };
    let mut specs = (12..=27).rev().map(|log| format!("{filter}lzma:dict={}", 1 << log));
    specs.find(fits).filter(|_| will_shrink(block)).unwrap_or_else(|| "store".to_owned())
}
