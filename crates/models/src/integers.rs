//! The integer coder, for values that are mostly small beside their neighbours, such as the errors of a prediction.
//!
//! Each group of values has a scale, which says how many low bits are noise. Those are packed as they are. The rest
//! of each value is a token of one byte, for a back end that learns the tokens' distribution.

use lzar_base::{Cursor, Put, Result, vectorised};

use crate::back_ends::Nature;
use crate::estimate::{Histogram, UNIT, log2};
use crate::streams::{StreamReader, StreamWriter, damaged, require};

const GROUP: usize = 32;
const CLASSES: usize = 4;
const MOST_SCALE: u8 = 118;
/// The token of a value whose high part continues in the stream of overflows.
const OVERFLOW: u8 = 255;
/// Room for the low bits of a group, and for the last word that is read or written there.
const PACKED: usize = 7 * GROUP + 32;

/// The number of low bits. Scale 0 is a group of zeros, and two more mean values twice as large.
#[inline(always)]
fn shift(scale: u8) -> usize {
    usize::from(scale.saturating_sub(5) / 2)
}

/// Which stream a group's tokens go to.
#[inline(always)]
fn class(scale: u8) -> usize {
    usize::from(if scale < 5 { (scale - 1) / 2 } else { 2 + scale % 2 })
}

/// The scale that suits `group`. It stays at `last` if that is nearly as good, since a change costs bits.
#[inline(always)]
fn scale_of(group: &[u64], last: u8) -> u8 {
    let all = group.iter().fold(0, |all, value| all | value);
    if all == 0 {
        return 0;
    }
    let spare = if all >> 57 == 0 { 0 } else { 7 };
    let values = || group.iter().map(|value| (value >> spare) as i64);
    let mut mean = values().sum::<i64>();
    // A few outliers must not set the scale of the rest.
    for _ in 0..3 {
        let limit = mean / GROUP as i64 / 2;
        if limit < 4 || values().map(|value| i64::from(value >= limit)).sum::<i64>() > GROUP as i64 / 6 {
            break;
        }
        mean = values().map(|value| if value < limit { value } else { 0 }).sum();
    }
    let halves = (2 * (log2(mean as u64) + spare * UNIT) + UNIT).saturating_sub(2 * log2(group.len() as u64));
    if last > 0 && halves.abs_diff(u64::from(last) * UNIT + UNIT / 2) < UNIT {
        return last;
    }
    (halves / UNIT).clamp(1, MOST_SCALE.into()) as u8
}

#[derive(Default)]
pub struct IntegerWriter {
    scales: Vec<u8>,
    last_scale: u8,
    tokens: [Vec<u8>; CLASSES],
    low_bits: Vec<u8>,
    overflows: Vec<u8>,
    /// The start of a group.
    pending: Vec<u64>,
}

impl IntegerWriter {
    pub fn extend(&mut self, mut values: &[u64]) {
        if !self.pending.is_empty() {
            let (first, rest) = values.split_at(values.len().min(GROUP - self.pending.len()));
            self.pending.extend_from_slice(first);
            values = rest;
            if self.pending.len() == GROUP {
                self.flush();
            }
        }
        let (groups, rest) = values.as_chunks::<GROUP>();
        vectorised!(for group in groups {
            self.group(group);
        });
        self.pending.extend_from_slice(rest);
    }

    fn flush(&mut self) {
        let mut pending = std::mem::take(&mut self.pending);
        self.group(&pending);
        pending.clear();
        self.pending = pending;
    }

    #[inline(always)]
    fn group(&mut self, group: &[u64]) {
        let scale = scale_of(group, self.last_scale);
        self.scales.push(scale.wrapping_sub(std::mem::replace(&mut self.last_scale, scale)));
        if scale == 0 {
            return;
        }
        let (shift, mut tokens, mut all) = (shift(scale), [0; GROUP], 0);
        for (token, value) in tokens.iter_mut().zip(group) {
            *token = (value >> shift) as u8;
            all |= (value >> shift).saturating_add(1);
        }
        if all > OVERFLOW.into() {
            for (token, value) in tokens.iter_mut().zip(group) {
                if let Some(excess) = (value >> shift).checked_sub(OVERFLOW.into()) {
                    *token = OVERFLOW;
                    self.overflows.varint(excess);
                }
            }
        }
        self.tokens[class(scale)].extend_from_slice(&tokens[..group.len()]);
        if shift > 0 {
            let (mut packed, mut word, mut bits) = ([0; PACKED + 8], 0, 0);
            for value in group {
                word |= (value & ((1 << shift) - 1)) << (bits % 8);
                packed[bits / 8 % PACKED..][..8].copy_from_slice(&word.to_le_bytes());
                word >>= (bits % 8 + shift) & !7;
                bits += shift;
            }
            self.low_bits.extend_from_slice(&packed[..bits.div_ceil(8)]);
        }
    }

