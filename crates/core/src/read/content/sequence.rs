//! The content of many entries in a given order, with each block decoded once.
//!
//! Blocks come through the archive's cache. The order is known in advance, so they are decoded ahead, held until their
//! last use and then dropped from the cache too. When memory is short, the parts of a block that are still needed go
//! to a temporary file, scrambled.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;

use lzar_base::sys::Positioned;
use lzar_base::work::{Buffer, Pool, Ticket};
use lzar_base::{BlockId, Entry, Error, Extent, Result, Slice};
use lzar_crypto::Scrambler;

use super::blocks::Blocks;
use super::entry_reader::lost;
use super::schedule::{Reservation, Schedule};
use crate::read::archive::Archive;

/// Calls `visit` with each of `entries` and its content, in order.
pub fn read_each(
    archive: &Archive,
    entries: &[Entry],
    mut visit: impl FnMut(&Entry, &mut dyn Read) -> Result<()>,
) -> Result<()> {
    let events = archive.reader.options.events();
    let mut origins = entries.chunk_by(|a, b| a.origin == b.origin);
    origins.try_for_each(|alike| archive.require_own(&alike[0]))?;
    archive.require_codecs(entries)?;
    let mut sequence = Sequence::new(archive, entries);
    for entry in entries {
        events.proceed()?;
        visit(entry, &mut sequence.content(entry))?;
        sequence.failed_read.take().map_or(Ok(()), Err)?;
    }
    Ok(())
}

/// How much is scrambled at a time.
const PIECE: usize = 64 << 10;

enum Where {
    Stored,
    Decoding(Ticket<Result<Arc<Buffer>>>, Reservation),
    /// Found in the cache, and not yet counted as kept.
    Cached(Arc<Buffer>),
    Memory(Arc<Buffer>),
    /// At this offset of the spill file, with this length.
    Spilled(u64, usize),
    Failed(Error),
}

struct AwaitedBlock {
    /// The slices of the block that are still to be read, each with its number in the overall reading order.
    uses: VecDeque<(u64, Slice)>,
    bytes: Where,
}

pub struct Sequence {
    source: Blocks,
    blocks: HashMap<BlockId, AwaitedBlock>,
    /// Blocks that have not been started, in the order of their first use, but with those of one base together.
    ahead: VecDeque<BlockId>,
    /// The blocks that are being decoded, in the same order. It may also have some that are done.
    started: VecDeque<BlockId>,
    in_memory: BTreeSet<BlockId>,
    kept: u64,
    spill: Option<(File, Scrambler, u64)>,
    /// Set once a read has failed, after which there is no point in going on.
    failed_read: Option<Error>,
    schedule: Schedule,
    pool: Pool,
}

/// The content of the entry whose turn it is.
pub struct InTurn<'s> {
    sequence: &'s mut Sequence,
    path: &'s [u8],
    extents: &'s [Extent],
    /// How much of the first extent has been read.
    done: u64,
}

