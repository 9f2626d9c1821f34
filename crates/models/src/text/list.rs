//! Stores a list of values: as text, or as numbers with the way that they are written.

use std::borrow::Cow;

use lzar_base::cpu::mask;
use lzar_base::{Cursor, Put, Result, vectorised};

use super::collector::Span;
use super::decimal::DecimalFormat;
use super::output::Output;
use super::pattern::Pattern;
use super::{escapes, sequence};
use crate::back_ends::Nature;
use crate::streams::{StreamReader, StreamWriter, damaged, require};

const TEXT: u8 = 0;
const DECIMALS: u8 = 1;
const PATTERN: u8 = 2;
/// The form of a value that is no number, and is kept as text.
const EXCEPTION: u8 = 0;
/// Fewer values are not worth the streams that numbers need.
const FEWEST_NUMBERS: usize = 24;
const END: u8 = b'\n';

/// A way to write numbers.
pub trait Format: Sized {
    /// The number in `value` and its form, which is not 0, if printing them gives `value` again.
    fn parse(&self, value: &[u8]) -> Option<(i64, u8)>;
    fn print(&self, number: i64, form: u8, to: &mut Vec<u8>) -> Option<()>;
    fn write(&self, header: &mut Vec<u8>);
    fn read(streams: &mut StreamReader<'_>) -> Result<Self>;
}

/// Writes values as text, each with a line feed after it. Another stream says which line feeds are inside values.
pub fn write_text<'v>(values: impl ExactSizeIterator<Item = &'v [u8]> + Clone, streams: &mut StreamWriter) {
    let (count, mut inner) = (values.len(), Vec::new());
    let mut text = Vec::with_capacity(values.clone().map(|value| value.len() + 1).sum());
    for value in values.clone() {
        text.extend_from_slice(value);
        text.push(END);
    }
    if memchr::memchr_iter(END, &text).count() > count {
        let mut last = 0;
        for (number, value) in (0..).zip(values) {
            memchr::memchr_iter(END, value)
                .for_each(|_| inner.varint(number - std::mem::replace(&mut last, number)));
        }
    }
    streams.header.varint(count as u64);
    streams.charge(4 * count);
    escapes::write(text, streams);
    streams.push(Nature::Indexes, inner);
}

fn write_numbers(input: &[u8], spans: &[Span], format: &impl Format, streams: &mut StreamWriter) {
    let (mut forms, mut numbers, mut exceptions) =
        (Vec::with_capacity(spans.len()), Vec::with_capacity(spans.len()), Vec::new());
    let mut len = 0;
    for span in spans {
        let parsed = format.parse(span.of(input));
        forms.push(parsed.map_or(EXCEPTION, |(_, form)| form));
        match parsed {
            Some((number, _)) => numbers.push(number),
            None => exceptions.push(*span),
        }
        len += span.of(input).len() + 1;
    }
    format.write(&mut streams.header);
    streams.header.varint(len as u64);
    streams.charge(4 * spans.len() + len);
    streams.push(Nature::Indexes, forms);
    write_text(exceptions.iter().map(|span| span.of(input)), streams);
    sequence::write(numbers, streams);
}

pub fn write_list(input: &[u8], spans: &[Span], streams: &mut StreamWriter) {
    let sample = Vec::from_iter(spans.iter().step_by((spans.len() / 64) | 1).map(|span| span.of(input)));
    fn best<F: Format>(sample: &[&[u8]], like: impl Fn(&[u8]) -> Option<F>) -> Option<(usize, F)> {
        let models =
            [2, 1, 3].into_iter().filter_map(|quarter| like(sample.get(sample.len() * quarter / 4)?));
        let scored =
            models.map(|format| (sample.iter().filter_map(|value| format.parse(value)).count(), format));
        scored
            .max_by_key(|(score, _)| *score)
            .filter(|(score, _)| *score >= FEWEST_NUMBERS.max(sample.len() / 2))
    }
    match (best(&sample, |value| DecimalFormat::like(value, &sample)), best(&sample, Pattern::like)) {
        (Some((score, format)), pattern) if pattern.as_ref().is_none_or(|(other, _)| score >= *other) => {
            streams.header.push(DECIMALS);
            write_numbers(input, spans, &format, streams);
        }
        (_, Some((_, pattern))) => {
            streams.header.push(PATTERN);
            write_numbers(input, spans, &pattern, streams);
        }
        _ => {
            streams.header.push(TEXT);
            write_text(spans.iter().map(|span| span.of(input)), streams);
        }
    }
}

