//! Turns what has been loaded into entries, or into failures.

use lzar_base::sys::Status;
use lzar_base::{Entry, EntryKind, Error, ErrorKind, Result, escape};
use lzar_core::transfer::EntrySink;
use lzar_core::write::ingest::Chunk;
use lzar_core::write::pack::{Feed, Op};

use super::{Scanner, may_be_stamped};
use crate::add::absences::{UNMOUNTED, absence};
use crate::add::load::{Batch, Loaded};
use crate::scan::{FileContent, Found, Growth, Item, Seen};

impl Scanner<'_, '_> {
    pub(super) fn batch(&mut self, Batch { items, chunks, bytes }: Batch) -> Result<()> {
        let (mut chunks, mut feed) = (&chunks[..], Feed::new(bytes, 0));
        for (item, loaded) in items {
            match loaded {
                Loaded::Read { seen, chunks: count } => {
                    self.pack(&item, seen, chunks.split_off(..count).unwrap_or_default(), &mut feed)?;
                }
                Loaded::Later => self.stream(&item)?,
                Loaded::Done(found) => self.take(item, found)?,
            }
        }
        self.archiver.release(feed);
        Ok(())
    }

    fn take(&mut self, item: Item, found: Found) -> Result<()> {
        let was_stored =
            || self.archiver.former().is_some_and(|former| !former.own_within(&item.path).is_empty());
        match found {
            Found::Seen(_) if !item.is_root() && self.deferred.contains(&item.path) => {}
            Found::Seen(seen) => {
                if !self.omissions.mounts.meet(&item, &seen) {
                    self.hold(&item, absence(UNMOUNTED));
                }
                if !self.omissions.held.contains(&item.path) {
                    return self.pack(&item, seen, &[], &mut Feed::default());
                }
            }
            Found::LeftOut(why) => {
                self.archiver.events().note(format_args!("{}: left out: {why}", escape(&item.shown())));
                self.omissions.skipped.insert(item.path);
            }
            Found::Excluded => self.omissions.excluded.push(item.shown()),
            Found::MountPoint => {
                self.omissions.mount_points.push(item.shown());
                self.omissions.unentered.insert(item.path);
            }
            Found::Sifted => _ = self.omissions.unentered.insert(item.path),
            Found::Gone(_)
                if self.scan.allow_empty
                    && (self.archiver.is_backup() || (self.scan.sync && was_stored())) =>
            {
                let note = format!("{}: it is gone, and counts as removed", escape(&item.shown()));
                self.archiver.events().note(note);
            }
            Found::Gone(_) if self.omissions.held.contains(&item.path) => {}
            Found::Gone(_) if self.drops() && was_stored() => self.fail(&item, absence("it is gone")),
            // Only a backup lacks a path that does not exist.
            Found::Gone(failure) if !self.archiver.is_backup() => {
                self.omissions.has_failed = true;
                self.archiver.events().fail(failure.at(item.shown()));
            }
            Found::Gone(failure) | Found::Failed(failure) => self.fail(&item, failure),
        }
        Ok(())
    }

    /// Starts an entry, and says whether it was admitted.
    pub(super) fn begin(&mut self, item: &Item, seen: Seen) -> Result<bool> {
        let Some(entry) = self.admit(item, seen) else { return Ok(false) };
        self.packed.extend(entry.stored_link());
        self.archiver.queue(Op::Start { entry, replaces: false }).map(|()| true)
    }

    fn pack(&mut self, item: &Item, seen: Seen, chunks: &[Chunk], feed: &mut Feed) -> Result<()> {
        let (status, may_stamp) = (seen.status, may_be_stamped(&seen));
        if !self.begin(item, seen)? {
            feed.skip(chunks.iter().map(|chunk| chunk.len as usize).sum());
            return Ok(());
        }
        self.archiver.pack(chunks, feed)?;
        self.archiver.queue(Op::Finish { whole: true })?;
        self.conclude_file(item, &status, may_stamp, None)
    }

