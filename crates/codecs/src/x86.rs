//! `x86`: the 32-bit operands of calls, jumps and RIP-relative accesses, moved to streams of their own.
//!
//! What is left of the code repeats far more often, since it no longer depends on where it was placed.
//!
//! Sites are as good as random, so a branch on one would often be mispredicted. The work is therefore done a window at a
//! time, in several passes that each narrow a list of positions without branching.

use std::hint::select_unpredictable;

use lzar_base::codec::{Claim, Codec, CodecInfo, FileStart, Param, Params};
use lzar_base::cpu::mask;
use lzar_base::{Error, Result, vectorised};

use crate::choose::{Machine, machine};

/// A site is a byte after which a 32-bit operand may follow. Its kind is the number of the operand's stream.
const CALL: u8 = 0;
const BRANCH: u8 = 2;
const DATA: u8 = 3;
const NO_SITE: u8 = 4;
const SITES: usize = 4;
const WINDOW: usize = 4096;
/// A list of positions in a window, with room for an unused entry at any index that is taken modulo its length.
type Positions = [u16; 2 * WINDOW];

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
fn kind(previous: u8, byte: u8) -> u8 {
    KINDS[usize::from(previous == 0x0F) + 2 * usize::from(TAKES_MODRM[usize::from(previous)])][usize::from(byte)]
}

/// What is added to an operand that ends at `end`. Calls and data accesses become absolute, since their targets
/// repeat. Jumps stay relative: most stay within a function, so their distances repeat.
#[inline(always)]
fn base(kind: u8, end: usize) -> u32 {
    select_unpredictable((kind == CALL) | (kind == DATA), end as u32, 0)
}

/// A window of bytes, with the one before it and some after it. Those outside the input are 0.
struct Window<'a> {
    bytes: &'a [u8; Window::PADDED],
    len: usize,
}

impl<'a> Window<'a> {
    const PADDED: usize = 1 + WINDOW + 128;

    #[inline(always)]
    fn at(all: &'a [u8], start: usize, spare: &'a mut [u8; Window::PADDED]) -> Self {
        let len = WINDOW.min(all.len() - start);
        if let Some(bytes) = all.get(start.wrapping_sub(1)..).and_then(<[u8]>::first_chunk) {
            return Self { bytes, len };
        }
        let known = &all[start.saturating_sub(1)..all.len().min(start + Self::PADDED - 1)];
        spare.fill(0);
        spare[usize::from(start == 0)..][..known.len()].copy_from_slice(known);
        Self { bytes: spare, len }
    }

    /// The byte before position `at`, the byte there, and the four after it.
    #[inline(always)]
    fn around(&self, at: u16) -> (u8, u8, i32) {
        let [previous, byte, operand @ ..] = *self.bytes[usize::from(at) % WINDOW..].first_chunk::<6>().expect("it is padded");
        (previous, byte, i32::from_le_bytes(operand))
    }

    /// Lists the positions that may be sites, which most are not, and gives their number.
    #[inline(always)]
    fn likely_sites(&self, list: &mut Positions) -> usize {
        let mut count = 0;
        for start in (0..self.len).step_by(64) {
            let bytes: &[u8; 65] = self.bytes[start % WINDOW..].first_chunk().expect("it is padded");
            let mut likely = mask(|at| {
                let (previous, byte) = (bytes[at], bytes[at + 1]);
                (byte & 0xFE == 0xE8) | (byte & 0xC7 == 0x05) | ((previous == 0x0F) & (byte & 0xF0 == 0x80))
            });
            let (mut at, found) = (count, likely.count_ones() as usize);
            while likely != 0 {
                for position in &mut list[at % WINDOW..][..8] {
                    *position = start as u16 + likely.trailing_zeros() as u16;
                    likely &= likely.wrapping_sub(1);
                }
                at += 8;
            }
            count += found;
        }
        count
    }

    /// Copies the bytes of `range` to the start of `to`, and perhaps some after them.
    #[inline(always)]
    fn copy(&self, range: std::ops::Range<usize>, to: &mut [u8]) {
        match (to.first_chunk_mut::<64>(), self.bytes[1 + range.start..].first_chunk()) {
            // A copy of fixed size needs no call.
            (Some(to), Some(from)) if range.len() <= 64 => *to = *from,
            _ => to[..range.len()].copy_from_slice(&self.bytes[1..][range]),
        }
    }
}

