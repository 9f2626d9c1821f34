//! Tells which older pieces have something in common with some new chunks, from a sample of their 32-byte strings.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasherDefault, Hasher};

use lzar_base::{BlockId, Slice};

/// The most chunks that are compared at a time.
pub const CHUNKS: usize = 32;

const GEAR: [u64; 256] = {
    let (mut table, mut at, mut state) = ([0; 256], 0, 1u64);
    while at < 256 {
        state = (state ^ state >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15).wrapping_add(1);
        (table[at], at) = (state, at + 1);
    }
    table
};

/// Shows `visit` the hash of one string in 32, chosen by content, and of no string twice in a row.
fn sample(bytes: &[u8], mut visit: impl FnMut(u64)) {
    let (mut hash, mut last) = (0u64, 0);
    for &byte in bytes {
        hash = (hash << 2).wrapping_add(GEAR[usize::from(byte)]);
        if hash >> 59 == 0 && std::mem::replace(&mut last, hash) != hash {
            visit(hash);
        }
    }
}

/// The hashes are random already.
#[derive(Default)]
struct Mix(u64);

impl Hasher for Mix {
    fn write(&mut self, _: &[u8]) {
        unreachable!("only numbers are hashed");
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(26);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// An older piece, and the number of each sampled string of the new chunks that it has.
struct Met {
    slice: Slice,
    /// How many strings it has in its own sample.
    sampled: usize,
    strings: Vec<u32>,
}

#[derive(Default)]
pub struct Overlap {
    numbers: HashMap<u64, u32, BuildHasherDefault<Mix>>,
    /// For each string, a bit for each chunk that has it.
    chunks_of: Vec<u32>,
    /// For each chunk, the number of its strings.
    sampled: Vec<usize>,
    pieces: BTreeMap<BlockId, Vec<Met>>,
}

/// The pieces of one block that have most in common with a chunk, the best first.
pub struct Likeness {
    pub pieces: Vec<Slice>,
    /// The share of the chunk's strings that they have.
    pub percent: usize,
}

impl Overlap {
    pub fn new<'a>(chunks: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut overlap = Self::default();
        for (at, chunk) in chunks.enumerate() {
            let mut sampled = 0;
            sample(chunk, |hash| {
                let number = *overlap.numbers.entry(hash).or_insert(overlap.chunks_of.len() as u32) as usize;
                overlap.chunks_of.resize(overlap.chunks_of.len().max(number + 1), 0);
                sampled += usize::from(overlap.chunks_of[number] & 1 << at == 0);
                overlap.chunks_of[number] |= 1 << at;
            });
            overlap.sampled.push(sampled);
        }
        overlap
    }

    pub fn compare(&mut self, slice: Slice, bytes: &[u8]) {
        let (mut sampled, mut strings) = (0, Vec::new());
        sample(bytes, |hash| {
            sampled += 1;
            strings.extend(self.numbers.get(&hash));
        });
        strings.sort_unstable();
        strings.dedup();
        if !strings.is_empty() {
            self.pieces.entry(slice.block).or_default().push(Met { slice, sampled, strings });
        }
    }

    /// A piece counts only for strings that no better one has. So common phrases bring in no unrelated content.
    pub fn likeness(&self, chunk: usize) -> Option<Likeness> {
        let own = |met: &'_ Met| {
            Vec::from_iter(
                met.strings.iter().map(|&it| it as usize).filter(|&it| self.chunks_of[it] >> chunk & 1 == 1),
            )
        };
        let in_block = |all: &Vec<Met>| {
            let mut all = Vec::from_iter(all.iter().map(|met| (own(met), met)));
            all.sort_by_key(|(strings, _)| Reverse(strings.len()));
            let (mut is_covered, mut covered, mut pieces) =
                (vec![false; self.chunks_of.len()], 0, Vec::new());
            for (strings, met) in all {
                let fresh = strings.iter().filter(|&&it| !is_covered[it]).count();
                if fresh > met.sampled.min(self.sampled[chunk]) / 64 {
                    strings.into_iter().for_each(|it| is_covered[it] = true);
                    covered += fresh;
                    pieces.push(met.slice);
                }
            }
            (covered, pieces)
        };
        let (covered, pieces) = self.pieces.values().map(in_block).max_by_key(|(covered, _)| *covered)?;
        (covered > 0).then(|| Likeness { pieces, percent: 100 * covered / self.sampled[chunk] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_chunk_finds_the_pieces_that_it_was_made_from() {
        let mut noise = vec![0; 40_000];
        blake3::Hasher::new().finalize_xof().fill(&mut noise);
        let mut edited = noise[..20_000].to_vec();
        edited.insert(7_000, 1);
        let mut overlap = Overlap::new([&edited[..], &noise[30_000..], &[7; 9_000]].into_iter());
        let slice = |block, offset| Slice { block: BlockId(block), offset, len: 10_000 };
        for slice in [slice(1, 0), slice(1, 10_000), slice(1, 20_000), slice(2, 10_000), slice(2, 30_000)] {
            overlap.compare(slice, &noise[slice.range()]);
        }
        let [mut first, second] = [0, 1].map(|chunk| overlap.likeness(chunk).unwrap());
        first.pieces.sort();
        assert_eq!(
            (first.pieces, second.pieces),
            (vec![slice(1, 0), slice(1, 10_000)], vec![slice(2, 30_000)])
        );
        assert!(first.percent > 95 && second.percent == 100 && overlap.likeness(2).is_none());
    }
}
