//! Tells what content entries have from the hash lists of their blocks, without decoding the blocks.

use std::collections::{BTreeSet, HashMap};
use std::io;

use lzar_base::{BlockId, Entry, Extent, Hash, Optional, Result, Slice};
use lzar_format::HashList;

use crate::read::Archive;
use crate::read::record::{Many, Place, Reader};
use crate::write::ingest::{Content, Span};

#[derive(Default)]
pub struct ChunkHashes(HashMap<BlockId, HashList>);

/// A run of a file: its length, and its hash unless it is a hole.
type Run<'a> = (u64, Option<&'a Hash>);

/// Those of some blocks and of their bases whose stored bytes fail their checksums. Someone whose files match an
/// archive may delete them, so hashes do not stand in for a block that can cheaply be seen to be damaged.
fn damaged(archive: &Archive, blocks: impl Iterator<Item = BlockId>) -> Result<BTreeSet<BlockId>> {
    let mut damaged = BTreeSet::from_iter(blocks.flat_map(|block| archive.layout().with_its_base(block)));
    let (blocks, places): (Vec<_>, Vec<_>) =
        damaged.iter().filter_map(|&it| Some((it, archive.place_of(it).ok()?))).unzip();
    let (check, events) = (
        |reader: &Reader, place: &Place| reader.stored_body(&reader.locate(place)?).map(drop),
        archive.reader.options.events(),
    );
    for (block, outcome) in blocks.into_iter().zip(Many::heads(&archive.reader, places, check).in_passing()) {
        events.proceed()?;
        if outcome.optional()?.is_some() {
            damaged.remove(&block);
        }
    }
    Ok(damaged)
}

impl ChunkHashes {
    /// Reads the lists of those `blocks` that have a sound one, as far as an eighth of the memory holds them.
    fn of(archive: &Archive, blocks: impl Iterator<Item = BlockId>) -> Result<Self> {
        let (reader, mut wanted) = (&archive.reader, Vec::from_iter(blocks));
        wanted.dedup();
        let (wanted, mut room) = (BTreeSet::from_iter(wanted), reader.ceiling / 8);
        let all = archive.layout().hash_lists().into_iter();
        let mut fits = |size: u64| room.checked_sub(2 * size).map(|left| room = left).is_some();
        let mut lists = HashMap::new();
        let (blocks, places): (Vec<_>, Vec<_>) =
            all.filter(|(block, place)| wanted.contains(block) && fits(place.row.size)).unzip();
        for (block, list) in
            blocks.into_iter().zip(Many::new(reader, &places, Reader::hash_list).in_passing())
        {
            lists.extend(list.optional()?.filter(|list| list.block == block).map(|list| (block, list)));
        }
        if !reader.source.is_remote() {
            let damaged = damaged(archive, lists.keys().copied())?;
            let layout = archive.layout();
            lists.retain(|&block, _| !layout.with_its_base(block).any(|block| damaged.contains(&block)));
        }
        Ok(Self(lists))
    }

    pub fn of_entries<'a>(archive: &Archive, entries: impl IntoIterator<Item = &'a Entry>) -> Result<Self> {
        Self::of(archive, entries.into_iter().flat_map(Entry::slices).map(|slice| slice.block))
    }

    /// Like [`Self::of_entries`], with the lists of the blocks that hold bases for them.
    pub fn with_bases(archive: &Archive, entries: &[Entry]) -> Result<Self> {
        let blocks = || entries.iter().flat_map(Entry::slices).map(|slice| slice.block);
        let base_of = |block| archive.layout().base_of(block).filter(|_| archive.reader.source.is_remote());
        Self::of(archive, blocks().chain(blocks().filter_map(base_of)))
    }

    /// The listed chunks of a block.
    pub fn chunks(&self, block: BlockId) -> &[(Slice, Hash)] {
        self.0.get(&block).map_or(&[], |list| &list.chunks)
    }

    /// The chunks that make up `slice`, if they are known.
    pub fn chunks_of(&self, slice: Slice) -> Option<&[(Slice, Hash)]> {
        self.0.get(&slice.block)?.chunks_of(slice)
    }

    fn runs(&self, entry: &Entry) -> Option<Vec<Run<'_>>> {
        let mut runs = Vec::new();
        for extent in &entry.extents {
            match *extent {
                Extent::Stream(_) => return None,
                Extent::Hole(len) => runs.push((len, None)),
                Extent::Data(slice) => runs.extend(
                    self.chunks_of(slice)?.iter().map(|(chunk, hash)| (chunk.len.into(), Some(hash))),
                ),
            }
        }
        Some(runs)
    }

    /// Whether the hashes of all of an entry's content are known.
    pub fn cover(&self, entry: &Entry) -> bool {
        self.runs(entry).is_some()
    }

    /// Whether two entries of one size have the same content. `None` if the hashes cannot tell.
    pub fn are_alike(&self, entries: [&Entry; 2]) -> Option<bool> {
        let [these, those] = entries.map(|entry| self.runs(entry));
        match these?.into_iter().zip(those?).find(|(this, that)| this != that) {
            None => Some(true),
            Some(((len, Some(_)), (other, Some(_)))) if len == other => Some(false),
            Some(_) => None,
        }
    }

    /// Whether `content` is that of an entry which the hashes [cover](Self::cover). A hole is as good as zeros.
    pub fn match_content(&self, entry: &Entry, content: &mut dyn Content) -> io::Result<bool> {
        let Some(runs) = self.runs(entry) else { return Ok(false) };
        let (mut buffer, mut hole) = (vec![0; entry.size().clamp(4 << 10, 256 << 10) as usize], 0);
        for (mut left, expected) in runs {
            let mut hasher = blake3::Hasher::new();
            while left > 0 {
                let room = left.min(buffer.len() as u64) as usize;
                let span = if hole > 0 {
                    Span::Hole(std::mem::take(&mut hole))
                } else {
                    content.next(&mut buffer[..room])?
                };
                let taken = match (span, expected) {
                    (Span::End, _) => return Ok(false),
                    (Span::Data(count), None) if buffer[..count].iter().any(|&byte| byte != 0) => {
                        return Ok(false);
                    }
                    (Span::Data(count), _) => count as u64,
                    (Span::Hole(len), _) => {
                        let taken = len.min(if expected.is_some() { room as u64 } else { left });
                        buffer[..room].fill(0);
                        hole = len - taken;
                        taken
                    }
                };
                if expected.is_some() {
                    hasher.update(&buffer[..taken as usize]);
                }
                left -= taken;
            }
            if expected.is_some_and(|expected| hasher.finalize() != *expected) {
                return Ok(false);
            }
        }
        Ok(hole == 0 && matches!(content.next(&mut buffer)?, Span::End))
    }
}