#[inline(always)]
fn encode(input: &[u8], has_rip: bool, output: &mut Vec<u8>) {
    // How far a real displacement reaches. An object file has 0 or -4 until it is linked.
    let reaches: [u32; 8] = [1 << 27, 1 << 27, 1 << 24, u32::from(has_rip) << 27, 0, 0, 0, 0];
    let (mut streams, mut choices) = (<[Vec<u8>; SITES]>::default(), ChoiceWriter::default());
    let (mut list, mut kinds, mut flags) = ([0; 2 * WINDOW], [0; 2 * WINDOW], [false; 2 * WINDOW]);
    let (mut spare, mut code, mut operands) = ([0; Window::PADDED], [0; WINDOW + 64], [[[0; 4]; WINDOW / 4]; SITES]);
    output.reserve(HEADER + input.len() + input.len() / 16);
    output.resize(HEADER, 0);
    // Where the last moved operand ends, counted from the window's start, and that operand's site.
    let (mut end, mut last) = (0, 0);
    for start in (0..input.len()).step_by(WINDOW) {
        let window = Window::at(input, start, &mut spare);
        let (mut done, mut sites, mut moved) = (end.min(window.len), 0, 0);
        for i in 0..window.likely_sites(&mut list) {
            let position = list[i % WINDOW];
            let ((mut previous, byte, operand), at) = (window.around(position), usize::from(position));
            if (at == end) & (byte < 0xE8) {
                std::hint::cold_path();
                previous = if at == 0 && last == 0 { previous } else { last };
            }
            let kind = kind(previous, byte);
            let is_plausible = (operand.unsigned_abs() < reaches[usize::from(kind % 8)]) & (operand != 0) & (operand != -4);
            let is_moved = (at >= end) & is_plausible & (start + at + 5 <= input.len());
            (flags[sites % WINDOW], list[moved % WINDOW], kinds[moved % WINDOW]) = (is_moved, position, kind);
            sites += usize::from((at >= end) & (kind != NO_SITE));
            moved += usize::from(is_moved);
            (end, last) = (select_unpredictable(is_moved, at + 5, end), select_unpredictable(is_moved, byte, last));
        }
        choices.extend(&flags[..sites]);
        let (mut len, mut counts) = (0, [0; SITES]);
        for (&position, &kind) in list[..moved].iter().zip(&kinds) {
            let (after, stream) = (usize::from(position) + 1, usize::from(kind) % SITES);
            window.copy(done..after, &mut code[len..]);
            (len, done) = (len + after - done, after + 4);
            let operand = (window.around(position).2 as u32).wrapping_add(base(kind, start + done));
            operands[stream][counts[stream] % (WINDOW / 4)] = operand.to_be_bytes();
            counts[stream] += 1;
        }
        output.extend_from_slice(&code[..len]);
        output.extend_from_slice(&input[start..][done.min(window.len)..window.len]);
        (0..SITES).for_each(|kind| streams[kind].extend_from_slice(operands[kind][..counts[kind]].as_flattened()));
        (end, last) = end.checked_sub(WINDOW).map_or((0, 0), |end| (end, last));
    }
    for (i, stream) in streams.iter().enumerate() {
        output[4 * i..][..4].copy_from_slice(&(stream.len() as u32 / 4).to_le_bytes());
    }
    // Aligned operands let the next codec tell their four bytes apart by position.
    output.resize(output.len().next_multiple_of(4), 0);
    streams.iter().for_each(|stream| output.extend_from_slice(stream));
    output.extend(choices.runs);
}

#[inline(always)]
fn decode(input: &[u8], output: &mut [u8]) -> Result<()> {
    let Parts { code, mut streams, mut choices } = Parts::split(input, output.len())?;
    let (mut list, mut kinds, mut flags) = ([0; 2 * WINDOW], [0; 2 * WINDOW], [false; WINDOW + 256]);
    // Invariant: `at`, plus the code that is not yet copied, plus the unread operands, is the output's length.
    let (mut spare, mut at) = ([0; Window::PADDED], 0);
    for start in (0..code.len()).step_by(WINDOW) {
        let window = Window::at(code, start, &mut spare);
        let (mut done, mut sites, mut moved) = (0, 0, 0);
        for i in 0..window.likely_sites(&mut list) {
            let position = list[i % WINDOW];
            let (previous, byte, _) = window.around(position);
            (list[sites % WINDOW], kinds[sites % WINDOW]) = (position, kind(previous, byte));
            sites += usize::from(kind(previous, byte) != NO_SITE);
        }
        choices.read(&mut flags, sites)?;
        for (i, &is_moved) in flags[..sites].iter().enumerate() {
            (list[moved % WINDOW], kinds[moved % WINDOW]) = (list[i % WINDOW], kinds[i % WINDOW]);
            moved += usize::from(is_moved);
        }
        for (&position, &kind) in list[..moved].iter().zip(&kinds) {
            let (after, operand) = (usize::from(position) + 1, streams[usize::from(kind) % SITES].split_off_first());
            let Some(operand) = operand else { return Err(Error::damaged("a stream of operands runs out")) };
            window.copy(done..after, &mut output[at..]);
            (at, done) = (at + after - done + 4, after);
            let operand = u32::from_be_bytes(*operand).wrapping_sub(base(kind, at));
            output[at - 4..at].copy_from_slice(&operand.to_le_bytes());
        }
        window.copy(done..window.len, &mut output[at..]);
        at += window.len - done;
    }
    if streams.iter().any(|stream| !stream.is_empty()) || choices.left > 0 || !choices.bytes.is_empty() {
        return Err(Error::damaged("operands or choices are left over"));
    }
    Ok(())
}

