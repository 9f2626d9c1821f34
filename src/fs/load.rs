//! The parallel step of archiving: inspects many files, and reads, cuts and hashes the small ones.

use std::sync::Arc;

use super::dirs::Dirs;
use super::inspect::{Inode, Inspector, Seen, inode};
use super::source::{is_unchanged, may_have_holes};
use super::walk::Item;
use super::{Attempt, Failure};
use crate::format::entry::{Entry, EntryKind};
use crate::format::path::split;
use crate::work::Buffer;
use crate::write::OwnFile;
use crate::write::base::Base;
use crate::write::batch::{Batch, Chunker};
use crate::write::content::has_zero_page;

pub struct Loader {
    pub inspector: Inspector,
    pub dirs: Dirs,
    pub chunker: Chunker,
    pub reproducible: bool,
    /// The state to take unchanged files from, if its times can be trusted.
    pub base: Option<Arc<Base>>,
    pub own_files: Vec<OwnFile>,
}

pub enum Loaded {
    /// An entry, with this many of the batch's steps and bytes as its content.
    Ready {
        entry: Entry,
        shared: Option<Inode>,
        ops: usize,
        bytes: usize,
    },
    /// A file to be read piece by piece: large, sparse, or not behaving as its size says.
    Later,
    Skipped(&'static str),
    Failed(Failure),
}

impl Loader {
    pub fn load(&self, items: Vec<Item>, bytes: Buffer) -> (Vec<(Item, Loaded)>, Batch) {
        let (mut dirs, mut batch) = (self.dirs.fork(), Batch { bytes, ops: Vec::new() });
        let load = |item: Item| {
            let loaded = self.one(&item, &mut dirs, &mut batch).unwrap_or_else(Loaded::Failed);
            (item, loaded)
        };
        let loaded = items.into_iter().map(load).collect();
        self.chunker.hash(&batch.bytes, &mut batch.ops);
        (loaded, batch)
    }

    /// The stored file whose content this one may be taken to have.
    fn unchanged(&self, entry: &Entry, size: u64, is_shared: bool) -> Option<&Entry> {
        let old = self.base.as_ref()?.find(&entry.path)?;
        let same_content = old.kind == EntryKind::File
            && old.whole
            && (old.modified(), old.size()) == (entry.modified(), size);
        // A state that may not point back can still leave a file as it is.
        let needs_no_record = || {
            let now = Entry { extents: old.extents.clone(), link: old.link, ..entry.clone() };
            old.same_file(&now) && (old.link != 0) == is_shared
        };
        (same_content && (self.chunker.dedup || needs_no_record())).then_some(old)
    }

    fn one(&self, item: &Item, dirs: &mut Dirs, batch: &mut Batch) -> Attempt<Loaded> {
        let Some(seen) = self.inspector.inspect(item, dirs)? else {
            return Ok(Loaded::Skipped("it is a socket"));
        };
        let (shared, Seen { mut entry, stat, file }) = (seen.shared(), seen);
        let is_named = |name: &[u8]| name == split(&item.path).1;
        if self
            .own_files
            .iter()
            .any(|own| own.inode == inode(&stat) && own.name.as_deref().is_none_or(is_named))
        {
            return Ok(Loaded::Skipped("it is the archive itself"));
        }
        let Some(file) = file else { return Ok(Loaded::Ready { entry, shared, ops: 0, bytes: 0 }) };
        let size = stat.st_size as u64;
        if let Some(old) = self.unchanged(&entry, size, shared.is_some()) {
            entry.extents.clone_from(&old.extents);
            return Ok(Loaded::Ready { entry, shared, ops: 0, bytes: 0 });
        }
        // One more byte than it claims to have, so that a single call also shows where it ends.
        let room = usize::try_from(size).ok().and_then(|size| batch.bytes.spare().get_mut(..=size));
        let Some(room) = room.filter(|_| !may_have_holes(&stat)) else { return Ok(Loaded::Later) };
        let count = rustix::io::retry_on_intr(|| rustix::io::read(&file, &mut *room))?;
        if count as u64 != size
            || !is_unchanged(&file, &stat)?
            || (self.reproducible && has_zero_page(&room[..count]))
        {
            return Ok(Loaded::Later);
        }
        let before = batch.ops.len();
        self.chunker.cut(&room[..count], true, &mut batch.ops);
        batch.bytes.set_len(batch.bytes.len() + count);
        Ok(Loaded::Ready { entry, shared, ops: batch.ops.len() - before, bytes: count })
    }
}
