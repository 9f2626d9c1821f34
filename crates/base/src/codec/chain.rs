//! Codecs with their parameters, applied one after another.

use std::fmt;
use std::sync::Arc;

use super::{Codec, CodecContext, Params};
use crate::{Error, Result};

pub(crate) const MAX_STAGES: usize = crate::limits::CHAIN as usize;

/// A codec and its parameters, as a record names them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StageHeader {
    pub name: String,
    pub version: u32,
    /// The parameters that shape the bitstream.
    pub params: String,
    /// The parameters that tuned the encoder, for information.
    pub tuning: String,
}

/// One codec with its parameters.
#[derive(Clone)]
pub struct Stage {
    pub codec: Arc<dyn Codec>,
    pub params: Params,
}

impl Stage {
    pub fn header(&self) -> StageHeader {
        let info = self.params.info();
        let (params, tuning) = (self.params.stored(false), self.params.stored(true));
        StageHeader { name: info.name.clone(), version: info.version, params, tuning }
    }
}

/// A parsed spec, ready to run. Made by [`Registry::chain`](crate::codec::Registry::chain); displays as a spec.
#[derive(Clone)]
pub struct Chain {
    stages: Vec<Stage>,
}

/// The output of [`Chain::encode`], with the lengths that decoding needs.
#[derive(Clone, Debug, Default)]
pub struct Encoded {
    #[doc(hidden)]
    pub bytes: Vec<u8>,
    /// The length of each stage's input.
    #[doc(hidden)]
    pub lengths: Vec<usize>,
}

impl Encoded {
    /// The last codec's output.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl Chain {
    /// `stages` is not empty.
    #[doc(hidden)]
    pub fn new(stages: Vec<Stage>) -> Self {
        Self { stages }
    }

    #[doc(hidden)]
    pub fn stages(&self) -> &[Stage] {
        &self.stages
    }

    #[doc(hidden)]
    pub fn is_store(&self) -> bool {
        matches!(&self.stages[..], [stage] if stage.params.info().name() == "store")
    }

    /// The names of its codecs, joined by `+`.
    #[doc(hidden)]
    pub fn names(&self) -> String {
        Vec::from_iter(self.stages.iter().map(|stage| stage.params.info().name())).join("+")
    }

    /// Encodes `input` as one block.
    pub fn encode(&self, input: &[u8]) -> Result<Encoded> {
        let mut encoded = Encoded::default();
        self.encode_into(input, &mut encoded, &CodecContext::default())?;
        Ok(encoded)
    }

    /// Reverses [`Chain::encode`].
    pub fn decode(&self, encoded: &Encoded) -> Result<Vec<u8>> {
        if encoded.lengths.len() != self.stages.len() {
            return Err(Error::invalid("the data was encoded by another chain"));
        }
        let mut output = vec![0; encoded.lengths[0]];
        self.decode_into(&encoded.bytes, &encoded.lengths, &mut output, &CodecContext::default())?;
        Ok(output)
    }

    /// About the most memory that encoding or decoding `len` bytes takes, besides those bytes.
    pub fn memory(&self, len: usize) -> u64 {
        let bounds = self.length_bounds(len as u64).into_iter().take(self.stages.len());
        let decoding =
            self.decode_memory(&Vec::from_iter(bounds.map(|len| len as usize))).saturating_add(len as u64);
        self.encode_memory(len as u64).max(decoding)
    }

