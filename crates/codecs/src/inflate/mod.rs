//! `inflate`: deflate streams replaced by their text, with the corrections that bring them back bit for bit.

mod bits;
mod block;
mod corrections;
mod group;
mod huffman;
mod matcher;
mod piece;
mod png;
mod profiles;
mod scan;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use self::block::MOST_TOKENS;
use self::group::{Deflated, Group, bytes_of, groups};
use self::piece::LONGEST_TEXT;
use self::scan::{Scanner, Stream};
use lzar_base::codec::{Codec, CodecContext, CodecInfo, Param, Params};
use lzar_base::{Cursor, Error, Put, Result, limits};

use crate::parts::{check_len, split_mut};

/// The matcher's tables and the model.
const TABLES: u64 = 1 << 20;

pub(super) struct Inflate;

impl Codec for Inflate {
    fn info(&self) -> CodecInfo {
        let summary = "Filter that unpacks deflate streams (zip, gzip, PDF, PNG) for the next codec";
        let effort = "the most steps of search for each byte of a stream; a slower one stays as it is";
        let longest_output = |int: &dyn Fn(&str) -> i64, len| most_content(int("growth"), len) + len + 64;
        CodecInfo::builtin("inflate", 1, summary)
            .expanding(longest_output)
            .param(
                Param::int("growth", 1..=1024, "8", "how many times as long as the input its text may be")
                    .tuning(),
            )
            .param(Param::int("effort", 1..=4000, "400", effort).tuning())
    }

    lzar_base::with_default_context!();

    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        cx: &CodecContext,
    ) -> Result<()> {
        check_len(input.len())?;
        let (joins, mut input) = (png::find(input), Cow::Borrowed(input));
        joins.iter().for_each(|join| join.apply(input.to_mut()));
        let most = most_content(params.int("growth"), input.len() as u64) as usize;
        // Pages that are never written take no memory, and growing a vector would take it twice.
        output
            .try_reserve_exact(most + input.len() + 64)
            .map_err(|error| Error::limit("out of memory").caused_by(error))?;
        let (mut scanner, mut copied) = (Scanner::new(&input), 0);
        let streams: Vec<Stream> =
            std::iter::from_fn(|| scanner.next(output, Some(&mut copied), most)).collect();

        let source = Deflated {
            input: &input,
            content: output,
            streams: &streams,
            effort: params.int("effort") as u64,
        };
        let (groups, cx) = (groups(&streams), cx.with_total(output.len()));
        let refused: Vec<_> = streams.iter().map(|_| AtomicBool::new(false)).collect();
        let coded = cx.in_parallel(&groups, group_memory(most as u64), |group| {
            let [first, last] =
                [group.streams.start, group.streams.end - 1].map(|index| &streams[index].pieces[group.piece]);
            let coded = (!refused[group.streams.start].load(Relaxed)).then(|| source.encode(group)).flatten();
            refused[group.streams.start].fetch_or(coded.is_none(), Relaxed);
            cx.advance(last.text.end - first.text.start).map(|()| coded)
        })?;
        let is_wanted = |group: &Group| !refused[group.streams.start].load(Relaxed);
        let coded = groups.iter().zip(coded).filter_map(|(group, coded)| {
            coded.filter(|_| is_wanted(group)).map(|coded| (group.piece, coded))
        });
        assemble(&input, &streams, coded.collect(), &joins, output);
        Ok(())
    }

    fn decode_with(&self, _: &Params, input: &[u8], output: &mut [u8], cx: &CodecContext) -> Result<()> {
        let mut input = Cursor(input);
        let joins = png::read(&mut input, output.len())?;
        let (mut rows, mut sum) = (Vec::new(), 0u64);
        for _ in 0..input.varint()? {
            let mut number = || input.narrow::<u32>("a length").map(|len| len as usize);
            let row =
                GroupRow { gap: number()?, content: number()?, output: number()?, corrections: number()? };
            sum += row.gap as u64 + row.output as u64;
            if row.output == 0 || rows.len() >= most_groups(output.len()) || sum > output.len() as u64 {
                return Err(Error::damaged("the groups do not fit the block"));
            }
            rows.push(row);
        }
        let rest = output.len() - sum as usize;
        let content = input
            .take(rows.iter().map(|row| row.gap as u64 + row.content as u64).sum::<u64>() + rest as u64)?;
        let corrections: Vec<_> =
            rows.iter().map(|row| input.take(row.corrections as u64)).collect::<Result<_>>()?;
        input.finish()?;

        output[sum as usize..].copy_from_slice(&content[content.len() - rest..]);
        let (mut jobs, mut at) = (Vec::new(), 0);
        for ((row, corrections), part) in
            rows.iter().zip(corrections).zip(split_mut(output, rows.iter().map(|row| row.gap + row.output)))
        {
            let (gap, part) = part.split_at_mut(row.gap);
            gap.copy_from_slice(&content[at..at + row.gap]);
            at += row.gap + row.content;
            jobs.push((corrections, &content[..at], at - row.content, part));
        }
        cx.in_parallel(jobs, group_memory(content.len() as u64), |(corrections, content, at, part)| {
            piece::decode(corrections, content, at, part)
        })?;
        joins.iter().for_each(|join| join.undo(output));
        Ok(())
    }

    /// A copy of the input with its images joined, the corrections, and one group.
    fn encode_memory(&self, params: &Params, len: u64) -> u64 {
        2 * len + group_memory(most_content(params.int("growth"), len))
    }

    /// The lists of joins and groups; and the tokens of one block, each of which takes at least a bit.
    fn decode_memory(&self, _: &Params, len: u64) -> u64 {
        2 * len + 8 * (8 * len).min(MOST_TOKENS as u64) + TABLES
    }
}

