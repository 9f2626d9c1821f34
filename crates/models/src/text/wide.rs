//! Lets a model for bytes work on UTF-16 too: such runs are first narrowed, a unit at a time.

use lzar_base::codec::Hint;
use lzar_base::{Put, Result};

use super::output::Output;
use crate::streams::{StreamReader, StreamWriter, require};

/// The first byte of a text model's note.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Units {
    Bytes,
    LittleEndian,
    BigEndian,
}

/// Appends a unit as UTF-8 would a character, even if it is half of a pair.
#[inline(always)]
pub fn put_unit(unit: u16, output: &mut Output<'_>) -> Option<()> {
    let unit = u64::from(unit);
    match unit {
        ..0x80 => output.word(unit, 1),
        0x80..0x800 => output.word(0x80C0 | unit >> 6 | (unit & 63) << 8, 2),
        _ => output.word(0x80_80E0 | unit >> 12 | (unit >> 6 & 63) << 8 | (unit & 63) << 16, 3),
    }
}

#[inline(always)]
pub fn take_unit(text: &[u8], at: &mut usize) -> Option<u16> {
    let low = |byte: u8, bits: u32| u16::from(byte) & ((1 << bits) - 1);
    let (unit, len) = match *text.get(*at..)? {
        [first @ ..0x80, ..] => (first.into(), 1),
        [first @ ..0xE0, second, ..] => (low(first, 5) << 6 | low(second, 6), 2),
        [first, second, third, ..] => (low(first, 4) << 12 | low(second, 6) << 6 | low(third, 6), 3),
        _ => return None,
    };
    *at += len;
    Some(unit)
}

fn narrow(bytes: &[u8], units: Units, to: &mut Vec<u8>) {
    let start = to.len();
    to.resize(start + bytes.len() / 2 * 3, 0);
    let (mut output, unit) = (
        Output::new(&mut to[start..]),
        if units == Units::BigEndian { u16::from_be_bytes } else { u16::from_le_bytes },
    );
    bytes
        .as_chunks()
        .0
        .iter()
        .try_for_each(|&pair| put_unit(unit(pair), &mut output))
        .expect("a unit takes at most 3 bytes");
    let len = output.len();
    to.truncate(start + len);
}

/// The units of a file, by its byte-order mark, and its start as narrow text without that mark.
pub fn narrow_start(start: &[u8]) -> (Units, std::borrow::Cow<'_, [u8]>) {
    let (units, rest) = match start {
        [0xFF, 0xFE, rest @ ..] => (Units::LittleEndian, rest),
        [0xFE, 0xFF, rest @ ..] => (Units::BigEndian, rest),
        _ => return (Units::Bytes, start.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(start).into()),
    };
    let mut text = Vec::new();
    narrow(rest, units, &mut text);
    (units, text.into())
}

/// Narrows the runs whose notes start with wide [`Units`], and has `split` split the result.
pub fn split(
    input: &[u8],
    hints: &[Hint],
    streams: &mut StreamWriter,
    split: impl FnOnce(&[u8], &[Hint], &mut StreamWriter) -> Option<()>,
) -> Option<()> {
    let units = |hint: &Hint| {
        [Units::LittleEndian, Units::BigEndian]
            .into_iter()
            .find(|&it| hint.claim.note().first() == Some(&(it as u8)))
    };
    let count = hints.iter().filter_map(units).count();
    streams.header.varint(count as u64);
    if count == 0 {
        return split(input, hints, streams);
    }
    let (mut text, mut moved, mut end) = (Vec::with_capacity(input.len() / 2 * 3 + 2), Vec::new(), 0);
    for hint in hints {
        let (start, run) = (text.len(), &input[hint.range.clone()]);
        if let Some(units) = units(hint) {
            let (odd, rest) = run.split_at((hint.file_offset % 2) as usize);
            text.extend_from_slice(odd);
            [(text.len() - end) as u64, units as u64, rest.len() as u64 / 2]
                .into_iter()
                .for_each(|it| streams.header.varint(it));
            narrow(rest, units, &mut text);
            end = text.len();
            text.extend_from_slice(rest.as_chunks::<2>().1);
        } else {
            text.extend_from_slice(run);
        }
        moved.push(Hint::new(start..text.len(), hint.file_offset, hint.claim.clone()));
    }
    streams.header.varint(text.len() as u64);
    streams.charge(text.len() + 24 * count);
    split(&text, &moved, streams)
}

pub fn join(
    streams: &mut StreamReader<'_>,
    output: &mut [u8],
    join: impl FnOnce(&mut StreamReader<'_>, &mut [u8]) -> Result<()>,
) -> Result<()> {
    let count = streams.number(output.len())?;
    if count == 0 {
        return join(streams, output);
    }
    streams.charge(24 * count)?;
    let run = |_| Ok((streams.number(output.len())?, streams.number(2)?, streams.number(output.len())?));
    let (runs, len) = ((0..count).map(run).collect::<Result<Vec<_>>>()?, streams.number(2 * output.len())?);
    streams.charge(len)?;
    let mut text = vec![0; len];
    join(streams, &mut text)?;
    let (mut output, mut at) = (Output::new(output), 0);
    let widened = runs.into_iter().try_for_each(|(before, units, count)| {
        output.copy(&text, at, before).filter(|()| units > 0 && at + before <= len)?;
        at += before;
        (0..count).try_for_each(|_| {
            let unit = take_unit(&text, &mut at)?;
            output.word(if units == Units::BigEndian as usize { unit.swap_bytes() } else { unit }.into(), 2)
        })
    });
    require(
        widened.and_then(|()| output.copy(&text, at, len - at)).is_some() && output.is_full(),
        "wide text has a wrong length",
    )
}
