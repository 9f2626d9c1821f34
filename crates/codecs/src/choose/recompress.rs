//! How `--best` and `--ultra` encode one block: first unpack what is recompressible, then choose the last codec.

use std::borrow::Cow;

use lzar_base::Result;
use lzar_base::codec::{Chain, CodecContext, Encoded, Level, Recipe, Registry};

use super::group::Group;
use super::trial;
use crate::{inflate, jpeg};

/// How many times `inflate` may be applied. A jar in a tar.gz needs two.
const DEPTH: usize = 2;
const AFTER_IMAGES: &str = "zstd:level=12";

/// What the block holds shows only once it is unpacked, so the job that encodes it chooses the chain.
struct Recompress {
    level: Level,
    group: Group,
    memory: u64,
}

/// The fewest bytes of JPEG or deflate streams that are worth recompressing in a block of `len`. Recompressing slows
/// decoding down.
fn worthwhile(level: Level, group: Group, len: usize) -> usize {
    1 + match level {
        Level::ULTRA => len / 500,
        _ if group.is_recompressed() => len / 100,
        _ => len / 12,
    }
}

pub(super) fn recipe(level: Level, group: Group, block: &[u8], memory: u64) -> Result<Box<dyn Recipe>> {
    let least = worthwhile(level, group, block.len());
    let has_packed =
        || jpeg::survey(block, jpeg::MOST_SAMPLES).0 >= least || inflate::has_streams(block, least);
    if level >= Level::BEST && has_packed() {
        // Reserves only what a block of this length is likely to need, so that other blocks can be encoded beside
        // it.
        let likely = (256 << 20) + block.len() as u64 * if group == Group::Jpeg { 12 } else { 200 };
        // The allocator keeps some of what each stage frees.
        return Ok(Box::new(Recompress { level, group, memory: (memory - memory / 8).min(likely) }));
    }
    Ok(Box::new(crate::registry().chain(&trial::spec(
        level,
        group,
        block,
        memory,
        &CodecContext::default(),
    ))?))
}

impl Recipe for Recompress {
    fn memory(&self, _: u64) -> u64 {
        self.memory
    }

    fn encode(&self, block: &[u8], encoded: &mut Encoded, cx: &CodecContext) -> Result<Chain> {
        let Self { level, group, memory } = *self;
        let mut done = Stages {
            registry: crate::registry(),
            bytes: block.into(),
            specs: Vec::new(),
            lengths: Vec::new(),
            memory,
        };
        // The progress, in percent, at which `inflate` ends and at which `jpeg` ends. These are rough.
        let (inflating, images) = if group == Group::Jpeg {
            (0, 90)
        } else if level == Level::BEST {
            (30, 40)
        } else {
            (10, 15)
        };
        let effort = if level == Level::BEST { 400 } else { 4000 };
        for depth in 0..DEPTH {
            let len = done.bytes.len() as u64;
            // The inflated text may take a sixth of the memory, since the last codec needs several times as much.
            let growth = (done.room() / 6 / len.max(1)).min(1024);
            let spec = (growth > 1).then(|| format!("inflate:growth={growth},effort={effort}"));
            match spec
                .filter(|_| inflate::has_streams(&done.bytes, worthwhile(level, group, done.bytes.len())))
            {
                Some(spec) => done.filter(spec, &cx.step(0..if depth == 0 { inflating } else { 0 }))?,
                None => break,
            }
        }
        let room = done.room().saturating_sub(6 * done.bytes.len().min(block.len()) as u64 + (8 << 20));
        let (bytes, samples) = jpeg::survey(&done.bytes, (room / 5).min(jpeg::MOST_SAMPLES));
        let others = done.bytes.len() - bytes;
        if bytes >= worthwhile(level, group, block.len()) {
            done.filter(format!("jpeg:samples={samples}"), &cx.step(inflating..images))?;
        }
        // If the block is nearly all images, little but their headers can still shrink. A quick codec then does as
        // well.
        let quick = Some(AFTER_IMAGES).filter(|_| level == Level::BEST && others < bytes / 50);
        let quick = quick.filter(|spec| done.registry.chain(spec).is_ok_and(|chain| done.fits(&chain)));
        let last =
            quick.map_or_else(|| trial::spec(level, group, &done.bytes, done.room(), cx), str::to_owned);
        done.finish(last, encoded, &cx.step(images..100))
    }
}

/// A chain that grows by one codec at a time, and its output so far.
struct Stages<'a> {
    registry: Registry,
    bytes: Cow<'a, [u8]>,
    specs: Vec<String>,
    lengths: Vec<usize>,
    memory: u64,
}

impl Stages<'_> {
    /// The memory for the next codec.
    fn room(&self) -> u64 {
        self.memory.saturating_sub(if self.specs.is_empty() { 0 } else { self.bytes.len() as u64 })
    }

    fn fits(&self, chain: &Chain) -> bool {
        chain.encode_memory(self.bytes.len() as u64) <= self.room()
    }

    fn run(&self, chain: &Chain, cx: &CodecContext) -> Result<Encoded> {
        let memory = self.memory - self.room() + chain.encode_memory(self.bytes.len() as u64);
        let (_held, mut encoded) = (cx.reserve(memory), Encoded::default());
        chain.encode_into(&self.bytes, &mut encoded, cx).map(|()| encoded)
    }

    fn push(&mut self, spec: String, encoded: Encoded) {
        self.specs.push(spec);
        self.lengths.extend(encoded.lengths);
        self.bytes = encoded.bytes.into();
    }

    /// Adds a filter, unless it lacks the memory or finds nothing to take.
    fn filter(&mut self, spec: String, cx: &CodecContext) -> Result<()> {
        let chain = self.registry.chain(&spec)?;
        if self.fits(&chain) {
            let encoded = self.run(&chain, cx)?;
            if !encoded.bytes.ends_with(&self.bytes) {
                self.push(spec, encoded);
            }
        }
        Ok(())
    }

    fn finish(mut self, last: String, encoded: &mut Encoded, cx: &CodecContext) -> Result<Chain> {
        if last != "store" || self.specs.is_empty() {
            let output = self.run(&self.registry.chain(&last)?, cx)?;
            self.push(last, output);
        }
        *encoded = Encoded { bytes: self.bytes.into_owned(), lengths: self.lengths };
        self.registry.chain(&self.specs.join("+"))
    }
}