/// The most groups that a decoder accepts. The encoder stays below this, since every piece but a stream's last has
/// over a kilobyte.
fn most_groups(len: usize) -> usize {
    4 + len / 256
}

fn most_content(growth: i64, len: u64) -> u64 {
    (growth as u64 * len).min((limits::BODY - 64).saturating_sub(len)).max(len)
}

/// The tokens of a piece as it is encoded and as it is checked, and a copy of the group's content.
fn group_memory(content: u64) -> u64 {
    12 * content.min(MOST_TOKENS as u64) + content.min(LONGEST_TEXT as u64) + TABLES
}

/// The lengths of one group, and of the bytes before it that stay as they are.
struct GroupRow {
    gap: usize,
    content: usize,
    output: usize,
    corrections: usize,
}

/// `(piece number, (corrections, indexes of the streams that they cover))` for one group.
type Coded = (usize, (Vec<u8>, Vec<usize>));

/// Turns `content`, as the scan left it, into the codec's output. The text of a deflate stream that no group covers
/// is replaced by the stream's original bytes.
fn assemble(input: &[u8], streams: &[Stream], coded: Vec<Coded>, joins: &[png::Join], content: &mut Vec<u8>) {
    let mut head = Vec::new();
    png::write(joins, &mut head);
    head.varint(coded.len() as u64);
    // `len` bytes of `content` are final, and stand for `done` bytes of `input`. Writing at `len` never overwrites a
    // text that is still to be moved.
    let (mut len, mut done) = (0, 0);
    let put = |content: &mut Vec<u8>, len: &mut usize, bytes: &[u8]| {
        content[*len..*len + bytes.len()].copy_from_slice(bytes);
        *len += bytes.len();
    };
    for (piece, (corrections, kept)) in &coded {
        let start = bytes_of(&streams[kept[0]], *piece).start;
        let (gap, content_start) = (start - done, len + start - done);
        for stream in kept.iter().map(|&index| &streams[index]) {
            let (bytes, text) = (bytes_of(stream, *piece), stream.pieces[*piece].text.clone());
            put(content, &mut len, &input[done..bytes.start]);
            content.copy_within(text.clone(), len);
            (len, done) = (len + text.len(), bytes.end);
        }
        [gap, len - content_start, done - start, corrections.len()]
            .into_iter()
            .for_each(|number| head.varint(number as u64));
    }
    content.truncate(len);
    content.extend_from_slice(&input[done..]);
    coded.iter().for_each(|(_, (corrections, _))| content.extend_from_slice(corrections));
    content.splice(..0, head);
}

/// Whether deflate streams make up at least `least` bytes of `bytes`.
pub(super) fn has_streams(bytes: &[u8], least: usize) -> bool {
    let (mut scanner, mut text, mut sum) = (Scanner::new(bytes), Vec::new(), 0);
    sum += png::find(bytes).iter().map(png::Join::len).sum::<usize>();
    while sum < least {
        text.clear();
        // The scan's output is capped. A stream with that much text counts as enough by itself.
        let Some(stream) = scanner.next(&mut text, None, bytes.len() + 4 * scan::PIECE) else { return false };
        sum += if text.len() > 2 * scan::PIECE { least } else { stream.bytes.len() };
    }
    true
}