    /// About the size of the whole groups so far.
    pub fn bits(&self) -> u64 {
        let coded = self.tokens.iter().chain([&self.scales, &self.overflows]);
        coded.map(|stream| Histogram::of(stream).huffman_bits()).sum::<u64>()
            + 8 * UNIT * self.low_bits.len() as u64
    }

    pub fn finish(mut self, streams: &mut StreamWriter) {
        if !self.pending.is_empty() {
            self.flush();
        }
        streams.push(Nature::Indexes, self.scales);
        self.tokens.into_iter().for_each(|tokens| streams.push(Nature::Symbols, tokens));
        streams.push(Nature::Symbols, self.low_bits);
        streams.push(Nature::Symbols, self.overflows);
    }
}

pub struct IntegerReader<'a> {
    /// The values that are in no group that has been read.
    left: usize,
    scales: &'a [u8],
    scale: u8,
    tokens: [&'a [u8]; CLASSES],
    low_bits: &'a [u8],
    overflows: Cursor<'a>,
    group: [u64; GROUP],
    /// The part of `group` that has not been given out.
    unread: std::ops::Range<usize>,
}

impl<'a> IntegerReader<'a> {
    pub fn new(streams: &mut StreamReader<'a>, count: usize) -> Result<Self> {
        Ok(Self {
            left: count,
            scales: streams.exactly(count.div_ceil(GROUP))?,
            scale: 0,
            tokens: [streams.next()?, streams.next()?, streams.next()?, streams.next()?],
            low_bits: streams.next()?,
            overflows: Cursor(streams.next()?),
            group: [0; GROUP],
            unread: 0..0,
        })
    }

    /// Fills `values` with the next ones.
    pub fn read(&mut self, mut values: &mut [u64]) -> Result<()> {
        require(values.len() <= self.left + self.unread.len(), "the integers run out")?;
        loop {
            let (first, rest) = values.split_at_mut(values.len().min(self.unread.len()));
            first.copy_from_slice(&self.group[self.unread.start..][..first.len()]);
            self.unread.start += first.len();
            let (groups, rest) = rest.as_chunks_mut::<GROUP>();
            vectorised!({
                for group in groups {
                    self.group(group)?;
                }
                Ok::<_, lzar_base::Error>(())
            })?;
            if rest.is_empty() {
                return Ok(());
            }
            let (mut group, len) = ([0; GROUP], self.left.min(GROUP));
            self.group(&mut group[..len])?;
            (self.group, self.unread, values) = (group, 0..len, rest);
        }
    }

    #[inline(always)]
    fn group(&mut self, group: &mut [u64]) -> Result<()> {
        let short = || damaged("a stream of integers runs out");
        self.left -= group.len();
        self.scale = self.scale.wrapping_add(*self.scales.split_off_first().ok_or_else(short)?);
        require(self.scale <= MOST_SCALE, "a scale is too large")?;
        if self.scale == 0 {
            group.fill(0);
            return Ok(());
        }
        let shift = shift(self.scale);
        let tokens = self.tokens[class(self.scale)].split_off(..group.len()).ok_or_else(short)?;
        let (from, spare);
        (from, self.low_bits) =
            (self.low_bits, self.low_bits.get((shift * group.len()).div_ceil(8)..).ok_or_else(short)?);
        let packed: &[u8; PACKED + 8] = match from.first_chunk() {
            Some(packed) => packed,
            None => {
                spare = std::array::from_fn(|at| from.get(at).copied().unwrap_or(0));
                &spare
            }
        };
        for (i, (value, &token)) in group.iter_mut().zip(tokens).enumerate() {
            let word = u64::from_le_bytes(
                *packed[i * shift / 8 % PACKED..].first_chunk().expect("it has 8 to spare"),
            );
            *value = u64::from(token) << shift | word >> (i * shift % 8) & ((1 << shift) - 1);
        }
        if tokens.iter().fold(false, |any, &token| any | (token == OVERFLOW)) {
            for (value, _) in group.iter_mut().zip(tokens).filter(|(_, token)| **token == OVERFLOW) {
                *value = value.wrapping_add(self.overflows.varint()? << shift);
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let is_used_up = self.left + self.unread.len() + self.low_bits.len() + self.overflows.0.len() == 0;
        require(is_used_up && self.tokens.iter().all(|tokens| tokens.is_empty()), "integers are left over")
    }
}
