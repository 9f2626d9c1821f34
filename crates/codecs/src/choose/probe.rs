//! Quick looks at a block: whether it is worth compressing, and how much of it repeats.

const PROBE: usize = 512;
const PROBES: usize = 256;

/// Whether compressing `block` is likely to gain anything. It reads at most 128 KiB.
///
/// A block fails only if nearly all of its probes look like random bytes and none repeats another.
/// So noise that repeats just once, megabytes later, may be missed: deduplication finds that.
pub fn will_shrink(block: &[u8]) -> bool {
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
        // A smooth signal may take every value equally often, so differences are tested too. They are taken 12 bytes
        // apart, which is a multiple of most sample sizes.
        let steps = probe[12..].iter().zip(probe).map(|(byte, earlier)| byte.wrapping_sub(*earlier));
        skewed += usize::from(is_skewed(probe.iter().copied()) || is_skewed(steps));
        if skewed * 128 > probes || repeats(probe, &mut seen) {
            return true;
        }
    }
    false
}

/// Whether the start of a file looks like random bytes, apart from any header. It reads 4 KiB.
pub fn is_noise(sample: &[u8]) -> bool {
    let mut parts = sample[sample.len() / 4..].chunks_exact((sample.len() * 3 / 4 / 8).max(PROBE));
    parts.len() >= 8 && parts.all(|part| !is_skewed(part[..PROBE].iter().copied()))
}

/// About how many percent of `block` lie in long copies of earlier bytes, at any distance. Flat stretches, such as
/// silence, do not count: any short sample shows those.
pub fn repeated_percent(block: &[u8]) -> usize {
    // Every `STEP`th position is entered, and `STEP` positions in a row are looked up, so one of them meets an entry.
    const STEP: usize = 251;
    const COPY: usize = 256;
    const PLACES: usize = 50;
    let stride = block.len() / PLACES;
    if stride < STEP + COPY {
        return 0;
    }
    let mut first = vec![usize::MAX; (2 * block.len() / STEP).next_power_of_two()];
    let mask = first.len() - 1;
    let slot = |at: usize| {
        let words = block[at..at + 16].as_chunks().0.iter();
        words.fold(0, |hash, &word| scatter(hash ^ u64::from_le_bytes(word))) as usize & mask
    };
    (0..block.len() - COPY).step_by(STEP).rev().for_each(|at| first[slot(at)] = at);
    let is_copy = |at: usize| {
        let earlier = first[slot(at)];
        earlier < at && block[earlier..][..COPY] == block[at..][..COPY]
    };
    let places = (1..=PLACES).map(|place| place * stride - STEP - COPY);
    let lively = places.filter(|&at| block[at..][..COPY] != block[at + 24..][..COPY]);
    let (all, copies) = lively
        .fold((0, 0), |(all, copies), at| (all + 1, copies + usize::from((at..at + STEP).any(is_copy))));
    100 * copies / all.max(1)
}

fn scatter(value: u64) -> u64 {
    value.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32
}

/// Whether some values are too common for random bytes. A random probe has 511 pairs of equal bytes, give or take 23.
fn is_skewed(bytes: impl Iterator<Item = u8>) -> bool {
    let (mut counts, mut pairs) = ([0u32; 256], 0);
    for byte in bytes {
        pairs += counts[usize::from(byte)];
        counts[usize::from(byte)] += 1;
    }
    pairs > 620
}

/// Whether a word of `probe` is already in `seen`. One word in 32 is looked up and entered, chosen by content, so
/// that a repeat chooses the same words.
fn repeats(probe: &[u8], seen: &mut [u64]) -> bool {
    let mut words =
        probe.array_windows().filter(|word| word[0] % 32 == 1).map(|&word| u64::from_le_bytes(word));
    let mask = seen.len() - 1;
    words.any(|word| std::mem::replace(&mut seen[scatter(word) as usize & mask], word) == word)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::{noise, prose};

    #[test]
    fn distant_copies_are_counted_and_silence_is_not() {
        let fresh = noise(1 << 20, 1);
        assert_eq!(repeated_percent(&fresh), 0);
        assert_eq!(repeated_percent(&[fresh.clone(), vec![0; 1 << 20]].concat()), 0);
        assert!((35..=50).contains(&repeated_percent(&fresh.repeat(2))));
        assert!(repeated_percent(&fresh[..100_003].repeat(20)) > 70);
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
}
