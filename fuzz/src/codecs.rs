//! Specs, samples and decoders for the codecs' targets.

use lzar_base::codec::{Chain, CodecInfo, Encoded, FileStart, Registry};
use lzar_base::{Cursor, Put, Result};
use lzar_codecs::conformance::inputs::{self, Numbers};
use lzar_codecs::conformance::{specs, typed};

use crate::REGISTRY;
use crate::inputs::Dice;

pub const MODELS: [&str; 5] = ["audio", "json", "table", "numbers", "bundle"];

/// A spec that the codec accepts. Its choices come from a length-prefixed run of the dice, so that changing the
/// parameters does not shift the choices after them.
pub fn draw_spec(registry: &Registry, info: &CodecInfo, dice: &mut Dice<'_>) -> String {
    let mut own = Dice(dice.bytes(256));
    // An odd factor spreads a byte over 64 bits, and still lets it reach every small remainder.
    specs::draw_spec(registry, info, &mut || u64::from(own.byte()).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

/// A well-coded stream with drawn inner fields, and its decoded length. Only `bwt` needs this: its coder refuses a
/// mutated stream before the fields are used.
pub fn forge_stream(codec: &str, dice: &mut Dice<'_>) -> Option<(Vec<u8>, usize)> {
    (codec == "bwt").then(|| {
        let (numbers, times) =
            (std::array::from_fn(|_| dice.number()), dice.pick(&[1, 1, 1, 1, 1, 1, 3, 60]));
        lzar_codecs::bwt::forge::stream(numbers, dice.0.repeat(times))
    })
}

/// One input of each kind that the conformance checks use.
pub fn samples(seed: usize) -> Vec<Vec<u8>> {
    inputs::small(&mut Numbers::new(seed)).into_iter().map(|input| input.bytes).collect()
}

/// The typed files that a codec claims.
pub fn typed_samples(codec: &str) -> Vec<Vec<u8>> {
    let files = [32, 120].into_iter().flat_map(|rows| typed::files(&mut Numbers::new(rows), rows));
    let is_claimed = |file: &typed::File| {
        REGISTRY
            .claim(&FileStart::new(file.name.as_bytes(), &file.bytes))
            .is_some_and(|(_, info, _)| info.name() == codec)
    };
    files.filter(is_claimed).map(|file| file.bytes).collect()
}

/// A model's output with its zstd streams unpacked, so that a change reaches the model and not just zstd. Other
/// codecs' output stays as it is.
pub fn with_stored_streams(codec: &str, coded: &[u8]) -> Vec<u8> {
    let (mut from, mut to, zstd) =
        (Cursor(coded), Vec::new(), REGISTRY.chain("zstd").expect("it is built in"));
    let mut part = || -> Result<bool> {
        let (len, form, count) = (from.varint()?, from.byte()?, from.varint()?);
        [len, form.into(), count].into_iter().for_each(|field| to.varint(field));
        for _ in 0..count {
            let len = from.varint()?;
            to.varint(len);
            match (len > 0).then(|| from.byte()).transpose()? {
                None => {}
                Some(5) => to.push(5),
                Some(0) => to.extend([0].iter().chain(from.take(len)?)),
                Some(1) => {
                    let stream = Encoded { bytes: from.string()?.to_vec(), lengths: vec![len as usize] };
                    to.extend([0].into_iter().chain(zstd.decode(&stream)?));
                }
                Some(method) => {
                    to.push(method);
                    to.string(from.string()?);
                }
            }
        }
        Ok(from.is_empty())
    };
    if !MODELS.contains(&codec) || coded.is_empty() {
        return coded.to_vec();
    }
    while !part().expect("the encoder follows the spec") {}
    to
}

/// Whether two chains would write the same block header.
pub fn specs_agree(a: &Chain, b: &Chain) -> bool {
    a.stages().iter().map(|stage| stage.header()).eq(b.stages().iter().map(|stage| stage.header()))
}

/// A chain as a reader has it: made from the block header, without the tuning parameters.
#[derive(Debug)]
pub struct Decoder(Chain);

impl Decoder {
    /// The decoder for what `chain` encodes.
    pub fn new(registry: &Registry, chain: &Chain) -> Result<Self> {
        let stages = chain.stages().iter().map(|stage| registry.stage(&stage.header()));
        Ok(Self(Chain::new(stages.collect::<Result<_>>()?)))
    }

    /// Runs a chain of one codec on any bytes, into a buffer that is full of `junk`.
    pub fn decode_over(&self, stream: &[u8], len: usize, junk: u8) -> Result<Vec<u8>> {
        let mut output = vec![junk; len];
        self.0.decode_into(stream, &[len], &mut output, &Default::default()).map(|()| output)
    }

    /// The memory that a chain of one codec declares for decoding to `len` bytes.
    pub fn memory(&self, len: usize) -> u64 {
        self.0.decode_memory(&[len])
    }

    /// Reverses [`Chain::encode`].
    pub fn decode(&self, encoded: &Encoded) -> Result<Vec<u8>> {
        self.0.decode(encoded)
    }
}
