//! ASCII text with many escapes such as `\u00e9` is stored with the characters themselves, which take half as much.

use std::borrow::Cow;

use lzar_base::cpu::mask;
use lzar_base::{Put, Result, vectorised};

use super::output::Output;
use super::wide::{put_unit, take_unit};
use crate::back_ends::Nature;
use crate::streams::{StreamReader, StreamWriter, require};

/// The digits of the two spellings. Form 0 has no escapes.
const DIGITS: [&[u8; 16]; 2] = [b"0123456789abcdef", b"0123456789ABCDEF"];

/// Copies the bytes from `at` on, up to the first that passes `stops`, and gives that one's position.
#[inline(always)]
fn copy_until(
    text: &[u8],
    mut at: usize,
    output: &mut Output<'_>,
    stops: impl Fn(u8) -> bool,
) -> Option<usize> {
    loop {
        let (len, seen) = match text[at..].first_chunk::<64>() {
            Some(block) => (mask(|at| stops(block[at])).trailing_zeros() as usize, 64),
            None => (text[at..].iter().take_while(|&&byte| !stops(byte)).count(), usize::MAX),
        };
        output.copy(text, at, len)?;
        at += len;
        if len < seen {
            return Some(at);
        }
    }
}

#[inline(always)]
fn unescape(text: &[u8], digits: &[u8; 16], output: &mut Output<'_>) -> Option<()> {
    let mut values = [u32::MAX; 256];
    (0..).zip(digits).for_each(|(value, &digit)| values[usize::from(digit)] = value);
    let unit = |at: usize| {
        let [b'\\', b'u', digits @ ..] = text[at..].first_chunk::<6>()? else { return None };
        let unit = digits.iter().fold(0, |unit, &digit| unit << 4 | values[usize::from(digit)]);
        u16::try_from(unit).ok().filter(|&unit| unit >= 0x80)
    };
    let mut at = 0;
    loop {
        at = copy_until(text, at, output, |byte| byte == b'\\')?;
        if at == text.len() {
            return Some(());
        }
        if unit(at).is_none() {
            output.push(b'\\')?;
            at += 1;
        }
        while let Some(unit) = unit(at) {
            put_unit(unit, output)?;
            at += 6;
        }
    }
}

#[inline(always)]
fn escape(text: &[u8], digits: &[u8; 16], output: &mut Output<'_>) -> Option<()> {
    let pairs: [u16; 256] =
        std::array::from_fn(|byte| u16::from_le_bytes([digits[byte >> 4], digits[byte & 15]]));
    let mut at = 0;
    while at < text.len() {
        at = copy_until(text, at, output, |byte| byte >= 0x80)?;
        while text.get(at).is_some_and(|&byte| byte >= 0x80) {
            let [high, low] =
                take_unit(text, &mut at)?.to_be_bytes().map(|byte| u64::from(pairs[usize::from(byte)]));
            output.word(u64::from(u16::from_le_bytes(*b"\\u")) | high << 16 | low << 32, 6)?;
        }
    }
    Some(())
}

pub fn write(text: Vec<u8>, streams: &mut StreamWriter) {
    let sample = &text[text.len().saturating_sub(1 << 16) / 2..][..text.len().min(1 << 16)];
    let escapes =
        Vec::from_iter(memchr::memmem::find_iter(sample, b"\\u").filter_map(|at| sample.get(at + 2..at + 6)));
    if escapes.len() > 16 + sample.len() / 256 && text.is_ascii() {
        let is_upper = escapes.iter().filter(|digits| digits.iter().any(u8::is_ascii_uppercase)).count()
            > escapes.len() / 8;
        let mut short = vec![0; text.len()];
        let mut output = Output::new(&mut short);
        if vectorised!(unescape(&text, DIGITS[usize::from(is_upper)], &mut output)).is_some() {
            let len = output.len();
            short.truncate(len);
            streams.header.push(1 + u8::from(is_upper));
            streams.header.varint(text.len() as u64);
            streams.charge(text.len());
            return streams.push(Nature::Text, short);
        }
    }
    streams.header.push(0);
    streams.push(Nature::Text, text);
}

pub fn read<'a>(streams: &mut StreamReader<'a>) -> Result<Cow<'a, [u8]>> {
    let Some(spelling) = streams.number(DIGITS.len())?.checked_sub(1) else {
        return streams.next().map(Cow::from);
    };
    let (len, short) = (streams.number(1 << 28)?, streams.next()?);
    streams.charge(len)?;
    let mut text = vec![0; len];
    let mut output = Output::new(&mut text);
    let is_whole = vectorised!(escape(short, DIGITS[spelling], &mut output)).is_some() && output.is_full();
    require(is_whole, "escaped text has a wrong length").map(|()| text.into())
}
