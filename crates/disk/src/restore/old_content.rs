//! The chunks of a remote archive that the target of an update has already, in the files that will be replaced or in others.
//!
//! They stand in for the unchanged parts of large files, and for the bases of deltas, which are mostly the old versions.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::File;
use std::sync::Mutex;

use lzar_base::sys::{Positioned, Status};
use lzar_base::{BlockId, Entry, Events, Hash, Result, Slice, hash, lock};
use lzar_core::read::Archive;
use lzar_core::read::content::{ChunkHashes, Nearby};
use lzar_core::write::ingest::Chunker;
use lzar_format::path::split;

use super::standing::Standing;
use crate::dirs::Dirs;
use crate::scan::{FileContent, Spot};

/// Chunks of short files are kept in memory, up to this much, since such a file may be replaced before they are needed.
const KEPT: usize = 64 << 20;
const SHORT_FILE: u64 = 1 << 20;

enum Whence {
    Memory(Box<[u8]>),
    /// An offset in the file with this number.
    File(usize, u64),
}

struct OldChunk {
    len: u32,
    hash: Hash,
    whence: Whence,
}

pub struct OldContent {
    /// By their places in the archive.
    chunks: BTreeMap<(BlockId, u32), OldChunk>,
    paths: Vec<Box<[u8]>>,
    dirs: Mutex<Dirs>,
}

fn open(dirs: &mut Dirs, path: &[u8]) -> Option<(File, Status)> {
    let (directory, name) = split(path);
    let spot = Spot { dir: dirs.enter(directory, 0).ok()?, name, follow: false };
    let status = spot.status().ok().filter(Status::is_file)?;
    Some((spot.open_file(&status).ok()?, status))
}

impl OldContent {
    /// Looks for the chunks of the blocks that the stale entries need. `None` if it finds none.
    pub fn find<'a>(
        archive: &Archive,
        hashes: &ChunkHashes,
        entries: impl Iterator<Item = (&'a Entry, &'a Standing)>,
        surplus: impl Iterator<Item = &'a [u8]>,
        mut dirs: Dirs,
        events: &Events,
    ) -> Result<Option<Self>> {
        let (stale, current): (Vec<_>, Vec<_>) =
            entries.partition(|(_, standing)| **standing == Standing::Stale);
        let (layout, blocks) =
            (archive.blocks().layout, stale.iter().flat_map(|(it, _)| it.slices()).map(|it| it.block));
        let needed = BTreeSet::from_iter(blocks.flat_map(|block| layout.with_its_base(block)));
        let (mut chunks, mut paths, mut room) =
            (BTreeMap::new(), Vec::<Box<[u8]>>::new(), KEPT.min((archive.reader.ceiling / 8) as usize));
        let mut add = |slice: Slice, hash: Hash, whence| {
            chunks.insert((slice.block, slice.offset), OldChunk { len: slice.len, hash, whence })
        };
        for (entry, _) in
            current.into_iter().filter(|(it, _)| it.slices().any(|slice| needed.contains(&slice.block)))
        {
            for (at, slice) in entry.slices_from(0).filter(|(_, slice)| needed.contains(&slice.block)) {
                for &(chunk, hash) in hashes.chunks_of(slice).unwrap_or_default() {
                    add(chunk, hash, Whence::File(paths.len(), at + u64::from(chunk.offset - slice.offset)));
                }
            }
            paths.push(entry.path.clone());
        }
        let mut wanted = HashMap::<_, Vec<_>>::new();
        needed
            .iter()
            .flat_map(|&block| hashes.chunks(block))
            .for_each(|(slice, hash)| wanted.entry(hash).or_default().push(*slice));
        let chunker = Chunker::of(archive)?;
        for path in stale.iter().map(|(entry, _)| entry.path()).chain(surplus) {
            let Some((file, status)) = (!wanted.is_empty()).then(|| open(&mut dirs, path)).flatten() else {
                continue;
            };
            // What cannot be read of it is fetched.
            let _ = chunker.cut(&mut FileContent::new(file, status, false), |at, bytes| {
                let hash = hash(bytes);
                for slice in
                    wanted.remove(&hash).into_iter().flatten().filter(|it| it.len as usize == bytes.len())
                {
                    let is_kept = status.size <= SHORT_FILE && bytes.len() <= room;
                    room -= if is_kept { bytes.len() } else { 0 };
                    add(
                        slice,
                        hash,
                        if is_kept { Whence::Memory(bytes.into()) } else { Whence::File(paths.len(), at) },
                    );
                }
                Ok(events.proceed()?)
            });
            events.proceed()?;
            paths.push(path.into());
        }
        Ok((!chunks.is_empty()).then(|| Self { chunks, paths, dirs: dirs.into() }))
    }

    /// The chunks that hold `slice`, each with its offset in the block. `None` if some are missing.
    fn holding(&self, slice: Slice) -> Option<Vec<(usize, &OldChunk)>> {
        let (mut at, mut found) = (slice.range().start, Vec::new());
        while at < slice.range().end {
            let ((_, start), chunk) =
                self.chunks.range((slice.block, 0)..=(slice.block, at as u32)).next_back()?;
            at = Some((start + chunk.len) as usize).filter(|&end| end > at)?;
            found.push((*start as usize, chunk));
        }
        Some(found)
    }

    fn bytes_of(&self, chunk: &OldChunk) -> Option<Vec<u8>> {
        let (number, offset) = match &chunk.whence {
            Whence::Memory(bytes) => return Some(bytes.to_vec()),
            Whence::File(number, offset) => (*number, *offset),
        };
        let ((file, _), mut bytes) =
            (open(&mut lock(&self.dirs), &self.paths[number])?, vec![0; chunk.len as usize]);
        file.read_exact_at(&mut bytes, offset).ok()?;
        (hash(&bytes) == chunk.hash).then_some(bytes)
    }
}

impl Nearby for OldContent {
    fn has(&self, slice: Slice) -> bool {
        self.holding(slice).is_some()
    }

    fn read(&self, slice: Slice, buffer: &mut [u8]) -> bool {
        let copy = |(start, chunk): (usize, &OldChunk)| {
            let (from, to) =
                (start.max(slice.range().start), (start + chunk.len as usize).min(slice.range().end));
            let room = &mut buffer[from - slice.range().start..to - slice.range().start];
            self.bytes_of(chunk).map(|bytes| room.copy_from_slice(&bytes[from - start..to - start])).is_some()
        };
        self.holding(slice).is_some_and(|chunks| chunks.into_iter().all(copy))
    }
}
