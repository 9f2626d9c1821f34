//! Cuts content into chunks at places that the content itself decides.

use std::io;
use std::sync::Arc;

use fastcdc::v2020::{MASKS, cut, cut_gear};
use lzar_base::{Result, crc};
use lzar_crypto::Gear;

use super::content::{Content, Span};
use super::fingerprint::Fingerprint;
use crate::read::Archive;

/// No boundary is sought in a chunk's first bytes, which makes the search four times faster.
const LEAST_CHUNK: usize = 48 << 10;
const LARGEST_CHUNK: usize = 256 << 10;
/// One position in 16 KiB is a boundary.
const MASK: u64 = MASKS[14];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Chunk {
    pub len: u32,
    /// For the chunk list. It and `print` are 0 where duplicates are not sought.
    pub crc: u32,
    pub print: Fingerprint,
}

#[derive(Clone)]
pub struct Chunker {
    /// No more than a block holds.
    largest: usize,
    dedup: bool,
    /// A sealed archive's own table, so that the lengths of its chunks cannot be foretold from the content.
    gear: Option<Arc<Gear>>,
}

impl Chunker {
    pub fn new(block_size: usize, dedup: bool, gear: Option<Gear>) -> Self {
        Self { largest: block_size.min(LARGEST_CHUNK), dedup, gear: gear.map(Arc::new) }
    }

    /// Cuts as the chosen state of `archive` was cut.
    pub fn of(archive: &Archive) -> Result<Self> {
        let block_size = archive.states()?.last().and_then(|state| state.begin.block_size);
        let gear = archive.reader.keyring.unlocked().map(|unlocked| unlocked.secrets.gear());
        Ok(Self::new(block_size.map_or(LARGEST_CHUNK, |size| size as usize), true, gear))
    }

    /// Shows `visit` each chunk of `content`, with its offset.
    pub fn cut(
        &self,
        content: &mut dyn Content,
        mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let (mut buffer, mut uncut, mut offset) = (vec![0; 2 * self.largest], 0..0, 0);
        loop {
            buffer.copy_within(uncut.clone(), 0);
            let span = content.next(&mut buffer[uncut.len()..])?;
            let count = if let Span::Data(count) = span { count } else { 0 };
            uncut = 0..uncut.len() + count;
            while uncut.len() >= self.largest || (count == 0 && !uncut.is_empty()) {
                let len = self.first_len(&buffer[uncut.clone()]);
                visit(offset, &buffer[uncut.start..][..len])?;
                (uncut.start, offset) = (uncut.start + len, offset + len as u64);
            }
            match span {
                Span::End => return Ok(()),
                Span::Hole(len) => offset += len,
                Span::Data(_) => {}
            }
        }
    }

    pub fn largest(&self) -> usize {
        self.largest
    }

    pub fn finds_duplicates(&self) -> bool {
        self.dedup
    }

    /// The length of the first chunk in `bytes`. `bytes` must be at least [`Self::largest`] long, or reach the end of
    /// their run of data, so that a cut never depends on how much was read at a time.
    pub fn first_len(&self, bytes: &[u8]) -> usize {
        let window = &bytes[..bytes.len().min(self.largest)];
        let (least, most, shifted) = (LEAST_CHUNK, LARGEST_CHUNK, MASK << 1);
        match &self.gear {
            _ if !self.dedup => window.len(),
            None => cut(window, least, least, most, MASK, MASK, shifted, shifted).1,
            Some(gear) => {
                cut_gear(window, least, least, most, MASK, MASK, shifted, shifted, &gear[0], &gear[1]).1
            }
        }
    }

    pub fn describe(&self, bytes: &[u8]) -> Chunk {
        let unhashed = Chunk { len: bytes.len() as u32, ..Chunk::default() };
        if self.dedup {
            Chunk { crc: crc(bytes), print: Fingerprint::of(bytes), ..unhashed }
        } else {
            unhashed
        }
    }

    /// The chunks that start in the first `up_to` of `bytes`.
    pub fn chunks(&self, bytes: &[u8], up_to: usize) -> impl Iterator<Item = Chunk> {
        let mut at = 0;
        std::iter::from_fn(move || {
            let rest = bytes.get(at..).filter(|_| at < up_to)?;
            let chunk = self.describe(&rest[..self.first_len(rest)]);
            at += chunk.len as usize;
            Some(chunk)
        })
    }
}