impl Sequence {
    /// [`Self::content`] must then be called for each of `entries`, in order.
    pub fn new<'e>(archive: &Archive, entries: impl IntoIterator<Item = &'e Entry>) -> Self {
        let (mut blocks, mut ahead) = (HashMap::new(), Vec::new());
        for (turn, slice) in (0..).zip(entries.into_iter().flat_map(Entry::slices)) {
            let block = blocks.entry(slice.block).or_insert_with(|| {
                ahead.push(slice.block);
                AwaitedBlock { uses: VecDeque::new(), bytes: Where::Stored }
            });
            block.uses.push_back((turn, slice));
        }
        let pool = Pool::new(archive.reader.options.thread_count().min(blocks.len()));
        let (source, in_memory) = (archive.blocks(), BTreeSet::new());
        let ahead = source.by_first_use(ahead.into_iter());
        let (schedule, started) = (source.announce(&ahead), VecDeque::new());
        Self {
            source,
            blocks,
            ahead: ahead.into(),
            started,
            in_memory,
            kept: 0,
            spill: None,
            failed_read: None,
            schedule,
            pool,
        }
    }

    pub fn content<'s>(&'s mut self, entry: &'s Entry) -> InTurn<'s> {
        InTurn { sequence: self, path: &entry.path, extents: &entry.extents, done: 0 }
    }

    fn decode_ahead(&mut self) {
        while let Some(&id) = self.ahead.front() {
            if let Some(block) = self.blocks.get_mut(&id) {
                block.bytes = if self.source.cache().has(id) {
                    self.source.get(id).map_or_else(Where::Failed, Where::Cached)
                } else {
                    match self.schedule.try_start(id, &self.source.layout, self.kept) {
                        Ok(Some((decode, reservation))) => {
                            self.started.push_back(id);
                            Where::Decoding(self.pool.submit(decode), reservation)
                        }
                        Ok(None) => return,
                        Err(error) => Where::Failed(error),
                    }
                };
            }
            self.ahead.pop_front();
        }
    }

    fn block(&mut self, id: BlockId) -> &mut AwaitedBlock {
        self.blocks.get_mut(&id).expect("entries come in the order that was announced")
    }

    /// Waits for a block to be decoded, unless it already has been. Spills blocks if too many are then in memory.
    fn fetch(&mut self, id: BlockId) -> Result<()> {
        if matches!(self.block(id).bytes, Where::Stored) {
            self.decode_ahead();
        }
        // Blocks that are needed later may be before it, since they share a base with one that was needed earlier.
        while matches!(self.block(id).bytes, Where::Stored) {
            let earlier = self.started.pop_front().expect("a block starts if no other is being decoded");
            if self.blocks.contains_key(&earlier) {
                self.fetch(earlier)?;
            }
            self.decode_ahead();
        }
        let bytes = match std::mem::replace(&mut self.block(id).bytes, Where::Stored) {
            Where::Decoding(ticket, _held) => ticket.wait().map_or_else(Where::Failed, Where::Memory),
            Where::Cached(bytes) => Where::Memory(bytes),
            brought => {
                self.block(id).bytes = brought;
                return Ok(());
            }
        };
        if let Where::Memory(buffer) = &bytes {
            self.kept += buffer.len() as u64;
            self.in_memory.insert(id);
        }
        self.block(id).bytes = bytes;
        while self.kept > self.source.cache().capacity() && self.in_memory.len() > 2 {
            self.spill_one()
                .map_err(|error| Error::from(error).context("cannot use a temporary file (see TMPDIR)"))?;
        }
        self.decode_ahead();
        Ok(())
    }

    /// Picks the block whose next use is furthest away, and moves its still needed parts to the spill file.
    fn spill_one(&mut self) -> io::Result<()> {
        let next_use = |id: &&BlockId| self.blocks[id].uses.front().map(|(turn, _)| *turn);
        let id = *self.in_memory.iter().max_by_key(next_use).expect("some block is in memory");
        let (file, scrambler, end) = match &mut self.spill {
            Some(spill) => spill,
            none => none.insert((tempfile::tempfile()?, Scrambler::new()?, 0)),
        };
        let block = self.blocks.get_mut(&id).expect("a block in memory has uses");
        let Where::Memory(bytes) = &block.bytes else { unreachable!("it is in memory") };
        let mut needed: Vec<_> = block.uses.iter().map(|(_, slice)| slice.range()).collect();
        needed.sort_unstable_by_key(|range| range.start);
        let mut written = 0;
        for range in needed {
            let start = range.start.max(written);
            if let Some(fresh) = bytes.get(start..range.end) {
                for (piece, at) in fresh.chunks(PIECE).zip((*end + start as u64..).step_by(PIECE)) {
                    let mut piece = piece.to_vec();
                    scrambler.apply(&mut piece, at);
                    file.write_all_at(&piece, at)?;
                }
                written = range.end;
            }
        }
        let len = bytes.len();
        block.bytes = Where::Spilled(*end, len);
        *end += len as u64;
        self.kept -= len as u64;
        self.in_memory.remove(&id);
        self.source.cache().forget(id);
        Ok(())
    }

    fn copy(&mut self, slice: &Slice, skip: usize, buffer: &mut [u8]) -> Result<()> {
        self.fetch(slice.block)?;
        match (&self.blocks[&slice.block].bytes, &self.spill) {
            (Where::Memory(bytes), _) => buffer.copy_from_slice(&slice.of(bytes)?[skip..][..buffer.len()]),
            (Where::Spilled(_, len), _) if slice.range().end > *len => return Err(slice.outside()),
            (Where::Spilled(at, _), Some((file, scrambler, _))) => {
                let at = at + (slice.range().start + skip) as u64;
                file.read_exact_at(buffer, at).map(|()| scrambler.apply(buffer, at))?;
            }
            (Where::Failed(error), _) => {
                self.failed_read = Some(error.clone()).filter(Error::is_failed_read);
                return Err(error.clone());
            }
            _ => unreachable!("the block has been fetched"),
        }
        Ok(())
    }

    /// Marks the next use of the extent's block as done, whether it was read or skipped.
    fn pass(&mut self, extent: &Extent) {
        let Extent::Data(Slice { block: id, .. }) = extent else { return };
        // Fetch a block that is needed again even if this use was skipped. Otherwise it would keep its room in the
        // throttle, and later blocks could not start.
        if matches!(self.block(*id).bytes, Where::Decoding(..) | Where::Cached(_) | Where::Stored)
            && self.block(*id).uses.len() > 1
        {
            let _ = self.fetch(*id);
        }
        self.block(*id).uses.pop_front();
        if self.block(*id).uses.is_empty()
            && let Some(AwaitedBlock { bytes: Where::Memory(bytes), .. }) = self.blocks.remove(id)
        {
            self.kept -= bytes.len() as u64;
            self.in_memory.remove(id);
            // The last block stays in the cache, since the next call often starts where this one ends.
            if !self.blocks.is_empty() {
                self.source.cache().forget(*id);
            }
        }
    }
}

impl InTurn<'_> {
    /// Skips the hole that comes next, if one does, and gives its length.
    pub fn skip_hole(&mut self) -> u64 {
        let Some(&Extent::Hole(len)) = self.extents.first() else { return 0 };
        self.extents = &self.extents[1..];
        len - std::mem::take(&mut self.done)
    }
}

impl Read for InTurn<'_> {
    /// Stops at the end of each extent.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some((extent, rest)) = self.extents.split_first() else { return Ok(0) };
        let count = (extent.len() - self.done).min(buffer.len() as u64) as usize;
        match extent {
            Extent::Stream(_) => unreachable!("an archive's entries lie in blocks"),
            Extent::Hole(_) => buffer[..count].fill(0),
            Extent::Data(slice) => {
                let copied = self.sequence.copy(slice, self.done as usize, &mut buffer[..count]);
                copied.map_err(|cause| lost(self.path, cause))?;
            }
        }
        self.done += count as u64;
        if self.done == extent.len() {
            self.sequence.pass(extent);
            (self.extents, self.done) = (rest, 0);
        }
        Ok(count)
    }
}

impl Drop for InTurn<'_> {
    fn drop(&mut self) {
        self.extents.iter().for_each(|extent| self.sequence.pass(extent));
    }
}
