//! Tells which entries the target directory already has, by their content and never by their times.

use std::collections::{HashMap, HashSet};
use std::fs::File;

use lzar_base::sys::{Node, Status};
use lzar_base::{Entry, EntryKind, Error, Event, Events, Optional, Result};
use lzar_core::read::content::ChunkHashes;
use lzar_core::write::ingest::{Comparer, Content};
use lzar_format::path::split;

use super::metadata::Setter;
use super::supplier::Supplier;
use crate::dirs::Dirs;
use crate::scan::{FileContent, Spot};

/// How the file on disk compares with its entry.
#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Same,
    /// A file that only needs its owner, its mode or its time.
    Retouch(Status),
    /// It is missing, differs or cannot be examined, and so is restored.
    Stale,
}

/// Where an entry whose path is its destination would be.
pub fn spot<'a>(dirs: &'a mut Dirs, entry: &'a Entry) -> Result<Spot<'a>> {
    let (directory, name) = split(entry.path());
    Ok(Spot { dir: dirs.enter(directory, 0)?, name, follow: false })
}

/// Opens the very file that `status` describes.
pub fn reopen(dirs: &mut Dirs, entry: &Entry, status: &Status) -> Option<File> {
    let file = spot(dirs, entry).ok()?.open_file(status).ok()?;
    Status::of(&file).is_ok_and(|now| now.inode == status.inode).then_some(file)
}

/// What can be told without reading a file. `None` if it is stale.
fn by_status(dirs: &mut Dirs, entry: &Entry, setter: &Setter) -> Option<(Standing, Status)> {
    let spot = spot(dirs, entry).ok()?;
    let status = spot.status().ok().filter(|status| status.kind == Some(entry.kind))?;
    let is_alike = match entry.kind {
        EntryKind::File => entry.whole && status.size == entry.size(),
        EntryKind::Symlink => entry.target() == Some(&spot.dir.read_link(spot.name).ok()?),
        _ => entry.device().is_none_or(|device| device == status.device),
    };
    if !is_alike || !setter.finds_its_attributes(Node::Named(spot.dir, spot.name), entry) {
        return None;
    }
    // Only a plain file is changed in place: a hard link would change with it, and a new owner would clear setuid and
    // capabilities.
    let is_plain =
        status.is_file() && status.links == 1 && entry.extended.is_none() && entry.mode & 0o6000 == 0;
    match setter.finds_the_rest(&status, entry) {
        true => Some((Standing::Same, status)),
        false => is_plain.then_some((Standing::Retouch(status), status)),
    }
}

/// The standing of each entry. Their paths are their destinations.
pub fn standings(
    (supplier, hashes): (&dyn Supplier, &ChunkHashes),
    entries: &[Entry],
    mut dirs: Dirs,
    setter: &Setter,
    events: &Events,
) -> Result<Vec<Standing>> {
    let examine = |entry| events.proceed().map(|()| by_status(&mut dirs, entry, setter));
    let likely: Vec<_> = entries.iter().map(examine).collect::<Result<_>>()?;
    let likely = likely.into_iter().enumerate().filter_map(|(at, likely)| Some((at, likely?)));
    let (hashed, to_read): (Vec<_>, Vec<_>) =
        likely.partition(|&(at, _)| entries[at].has_data() && hashes.cover(&entries[at]));
    let mut comparer = Comparer::default();
    // Paths that are hard links in the archive must share one inode on disk, and no other entry may use that inode.
    let (mut inodes, mut taken) = (HashMap::new(), HashSet::new());
    let mut standings = vec![Standing::Stale; entries.len()];
    let mut judge = |(at, (likely, status)): (usize, (Standing, Status)),
                     mut stored: Option<&mut dyn Content>| {
        events.proceed()?;
        let (entry, key) = (&entries[at], entries[at].link_key());
        let mut has_the_content = || -> Result<bool> {
            let Some(file) = reopen(&mut dirs, entry, &status) else { return Ok(false) };
            let mut on_disk = FileContent::new(file, status, false);
            let same = match &mut stored {
                Some(stored) => comparer.same_bytes([*stored, &mut on_disk]),
                None => hashes.match_content(entry, &mut on_disk),
            };
            Ok(same.map_err(Error::from).optional()? == Some(true))
        };
        let is_current = match key.and_then(|key| inodes.get(&key)) {
            Some(&inode) => inode == status.inode,
            None => {
                (!status.is_file() || has_the_content()?)
                    && status.shared().is_none_or(|inode| taken.insert(inode))
            }
        };
        if is_current {
            inodes.extend(key.map(|key| (key, status.inode)));
            standings[at] = likely;
            events.send(Event::Progress(entry.data_len()));
        }
        Ok(())
    };
    hashed.into_iter().try_for_each(|likely| judge(likely, None))?;
    let to_compare = Vec::from_iter(to_read.iter().map(|&(at, _)| &entries[at]));
    supplier.each_content(&to_compare, &mut |turn, stored| judge(to_read[turn], Some(stored)))?;
    Ok(standings)
}
