//! Codes one stream of bytes, with the back end that suits it and the level.

use std::cell::Cell;

use lzar_base::codec::{Chain, CodecContext, Encoded, Level, Registry};
use lzar_base::{Error, Result};
use zstd::zstd_safe::{self, CCtx, CParameter, ParamSwitch};

use crate::estimate::{Histogram, UNIT};
use crate::streams::{damaged, longest_stream};

pub const STORED: u8 = 0;
const ZSTD: u8 = 1;
const BWT2: u8 = 2;
const LZMA: u8 = 3;
const CM: u8 = 4;

/// What a model expects of a stream.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Nature {
    /// Bytes that are mostly independent of each other, such as exponents or residuals. Often they are plain noise.
    Symbols,
    /// Bytes that may repeat in runs or phrases.
    Indexes,
    Text,
}

pub struct BackEnds<'a> {
    pub registry: &'a Registry,
    pub level: Level,
}

#[derive(Clone, Copy)]
enum Coder {
    /// zstd's Huffman coder alone, with no search for matches.
    Huffman,
    Method(u8),
}

impl BackEnds<'_> {
    fn chain(&self, method: u8) -> Result<Chain> {
        match method {
            ZSTD => self.registry.chain(self.level.zstd()),
            BWT2 if self.level.is_strong() => self.registry.chain("bwt2"),
            LZMA if self.level.is_strong() => self.registry.chain("lzma:dict=32M,level=6,pb=0"),
            CM if self.level == Level::ULTRA => self.registry.chain("cm:table=256M"),
            _ => Err(damaged("a stream has a method that its level does not allow")),
        }
    }

    /// The most memory for encoding and for decoding one stream of a part of `len` bytes.
    pub fn memory(&self, len: u64) -> [u64; 2] {
        let (len, chains) = (longest_stream(len), (ZSTD..=CM).filter_map(|method| self.chain(method).ok()));
        chains.fold([0, 0], |[encode, decode], chain| {
            [encode.max(chain.encode_memory(len)), decode.max(chain.decode_memory(&[len as usize]))]
        })
    }

    /// Runs a job for each stream. Only the slower levels are worth a helper thread.
    pub fn each<T: Send>(
        &self,
        streams: Vec<usize>,
        memory: u64,
        cx: &CodecContext,
        job: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        if self.level > Level::DEFAULT {
            cx.in_parallel(streams, memory, job)
        } else {
            streams.into_iter().map(job).collect()
        }
    }

    fn run(&self, coder: Coder, stream: &[u8], cx: &CodecContext) -> Result<(u8, Vec<u8>)> {
        let Coder::Method(method) = coder else { return Ok((ZSTD, huffman(stream)?)) };
        let mut encoded = Encoded::default();
        self.chain(method)?.encode_into(stream, &mut encoded, cx)?;
        Ok((method, encoded.bytes))
    }

    /// The method and the coded bytes. A stream that is to be stored is not copied.
    pub fn encode(&self, nature: Nature, stream: &[u8], cx: &CodecContext) -> Result<(u8, Vec<u8>)> {
        let mut best = (STORED, Vec::new());
        for coder in self.finalists(nature, stream, cx)? {
            let coded = self.run(coder, stream, cx)?;
            if coded.1.len() + 3 < if best.0 == STORED { stream.len() } else { best.1.len() + 3 } {
                best = coded;
            }
        }
        Ok(best)
    }

    /// The coders that get the whole stream. A long stream has a trial on a sample first.
    fn finalists(&self, nature: Nature, stream: &[u8], cx: &CodecContext) -> Result<Vec<Coder>> {
        let methods: &[u8] = match self.level {
            Level::ULTRA => &[ZSTD, BWT2, CM],
            Level::BEST => &[ZSTD, BWT2, LZMA],
            level if level.is_strong() => &[ZSTD, BWT2],
            _ => &[ZSTD],
        };
        let mut coders = Vec::from_iter(methods.iter().map(|&method| Coder::Method(method)));
        if nature != Nature::Text {
            coders.insert(0, Coder::Huffman);
        }
        let sample_len = match nature {
            Nature::Symbols => (stream.len() / 128).max(4 << 10),
            _ => (stream.len() / 16).max(128 << 10),
        } * if self.level.is_strong() { 4 } else { 1 };
        if coders.len() == 1 || stream.len() <= 2 * sample_len {
            return Ok(coders);
        }
        let sample =
            [1, 3].map(|quarter| &stream[quarter * stream.len() / 4 - sample_len / 4..][..sample_len / 2]);
        let sample = sample.concat();
        // Coding must save a 50th, and a slower coder must save a 100th more than the quicker ones.
        let (mut chosen, mut least) = (None, sample.len() - sample.len() / 50);
        for coder in coders {
            let size = match coder {
                // Its table would weigh more in the sample than in the stream.
                Coder::Huffman => (Histogram::of(&sample).huffman_bits() / 8 / UNIT) as usize,
                Coder::Method(_) => self.run(coder, &sample, cx)?.1.len(),
            };
            if size < least {
                (chosen, least) = (Some(coder), size - size / 100);
            }
        }
        Ok(Vec::from_iter(chosen))
    }

    pub fn decode(&self, (method, coded, len): (u8, &[u8], usize), cx: &CodecContext) -> Result<Vec<u8>> {
        let (chain, mut stream) = (self.chain(method)?, vec![0; len]);
        chain.decode_into(coded, &[len], &mut stream, cx).map(|()| stream)
    }
}

/// A zstd frame in which nearly every byte is a literal.
fn huffman(stream: &[u8]) -> Result<Vec<u8>> {
    thread_local!(static KEPT: Cell<Option<CCtx<'static>>> = const { Cell::new(None) });
    let fresh = || {
        let mut context = CCtx::try_create()?;
        // The lowest level looks for a match only once in each of its blocks.
        context.set_parameter(CParameter::CompressionLevel(zstd_safe::min_c_level())).ok()?;
        context.set_parameter(CParameter::LiteralCompressionMode(ParamSwitch::Enable)).ok()?;
        Some(context)
    };
    let mut frame = Vec::with_capacity(zstd_safe::compress_bound(stream.len()));
    // With room for the output, only a lack of memory makes it fail.
    let used =
        KEPT.take().or_else(fresh).and_then(|mut it| it.compress2(&mut frame, stream).ok().map(|_| it));
    KEPT.set(Some(used.ok_or_else(|| Error::limit("out of memory"))?));
    Ok(frame)
}
