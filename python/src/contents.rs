//! The entries of one state, held for quick look-ups.

use std::borrow::Cow;
use std::collections::HashMap;

use lzar::{Archive, Entry, EntryKind, Error, Result, Selection};
use lzar_core::read::lookup;
use lzar_format::path::{lineage, order, within};

/// The fields of `lzar.Entry`.
pub type Facts = (Cow<'static, [u8]>, &'static str, u64, u32, i128, u32, u32, Option<Cow<'static, [u8]>>);

pub fn facts(entry: &Entry) -> Facts {
    let kind = match entry.kind() {
        EntryKind::File => "file",
        EntryKind::Directory => "dir",
        EntryKind::Symlink => "symlink",
        EntryKind::CharDevice => "char",
        EntryKind::BlockDevice => "block",
        _ => "fifo",
    };
    let ((seconds, nanos), own) = (entry.modified(), |bytes: &[u8]| Cow::Owned(bytes.to_vec()));
    let time = i128::from(seconds) * 1_000_000_000 + i128::from(nanos);
    (
        own(entry.path()),
        kind,
        entry.size(),
        entry.mode(),
        time,
        entry.user().0,
        entry.group().0,
        entry.target().map(own),
    )
}

pub struct Contents {
    /// Sorted.
    pub entries: Vec<Entry>,
    positions: HashMap<Box<[u8]>, usize>,
    /// The paths that the state records as missing or as older than itself.
    shortfalls: HashMap<Box<[u8]>, Error>,
}

impl Contents {
    pub fn of(archive: &Archive) -> Result<Self> {
        let events = archive.0.reader.options.events();
        let listing = lookup::listing_with(&archive.0, &Selection::new(), false, &events)?;
        events.outcome()?;
        listing.shortfalls.iter().for_each(|shortfall| events.warn(shortfall));
        let top = |path: &[u8]| if path == b"." { Box::default() } else { path.into() };
        Ok(Self {
            positions: listing.entries.iter().map(|entry| entry.path().into()).zip(0..).collect(),
            shortfalls: listing.shortfalls.into_iter().filter_map(|it| Some((top(it.path()?), it))).collect(),
            entries: listing.entries,
        })
    }

    /// The regular file at `path`. It fails unless that is what the disk held when the state was made.
    pub fn file(&self, path: &[u8]) -> Result<Option<&Entry>> {
        if !self.shortfalls.is_empty() {
            lineage(path)
                .chain([&[][..]])
                .find_map(|above| self.shortfalls.get(above))
                .cloned()
                .map_or(Ok(()), Err)?;
        }
        let file =
            self.positions.get(path).map(|&at| &self.entries[at]).filter(|it| it.kind() == EntryKind::File);
        file.map(|file| file.require_whole().map(|()| file)).transpose()
    }

    fn within(&self, path: &[u8]) -> &[Entry] {
        let from = &self.entries[self.entries.partition_point(|entry| order(entry.path(), path).is_lt())..];
        &from[..from.partition_point(|entry| within(entry.path(), path))]
    }

    /// A directory that only its children imply counts too.
    pub fn entry(&self, path: &[u8]) -> Option<Facts> {
        let implied = || {
            (path.is_empty() || !self.within(path).is_empty())
                .then(|| facts(&Entry::new(path, EntryKind::Directory)))
        };
        self.positions.get(path).map(|&at| facts(&self.entries[at])).or_else(implied)
    }

    pub fn children(&self, directory: &[u8]) -> Vec<Facts> {
        let (mut rest, mut children) = (self.within(directory), Vec::new());
        while let Some(first) = rest.first() {
            let child = lineage(first.path()).take_while(|above| above.len() > directory.len()).last();
            children.extend(child.and_then(|child| self.entry(child)));
            rest =
                &rest[child.map_or(1, |child| rest.partition_point(|entry| within(entry.path(), child)))..];
        }
        children
    }
}
