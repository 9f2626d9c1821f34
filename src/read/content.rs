//! One entry's content, read at any position.

use std::io::{self, Read, Seek, SeekFrom};

use super::Archive;
use crate::format::BlockId;
use crate::format::entry::{Entry, Slice};
use crate::work::Buffer;
use crate::{Error, Result};

/// A file with duplicate chunks goes back and forth between blocks, so a few stay decoded.
const CACHE: u64 = 96 << 20;

/// The content of one entry, from [`Archive::read`]. Holes read as zeros.
///
/// Its errors convert back to [`Error`] with `From`.
pub struct EntryReader {
    archive: Archive,
    path: Box<[u8]>,
    /// Why nothing may be read.
    refusal: Option<Error>,
    slices: Vec<(u64, Slice)>,
    size: u64,
    position: u64,
    /// The block used last comes last.
    cache: Vec<(BlockId, Buffer)>,
}

impl std::fmt::Debug for EntryReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("EntryReader").field("position", &self.position).finish_non_exhaustive()
    }
}

/// What becomes of a file when a block that it needs fails.
pub fn lost(path: &[u8], cause: Error) -> Error {
    let what = if cause.kind() == crate::ErrorKind::Damaged { "lost" } else { "cannot be read" };
    cause.context(what).at(path)
}

impl EntryReader {
    pub(super) fn new(archive: Archive, entry: &Entry) -> Self {
        let (path, slices) = (entry.path.clone(), entry.slices_from(0).collect());
        Self {
            refusal: archive.require_own(entry).err(),
            archive,
            path,
            slices,
            size: entry.size(),
            position: 0,
            cache: Vec::new(),
        }
    }

    fn block(&mut self, block: BlockId) -> Result<&[u8]> {
        let cached = match self.cache.iter().position(|(cached, _)| *cached == block) {
            Some(at) => self.cache.remove(at),
            None => {
                let most = CACHE.min(self.archive.reader.ceiling / 4);
                while self.cache.len() > 16
                    || self.cache.iter().map(|(_, bytes)| bytes.len() as u64).sum::<u64>() > most
                {
                    self.cache.remove(0);
                }
                (block, self.archive.reader.content(self.archive.layout.block(block)?)?)
            }
        };
        self.cache.push(cached);
        Ok(&self.cache[self.cache.len() - 1].1)
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<usize> {
        self.refusal.clone().map_or(Ok(()), Err)?;
        let position = self.position;
        let next = self.slices.partition_point(|(at, slice)| at + u64::from(slice.len) <= position);
        match self.slices.get(next).copied() {
            Some((at, slice)) if at <= position => {
                let mut bytes = &slice.of(self.block(slice.block)?)?[(position - at) as usize..];
                Ok(bytes.read(buffer)?)
            }
            next => {
                let hole = next.map_or(self.size, |(at, _)| at).saturating_sub(position);
                Ok(io::repeat(0).take(hole).read(buffer)?)
            }
        }
    }
}

impl Read for EntryReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill(buffer).map_err(|cause| lost(&self.path, cause))?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for EntryReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position =
            position.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, "seek out of range"))?;
        Ok(self.position)
    }
}
