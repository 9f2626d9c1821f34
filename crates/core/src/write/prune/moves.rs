//! Moves what is still used of some blocks into new ones.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Read;

use lzar_base::codec::{Claim, Class, FileStart};
use lzar_base::{BlockId, Entry, Extent, Result, Slice, crc};
use lzar_format::BlockBase;

use super::fates::Fates;
use super::sums::file_of;
use crate::read::content::Sequence;
use crate::write::copy::Copier;
use crate::write::ingest::Chunk;
use crate::write::ingest::Chunker;
use crate::write::live_set::LiveSet;
use crate::write::pack::{Feed, Packer, Piece, Provenance};

/// Where the bytes of moved blocks now are: for each block, the offset that each piece had, and its new place.
#[derive(Default)]
pub struct Moves(HashMap<BlockId, Vec<(usize, Slice)>>);

/// A chunk on its way to a new block.
struct Moving {
    old: Slice,
    class: Class,
    claim: Option<Claim>,
    file_offset: u64,
    chunk: Chunk,
    piece: Piece,
}

impl Moves {
    /// Packs the `live` bytes of some blocks. Their chunks stay as they were cut, so that additions still find them.
    /// `entries` are the first to use those blocks, and tell which file each chunk is of.
    pub fn pack<'e>(
        &mut self,
        blocks: &[BlockId],
        entries: impl Iterator<Item = &'e Entry>,
        Fates { live, bases, versions, shrunk, .. }: &Fates,
        copier: &Copier,
        packer: &mut Packer,
    ) -> Result<()> {
        let largest = Chunker::new(packer.plan().block_size(Class::DEFAULT), false, None).largest();
        let owners = Owners::of(blocks, entries);
        let cut = blocks.iter().map(|&block| pieces(block, live, &owners, copier, largest));
        let all = file_of(cut.collect::<Result<Vec<_>>>()?.into_iter().flatten());
        let mut sequence = Sequence::new(copier.archive, [&all]);
        let (mut content, mut classes) = (sequence.content(&all), HashMap::new());
        let (mut olds, mut together) = (all.slices().peekable(), Vec::new());
        while let Some(old) = olds.next() {
            let mut bytes = vec![0; old.len as usize];
            content.read_exact(&mut bytes)?;
            let (owner, file_offset) = owners.find(old).unzip();
            let (path, file_offset) = (owner.map_or(&[][..], Entry::path), file_offset.unwrap_or(0));
            if file_offset == 0 || !classes.contains_key(path) {
                let first = owner.filter(|_| file_offset > 0).and_then(|entry| entry.slices().next());
                let block = first.map(|first| copier.archive.blocks().get(first.block)).transpose()?;
                let start =
                    first.zip(block.as_ref()).map_or(Ok(&bytes[..]), |(first, block)| first.of(block))?;
                classes
                    .insert(path, packer.classify(&FileStart::new(path, &start[..start.len().min(largest)])));
            }
            let is_noise = packer.plan().registry.chooser.is_incompressible(classes[path].0);
            // Only the general codec finds what one version has in common with the next.
            let (class, claim) =
                match versions.contains_key(&old.block) || (is_noise && shrunk.contains(&old.block)) {
                    true => (Class::DEFAULT, None),
                    false => classes[path].clone(),
                };
            let chunk = Chunk { len: old.len, crc: crc(&bytes), ..Chunk::default() };
            let piece = Feed::new(bytes.into(), 0).take(old.len as usize);
            if !bases.contains(&old.block) {
                let new = packer.relocate(
                    Provenance { class, claim: claim.as_ref(), file_offset },
                    chunk,
                    piece,
                )?;
                self.0.entry(old.block).or_default().push((old.range().start, new));
                continue;
            }
            together.push(Moving { old, class, claim, file_offset, chunk, piece });
            if olds.peek().is_none_or(|next| next.block != old.block) {
                self.pack_together(std::mem::take(&mut together), packer)?;
            }
        }
        Ok(())
    }

    /// A base lies in one block, so the pieces of a block that holds any stay together, in the class of most of them.
    fn pack_together(&mut self, pieces: Vec<Moving>, packer: &mut Packer) -> Result<()> {
        let mut lens = BTreeMap::<_, usize>::new();
        pieces.iter().for_each(|it| *lens.entry(it.class).or_default() += it.piece.len());
        let class = lens.into_iter().max_by_key(|(_, len)| *len).map_or(Class::DEFAULT, |(class, _)| class);
        let chunks = pieces.iter().map(|it| {
            let claim = it.claim.as_ref().filter(|_| it.class == class);
            (Provenance { class, claim, file_offset: it.file_offset }, it.chunk, it.piece.clone())
        });
        for (Moving { old, .. }, new) in pieces.iter().zip(packer.relocate_together(class, chunks.collect())?)
        {
            self.0.entry(old.block).or_default().push((old.range().start, new));
        }
        Ok(())
    }

    /// Where a base now is, if it has moved.
    pub fn follow_base(&self, base: &BlockBase) -> Option<BlockBase> {
        let (block, moved) = (self.0.get(&base.block)?.first()?.1.block, self.follow(file_of(base.slices())));
        Some(BlockBase::of(block, moved.slices().map(|slice| slice.range())))
    }

    /// The entry with its content where that now is.
    pub fn follow(&self, mut entry: Entry) -> Entry {
        for extent in std::mem::take(&mut entry.extents) {
            if let Extent::Data(old) = extent
                && let Some(pieces) = self.0.get(&old.block)
            {
                let old = old.range();
                let first = pieces.partition_point(|(at, new)| at + new.len as usize <= old.start);
                for &(at, new) in pieces[first..].iter().take_while(|(at, _)| *at < old.end) {
                    let (start, end) = (old.start.max(at), old.end.min(at + new.len as usize));
                    let (offset, len) = (new.offset + (start - at) as u32, (end - start) as u32);
                    entry.push(Extent::Data(Slice { offset, len, ..new }));
                }
            } else {
                entry.push(extent);
            }
        }
        entry
    }
}

