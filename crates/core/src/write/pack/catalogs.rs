//! Puts entries into catalogs. An entry replaces what is in its way, and a hard link shares the content of its first name.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use lzar_base::{Entry, Error, ErrorKind, Event, Events, Extent, Result, limits};
use lzar_format::history::weight_of_entry;
use lzar_format::{Catalog, Part, Removal};

use crate::write::Summary;
use crate::write::base::{Base, Tree};

/// A catalog is closed at this weight, far enough under every limit for one more entry to fit.
const CATALOG_WEIGHT: u64 = 12 << 20;

/// Catalogs that will be cut into pages anyway are closed sooner, which saves memory.
const DRAFT_WEIGHT: u64 = 1 << 20;

/// The entry being packed. Its extents are those that no catalog has yet.
struct Current {
    entry: Entry,
    /// Its extents in earlier catalogs.
    earlier: Vec<Extent>,
    /// The total length of `earlier`.
    start: u64,
    size: u64,
    replaces: bool,
    /// A later hard link, whose content is that of the first.
    hard_link: bool,
}

/// An entry that a later one may replace or link to. `place` is its catalog's number and its index there, or `None` if
/// it was unchanged and so is in no catalog.
struct Remembered {
    entry: Entry,
    place: Option<(u64, usize)>,
}

#[derive(Default)]
pub struct CatalogBuilder {
    base: Option<Arc<Base>>,
    /// What the summary counts changes from, if that is not the base.
    pub former: Option<Arc<Tree>>,
    /// The entries of the base that this state has already replaced or removed.
    cleared: HashSet<Box<[u8]>>,
    current: Option<Current>,
    /// The open catalog. A part that was replaced leaves a gap.
    parts: Vec<Option<Part>>,
    removals: Vec<Removal>,
    weight: u64,
    /// The catalogs that have been closed, and not yet taken.
    closed: Vec<Catalog>,
    /// How many catalogs have been closed.
    count: u64,
    /// The first entry of each link group.
    groups: HashMap<u64, Entry>,
    kept: Option<HashMap<Box<[u8]>, Remembered>>,
    pub is_a_draft: bool,
    pub summary: Summary,
    events: Events,
}

impl CatalogBuilder {
    pub fn new(base: Option<Arc<Base>>, events: Events) -> Self {
        Self { base, events, ..Self::default() }
    }

    /// The catalogs that are ready to be written.
    pub fn take_closed(&mut self) -> Vec<Catalog> {
        std::mem::take(&mut self.closed)
    }

    /// Remembers entries from now on, so that links by name and replacements can find them.
    pub fn keep_entries(&mut self) {
        self.kept.get_or_insert_default();
    }

    /// Lets later hard links have content of their own.
    pub fn forget_links(&mut self) {
        self.groups.clear();
    }

    /// Records an entry of the state before, in the place of the one that has just been finished.
    pub fn revert(&mut self, entry: Entry) -> Result<()> {
        // Only a removal in a later catalog can take back an entry.
        self.close();
        self.groups.remove(&entry.link);
        self.start(entry, true).map(|()| self.finish(true, false))
    }

    /// Whether the current entry is a later hard link, and so needs no content.
    pub fn is_a_later_name(&mut self) -> bool {
        self.current().hard_link
    }

    /// The current entry's path, and how much of its content has been recorded.
    pub fn position(&mut self) -> (&[u8], u64) {
        let current = self.current();
        (&current.entry.path, current.size)
    }

    /// Ends the current entry, and takes it back.
    pub fn withdraw(&mut self) {
        let path = self.current().entry.path.clone();
        self.finish(false, false);
        self.close();
        self.remove(Removal { path, tree: false });
    }

    fn current(&mut self) -> &mut Current {
        self.current.as_mut().expect("an entry has been started")
    }

    pub fn start(&mut self, mut entry: Entry, replaces: bool) -> Result<()> {
        self.clear_the_way(&entry, replaces);
        let first = self.groups.get(&entry.link).cloned();
        let hard_link = first.is_some();
        if let Some(first) = first {
            entry = Entry { path: entry.path, ..first };
        }
        let extents = std::mem::take(&mut entry.extents);
        self.current = Some(Current { entry, earlier: Vec::new(), start: 0, size: 0, replaces, hard_link });
        extents.into_iter().try_for_each(|extent| self.extend(extent))
    }

    /// Removes what conflicts with `entry`: an entry that it replaces, a file where it needs a parent directory, or
    /// the tree at its path if it is no directory.
    fn clear_the_way(&mut self, entry: &Entry, replaces: bool) {
        let path = &entry.path;
        if replaces {
            let place = self.kept.as_ref().and_then(|kept| kept.get(path)?.place);
            match place.filter(|(catalog, _)| *catalog == self.count).map(|(_, at)| at) {
                Some(at) if self.parts[at].take_if(|part| part.resumes.is_none()).is_some() => {}
                open => {
                    open.inspect(|_| self.close());
                    self.remove(Removal { path: path.clone(), tree: false });
                }
            }
        }
        let Some(base) = self.base.clone() else { return };
        if let Some(file) = base.entries.file_over(path)
            && (entry.is_dir() || file.path() != &path[..])
            && self.cleared.insert(file.path().into())
            && file.path() != &path[..]
        {
            self.remove(Removal { path: file.path().into(), tree: false });
        }
        if !entry.is_dir() && base.entries.within(path).last().is_some_and(|last| last.path() != &path[..]) {
            self.cleared.extend(base.entries.within(path).iter().map(|old| old.path().into()));
            self.remove(Removal { path: path.clone(), tree: true });
        }
    }