pub(super) struct X86;

impl Codec for X86 {
    fn info(&self) -> CodecInfo {
        let help = "the code's word size; only 64-bit code has RIP-relative operands";
        CodecInfo::builtin("x86", 1, "Filter for x86 machine code, to be followed by a compressor")
            .param(Param::choice("bits", &["32", "64"], "64", help).tuning())
    }

    fn claim(&self, file: &FileStart<'_>) -> Option<Claim> {
        (machine(file.bytes()) == Some(Machine::X86)).then(Claim::default)
    }

    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        vectorised!(encode(input, params.choice("bits") == "64", output));
        Ok(())
    }

    fn decode(&self, _: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        vectorised!(decode(input, output))
    }

    /// The streams and choices are never longer than the input, but their vectors grow by doubling.
    fn encode_memory(&self, _: &Params, len: u64) -> u64 {
        2 * len + 64
    }
}

/// The length of the header, which holds the number of operands in each stream.
const HEADER: usize = 4 * SITES;

struct Parts<'a> {
    code: &'a [u8],
    streams: [&'a [[u8; 4]]; SITES],
    choices: ChoiceReader<'a>,
}

impl<'a> Parts<'a> {
    fn split(mut input: &'a [u8], len: usize) -> Result<Self> {
        let mut take = |len| input.split_off(..len).ok_or_else(|| Error::damaged("the data is cut short"));
        let counts = take(HEADER)?.as_chunks().0.iter().map(|&bytes| u64::from(u32::from_le_bytes(bytes)));
        let Some(code_len) = (len as u64).checked_sub(4 * counts.clone().sum::<u64>()) else {
            return Err(Error::damaged(format!("the operands alone are more than {len} bytes")));
        };
        let code = take(code_len as usize)?;
        if take(code.len().wrapping_neg() % 4)?.iter().any(|&byte| byte != 0) {
            return Err(Error::damaged("the padding is not zero"));
        }
        let mut streams: [&[[u8; 4]]; SITES] = Default::default();
        for (stream, count) in streams.iter_mut().zip(counts) {
            *stream = take(4 * count as usize)?.as_chunks().0;
        }
        Ok(Self { code, streams, choices: ChoiceReader { bytes: input, moved: false, left: 0 } })
    }
}

/// Whether each site's operand was moved, as the lengths of alternating runs, a byte each.
#[derive(Default)]
struct ChoiceWriter {
    /// Runs at even positions are of moved operands. The last is still growing.
    runs: Vec<u8>,
}

impl ChoiceWriter {
    #[inline(always)]
    fn extend(&mut self, mut flags: &[bool]) {
        while let Some(&moved) = flags.first() {
            let same = (self.runs.len() % 2 == 1) == moved;
            match self.runs.last_mut() {
                Some(run) if same && *run < u8::MAX => {
                    let len = match flags.first_chunk::<64>() {
                        Some(flags) => mask(|at| flags[at] != moved).trailing_zeros() as usize,
                        None => flags.iter().take_while(|&&flag| flag == moved).count(),
                    };
                    let len = (len as u8).min(u8::MAX - *run);
                    (*run, flags) = (*run + len, &flags[usize::from(len)..]);
                }
                _ => self.runs.push(0),
            }
        }
    }
}

struct ChoiceReader<'a> {
    bytes: &'a [u8],
    moved: bool,
    left: u8,
}

