//! `bwt2`: block sorting like `bwt`, on several threads, and with a second model that works on vectors.

mod alphabet;
mod ans;
mod cuts;
mod model;
mod order;
mod plan;
mod segment;
mod span;

use std::cmp::Reverse;

use self::cuts::LONGEST_SPAN;
use lzar_base::codec::{Codec, CodecContext, CodecInfo, Param, Params};
use lzar_base::{Cursor, Error, Put, Result};

use crate::parts::binary::{Decoder, Encoder};
use crate::parts::repeats::{self, Repeat};
use crate::parts::transform::MAX_LEN;
use crate::parts::{CODED, coded_or_stored, or_store, read_parts, split_mut, write_parts};

const MOST_SPANS: usize = 64;
/// Bytes per literal. Sorting takes a suffix index, plus what libsais may add on awkward input. Decoding takes a
/// link.
const SORTING: u64 = 5;
const LINKING: u64 = 4;

pub(super) struct Bwt2;

impl Codec for Bwt2 {
    fn info(&self) -> CodecInfo {
        let help = "the shortest repeat to remove before sorting; it is raised if short ones abound";
        let model = "bitwise is a little smaller, vector twice as fast; auto takes bitwise if the block is short and it gains";
        CodecInfo::builtin("bwt2", 1, "Block sorting: small and quick for text and most data")
            .param(Param::int("repeat", repeats::SHORTEST as i64..=1 << 30, "160", help).tuning())
            .param(Param::choice("model", &["auto", "bitwise", "vector"], "auto", model).tuning())
    }

    lzar_base::with_default_context!();

    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        cx: &CodecContext,
    ) -> Result<()> {
        if input.len() > MAX_LEN {
            return Err(Error::limit(format!("a block of {} bytes is too long to sort", input.len())));
        }
        let is_bitwise =
            Some(params.choice("model")).filter(|&model| model != "auto").map(|model| model == "bitwise");
        or_store(input, output, || encode(input, params.int("repeat") as usize, is_bitwise, cx))
    }

    fn decode_with(&self, _: &Params, input: &[u8], output: &mut [u8], cx: &CodecContext) -> Result<()> {
        coded_or_stored(input, output, MAX_LEN, |input, output| decode(input, output, cx))
    }

    /// The literals, and the search for repeats or one span.
    fn encode_memory(&self, _: &Params, len: u64) -> u64 {
        len + (len / 2).max(span::memory(len.min(LONGEST_SPAN as u64), SORTING))
    }

    /// The repeats, and one span. The literals themselves pass through the output.
    fn decode_memory(&self, _: &Params, len: u64) -> u64 {
        len / 2 + span::memory(len.min(LONGEST_SPAN as u64), LINKING)
    }
}

/// If short repeats cover over an eighth of the input, keeps only long ones: sorting codes recurring phrases better.
fn find_repeats(input: &[u8], shortest: usize) -> Vec<Repeat> {
    let (found, long) = (repeats::find(input, shortest), shortest.saturating_mul(16) / 5);
    let short: usize = found.iter().map(|repeat| repeat.len as usize).filter(|&len| len < long).sum();
    if short <= input.len() / 8 {
        return found;
    }
    drop(found);
    repeats::find(input, long)
}

fn encode(input: &[u8], shortest: usize, is_bitwise: Option<bool>, cx: &CodecContext) -> Result<Vec<u8>> {
    let (repeats, mut header) = (find_repeats(input, shortest), Encoder::new(Vec::new()));
    let mut literals = repeats::remove(input, &repeats)?;
    let literals = literals.items();
    let (total, cx) = (literals.len(), &cx.with_total(literals.len()));
    let lens = cuts::span_lens(literals);
    let memory = lens.iter().map(|&len| span::memory(len as u64, SORTING)).max().unwrap_or(0);
    let coded = cx.in_parallel(split_mut(literals, lens.clone()), memory, |span| {
        span::encode(span, is_bitwise, total, cx)
    })?;
    repeats::write(&mut header, &repeats);
    let mut output = vec![CODED];
    output.string(&header.finish());
    write_parts(lens.into_iter().zip(coded), MOST_SPANS, &mut output)?;
    Ok(output)
}

fn decode(input: &[u8], output: &mut [u8], cx: &CodecContext) -> Result<()> {
    let mut input = Cursor(input);
    let mut header = Decoder::new(input.string()?);
    let repeats = repeats::read(&mut header, output.len())?;
    header.finish()?;
    let removed = repeats::total(&repeats);
    let mut spans = read_parts(input, &mut output[removed..], MOST_SPANS)?;
    spans.sort_by_key(|(coded, _)| Reverse(coded.len()));
    let longest = spans.iter().map(|(_, literals)| literals.len()).max().unwrap_or(0);
    if longest > LONGEST_SPAN {
        return Err(Error::damaged("a span is too long"));
    }
    cx.in_parallel(spans, span::memory(longest as u64, LINKING), |(coded, literals)| {
        span::decode(coded, literals, cx)
    })?;
    repeats::restore(output, &repeats, removed);
    Ok(())
}
