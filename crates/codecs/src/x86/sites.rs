//! Finds the sites in a window of code.
#![allow(unsafe_code)]

use std::hint::select_unpredictable;
use std::ops::Range;

use lzar_base::cpu::mask;

/// A site is a byte after which a 32-bit operand may follow. Its kind is the number of the operand's stream.
const CALL: u8 = 0;
const BRANCH: u8 = 2;
const DATA: u8 = 3;
pub const NO_SITE: u8 = 4;
pub const SITES: usize = 4;
pub const WINDOW: usize = 4096;

/// The common opcodes (the last byte of each) that take a ModRM byte.
const TAKES_MODRM: [bool; 256] = {
    let opcodes = [
        0x03, 0x10, 0x11, 0x28, 0x29, 0x2E, 0x39, 0x3B, 0x54, 0x57, 0x58, 0x59, 0x63, 0x6F, 0x7E, 0x7F, 0x80,
        0x81, 0x83, 0x88, 0x89, 0x8A, 0x8B, 0x8D, 0xB6, 0xB7, 0xC6, 0xC7, 0xD4, 0xD6, 0xDB, 0xEB, 0xEF, 0xF6,
        0xFE, 0xFF,
    ];
    let (mut table, mut i) = ([false; 256], 0);
    while i < opcodes.len() {
        table[opcodes[i]] = true;
        i += 1;
    }
    table
};

/// The kind of site that a byte is, in the row for what the byte before it is: other, `0F`, or an opcode with ModRM.
const KINDS: [[u8; 256]; 4] = {
    let (mut kinds, mut i) = ([[NO_SITE; 256]; 4], 0);
    while i < 4 * 256 {
        kinds[i / 256][i % 256] = match (i / 256, i as u8) {
            (_, byte @ (0xE8 | 0xE9)) => byte - 0xE8,
            (1, 0x80..=0x8F) => BRANCH,
            (2, byte) if byte & 0xC7 == 0x05 => DATA,
            _ => NO_SITE,
        };
        i += 1;
    }
    kinds
};

#[inline(always)]
pub fn kind(previous: u8, byte: u8) -> u8 {
    KINDS[usize::from(previous == 0x0F) + 2 * usize::from(TAKES_MODRM[usize::from(previous)])]
        [usize::from(byte)]
}

/// What is added to an operand that ends at `end`. Calls and data accesses become absolute, since their targets
/// repeat. Jumps stay relative: most stay within a function, so their distances repeat.
#[inline(always)]
pub fn base(kind: u8, end: usize) -> u32 {
    select_unpredictable((kind == CALL) | (kind == DATA), end as u32, 0)
}

/// How many bytes before a site tell whether it follows the operand of a conditional jump.
const BEFORE: usize = 6;
pub const PADDED: usize = BEFORE + WINDOW + 128;

/// A window of bytes, with some before it and some after it. Those outside the input are 0.
pub struct Window<'a> {
    bytes: &'a [u8; PADDED],
    pub len: usize,
}

