//! `x86`: the 32-bit operands of calls, jumps and RIP-relative accesses, moved to streams of their own.
//!
//! What is left of the code repeats far more often, since it no longer depends on where it was placed.

use lzar_base::codec::{Claim, Codec, CodecInfo, FileStart, Param, Params};
use lzar_base::{Error, Result};

use crate::choose::{Machine, machine};

/// A site is a byte after which a 32-bit operand may follow. The variant's number is that of the operand's stream.
#[derive(Clone, Copy)]
enum Site {
    Call,
    Jump,
    Branch,
    Data,
}

const SITES: usize = 4;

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

impl Site {
    #[inline]
    fn after(previous: u8, byte: u8) -> Option<Self> {
        match byte {
            0xE8 => Some(Self::Call),
            0xE9 => Some(Self::Jump),
            _ if (previous == 0x0F) & (byte & 0xF0 == 0x80) => Some(Self::Branch),
            _ if (byte & 0xC7 == 0x05) & TAKES_MODRM[previous as usize] => Some(Self::Data),
            _ => None,
        }
    }

    /// What is added to an operand that ends at `end`. Calls and data accesses become absolute, since their targets
    /// repeat. Jumps stay relative: most stay within a function, so their distances repeat.
    fn base(self, end: usize) -> u32 {
        match self {
            Self::Call | Self::Data => end as u32,
            Self::Jump | Self::Branch => 0,
        }
    }
}

/// For each of the 64 bytes from `at` on, a bit that is set if it may be a site. Most bytes are none, and this
/// form of the test is compiled to vector code.
fn likely_sites(bytes: &[u8], at: usize) -> u64 {
    let Some(window) = bytes.get(at.wrapping_sub(1)..).and_then(<[u8]>::first_chunk::<65>) else {
        return u64::MAX >> (64 - (bytes.len() - at).min(64));
    };
    let flags: [u8; 64] = std::array::from_fn(|i| {
        let (previous, byte) = (window[i], window[i + 1]);
        u8::from((byte & 0xFE == 0xE8) | (byte & 0xC7 == 0x05) | ((previous == 0x0F) & (byte & 0xF0 == 0x80)))
    });
    // The product gathers the lowest bit of each byte.
    let gather = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |bits, eight| bits << 8 | gather(eight))
}

pub(super) struct X86;

impl Codec for X86 {
    fn info(&self) -> CodecInfo {
        let help = "the code's word size; only 64-bit code has RIP-relative operands";
        CodecInfo::builtin("x86", 1, "Filter for x86 machine code, to be followed by lzma or cm")
            .param(Param::choice("bits", &["32", "64"], "64", help).tuning())
    }

    fn claim(&self, file: &FileStart<'_>) -> Option<Claim> {
        (machine(file.bytes()) == Some(Machine::X86)).then(Claim::default)
    }

    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        let has_rip = params.choice("bits") == "64";
        let mut streams: [Vec<u8>; SITES] = Default::default();
        let mut choices = ChoiceWriter::default();
        output.reserve(HEADER + input.len() + input.len() / 16);
        output.resize(HEADER, 0);
        // The bytes before `at` are done, and `previous` is the last of them that stayed in the code.
        let (mut at, mut previous) = (0, 0);
        for start in (0..input.len()).step_by(64) {
            let mut likely = likely_sites(input, start);
            while likely != 0 {
                let next = start + likely.trailing_zeros() as usize;
                likely &= likely - 1;
                let site = (next >= at)
                    .then(|| Site::after(if next == at { previous } else { input[next - 1] }, input[next]));
                let Some(site) = site.flatten() else { continue };
                output.extend_from_slice(&input[at..=next]);
                (at, previous) = (next + 1, input[next]);
                let operand = input[at..].first_chunk().map(|&bytes| i32::from_le_bytes(bytes));
                let operand = operand.filter(|&operand| is_plausible(site, operand, has_rip));
                choices.push(operand.is_some());
                if let Some(operand) = operand {
                    at += 4;
                    streams[site as usize].extend((operand as u32).wrapping_add(site.base(at)).to_be_bytes());
                }
            }
        }
        output.extend_from_slice(&input[at..]);
        for (i, stream) in streams.iter().enumerate() {
            output[4 * i..][..4].copy_from_slice(&(stream.len() as u32 / 4).to_le_bytes());
        }
        // Aligned operands let the next codec tell their four bytes apart by position.
        output.resize(output.len().next_multiple_of(4), 0);
        streams.iter().for_each(|stream| output.extend_from_slice(stream));
        output.extend(choices.runs);
        Ok(())
    }

    fn decode(&self, _: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        let Parts { code, mut streams, mut choices } = Parts::split(input, output.len())?;
        // Invariant: `at`, plus the code from `done` on, plus the unread operands, is the output's length.
        let (mut at, mut done) = (0, 0);
        for start in (0..code.len()).step_by(64) {
            let mut likely = likely_sites(code, start);
            while likely != 0 {
                let next = start + likely.trailing_zeros() as usize;
                likely &= likely - 1;
                let previous = code.get(next.wrapping_sub(1)).copied().unwrap_or(0);
                let Some(site) = Site::after(previous, code[next]) else { continue };
                if !choices.next()? {
                    continue;
                }
                let len = next + 1 - done;
                match (output[at..].first_chunk_mut::<64>(), code[done..].first_chunk()) {
                    // A copy of fixed size needs no call to `memcpy`. Later bytes overwrite the excess.
                    (Some(to), Some(from)) if len <= 64 => *to = *from,
                    _ => output[at..at + len].copy_from_slice(&code[done..=next]),
                }
                (at, done) = (at + len + 4, next + 1);
                let operand = streams[site as usize].split_off_first();
                let operand = operand.ok_or_else(|| Error::damaged("a stream of operands runs out"))?;
                let operand = u32::from_be_bytes(*operand).wrapping_sub(site.base(at));
                output[at - 4..at].copy_from_slice(&operand.to_le_bytes());
            }
        }
        if streams.iter().any(|stream| !stream.is_empty()) || choices.left > 0 || !choices.bytes.is_empty() {
            return Err(Error::damaged("operands or choices are left over"));
        }
        output[at..].copy_from_slice(&code[done..]);
        Ok(())
    }

    /// The streams and choices are never longer than the input, but their vectors grow by doubling.
    fn encode_memory(&self, _: &Params, len: u64) -> u64 {
        2 * len + 64
    }
}

/// Whether an operand looks like a real displacement. An object file has 0 or -4 until it is linked.
fn is_plausible(site: Site, operand: i32, has_rip: bool) -> bool {
    let reach = match site {
        Site::Data if !has_rip => 0,
        Site::Branch => 1 << 24,
        _ => 1 << 27,
    };
    operand.unsigned_abs() < reach && operand != 0 && operand != -4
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
    fn push(&mut self, moved: bool) {
        loop {
            let same = (self.runs.len() % 2 == 1) == moved;
            match self.runs.last_mut() {
                Some(run) if same && *run < u8::MAX => return *run += 1,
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
    fn next(&mut self) -> Result<bool> {
        while self.left == 0 {
            self.left = *self.bytes.split_off_first().ok_or_else(|| Error::damaged("the choices run out"))?;
            self.moved = !self.moved;
        }
        self.left -= 1;
        Ok(self.moved)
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
        round_trip("x86", &[0xE8; 1000]);
        round_trip("x86", &CODE[..5].repeat(1000));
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