    /// Reads a file on this thread, piece by piece.
    pub(super) fn stream(&mut self, item: &Item) -> Result<()> {
        let opened = self.loader.open_afresh(item, &mut self.dirs);
        let Ok((seen, file)) = opened.map_err(|failure| self.fail(item, failure)) else { return Ok(()) };
        let (status, may_stamp, replaces) = (seen.status, may_be_stamped(&seen), self.replaces);
        let Some(entry) = self.admit(item, seen) else { return Ok(()) };
        let failure = if entry.link != 0 && !self.packed.insert(entry.link) {
            self.archiver.queue(Op::Start { entry, replaces })?;
            self.archiver.queue(Op::Finish { whole: true }).map(|()| None)?
        } else {
            let mut content =
                FileContent::new(file, status, self.archiver.options().mmap).with(Growth::Taken);
            self.archiver.stream(entry, replaces, &mut content)?
        };
        self.conclude_file(item, &status, may_stamp, failure)
    }

    /// Reports a file's failure, or else stamps it.
    pub(super) fn conclude_file(
        &mut self,
        item: &Item,
        status: &Status,
        may_stamp: bool,
        failure: Option<Error>,
    ) -> Result<()> {
        let Some(error) = failure else {
            let stamp = self.loader.stamper.filter(|_| may_stamp).and_then(|it| it.stamp(&item.path, status));
            self.stamps.iter_mut().zip(stamp).for_each(|(stamps, stamp)| stamps.keep(stamp));
            return Ok(());
        };
        // After a read error, the older version stays. If the file only changed while it was read (error kind `Other`),
        // what was read is worth more than the older version.
        let reverts = error.io_kind() != Some(std::io::ErrorKind::Other);
        let former = self.archiver.former().filter(|former| former.is_own && reverts);
        let old = former.and_then(|former| former.sound_file(&item.path));
        self.fail(item, error);
        self.omissions.torn.extend(old.is_none().then(|| item.path.clone()));
        old.map_or(Ok(()), |old| self.archiver.queue(Op::Revert(old)))
    }

    fn admit(&mut self, item: &Item, Seen { mut entry, status, attribute_fault, .. }: Seen) -> Option<Entry> {
        let former = self.archiver.former().cloned();
        let old = |path: &[u8]| former.as_ref().filter(|former| former.is_own)?.entries.find(path);
        if let Some(fault) = attribute_fault {
            self.archiver.events().fail(fault.adding("the rest is stored").at(item.shown()));
            // An attribute that cannot be read has not been removed.
            if let Some(old) = old(&entry.path).filter(|old| old.kind == entry.kind) {
                let merged = old.xattrs().chain(entry.xattrs());
                entry = merged.fold(entry.clone(), |entry, (name, value)| entry.with_xattr(name, value));
            }
        }
        // A reproducible entry may have lost its true mode by now.
        self.archiver.readers().admit_as(entry.kind, status.mode, Some(status.gid));
        if let Err(error) = self.archiver.admit(&mut entry, self.replaces) {
            // Two trees that share a name are merged, like their directories on extraction.
            let merges = entry.is_dir() && self.archiver.paths().has_directory(&entry.path);
            let kind = if error.kind() == ErrorKind::Limit { ErrorKind::Limit } else { ErrorKind::Exists };
            if !merges {
                self.fail(item, error.with_kind(kind));
            }
            return None;
        }
        let older_kind = || Some(former.as_ref()?.entries.find(&entry.path)?.kind);
        if !matches!(entry.kind, EntryKind::File | EntryKind::Directory)
            && older_kind() == Some(EntryKind::File)
        {
            self.retyped.insert(entry.path.clone());
        }
        if let Some(inode) = status.shared() {
            let old = old(&entry.path).as_ref().and_then(Entry::stored_link);
            entry.link = *self.groups.entry(inode).or_insert_with(|| self.archiver.link_group(inode, old));
        }
        Some(entry)
    }

    pub(super) fn fail(&mut self, item: &Item, failure: Error) {
        self.omissions.has_failed = true;
        self.omissions.unread.insert(item.path.clone());
        self.archiver.events().fail(failure.at(item.shown()));
    }
}
