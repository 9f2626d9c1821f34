//! What all models share: the cut into parts, the `level` parameter, and the plain form for bytes that do not fit.

use std::marker::PhantomData;
use std::sync::Arc;

use lzar_base::codec::{
    Claim, Codec, CodecContext, CodecInfo, FileStart, Hint, Level, Param, Params, Registry, expect_len,
};
use lzar_base::{Cursor, Error, Put, Result};

use crate::back_ends::{BackEnds, Nature};
use crate::streams::{self, StreamReader, StreamWriter};

/// The most bytes that are modelled together.
const PART: usize = 32 << 20;

pub trait Model: Send + Sync + 'static {
    const NAME: &str;
    const SUMMARY: &str;
    /// The most working memory of the encoder and of the decoder, for each byte of a part.
    const MEMORY: [u64; 2];

    /// The note for a file that is clearly of this kind.
    fn claim(file: &FileStart<'_>) -> Option<Vec<u8>>;

    /// The best note for bytes that came without one.
    fn guess(bytes: &[u8]) -> Vec<u8>;

    /// Splits `input` into streams, or gives up with `None`. `hints` cover all of it, in order. Their notes may be any bytes.
    fn split(input: &[u8], hints: &[Hint], streams: &mut StreamWriter) -> Option<()>;

    /// Fills all of `output`.
    fn join(streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()>;
}

pub struct ModelCodec<M> {
    registry: Registry,
    model: PhantomData<M>,
}

impl<M: Model> ModelCodec<M> {
    pub fn shared(registry: &Registry) -> Arc<dyn Codec> {
        Arc::new(Self { registry: registry.clone(), model: PhantomData })
    }

    fn back_ends(&self, params: &Params) -> BackEnds<'_> {
        let level = Level::new(params.int("level") as u8).unwrap_or(Level::ULTRA);
        BackEnds { registry: &self.registry, level }
    }
}

/// Hints that cover all of `input` once, each with a note.
fn complete(input: &[u8], given: impl Iterator<Item = Hint>, guess: fn(&[u8]) -> Vec<u8>) -> Vec<Hint> {
    let guessed = |range: std::ops::Range<usize>| {
        let start = &input[range.start..range.end.min(range.start + 4 * FileStart::LEN)];
        Hint::new(range, 0, Claim::new(&guess(start)))
    };
    let (mut hints, mut at) = (Vec::new(), 0);
    for hint in given {
        if hint.range.start >= at {
            hints.extend((at < hint.range.start).then(|| guessed(at..hint.range.start)));
            at = hint.range.end;
            hints.push(if hint.claim.note().is_empty() { guessed(hint.range) } else { hint });
        }
    }
    hints.extend((at < input.len()).then(|| guessed(at..input.len())));
    hints
}

impl<M: Model> Codec for ModelCodec<M> {
    fn info(&self) -> CodecInfo {
        let help = "effort; from 8 on, streams are coded by bwt2 or lzma, and at 10 by cm";
        CodecInfo::builtin(M::NAME, 1, M::SUMMARY).param(Param::int("level", 1..=10, "3", help))
    }

    fn claim(&self, file: &FileStart<'_>) -> Option<Claim> {
        M::claim(file).map(|note| Claim::new(&note))
    }

    lzar_base::with_default_context!();

    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        cx: &CodecContext,
    ) -> Result<()> {
        let (back_ends, progress) = (self.back_ends(params), cx.with_total(input.len()));
        let hints = complete(input, Hint::cut(cx.hints(), 0..input.len(), 0), M::guess);
        for (start, part) in (0..).step_by(PART).zip(input.chunks(PART)) {
            let hints = Vec::from_iter(Hint::cut(&hints, start..start + part.len(), 0));
            let mut streams = StreamWriter::new(back_ends.level);
            let is_modelled = M::split(part, &hints, &mut streams).is_some() && streams.fits(part.len());
            output.varint(part.len() as u64);
            output.push(is_modelled.into());
            if !is_modelled {
                streams = StreamWriter::new(back_ends.level);
                streams.push(Nature::Text, part.to_vec());
            }
            streams.write(&back_ends, output, &cx.step(0..0))?;
            progress.advance(part.len())?;
        }
        Ok(())
    }

    fn decode_with(
        &self,
        params: &Params,
        input: &[u8],
        mut output: &mut [u8],
        cx: &CodecContext,
    ) -> Result<()> {
        let mut input = Cursor(input);
        while !output.is_empty() {
            let len = input.narrow("a part's length").ok().filter(|len| (1..=PART).contains(len));
            let part = len.and_then(|len| output.split_off_mut(..len));
            let part = part.ok_or_else(|| Error::damaged("a part has a wrong length"))?;
            let form = input.byte()?;
            streams::read(&mut input, part.len(), &self.back_ends(params), cx, |streams| match form {
                0 => streams.next().and_then(|plain| {
                    expect_len(plain.len(), part.len()).map(|()| part.copy_from_slice(plain))
                }),
                1 => M::join(streams, part),
                _ => Err(Error::damaged("a part has an unknown form")),
            })?;
        }
        input.finish()
    }

    fn encode_memory(&self, params: &Params, len: u64) -> u64 {
        let len = len.min(PART as u64);
        M::MEMORY[0] * len + self.back_ends(params).memory(len)[0] + (4 << 20)
    }

    fn decode_memory(&self, params: &Params, len: u64) -> u64 {
        let len = len.min(PART as u64);
        M::MEMORY[1] * len + self.back_ends(params).memory(len)[1] + (2 << 20)
    }
}