    pub fn remove(&mut self, removal: Removal) {
        self.weight += 64 + removal.path.len() as u64;
        self.removals.push(removal);
        self.close_if_heavy()
    }

    pub fn extend(&mut self, extent: Extent) -> Result<()> {
        let current = self.current();
        current.size = current.size.saturating_add(extent.len());
        limits::check("a file's size", current.size, limits::FILE)
            .map_err(|error| error.at(&current.entry.path))?;
        current.entry.push(extent);
        if current.entry.extents.len() as u64 * 24 > CATALOG_WEIGHT / 2 {
            self.close();
        }
        Ok(())
    }

    /// Ends the current entry. `counts` says whether the summary and the events are to tell of it.
    pub fn finish(&mut self, whole: bool, counts: bool) {
        let Current { mut entry, earlier, start, size, replaces, hard_link, .. } =
            self.current.take().expect("an entry has been started");
        entry.whole &= whole || hard_link;
        let resumes = (start > 0).then_some(start);
        let old = self.base.as_ref().and_then(|base| base.entries.find(&entry.path));
        let old = old.filter(|old| !self.cleared.contains(&old.path));
        let unchanged = !replaces && resumes.is_none() && old.is_some_and(|old| old.same_file(&entry));
        let complete = || Entry { extents: [&earlier[..], &entry.extents].concat(), ..entry.clone() };
        if entry.link != 0 && !hard_link {
            self.groups.insert(entry.link, complete());
        }
        if let Some(kept) = &mut self.kept {
            let place = (!unchanged).then_some((self.count, self.parts.len()));
            kept.insert(entry.path.clone(), Remembered { entry: complete(), place });
        }
        let is_as_in = |former: &Arc<Tree>| former.find(&entry.path).is_some_and(|old| old.same_file(&entry));
        if self.former.as_ref().map_or(unchanged, |former| !replaces && resumes.is_none() && is_as_in(former))
        {
            self.summary.unchanged += u64::from(counts);
        } else if counts {
            self.events.send(Event::Entry(&entry.path));
            let older = self.former.as_ref().or(self.base.as_ref().map(|base| &base.entries));
            self.summary.entries += u64::from(!replaces);
            self.summary.changed +=
                u64::from(!replaces && older.is_some_and(|it| it.row(&entry.path).is_some()));
            self.summary.content_bytes = self.summary.content_bytes.saturating_add(size);
        }
        if unchanged {
            return;
        }
        self.weight += weight_of_entry(&entry);
        self.parts.push(Some(Part { entry, resumes, continues: false }));
        self.close_if_heavy()
    }

    /// Records a hard link to the entry that was last packed at `target`.
    pub fn link(&mut self, path: Box<[u8]>, target: &[u8], group: u64, replaces: bool) -> Result<()> {
        let found = self.kept.as_ref().and_then(|kept| kept.get(target)).filter(|kept| !kept.entry.is_dir());
        let Some(mut first) = found.map(|kept| kept.entry.clone()) else {
            self.events.fail(
                Error::new(ErrorKind::Unsafe, "refused: it is a hard link to no earlier file").at(path),
            );
            return Ok(());
        };
        if first.link == 0 {
            first.link = group;
            self.start(first.clone(), true)?;
            self.finish(true, false);
        }
        self.start(Entry { path, ..first }, replaces).map(|()| self.finish(true, true))
    }

    fn close_if_heavy(&mut self) {
        if self.weight > if self.is_a_draft { DRAFT_WEIGHT } else { CATALOG_WEIGHT } {
            self.close()
        }
    }

    pub fn close(&mut self) {
        let mut parts: Vec<_> = self.parts.drain(..).flatten().collect();
        let removals = std::mem::take(&mut self.removals);
        if let Some(current) = self.current.as_mut().filter(|current| !current.entry.extents.is_empty()) {
            let extents = std::mem::take(&mut current.entry.extents);
            current.earlier.extend(&extents);
            let resumes =
                Some(std::mem::replace(&mut current.start, current.size)).filter(|&start| start > 0);
            let entry = Entry { extents, whole: true, ..current.entry.clone() };
            parts.push(Part { entry, resumes, continues: true });
        }
        (self.weight, self.count) = (0, self.count + 1);
        let catalog = Catalog { removals, parts };
        self.closed.extend(Some(catalog).filter(|catalog| !catalog.is_empty()));
    }
}
