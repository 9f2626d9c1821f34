//! LZ77 statistics and the limit they predict: sections 5 and 8 of Peter Fenwick, "Differential
//! Ziv-Lempel Text Compression".

use std::collections::BTreeMap;

use super::parts::matcher::Matcher;
use crate::{Error, Result};

/// The most candidates tried for a phrase: all of them in the paper's 16K window.
const CHAIN: usize = 16 << 10;

/// What a greedy LZ77 parse of some data looks like, and how small an ideal coding of it would be.
///
/// ```
/// let analysis = lzar::Analysis::of(b"abcabcabc", 3, 16 << 10)?;
/// assert_eq!((analysis.literals(), analysis.phrases(), analysis.longest_phrase()), (3, 1, 6));
/// # Ok::<(), lzar::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Analysis {
    bytes: u64,
    literals: u64,
    /// How many displacements have 1, 2, ... significant bits.
    displacements: Vec<u64>,
    /// How many phrases have each length.
    lengths: BTreeMap<usize, u64>,
}

impl Analysis {
    /// Parses `data`, of at most 2 GiB, into phrases of at least `min_match` bytes that occurred less
    /// than `window` bytes earlier, and literals. Both numbers are at least 2.
    pub fn of(data: &[u8], min_match: usize, window: usize) -> Result<Self> {
        for (name, value) in [("minimum match", min_match), ("window", window)] {
            if value < 2 {
                return Err(Error::invalid(format!("the {name} must be at least 2, not {value}")));
            }
        }
        let mut matcher = Matcher::new(data, window, CHAIN)?;
        let (mut at, mut literals) = (0, 0);
        let (mut displacements, mut lengths) = (Vec::new(), BTreeMap::new());
        while at < data.len() {
            let Some(found) = matcher.longest(at).filter(|found| found.len >= min_match) else {
                (at, literals) = (at + 1, literals + 1);
                continue;
            };
            let top_bit = found.displacement.ilog2() as usize;
            displacements.resize(displacements.len().max(top_bit + 1), 0);
            displacements[top_bit] += 1;
            *lengths.entry(found.len).or_default() += 1;
            at += found.len;
        }
        Ok(Self { bytes: data.len() as u64, literals, displacements, lengths })
    }

    /// The number of bytes that are in no phrase.
    pub fn literals(&self) -> u64 {
        self.literals
    }

    /// The number of phrases.
    pub fn phrases(&self) -> u64 {
        self.displacements.iter().sum()
    }

    /// The length of the longest phrase, or 0.
    pub fn longest_phrase(&self) -> u64 {
        self.lengths.last_key_value().map_or(0, |(&len, _)| len as u64)
    }

    /// How many displacements have 1, 2, ... significant bits.
    pub fn displacement_widths(&self) -> &[u64] {
        &self.displacements
    }

    /// The significant bits of all displacements together.
    pub fn displacement_bits(&self) -> u64 {
        self.displacements.iter().zip(1..).map(|(count, bits)| count * bits).sum()
    }

    /// The entropy of a displacement's number of significant bits, in bits.
    pub fn displacement_entropy(&self) -> f64 {
        self.displacements.iter().map(|&count| entropy_term(count, self.phrases())).fold(0.0, |a, b| a + b)
    }

    /// The entropy of a phrase's length, in bits.
    pub fn length_entropy(&self) -> f64 {
        self.lengths.values().map(|&count| entropy_term(count, self.phrases())).fold(0.0, |a, b| a + b)
    }

    /// The ideal cost of all literals, in bits: 8 each, plus what it takes to say that it is one.
    pub fn literal_bits(&self) -> f64 {
        let items = self.literals + self.phrases();
        8.0 * self.literals as f64 + items as f64 * entropy_term(self.literals, items)
    }

    /// The ideal cost of all phrases, in bits: both entropies, and each displacement below its top bit.
    pub fn phrase_bits(&self) -> f64 {
        let entropies = self.displacement_entropy() + self.length_entropy();
        (self.displacement_bits() - self.phrases()) as f64 + self.phrases() as f64 * entropies
    }

    /// The predicted limit of LZ77 compression; 0 for no data.
    pub fn limit_bits_per_byte(&self) -> f64 {
        (self.literal_bits() + self.phrase_bits()) / self.bytes.max(1) as f64
    }
}

/// What an outcome seen `count` times in `total` adds to the entropy.
fn entropy_term(count: u64, total: u64) -> f64 {
    if count == 0 { 0.0 } else { count as f64 / total as f64 * (total as f64 / count as f64).log2() }
}
