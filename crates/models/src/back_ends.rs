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
/// A text up to this long is quickly coded several times.
const SHORT: usize = 256 << 10;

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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Coder {
    /// zstd's Huffman coder alone, with no search for matches.
    Huffman,
    /// zstd as this level uses it. On short symbols, more effort does not always gain.
    Zstd(Level),
    Method(u8),
}

struct Trial {
    /// Each coder that has beaten those before it. A short stream needs no trial, and then these are all.
    leaders: Vec<Coder>,
    has_run: bool,
}

impl Trial {
    fn finalists(mut self) -> Vec<Coder> {
        if self.has_run { Vec::from_iter(self.leaders.pop()) } else { self.leaders }
    }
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
        let (method, chain) = match coder {
            Coder::Huffman => return Ok((ZSTD, huffman(stream)?)),
            Coder::Zstd(level) => (ZSTD, self.registry.chain(level.zstd())?),
            Coder::Method(method) => (method, self.chain(method)?),
        };
        let mut encoded = Encoded::default();
        chain.encode_into(stream, &mut encoded, cx)?;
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

    /// The coders that get the whole stream. Above the default, a level tries what the lower ones would too, where that is
    /// cheap, so that its output is no longer.
    fn finalists(&self, nature: Nature, stream: &[u8], cx: &CodecContext) -> Result<Vec<Coder>> {
        let quick = Coder::Zstd(self.level.min(Level::DEFAULT));
        let each_level = || (3..=self.level.get().min(7)).filter_map(Level::new).map(Coder::Zstd);
        let best =
            |least| Ok::<_, Error>(self.trial(&[Coder::Huffman, quick], stream, least, cx)?.finalists());
        let mut finalists = match (nature, self.level > Level::DEFAULT) {
            (Nature::Text, true) if stream.len() <= SHORT => each_level().collect(),
            (Nature::Text, _) => vec![Coder::Zstd(self.level)],
            // The lowest level takes only long matches, which often suits indexes best.
            (Nature::Indexes, true) => {
                each_level().chain([Coder::Zstd(Level::FAST), Coder::Huffman]).collect()
            }
            (Nature::Indexes, false) => best(128 << 10)?,
            (Nature::Symbols, is_thorough) => match best(4 << 10)? {
                coders if is_thorough && coders.contains(&quick) => {
                    each_level().chain([Coder::Huffman]).collect()
                }
                coders => coders,
            },
        };
        let strong: &[u8] = match self.level {
            Level::ULTRA => &[BWT2, CM],
            Level::BEST => &[BWT2, LZMA],
            level if level.is_strong() => &[BWT2],
            _ => return Ok(finalists),
        };
        let strong = Vec::from_iter(strong.iter().map(|&method| Coder::Method(method)));
        let winners = match nature {
            Nature::Symbols => {
                self.trial(&[&[Coder::Huffman], &strong[..]].concat(), stream, 16 << 10, cx)?
            }
            _ => self.trial(&strong, stream, 512 << 10, cx)?,
        };
        finalists.extend(winners.leaders.into_iter().filter(|coder| strong.contains(coder)));
        Ok(finalists)
    }

    /// Tries `coders`, the quickest first, on a sample of at least `least` bytes.
    fn trial(&self, coders: &[Coder], stream: &[u8], least: usize, cx: &CodecContext) -> Result<Trial> {
        let len = (stream.len() / 128).max(least);
        if coders.len() == 1 || stream.len() <= 2 * len {
            return Ok(Trial { leaders: coders.into(), has_run: false });
        }
        let sample =
            [1, 3].map(|quarter| &stream[quarter * stream.len() / 4 - len / 4..][..len / 2]).concat();
        // Coding must save a 50th, and a slower coder must save a 100th more than the quicker ones.
        let (mut leaders, mut least) = (Vec::new(), sample.len() - sample.len() / 50);
        for &coder in coders {
            let size = match coder {
                // Its table would weigh more in the sample than in the stream.
                Coder::Huffman => (Histogram::of(&sample).huffman_bits() / 8 / UNIT) as usize,
                _ => self.run(coder, &sample, cx)?.1.len(),
            };
            if size < least {
                leaders.push(coder);
                least = size - size / 100;
            }
        }
        Ok(Trial { leaders, has_run: true })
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
