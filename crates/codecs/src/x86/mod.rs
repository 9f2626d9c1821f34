//! `x86`: the 32-bit operands of calls, jumps and RIP-relative accesses, moved to streams of their own.
//!
//! What is left of the code repeats far more often, since it no longer depends on where it was placed.
//!
//! Sites are as good as random, so a branch on one would often be mispredicted. The work is therefore done a window at a
//! time, in several passes that each narrow a list of positions without branching.

mod choices;
mod sites;

use std::hint::select_unpredictable;

use lzar_base::codec::{Claim, Codec, CodecInfo, FileStart, Param, Params};
use lzar_base::{Error, Result, vectorised};

use self::choices::{ChoiceReader, ChoiceWriter};
use self::sites::{NO_SITE, PADDED, SITES, WINDOW, Window, base, kind};
use crate::choose::{Machine, machine};

/// The length of the header, which holds the number of operands in each stream.
const HEADER: usize = 4 * SITES;

/// Whether a stream's operands are stored as four planes of one byte each. Calls are not: their targets repeat whole.
fn is_in_planes(stream: usize, has_planes: bool) -> bool {
    has_planes && stream > 0
}

/// Narrows a window's `list` of sites to those whose operands move, each with its kind above its position. `end` is where
/// the last moved operand ends, and `room` is where the input does. Gives the number of sites and of those that move.
#[inline(always)]
fn choose(
    window: &Window<'_>,
    (end, room): (&mut usize, usize),
    (last, reaches): (&mut u8, &[u32; 8]),
    list: &mut [u32; WINDOW + 64],
    flags: &mut [bool; WINDOW],
) -> (usize, usize) {
    let (mut sites, mut moved) = (0, 0);
    for i in 0..window.sites(true, list) {
        let at = list[i % WINDOW] as usize;
        let (mut previous, byte, operand) = window.around(at);
        // In the code that is left, the byte before this one is the last site.
        if (at == *end) & (byte < 0xE8) {
            previous = site_before(window, &list[..moved], *last, previous);
        }
        let kind = kind(previous, byte);
        let is_plausible =
            (operand.unsigned_abs() < reaches[usize::from(kind % 8)]) & (operand != 0) & (operand != -4);
        let is_moved = (at >= *end) & is_plausible & (at + 5 <= room);
        (flags[sites % WINDOW], list[moved % WINDOW]) = (is_moved, at as u32 | u32::from(kind) << 16);
        sites += usize::from((at >= *end) & (kind != NO_SITE));
        moved += usize::from(is_moved);
        *end = select_unpredictable(is_moved, at + 5, *end);
    }
    *last = if *end >= WINDOW { site_before(window, &list[..moved], 0, 0) } else { 0 };
    (sites, moved)
}

/// The last of the `moved` sites, or else the `last` whose operand reaches this window, or else `previous`.
#[cold]
#[inline(never)]
fn site_before(window: &Window<'_>, moved: &[u32], last: u8, previous: u8) -> u8 {
    moved.last().map_or(if last == 0 { previous } else { last }, |&site| window.around(site as usize).1)
}

#[inline(always)]
fn encode(input: &[u8], has_rip: bool, has_planes: bool, output: &mut Vec<u8>) {
    // How far a real displacement reaches. An object file has 0 or -4 until it is linked.
    let reaches = [1 << 27, 1 << 27, 1 << 24, u32::from(has_rip) << 27, 0, 0, 0, 0];
    let (mut streams, mut choices) = (<[Vec<[u8; 4]>; SITES]>::default(), ChoiceWriter::default());
    let (mut list, mut flags, mut spare) = ([0; WINDOW + 64], [false; WINDOW], [0; PADDED]);
    let (mut code, mut operands) = ([0; WINDOW + 128], [[[0; 4]; WINDOW / 4]; SITES]);
    output.reserve(HEADER + input.len() + input.len() / 16);
    output.resize(HEADER, 0);
    let (mut end, mut last) = (0, 0);
    for start in (0..input.len()).step_by(WINDOW) {
        let window = Window::at(input, start, &mut spare);
        let (mut done, mut len, mut counts) = (end, 0, [0; SITES]);
        let (sites, moved) =
            choose(&window, (&mut end, input.len() - start), (&mut last, &reaches), &mut list, &mut flags);
        choices.extend(&flags[..sites]);
        for &site in &list[..moved] {
            let (after, kind) = (site as usize % WINDOW + 1, (site >> 16) as usize % SITES);
            window.copy(done..after, &mut code[len..]);
            (len, done) = (len + after - done, after + 4);
            let operand = (window.around(after - 1).2 as u32).wrapping_add(base(kind as u8, start + done));
            operands[kind][counts[kind] % (WINDOW / 4)] = operand.to_be_bytes();
            counts[kind] += 1;
        }
        output.extend_from_slice(&code[..len]);
        output.extend_from_slice(&input[start..][done.min(window.len)..window.len]);
        (0..SITES).for_each(|kind| streams[kind].extend_from_slice(&operands[kind][..counts[kind]]));
        end = end.saturating_sub(WINDOW);
    }
    // Aligned operands let the next codec tell their four bytes apart by position.
    output.resize(output.len().next_multiple_of(4), 0);
    for (kind, stream) in streams.iter().enumerate() {
        output[4 * kind..][..4].copy_from_slice(&(stream.len() as u32).to_le_bytes());
        if is_in_planes(kind, has_planes) {
            (0..4).for_each(|plane| {
                output
                    .extend(stream.iter().map(|&operand| (u32::from_le_bytes(operand) >> (8 * plane)) as u8))
            });
        } else {
            output.extend_from_slice(stream.as_flattened());
        }
    }
    output.extend(choices.runs);
}