/// A bit for each of 64 bytes that is a site. `bytes` starts `BEFORE` them. With `are_operands_in`, it also has the bytes
/// that would be sites if the operand of a conditional jump before them were moved.
#[inline(always)]
fn plain_sites(bytes: &[u8; BEFORE + 64], are_operands_in: bool) -> u64 {
    let mut sites = mask(|at| {
        let (previous, byte) = (bytes[at + BEFORE - 1], bytes[at + BEFORE]);
        (byte & 0xFE == 0xE8) | ((previous == 0x0F) & (byte & 0xF0 == 0x80))
    });
    let mut others = mask(|at| bytes[at + BEFORE] & 0xC7 == 0x05);
    while others != 0 {
        let at = others.trailing_zeros() as usize;
        sites |= u64::from(
            TAKES_MODRM[usize::from(bytes[at + BEFORE - 1])] | (are_operands_in & (bytes[at] == 0x0F)),
        ) << at;
        others &= others - 1;
    }
    sites
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn avx2_sites(bytes: &[u8; BEFORE + 64], are_operands_in: bool) -> u64 {
    use std::arch::x86_64::*;
    /// For each low half of an opcode, a bit for each of eight high halves, twice over.
    const fn rows(first: usize) -> [u8; 32] {
        let (mut rows, mut i) = ([0; 32], 0);
        while i < 256 {
            rows[i % 32] |= (TAKES_MODRM[first + i / 32 * 16 + i % 16] as u8) << (i / 32);
            i += 1;
        }
        rows
    }
    // SAFETY: any 32 bytes are a vector.
    let load = |bytes: &[u8]| unsafe {
        std::mem::transmute::<[u8; 32], __m256i>(*bytes.first_chunk().expect("it is long enough"))
    };
    let all = |byte: u8| _mm256_set1_epi8(byte as i8);
    let is = |bytes, bits, value| _mm256_cmpeq_epi8(_mm256_and_si256(bytes, all(bits)), all(value));
    let half = |at: usize| {
        let (previous, byte) = (load(&bytes[at + BEFORE - 1..]), load(&bytes[at + BEFORE..]));
        // A shuffle gives 0 where the top bit of its index is set.
        let row = _mm256_or_si256(
            _mm256_shuffle_epi8(load(&const { rows(0) }), previous),
            _mm256_shuffle_epi8(load(&const { rows(128) }), _mm256_xor_si256(previous, all(0x80))),
        );
        let high = _mm256_and_si256(_mm256_srli_epi16::<4>(previous), all(7));
        let bit = _mm256_shuffle_epi8(_mm256_set1_epi64x(0x8040_2010_0804_0201_u64 as i64), high);
        let mut has_modrm = _mm256_cmpeq_epi8(_mm256_and_si256(row, bit), bit);
        if are_operands_in {
            has_modrm = _mm256_or_si256(has_modrm, is(load(&bytes[at..]), 0xFF, 0x0F));
        }
        let branch = _mm256_and_si256(is(previous, 0xFF, 0x0F), is(byte, 0xF0, 0x80));
        let data = _mm256_and_si256(has_modrm, is(byte, 0xC7, 0x05));
        u64::from(
            _mm256_movemask_epi8(_mm256_or_si256(_mm256_or_si256(branch, data), is(byte, 0xFE, 0xE8))) as u32
        )
    };
    half(0) | half(32) << 32
}

impl<'a> Window<'a> {
    #[inline(always)]
    pub fn at(all: &'a [u8], start: usize, spare: &'a mut [u8; PADDED]) -> Self {
        let len = WINDOW.min(all.len() - start);
        if let Some(bytes) = all.get(start.wrapping_sub(BEFORE)..).and_then(<[u8]>::first_chunk) {
            return Self { bytes, len };
        }
        let known = &all[start.saturating_sub(BEFORE)..all.len().min(start + PADDED - BEFORE)];
        spare.fill(0);
        spare[BEFORE.saturating_sub(start)..][..known.len()].copy_from_slice(known);
        Self { bytes: spare, len }
    }

    /// The byte before position `at`, the byte there, and the four after it.
    #[inline(always)]
    pub fn around(&self, at: usize) -> (u8, u8, i32) {
        let bytes = &self.bytes[at % WINDOW + BEFORE - 1..];
        (bytes[0], bytes[1], i32::from_le_bytes([bytes[2], bytes[3], bytes[4], bytes[5]]))
    }

    /// Lists the positions of the sites, and gives their number. See [`plain_sites`].
    #[inline(always)]
    pub fn sites(&self, are_operands_in: bool, list: &mut [u32; WINDOW + 64]) -> usize {
        #[cfg(target_arch = "x86_64")]
        if lzar_base::cpu::has_avx2() {
            // SAFETY: the processor has AVX2.
            return self.list(|bytes| unsafe { avx2_sites(bytes, are_operands_in) }, list);
        }
        self.list(|bytes| plain_sites(bytes, are_operands_in), list)
    }

    #[inline(always)]
    fn list(&self, find: impl Fn(&[u8; BEFORE + 64]) -> u64, list: &mut [u32; WINDOW + 64]) -> usize {
        let mut count = 0;
        for block in 0..self.len.div_ceil(64).min(WINDOW / 64) {
            let mut sites = find(self.bytes[64 * block..].first_chunk().expect("it is padded"));
            let (mut at, found) = (count, sites.count_ones() as usize);
            // Writing four whether they are there or not spares a branch that is hard to predict.
            loop {
                for position in &mut list[at % WINDOW..][..4] {
                    *position = 64 * block as u32 + sites.trailing_zeros();
                    sites &= sites.wrapping_sub(1);
                }
                at += 4;
                if sites == 0 {
                    break;
                }
            }
            count += found;
        }
        count
    }

    /// Copies the bytes of `range` to the start of `to`, and perhaps some after them.
    #[inline(always)]
    pub fn copy(&self, range: Range<usize>, to: &mut [u8]) {
        match (to.first_chunk_mut::<128>(), self.bytes[BEFORE + range.start..].first_chunk()) {
            // A copy of fixed size needs no call.
            (Some(to), Some(from)) if range.len() <= 128 => *to = *from,
            _ => to[..range.len()].copy_from_slice(&self.bytes[BEFORE..][range]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::noise;

    #[test]
    fn vectors_find_the_sites_that_their_plain_twin_finds() {
        let (bytes, mut spare, mut lists) = (noise(200 * WINDOW, 1), [0; PADDED], [[0; WINDOW + 64]; 2]);
        for (start, are_operands_in) in
            (0..bytes.len()).step_by(WINDOW).zip([false, true].into_iter().cycle())
        {
            let window = Window::at(&bytes, start, &mut spare);
            let count = window.sites(are_operands_in, &mut lists[0]);
            assert_eq!(count, window.list(|bytes| plain_sites(bytes, are_operands_in), &mut lists[1]));
            assert!(count > 0 && lists[0][..count] == lists[1][..count]);
        }
    }
}
