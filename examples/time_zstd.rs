//! Times libzstd alone, from memory to memory, on the blocks of an archive, and prints a line of JSON.
//!
//! It takes each block whose only stage is zstd. Stored blocks are no work, and those of any other chain
//! are only counted. The archive is read as spec/FORMAT.md describes it, without its checksums.

use std::hint::black_box;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use lzar::{Chain, Encoded, Registry};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const MAGIC: &[u8] = b"\x89LZAR\r\n\x1a\n\0\x01\0";
const MARK: &[u8] = b"\xa7lzr";
const FILE_HEADER: u64 = 24;
const RECORD_HEADER: u64 = 64;
const BLOCK_KIND: u16 = 6;
const HASH: u64 = 32;
const LARGEST_BLOCK: u64 = 1 << 30;

/// The bytes that are still to be read.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        Ok(self.0.split_off(..usize::try_from(len)?).ok_or("the archive is cut short")?)
    }

    fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.take(1)?[0];
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err("a number is too long".into())
    }

    fn text(&mut self) -> Result<&'a str> {
        let len = self.varint()?;
        Ok(std::str::from_utf8(self.take(len)?)?)
    }
}

/// What a block's head says, as far as its first stage.
struct Head<'a> {
    stages: u64,
    codec: &'a str,
    tuning: &'a str,
    len: u64,
}

impl<'a> Head<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut head = Cursor(bytes);
        let (_number, _hash, stages) = (head.varint()?, head.take(HASH)?, head.varint()?);
        let (codec, _version, _params) = (head.text()?, head.varint()?, head.text()?);
        Ok(Self { stages, codec, tuning: head.text()?, len: head.varint()? })
    }
}

/// The head and the body of each block.
fn records(archive: &[u8]) -> Result<Vec<(Head<'_>, &[u8])>> {
    if !archive.starts_with(MAGIC) {
        return Err("this is not an lzar archive of version 1".into());
    }
    let (mut rest, mut found) = (Cursor(archive), Vec::new());
    rest.take(FILE_HEADER)?;
    while !rest.0.is_empty() {
        let header = rest.take(RECORD_HEADER)?;
        if !header.starts_with(MARK) {
            return Err("a record lacks its mark".into());
        }
        let head = rest.take(u32::from_le_bytes(header[40..44].try_into()?).into())?;
        let body = rest.take(u64::from_le_bytes(header[32..40].try_into()?))?;
        if u16::from_le_bytes(header[4..6].try_into()?) == BLOCK_KIND {
            found.push((Head::parse(head)?, body));
        }
    }
    Ok(found)
}

struct Block {
    chain: Chain,
    decoded: Vec<u8>,
    encoded: Encoded,
}

impl Block {
    /// Fails unless encoding gives the archive's own bytes again, which shows that the work is the same.
    fn load(registry: &Registry, head: &Head, body: &[u8]) -> Result<Self> {
        let chain = registry.chain(&format!("zstd:{}", head.tuning))?;
        let decoded = zstd::bulk::decompress(body, head.len.min(LARGEST_BLOCK) as usize)?;
        let encoded = chain.encode(&decoded)?;
        if encoded.bytes() != body {
            return Err(format!("{chain} gives other bytes than the lzar that wrote the archive").into());
        }
        Ok(Self { chain, decoded, encoded })
    }
}

/// The seconds that `threads` threads need for all blocks, each taking the next that is left.
/// An output is dropped at once, so that its memory serves the next block as lzar's buffers do.
fn time<T>(
    blocks: &[Block],
    threads: usize,
    work: impl Fn(&Block) -> lzar::Result<T> + Sync,
) -> lzar::Result<f64> {
    if blocks.is_empty() {
        return Ok(0.0);
    }
    let next = AtomicUsize::new(0);
    let worker = || -> lzar::Result<()> {
        while let Some(block) = blocks.get(next.fetch_add(1, Ordering::Relaxed)) {
            black_box(work(block)?);
        }
        Ok(())
    };
    let start = Instant::now();
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().try_for_each(|worker| worker.join().expect("a worker does not panic"))
    })?;
    Ok(start.elapsed().as_secs_f64())
}

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [archive, threads] = &arguments[..] else {
        return Err("usage: time_zstd ARCHIVE THREADS".into());
    };
    let threads = threads.to_string_lossy().parse::<NonZeroUsize>()?.get();
    let (archive, registry) = (std::fs::read(archive)?, Registry::new());
    let (mut blocks, mut stored, mut other) = (Vec::new(), 0u64, 0u64);
    for (head, body) in records(&archive)? {
        match (head.stages, head.codec) {
            (1, "zstd") => blocks.push(Block::load(&registry, &head, body)?),
            (1, "store") => stored = stored.saturating_add(head.len),
            _ => other = other.saturating_add(head.len),
        }
    }
    drop(archive);
    let encode = time(&blocks, threads, |block| block.chain.encode(&block.decoded))?;
    let decode = time(&blocks, threads, |block| block.chain.decode(&block.encoded))?;
    let row = serde_json::json!({
        "blocks": blocks.len(), "zstd_bytes": blocks.iter().map(|block| block.decoded.len()).sum::<usize>(),
        "stored_bytes": stored, "other_bytes": other, "encode_seconds": encode, "decode_seconds": decode,
    });
    println!("{row}");
    Ok(())
}
