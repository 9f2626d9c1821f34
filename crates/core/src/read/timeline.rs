//! Every version of every path, so that listing a state takes no longer in a long history than in a short one.

use std::collections::HashMap;

use lzar_base::{Entry, Error, Result, afford};
use lzar_format::Losses;
use lzar_format::path::order;

use super::archive::Archive;
use super::entries::{Listing, Selection, losses};
use super::log;

/// What a path became in the state at `position`: an entry, or nothing.
struct Version {
    position: usize,
    entry: Option<Entry>,
}

pub struct Timeline {
    /// Sorted by path. The versions of each are oldest first.
    paths: Vec<Vec<Version>>,
    /// Each list of losses, with the position of the state from which it applies.
    losses: Vec<(usize, Losses)>,
}

impl Timeline {
    /// Reads the catalogs of all states up to the chosen one, once. Fails if there is any damage, if some content
    /// needs a codec that is not at hand, or if the versions would take more than `memory`.
    pub fn of(archive: &Archive, memory: u64) -> Result<Self> {
        let (archive, events) = (archive.unabridged()?, archive.reader.options.events().silent());
        let (states, mut lists, mut weight) = (archive.states()?, Vec::new(), 0);
        let mut by_path = HashMap::<_, Vec<_>>::new();
        archive.report_damage(&events);
        log::replay(&archive, states, &events, |position, table| {
            for revision in table.take_revisions() {
                let path = Box::<[u8]>::from(revision.path());
                weight += 128 + path.len() as u64 + revision.after.as_ref().map_or(0, Entry::weight);
                by_path.entry(path).or_default().push(Version { position, entry: revision.after });
            }
            lists.extend(losses::recorded(&archive.reader, &states[position])?.map(|list| (position, list)));
            if let Some(path) = table.broken.first() {
                return Err(Error::damaged("a part of it is lost").at(path));
            }
            afford("the list of versions", weight, memory).and_then(|()| events.outcome())
        })?;
        if !archive.reader.source.is_remote() {
            archive
                .require_codecs(by_path.values().flatten().filter_map(|version| version.entry.as_ref()))?;
        }
        let mut paths = Vec::from_iter(by_path);
        paths.sort_unstable_by(|(a, _), (b, _)| order(a, b));
        Ok(Self { paths: paths.into_iter().map(|(_, versions)| versions).collect(), losses: lists })
    }

    /// All of the state at `position`.
    pub fn listing(&self, position: usize) -> Result<Listing> {
        let standing = |versions: &Vec<Version>| {
            versions[..versions.partition_point(|version| version.position <= position)].last()?.entry.clone()
        };
        let (entries, mut all) =
            (Vec::from_iter(self.paths.iter().filter_map(standing)), Selection::new().matcher()?);
        let lost = self.losses[..self.losses.partition_point(|(from, _)| *from <= position)].last();
        let shortfalls =
            lost.map(|(_, lost)| losses::shortfalls(lost, &entries, &mut all)).unwrap_or_default();
        Ok(Listing { entries, shortfalls, parents: Vec::new() })
    }
}