/// For the start of each slice in some blocks: its end, its entry, and its offset in that entry.
struct Owners<'e>(BTreeMap<(BlockId, usize), (usize, &'e Entry, u64)>);

impl<'e> Owners<'e> {
    fn of(blocks: &[BlockId], entries: impl Iterator<Item = &'e Entry>) -> Self {
        let (blocks, mut owners) = (HashSet::<_>::from_iter(blocks), BTreeMap::new());
        for entry in entries {
            let mut offset = 0;
            for extent in &entry.extents {
                if let Extent::Data(slice) = extent
                    && blocks.contains(&slice.block)
                {
                    owners.entry((slice.block, slice.range().start)).or_insert((
                        slice.range().end,
                        entry,
                        offset,
                    ));
                }
                offset += extent.len();
            }
        }
        Self(owners)
    }

    /// The entry that a piece is of, and the piece's offset in it. Entries may share parts of their slices, so the
    /// nearest few are tried.
    fn find(&self, piece: Slice) -> Option<(&'e Entry, u64)> {
        let at = piece.range().start;
        let mut nearest = self.0.range((piece.block, 0)..=(piece.block, at)).rev().take(16);
        nearest
            .find(|(_, (end, ..))| at < *end)
            .map(|((_, start), &(_, entry, offset))| (entry, offset + (at - start) as u64))
    }

    fn starts(&self, block: BlockId) -> impl Iterator<Item = usize> {
        self.0.range((block, 0)..=(block, usize::MAX)).map(|((_, start), _)| *start)
    }
}

/// A block's live bytes, cut where its chunks end, in pieces of up to `largest`.
fn pieces(
    block: BlockId,
    live: &LiveSet,
    owners: &Owners<'_>,
    copier: &Copier,
    largest: usize,
) -> Result<Vec<Slice>> {
    let chunks = copier.chunk_list(block)?.map(|list| list.chunks).unwrap_or_default();
    let (mut end, mut pieces) = (0usize, Vec::new());
    let mut ends = Vec::with_capacity(chunks.len());
    for (len, _) in chunks {
        end = end.saturating_add(len as usize);
        ends.push(end);
    }
    // Without a chunk list, the starts of files are all that is known.
    if ends.is_empty() {
        ends.extend(owners.starts(block));
    }
    for mut range in live.ranges(block) {
        while !range.is_empty() {
            let chunk_end = ends.get(ends.partition_point(|&end| end <= range.start));
            let len = (range.end.min(chunk_end.copied().unwrap_or(usize::MAX)) - range.start).min(largest);
            pieces.push(Slice { block, offset: range.start as u32, len: len as u32 });
            range.start += len;
        }
    }
    Ok(pieces)
}