#[inline(always)]
fn decode(input: &[u8], has_planes: bool, output: &mut [u8]) -> Result<()> {
    let Parts { code, streams, mut choices } = Parts::split(input, output.len())?;
    let (mut list, mut flags, mut spare) = ([0; WINDOW + 64], [false; WINDOW + 256], [0; PADDED]);
    // For each stream: its length, and how far apart its operands and their bytes are.
    let shapes: [_; SITES] = std::array::from_fn(|kind| {
        let count = streams[kind].len() / 4;
        if is_in_planes(kind, has_planes) { (count, 1, count) } else { (count, 4, 1) }
    });
    // Invariant: `at`, plus the code that is not yet copied, plus the unread operands, is the output's length.
    let (mut at, mut used) = (0, [0; SITES]);
    for start in (0..code.len()).step_by(WINDOW) {
        let window = Window::at(code, start, &mut spare);
        let (sites, mut done, mut moved) = (window.sites(false, &mut list), 0, 0);
        choices.read(&mut flags, sites)?;
        for (i, &is_moved) in flags[..sites].iter().enumerate() {
            list[moved % WINDOW] = list[i % WINDOW];
            moved += usize::from(is_moved);
        }
        for &site in &list[..moved] {
            let (after, (previous, byte, _)) = (site as usize % WINDOW + 1, window.around(site as usize));
            let kind = usize::from(kind(previous, byte)) % SITES;
            let ((count, step, apart), stream) = (shapes[kind], streams[kind]);
            if used[kind] == count {
                return Err(Error::damaged("a stream of operands runs out"));
            }
            let first = used[kind] * step;
            let operand =
                [stream[first], stream[first + apart], stream[first + 2 * apart], stream[first + 3 * apart]];
            used[kind] += 1;
            window.copy(done..after, &mut output[at..]);
            (at, done) = (at + after - done + 4, after);
            output[at - 4..at].copy_from_slice(
                &u32::from_be_bytes(operand).wrapping_sub(base(kind as u8, at)).to_le_bytes(),
            );
        }
        window.copy(done..window.len, &mut output[at..]);
        at += window.len - done;
    }
    if at < output.len() || !choices.is_used_up() {
        return Err(Error::damaged("operands or choices are left over"));
    }
    Ok(())
}

/// The codec of this bitstream version. Version 1 has no planes.
pub(super) struct X86(pub u32);

impl X86 {
    fn has_planes(&self, params: &Params) -> bool {
        self.0 > 1 && params.choice("planes") == "true"
    }
}

impl Codec for X86 {
    fn info(&self) -> CodecInfo {
        let help = "the code's word size; only 64-bit code has RIP-relative operands";
        let info =
            CodecInfo::builtin("x86", self.0, "Filter for x86 machine code, to be followed by a compressor")
                .param(Param::choice("bits", &["32", "64"], "64", help).tuning());
        let help = "store the bytes of most operands apart, which suits zstd";
        if self.0 == 1 {
            info
        } else {
            info.param(Param::choice("planes", &["false", "true"], "false", help))
        }
    }

    fn claim(&self, file: &FileStart<'_>) -> Option<Claim> {
        (machine(file.bytes()) == Some(Machine::X86)).then(Claim::default)
    }

    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        vectorised!(encode(input, params.choice("bits") == "64", self.has_planes(params), output));
        Ok(())
    }

    fn decode(&self, params: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        vectorised!(decode(input, self.has_planes(params), output))
    }

    /// The streams and choices are never longer than the input, but their vectors grow by doubling.
    fn encode_memory(&self, _: &Params, len: u64) -> u64 {
        2 * len + 64
    }
}

struct Parts<'a> {
    code: &'a [u8],
    streams: [&'a [u8]; SITES],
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
        let mut streams: [&[u8]; SITES] = Default::default();
        for (stream, count) in streams.iter_mut().zip(counts) {
            *stream = take(4 * count as usize)?;
        }
        Ok(Self { code, streams, choices: ChoiceReader::new(input) })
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
        let (mut code, mut streams, mut choices) =
            (Vec::new(), <[Vec<u8>; 4]>::default(), super::ChoiceWriter::default());
        let mut at = 0;
        while at < input.len() {
            let kind = super::kind(code.last().copied().unwrap_or(0), input[at]);
            code.push(input[at]);
            at += 1;
            let Some(stream) = streams.get_mut(usize::from(kind)) else { continue };
            let operand = input[at..].first_chunk().map(|&bytes| i32::from_le_bytes(bytes));
            let operand = operand.filter(|it| {
                it.unsigned_abs() < 1 << [27, 27, 24, 27][usize::from(kind)] && ![0, -4].contains(it)
            });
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
            round_trip("x86:planes=true", &code);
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
