//! The container in which a model stores its header and its streams.

use std::borrow::Cow;

use lzar_base::codec::{CodecContext, Level};
use lzar_base::{Cursor, Error, Put, Result};

use crate::back_ends::{BackEnds, Nature, STORED};

/// Shorter streams are joined and coded together, since each coded stream pays for a frame and its tables.
const SHORT: usize = 128;
/// The method of a stream that lies in the pool of short ones.
const POOLED: u8 = 5;
const MOST_STREAMS: usize = 1 << 16;

/// What the streams of a part, and what a model builds from them, may take together.
fn allowance(len: usize) -> usize {
    4 * len + (64 << 10)
}

/// No stream is much longer than its part, which bounds the memory of its back end.
pub fn longest_stream(len: u64) -> u64 {
    len + len / 2 + (64 << 10)
}

pub struct StreamWriter {
    pub level: Level,
    /// For the model's own fields.
    pub header: Vec<u8>,
    streams: Vec<(Nature, Vec<u8>)>,
    charged: usize,
}

impl StreamWriter {
    pub fn new(level: Level) -> Self {
        Self { level, header: Vec::new(), streams: Vec::new(), charged: 0 }
    }

    pub fn push(&mut self, nature: Nature, stream: Vec<u8>) {
        self.charge(stream.len());
        self.streams.push((nature, stream));
    }

    /// Counts what the decoder will [charge](StreamReader::charge).
    pub fn charge(&mut self, bytes: usize) {
        self.charged += bytes;
    }

    /// Whether a decoder would accept this for a part of `len` bytes.
    pub fn fits(&self, len: usize) -> bool {
        let lens = || self.streams.iter().map(|(_, stream)| stream.len()).chain([self.header.len()]);
        let pool: usize = lens().filter(|&len| len < SHORT).sum();
        self.charged + self.header.len() <= allowance(len)
            && self.streams.len() + 2 <= MOST_STREAMS
            && lens().chain([pool]).all(|stream| stream as u64 <= longest_stream(len as u64))
    }

    pub fn write(mut self, back_ends: &BackEnds<'_>, output: &mut Vec<u8>, cx: &CodecContext) -> Result<()> {
        self.streams.insert(0, (Nature::Indexes, self.header));
        let short = self.streams.iter().map(|(_, stream)| stream).filter(|stream| stream.len() < SHORT);
        self.streams.insert(0, (Nature::Indexes, short.flatten().copied().collect()));
        let is_pooled = |at: usize| at > 0 && self.streams[at].1.len() < SHORT;
        // The longest go first, so that helper threads end at about the same time.
        let mut order = Vec::from_iter((0..self.streams.len()).filter(|&at| !is_pooled(at)));
        order.sort_by_key(|&at| std::cmp::Reverse(self.streams[at].1.len()));
        let memory = back_ends.memory(self.streams[order[0]].1.len() as u64)[0];
        let encode = |at: usize| Ok((at, back_ends.encode(self.streams[at].0, &self.streams[at].1, cx)?));
        let mut coded = back_ends.each(order, memory, cx, encode)?;
        coded.sort_by_key(|(at, _)| *at);
        let mut coded = coded.into_iter().map(|(_, coded)| coded);
        output.varint(self.streams.len() as u64);
        for (at, (_, stream)) in self.streams.iter().enumerate() {
            output.varint(stream.len() as u64);
            match (!is_pooled(at)).then(|| coded.next()).flatten() {
                _ if stream.is_empty() => {}
                None => output.push(POOLED),
                Some((STORED, _)) => {
                    output.push(STORED);
                    output.extend_from_slice(stream);
                }
                Some((method, bytes)) => {
                    output.push(method);
                    output.string(&bytes);
                }
            }
        }
        Ok(())
    }
}

pub struct StreamReader<'a> {
    pub header: Cursor<'a>,
    streams: std::vec::IntoIter<&'a [u8]>,
    allowance: usize,
}

impl<'a> StreamReader<'a> {
    pub fn next(&mut self) -> Result<&'a [u8]> {
        self.streams.next().ok_or_else(|| Error::damaged("a stream is missing"))
    }

    /// The next stream, which must have this length.
    pub fn exactly(&mut self, len: usize) -> Result<&'a [u8]> {
        let stream = self.next()?;
        require(stream.len() == len, "a stream has a wrong length").map(|()| stream)
    }

    /// A number from the header that is at most `most`.
    pub fn number(&mut self, most: usize) -> Result<usize> {
        let number = self.header.varint()?;
        require(number <= most as u64, "a number in the header is too large").map(|()| number as usize)
    }

    /// Takes memory that is about to be allocated from the part's allowance.
    pub fn charge(&mut self, bytes: usize) -> Result<()> {
        require(bytes <= self.allowance, "a part takes too much memory").map(|()| self.allowance -= bytes)
    }
}

#[inline(always)]
pub fn require(holds: bool, fault: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(fault)) }
}

#[cold]
pub fn damaged(fault: &'static str) -> Error {
    Error::damaged(fault)
}

/// Decodes the streams of a part of `len` bytes, and has `join` use them all.
pub fn read(
    input: &mut Cursor<'_>,
    len: usize,
    back_ends: &BackEnds<'_>,
    cx: &CodecContext,
    join: impl FnOnce(&mut StreamReader<'_>) -> Result<()>,
) -> Result<()> {
    let count: usize = input.narrow("the number of streams")?;
    require((2..=MOST_STREAMS).contains(&count), "a part has a wrong number of streams")?;
    let (mut stored, mut allowance) = (Vec::new(), allowance(len));
    for _ in 0..count {
        let stream_len = input.varint()?;
        let method = if stream_len == 0 { STORED } else { input.byte()? };
        let charge = if method == POOLED { 0 } else { stream_len };
        require(
            stream_len <= longest_stream(len as u64) && charge <= allowance as u64,
            "a stream is too long",
        )?;
        allowance -= charge as usize;
        let bytes = match method {
            STORED => input.take(stream_len)?,
            POOLED => &[],
            _ => input.string()?,
        };
        stored.push((method, bytes, stream_len as usize));
    }
    let mut order = Vec::from_iter((0..count).filter(|&at| !matches!(stored[at].0, STORED | POOLED)));
    order.sort_by_key(|&at| std::cmp::Reverse(stored[at].2));
    let memory = back_ends.memory(order.first().map_or(0, |&at| stored[at].2 as u64))[1];
    let decode = |at: usize| Ok((at, back_ends.decode(stored[at], cx)?));
    let mut decoded = Vec::from_iter(stored.iter().map(|(_, bytes, _)| Cow::Borrowed(*bytes)));
    for (at, bytes) in back_ends.each(order, memory, cx, decode)? {
        decoded[at] = bytes.into();
    }
    require(stored[0].0 != POOLED, "the pool lies in itself")?;
    let mut pool = Cursor(&decoded[0]);
    let stream =
        |at: usize| if stored[at].0 == POOLED { pool.take(stored[at].2 as u64) } else { Ok(&*decoded[at]) };
    let streams = (1..count).map(stream).collect::<Result<Vec<_>>>()?;
    let mut reader = StreamReader { header: Cursor::default(), streams: streams.into_iter(), allowance };
    reader.header = Cursor(reader.next()?);
    join(&mut reader)?;
    require(pool.is_empty() && reader.header.is_empty() && reader.streams.len() == 0, "streams are left over")
}
