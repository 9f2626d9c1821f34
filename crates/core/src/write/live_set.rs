//! Which bytes of which blocks some entries use.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use lzar_base::text::some_of;
use lzar_base::{BlockId, Entry, Error, ErrorKind, Event, Events, Result, Slice, escape};
use lzar_format::path::lineage;
use lzar_format::repository::RangeSet;

use crate::read::Archive;
use crate::read::entries::Matcher;
use crate::read::log;

/// Some offsets of each block.
#[derive(Clone, Default)]
pub struct LiveSet(pub BTreeMap<BlockId, RangeSet>);

impl LiveSet {
    pub fn add(&mut self, entry: &Entry) {
        self.extend(entry.slices());
    }

    pub fn extend(&mut self, slices: impl Iterator<Item = Slice>) {
        slices.for_each(|slice| self.0.entry(slice.block).or_default().add(slice.range()));
    }

    pub fn ranges(&self, block: BlockId) -> impl Iterator<Item = Range<usize>> {
        self.0.get(&block).into_iter().flat_map(RangeSet::iter)
    }

    pub fn len_in(&self, block: BlockId) -> u64 {
        self.0.get(&block).map_or(0, |ranges| ranges.len() as u64)
    }

    pub fn covers(&self, slice: Slice) -> bool {
        self.0.get(&slice.block).is_some_and(|ranges| ranges.covers(slice.range()))
    }

    fn overlaps(&self, slice: Slice) -> bool {
        self.0.get(&slice.block).is_some_and(|ranges| ranges.overlaps(slice.range()))
    }
}

/// The content that excluded paths have had in any state.
pub struct Unwanted {
    excluded: LiveSet,
    /// The content that the other paths have had.
    others: LiveSet,
}

impl Unwanted {
    /// Reports each such path as removed. It fails if a pattern has no effect, since that may be a mistyped secret.
    pub fn find(archive: &Archive, exclude: &Matcher, events: &Events) -> Result<Self> {
        let (mut paths, mut excluded, mut others) = (BTreeSet::new(), LiveSet::default(), LiveSet::default());
        log::each_version(archive, &events.silent(), |entry| {
            if exclude.excludes_entry(&entry) {
                excluded.add(&entry);
                paths.insert(entry.path);
            } else {
                others.add(&entry);
            }
        })?;
        if let Some(patterns) = some_of(exclude.idle()) {
            let why = format!("nothing was written: in no state is anything excluded by {patterns}");
            return Err(Error::new(ErrorKind::NotFound, why));
        }
        for path in &paths {
            events.send(Event::Removed(path));
            if !archive.reader.options.dry_run && !lineage(path).skip(1).any(|above| paths.contains(above)) {
                events.note(format_args!("removing {}", escape(path)));
            }
        }
        Ok(Self { excluded, others })
    }

    pub fn all_but(others: LiveSet) -> Self {
        Self { excluded: LiveSet::default(), others }
    }

    /// Whether some bytes are known to be of other paths alone. Those of a dictionary, or of a state that an earlier
    /// prune has dropped, could be of any.
    pub fn is_absent_from(&self, slice: Slice) -> bool {
        self.others.covers(slice) && !self.excluded.overlaps(slice)
    }

    /// Warns if an entry that stays has some of that content.
    pub fn warn_if_shared(&self, entry: &Entry, events: &Events) {
        if entry.slices().any(|slice| self.excluded.overlaps(slice)) {
            events.warn(format_args!(
                "{}: it stays, and shares content with an excluded path",
                escape(entry.path())
            ));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use lzar_base::{EntryKind, Extent};

    #[test]
    fn ranges_join_where_they_touch_and_overlap_only_where_they_share_a_byte() {
        let slice = |(offset, len)| Slice { block: BlockId(1), offset, len };
        let (mut live_set, mut entry) = (LiveSet::default(), Entry::new("a", EntryKind::File));
        entry.extents =
            [(10, 5), (30, 5), (20, 2), (15, 5), (40, 1), (31, 1)].map(slice).map(Extent::Data).into();
        live_set.add(&entry);
        assert!(live_set.ranges(BlockId(1)).eq([10..22, 30..35, 40..41]));
        let overlaps = [(0, 10), (0, 11), (22, 8), (21, 1), (0, 99)].map(|at| live_set.overlaps(slice(at)));
        assert_eq!(overlaps, [false, true, false, true, true]);
    }
}