    /// Encodes into a buffer that may be reused.
    #[doc(hidden)]
    pub fn encode_into(&self, input: &[u8], encoded: &mut Encoded, context: &CodecContext) -> Result<()> {
        let _held = context.reserve(self.encode_memory(input.len() as u64));
        encoded.lengths.clear();
        let mut previous: Option<Vec<u8>> = None;
        for (i, Stage { codec, params }) in self.stages.iter().enumerate() {
            let mut between = (i + 1 < self.stages.len()).then(|| context.take_spare());
            // Filters are quick, so the last codec alone shows the progress.
            let step = context.step(if between.is_none() { 0..100 } else { 0..0 });
            let step = step.with_hints(if i == 0 { context.hints() } else { &[] });
            let (from, to) =
                (previous.as_deref().unwrap_or(input), between.as_mut().unwrap_or(&mut encoded.bytes));
            to.clear();
            encoded.lengths.push(from.len());
            codec.encode_with(params, from, to, &step).map_err(|error| error.context(&params.info().name))?;
            context.keep_spare(std::mem::replace(&mut previous, between));
        }
        Ok(())
    }

    /// `lengths` has each stage's decoded length; the first is `output`'s.
    #[doc(hidden)]
    pub fn decode_into(
        &self,
        input: &[u8],
        lengths: &[usize],
        output: &mut [u8],
        context: &CodecContext,
    ) -> Result<()> {
        let mut previous: Option<Vec<u8>> = None;
        for (i, Stage { codec, params }) in self.stages.iter().enumerate().rev() {
            let mut between = (i > 0).then(|| resized(context.take_spare(), lengths[i])).transpose()?;
            let (from, to) = (previous.as_deref().unwrap_or(input), between.as_deref_mut().unwrap_or(output));
            codec
                .decode_with(params, from, to, context)
                .map_err(|error| error.context(&params.info().name))?;
            context.keep_spare(std::mem::replace(&mut previous, between));
        }
        Ok(())
    }

    /// The most memory that encoding `len` bytes takes, besides the input.
    #[doc(hidden)]
    pub fn encode_memory(&self, len: u64) -> u64 {
        let lengths = self.length_bounds(len);
        let stage = |(i, Stage { codec, params }): (usize, &Stage)| {
            // In a chain of several codecs, a stage holds its input as well as its output.
            let held =
                if self.stages.len() > 1 { lengths[i].saturating_add(lengths[i + 1]) } else { lengths[1] };
            codec.encode_memory(params, lengths[i]).saturating_add(held)
        };
        self.stages.iter().enumerate().map(stage).max().unwrap_or(0)
    }

    /// The longest input of each stage, and the longest output of the last.
    fn length_bounds(&self, len: u64) -> Vec<u64> {
        let mut lengths = vec![len];
        self.stages.iter().for_each(|Stage { params, .. }| {
            lengths.push((params.info().longest_output)(&|name| params.int(name), lengths[lengths.len() - 1]))
        });
        lengths
    }

    /// The most memory that decoding takes, besides the stored bytes and the output.
    #[doc(hidden)]
    pub fn decode_memory(&self, lengths: &[usize]) -> u64 {
        let between = |i: usize| lengths.get(i).filter(|_| i > 0).map_or(0, |&len| len as u64);
        let stage = |(i, stage): (usize, &Stage)| {
            let working = stage.codec.decode_memory(&stage.params, lengths[i] as u64);
            working.saturating_add(between(i)).saturating_add(between(i + 1))
        };
        self.stages.iter().enumerate().map(stage).max().unwrap_or(0)
    }
}

/// `bytes` with another length, and arbitrary content.
fn resized(mut bytes: Vec<u8>, len: usize) -> Result<Vec<u8>> {
    // With a little to spare, it fits the next block too.
    let more = if len > bytes.capacity() { len + (len / 16).min(1 << 20) - bytes.len() } else { 0 };
    bytes.try_reserve_exact(more).map_err(|_| Error::limit("out of memory"))?;
    bytes.resize(len, 0);
    Ok(bytes)
}

impl fmt::Display for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (i, Stage { params, .. }) in self.stages.iter().enumerate() {
            let typed = params.typed();
            let (plus, colon) = (if i == 0 { "" } else { "+" }, if typed.is_empty() { "" } else { ":" });
            write!(f, "{plus}{}{colon}{typed}", params.info().name)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