/// Decoded values. Value `i` lies from bound `i` to one byte before bound `i + 1`.
pub struct List<'a> {
    text: Cow<'a, [u8]>,
    bounds: Vec<u32>,
}

/// Calls `found` with the position after each line feed.
#[inline(always)]
fn find_ends(text: &[u8], mut found: impl FnMut(u32) -> Option<()>) -> Option<()> {
    let (blocks, rest) = text.as_chunks::<64>();
    let last = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    for (start, block) in (0u32..).step_by(64).zip(blocks.iter().chain([&last])) {
        let mut ends = mask(|at| block[at] == END);
        while ends != 0 {
            found(start + ends.trailing_zeros() + 1)?;
            ends &= ends - 1;
        }
    }
    Some(())
}

impl<'a> List<'a> {
    pub fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn get(&self, index: usize) -> Option<&[u8]> {
        self.bounds.get(index..index + 2).map(|bounds| &self.text[bounds[0] as usize..bounds[1] as usize - 1])
    }

    #[inline(always)]
    pub fn copy(&self, index: usize, output: &mut Output<'_>) -> Option<()> {
        let bounds = self.bounds.get(index..index + 2)?;
        output.copy(&self.text, bounds[0] as usize, (bounds[1] - bounds[0] - 1) as usize)
    }

    pub fn read(streams: &mut StreamReader<'a>) -> Result<Self> {
        let mut list = match streams.number(PATTERN.into())? as u8 {
            TEXT => Self::read_text(streams),
            DECIMALS => Self::read_numbers(&DecimalFormat::read(streams)?, streams),
            _ => Self::read_numbers(&Pattern::read(streams)?, streams),
        }?;
        // Room after a dictionary's last entries lets those be copied the quick way too.
        if list.text.len() < 256 {
            list.text.to_mut().extend([0; 32]);
        }
        Ok(list)
    }

    pub fn read_text(streams: &mut StreamReader<'a>) -> Result<Self> {
        let count = streams.number(1 << 28)?;
        streams.charge(4 * count)?;
        let (text, mut inner) = (escapes::read(streams)?, Cursor(streams.next()?));
        let mut bounds = Vec::with_capacity(count + 1);
        bounds.push(0);
        // The line feeds that end values before the next one that is inside a value.
        let mut next_run = || {
            if inner.is_empty() {
                Some(u64::MAX)
            } else {
                inner.varint().ok().filter(|&run| run <= count as u64)
            }
        };
        let mut run = next_run().ok_or_else(|| damaged("a list's line feeds are misplaced"))?;
        let found = vectorised!(find_ends(&text, |end| {
            run = if run == 0 {
                next_run()?
            } else {
                (bounds.len() <= count).then(|| bounds.push(end)).map(|()| run - 1)?
            };
            Some(())
        }));
        let is_whole =
            bounds.len() == count + 1 && bounds[count] as usize == text.len() && run > count as u64;
        require(found.is_some() && is_whole, "a list has a wrong number of values")?;
        Ok(Self { text, bounds })
    }

    fn read_numbers(format: &impl Format, streams: &mut StreamReader<'a>) -> Result<Self> {
        let (len, forms) = (streams.number(1 << 28)?, streams.next()?);
        streams.charge(4 * forms.len() + len)?;
        let exceptions = Self::read_text(streams)?;
        let count = forms.iter().filter(|&&form| form != EXCEPTION).count();
        require(count + exceptions.len() == forms.len(), "a list has a wrong number of exceptions")?;
        let (mut numbers, mut next_exception) = (sequence::Reader::new(streams, count)?, 0);
        let (mut text, mut bounds) = (Vec::with_capacity(len + 256), Vec::with_capacity(forms.len() + 1));
        bounds.push(0);
        for &form in forms {
            if form == EXCEPTION {
                text.extend_from_slice(exceptions.get(next_exception).unwrap_or_default());
                next_exception += 1;
            } else {
                format
                    .print(numbers.next()?, form, &mut text)
                    .ok_or_else(|| damaged("a number does not fit its form"))?;
            }
            text.push(END);
            require(text.len() <= len, "a list is too long")?;
            bounds.push(text.len() as u32);
        }
        require(text.len() == len, "a list is too short")?;
        numbers.finish().map(|()| Self { text: text.into(), bounds })
    }
}