impl ChoiceReader<'_> {
    /// Puts `count` choices at the start of `flags`.
    #[inline(always)]
    fn read(&mut self, flags: &mut [bool; WINDOW + 256], count: usize) -> Result<()> {
        let mut at = 0;
        while at < count {
            if self.left == 0 {
                self.left = *self.bytes.split_off_first().ok_or_else(|| Error::damaged("the choices run out"))?;
                self.moved = !self.moved;
            }
            flags[at..][..256].fill(self.moved);
            let len = usize::from(self.left).min(count - at);
            (at, self.left) = (at + len, self.left - len as u8);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::samples::{decode, noise, round_trip};

    /// Two calls to address 0x20, a stray E8, a conditional jump, and `lea rax, [rip + 0x100]`.
    const CODE: &[u8] = b"\xE8\x1B\0\0\0\xE8\x16\0\0\0\xE8\x0F\x84\x70\x7F\0\0\x48\x8D\x05\0\x01\0\0\xC3";

    #[test]
    fn operands_move_to_their_streams() {
        let parts: [&[u8]; 6] = [
            b"\x02\0\0\0\0\0\0\0\x01\0\0\0\x01\0\0\0",
            b"\xE8\xE8\xE8\x0F\x84\x48\x8D\x05\xC3\0\0\0",
            b"\0\0\0\x20\0\0\0\x20",
            b"\0\0\x7F\x70",
            b"\0\0\x01\x18",
            b"\x02\x01\x02",
        ];
        assert_eq!(round_trip("x86", CODE), parts.concat());
        assert_eq!(round_trip("x86:bits=32", CODE)[12], 0);
    }

    #[test]
    fn dense_and_unfinished_sites_come_back() {
        let alphabet = [0xE8, 0xE9, 0x0F, 0x84, 0x8B, 0x05, 0, 0xFF];
        let dense: Vec<u8> = noise(5000, 3).iter().map(|&pick| alphabet[pick as usize % 8]).collect();
        (4900..5000).for_each(|len| drop(round_trip("x86", &dense[..len])));
        round_trip("x86", &[0xE8; 10_000]);
        round_trip("x86", &CODE[..5].repeat(1000));
    }

    /// The encoder as the spec page describes it, a byte at a time.
    fn plainly_encoded(input: &[u8]) -> Vec<u8> {
        let (mut code, mut streams, mut choices) = (Vec::new(), <[Vec<u8>; 4]>::default(), super::ChoiceWriter::default());
        let mut at = 0;
        while at < input.len() {
            let kind = super::kind(code.last().copied().unwrap_or(0), input[at]);
            code.push(input[at]);
            at += 1;
            let Some(stream) = streams.get_mut(usize::from(kind)) else { continue };
            let operand = input[at..].first_chunk().map(|&bytes| i32::from_le_bytes(bytes));
            let operand = operand.filter(|it| it.unsigned_abs() < 1 << [27, 27, 24, 27][usize::from(kind)] && ![0, -4].contains(it));
            choices.extend(&[operand.is_some()]);
            if let Some(operand) = operand {
                at += 4;
                stream.extend((operand as u32).wrapping_add(super::base(kind, at)).to_be_bytes());
            }
        }
        code.resize(code.len().next_multiple_of(4), 0);
        let counts = streams.each_ref().map(|stream| (stream.len() as u32 / 4).to_le_bytes());
        [counts.concat(), code, streams.concat(), choices.runs].concat()
    }

    #[test]
    fn the_passes_give_what_a_plain_encoder_gives() {
        for seed in 0..40 {
            let alphabet = [0xE8, 0xE9, 0x0F, 0x8B, 0x05, 0, 0, 0xFF, 1];
            let picks = noise(20_470 + usize::from(seed), seed);
            let code = Vec::from_iter(picks.iter().map(|&pick| alphabet[usize::from(pick) % 9]));
            assert!(round_trip("x86", &code) == plainly_encoded(&code), "{seed}");
        }
    }

    #[test]
    fn streams_that_disagree_are_refused() {
        let stream = round_trip("x86", CODE);
        let message = |at: usize, byte: u8| {
            let mut stream = stream.clone();
            stream[at] = byte;
            decode("x86", &stream, CODE.len()).unwrap_err().to_string()
        };
        assert!(message(3, 0xFF).contains("operands alone"));
        assert!(message(16, 0xE9).contains("operands runs out"));
        assert!(message(27, 1).contains("padding"));
        assert!(message(stream.len() - 1, 1).contains("choices run out"));
        assert!(message(stream.len() - 1, 3).contains("left over"));
    }
}
