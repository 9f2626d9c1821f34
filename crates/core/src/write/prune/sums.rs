//! Checksums of states that cover each entry's metadata and content, wherever that content lies.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;

use lzar_base::{BlockId, Entry, EntryKind, Extent, Result, Slice};

use crate::read::Archive;
use crate::read::content::Sequence;
use crate::read::entries::Revision;
use crate::read::record::{Many, Place, Reader};

/// Shows its argument how each of some states differs from the one before.
pub type EachState<'a> = &'a dyn Fn(VisitState<'_>) -> Result<()>;
pub type VisitState<'a> = &'a mut dyn FnMut(usize, Vec<Revision>) -> Result<()>;

/// The blocks that have one number and one content in both archives. Both must have been verified, so that each block
/// has the hash that its head states.
pub fn shared_blocks(old: &Archive, new: &Archive) -> Result<HashSet<BlockId>> {
    let blocks: BTreeSet<_> =
        new.block_places().map(|(block, _)| block).filter(|it| old.place_of(**it).is_ok()).collect();
    let hashes = |archive: &Archive| {
        let hash = |reader: &Reader, place: &Place| Ok(reader.locate(place)?.packed()?.hash);
        Many::heads(&archive.reader, blocks.iter().filter_map(|it| archive.place_of(**it).ok()), hash)
            .collect::<Result<Vec<_>>>()
    };
    let pairs = hashes(old)?.into_iter().zip(hashes(new)?);
    Ok(blocks.iter().zip(pairs).filter(|(_, (old, new))| old == new).map(|(block, _)| **block).collect())
}

/// A checksum for each of the states that `each` shows. Content in the `shared` blocks counts by its place, and all
/// other content is decoded.
pub fn sums(archive: &Archive, each: EachState<'_>, shared: &HashSet<BlockId>) -> Result<Vec<u64>> {
    let mut slices = BTreeSet::new();
    each(&mut |_, revisions| {
        let entries = revisions.iter().filter_map(|revision| revision.after.as_ref());
        slices.extend(entries.flat_map(Entry::slices).filter(|slice| !shared.contains(&slice.block)));
        Ok(())
    })?;
    let (crcs, mut sums) = (crcs(archive, slices)?, Vec::<u64>::new());
    each(&mut |_, revisions| {
        let entries = revisions.iter().flat_map(|revision| revision.before.iter().chain(&revision.after));
        sums.push(entries.fold(sums.last().copied().unwrap_or(0), |sum, entry| sum ^ sum_of(entry, &crcs)));
        Ok(())
    })?;
    Ok(sums)
}

/// A made-up file whose content is `slices`, so that a [`Sequence`] can read them.
pub fn file_of(slices: impl Iterator<Item = Slice>) -> Entry {
    Entry { extents: slices.map(Extent::Data).collect(), ..Entry::new("", EntryKind::File) }
}

fn crcs(archive: &Archive, slices: BTreeSet<Slice>) -> Result<HashMap<Slice, u32>> {
    let all = file_of(slices.into_iter());
    let (mut sequence, mut buffer) = (Sequence::new(archive, [&all]), vec![0; 256 << 10]);
    let mut content = sequence.content(&all);
    let crc = |slice: Slice| {
        let mut crc = crc32fast::Hasher::new();
        for start in slice.range().step_by(buffer.len()) {
            let len = buffer.len().min(slice.range().end - start);
            content.read_exact(&mut buffer[..len])?;
            crc.update(&buffer[..len]);
        }
        Ok((slice, crc.finalize()))
    };
    all.slices().map(crc).collect()
}

/// Neighbouring slices that have `crcs` count as one run, however they are cut.
fn sum_of(entry: &Entry, crcs: &HashMap<Slice, u32>) -> u64 {
    let mut hasher = DefaultHasher::new();
    (entry.path(), entry.kind as u8, entry.size(), entry.whole, entry.link).hash(&mut hasher);
    (entry.mode, entry.modified(), &entry.owner, entry.target(), entry.device()).hash(&mut hasher);
    entry.extended().xattrs.hash(&mut hasher);
    let mut joined = Entry::new("", EntryKind::File);
    let crc_of = |extent: &Extent| if let Extent::Data(slice) = extent { crcs.get(slice) } else { None };
    for run in entry.extents.chunk_by(|a, b| crc_of(a).is_some() == crc_of(b).is_some()) {
        let (mut crc, mut len) = (crc32fast::Hasher::new(), 0);
        for extent in run {
            match crc_of(extent) {
                Some(&own) => crc.combine(&crc32fast::Hasher::new_with_initial_len(own, extent.len())),
                None => joined.push(*extent),
            }
            len += extent.len();
        }
        (len, crc.finalize(), std::mem::take(&mut joined.extents)).hash(&mut hasher);
    }
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::Options;
    use crate::read::log;
    use crate::write::ingest::Dense;
    use crate::write::{Archiver, WriteOptions};
    use lzar_store::{Plain, Source};

    fn archive(content: &[u8], block_size: u64) -> Archive {
        let write = WriteOptions { block_size: Some(block_size), ..WriteOptions::default() };
        let (mut bytes, options) = (Vec::new(), Options::new(lzar_codecs::registry()));
        let mut archiver = Archiver::new(
            crate::write::pack::Target::Archive(Box::new(Plain::new(&mut bytes))),
            None,
            &write,
            &options,
        )
        .unwrap();
        archiver.stream(Entry::new("a", EntryKind::File), false, &mut Dense(content)).unwrap();
        crate::write::finish(archiver).unwrap();
        Archive::from_source(Source::new(bytes).unwrap(), &options).unwrap()
    }

    fn agree(old: &Archive, new: &Archive) -> bool {
        let shared = shared_blocks(old, new).unwrap();
        let [old, new] = [old, new].map(|archive| {
            let each = |visit: VisitState<'_>| {
                log::replay(archive, archive.finished(), &Default::default(), |at, table| {
                    visit(at, table.take_revisions())
                })
            };
            sums(archive, &each, &shared).unwrap()
        });
        old == new
    }

    #[test]
    fn a_sum_follows_the_content_and_not_its_place() {
        let original = archive(b"pay north 100", 4);
        assert!(agree(&original, &archive(b"pay north 100", 4)));
        assert!(agree(&original, &archive(b"pay north 100", 5)));
        assert!(!agree(&original, &archive(b"pay south 100", 4)));
        assert!(!agree(&original, &archive(b"pay south 100", 5)));
    }
}
