//! The parallel step of archiving: opens many files, and reads, cuts and hashes the small ones.

use std::fs::File;
use std::sync::Arc;

use lzar_base::sys::{Positioned, Status};
use lzar_base::work::Buffer;
use lzar_base::{Entry, Result};
use lzar_core::write::base::Former;
use lzar_core::write::ingest::{Chunk, Chunker, FindHoles, has_zero_page};
use lzar_format::Fidelity;

use super::stat_cache::Stamper;
use crate::dirs::Dirs;
use crate::scan::{FileContent, Found, Item, Rules, Seen, is_unchanged};

/// A file up to this long is read in one call, into a batch with its neighbours.
pub const SMALL_FILE: u64 = 1 << 20;

/// The result of one job: its items, and the chunks and the bytes of the files that it read.
pub struct Batch {
    pub items: Vec<(Item, Loaded)>,
    pub chunks: Vec<Chunk>,
    pub bytes: Buffer,
}

pub struct Loader {
    pub rules: Arc<Rules>,
    pub chunker: Chunker,
    pub fidelity: Fidelity,
    /// The state to compare with, in an addition.
    pub former: Option<Arc<Former>>,
    /// `None` unless stamps are kept.
    pub stamper: Option<Stamper>,
}

pub enum Task {
    /// Nothing is to be read. A file has its extents already.
    Done(Found),
    Read(Seen),
    /// Another name of a file that has been met. It is read only if the first name could not be stored.
    Again,
}

impl Task {
    /// The bytes that the task needs in a batch: one more than the file claims to have, so that a single read also
    /// shows where the file ends.
    pub fn room(&self) -> usize {
        match self {
            Self::Read(seen) if seen.status.size <= SMALL_FILE => seen.status.size as usize + 1,
            _ => 0,
        }
    }
}

pub enum Loaded {
    Done(Found),
    /// A file, with this many of the batch's chunks as its content.
    Read {
        seen: Seen,
        chunks: usize,
    },
    /// A file to be read piece by piece: large, sparse, met before, or not behaving as its size says.
    Later,
}

impl Loader {
    pub fn load(&self, tasks: Vec<(Item, Task)>, bytes: Buffer) -> Batch {
        let (mut dirs, mut batch) =
            (self.rules.dirs.fork(), Batch { items: Vec::new(), chunks: Vec::new(), bytes });
        let load = |(item, task): (Item, Task)| {
            let loaded = match (task.room(), task) {
                (_, Task::Done(found)) => Ok(Loaded::Done(found)),
                (_, Task::Again) => Ok(Loaded::Later),
                (room, Task::Read(seen)) => self.one(&item, seen, room, &mut dirs, &mut batch),
            };
            (item, loaded.unwrap_or_else(|failure| Loaded::Done(Found::Failed(failure))))
        };
        let items = tasks.into_iter().map(load).collect();
        Batch { items, ..batch }
    }

    /// Opens a regular file, and describes it as it is now.
    pub fn open_afresh(&self, item: &Item, dirs: &mut Dirs) -> Result<(Seen, File)> {
        let (seen, file) = self.rules.inspector.open_afresh(item, dirs)?;
        let shows_writes = self.stamper.is_some_and(|stamper| stamper.sees_writes(&file, &seen.status));
        Ok((Seen { shows_writes, ..seen }, file))
    }

    /// The earlier state's file with the same path, size and time as `seen`. It most likely has the same content too.
    pub fn former_self(&self, seen: &mut Seen) -> Option<Entry> {
        let old = self.former.as_ref()?.sound_file(&seen.entry.path)?;
        self.fidelity.apply(&mut seen.entry);
        let is_alike = (old.modified(), old.size()) == (seen.entry.modified(), seen.status.size);
        is_alike.then_some(old)
    }

    /// Whether `entry` may reuse the extents of `old`. A state without deduplication may not point to earlier blocks,
    /// so there it is true only if the entry is unchanged and need not be recorded at all.
    pub fn may_keep(&self, old: &Entry, entry: &Entry, status: &Status) -> bool {
        let needs_no_record = || {
            let now = Entry { extents: old.extents.clone(), link: old.link, ..entry.clone() };
            old.same_file(&now) && (old.link != 0) == status.shared().is_some()
        };
        self.chunker.finds_duplicates() || needs_no_record()
    }

    /// Whether an open file has the content of `old`. If it cannot be read, storing it will say why.
    fn matches(&self, old: &Entry, file: &File, status: Status) -> bool {
        let Some(former) = &self.former else { return false };
        // The name may have come to lead to something else since it was examined.
        let Some(file) = file.try_clone().ok().filter(|file| Status::of(file).is_ok_and(|now| now == status))
        else {
            return false;
        };
        let mut content = FileContent::new(file, status, false);
        match self.fidelity {
            Fidelity::Reproducible { .. } => former.has_content(old, &mut FindHoles::new(&mut content)),
            Fidelity::Exact => former.has_content(old, &mut content),
        }
    }

    fn one(
        &self,
        item: &Item,
        mut seen: Seen,
        room: usize,
        dirs: &mut Dirs,
        batch: &mut Batch,
    ) -> Result<Loaded> {
        let (status, old) = (seen.status, self.former_self(&mut seen));
        let is_plain = room > 0 && !status.may_have_holes();
        if old.is_none() && !is_plain {
            return Ok(Loaded::Later);
        }
        let file = self.rules.inspector.open(item, &mut seen, dirs)?;
        seen.shows_writes = self.stamper.is_some_and(|stamper| stamper.sees_writes(&file, &status));
        if let Some(old) =
            old.filter(|old| self.may_keep(old, &seen.entry, &status) && self.matches(old, &file, status))
        {
            seen.entry.extents = old.extents;
            return Ok(Loaded::Done(Found::Seen(seen)));
        }
        if !is_plain {
            return Ok(Loaded::Later);
        }
        let room = &mut batch.bytes.spare()[..room];
        let count = file.read_at(room, 0).unwrap_or(usize::MAX);
        if count as u64 != status.size
            || !is_unchanged(&file, &status)?
            || (self.fidelity.is_reproducible() && has_zero_page(&room[..count]))
        {
            return Ok(Loaded::Later);
        }
        let before = batch.chunks.len();
        batch.chunks.extend(self.chunker.chunks(&room[..count], count));
        batch.bytes.set_len(batch.bytes.len() + count);
        Ok(Loaded::Read { seen, chunks: batch.chunks.len() - before })
    }
}
