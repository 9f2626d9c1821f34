//! What stands at each path once catalogs have been applied in order.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use lzar_base::{Entry, Error, Result, afford};
use lzar_format::path::{ABOVE_OTHERS, BELOW_FILE, SafePath, TWICE, refused};
use lzar_format::{Catalog, Gap, Part, Removal};

/// A path with each `/` replaced by NUL, which no path contains. Keys in byte order are then in the
/// order of a sorted walk.
type Key = Box<[u8]>;

fn swap(mut path: Box<[u8]>, from: u8, to: u8) -> Box<[u8]> {
    path.iter_mut().for_each(|byte| *byte = if *byte == from { to } else { *byte });
    path
}

fn is_below(key: &[u8], top: &[u8]) -> bool {
    key.get(top.len()) == Some(&0) && key.starts_with(top)
}

/// The memory that an entry takes in the table, plus its copy in the list that is made from the table.
fn memory(entry: &Entry) -> u64 {
    2 * entry.weight() + (entry.owner.user.len() + entry.owner.group.len()) as u64
}

/// The memory for reporting a lost path. It is held four times: in a report's list, in an error,
/// and in the text of each.
fn report_memory(path: &[u8]) -> u64 {
    4 * path.len() as u64 + 256
}

/// An entry without its path, which is in its key.
struct Item {
    entry: Entry,
    state: u32,
    /// False until its last part has come.
    complete: bool,
    /// Whether a stream's reader has already been given it.
    given: bool,
}

/// A file that is split across catalogs, and whose next part should start the next catalog.
struct SplitFile {
    path: Box<[u8]>,
    size: u64,
    /// False if its parts are to be passed over.
    wanted: bool,
}

#[derive(Default)]
pub struct Table {
    items: BTreeMap<Key, Box<Item>>,
    open: Option<SplitFile>,
    weight: u64,
    ceiling: u64,
    /// Entries that were refused.
    pub refusals: Vec<Error>,
    /// Files of which a part is lost, in any state.
    pub broken: Vec<Box<[u8]>>,
    /// The catalogs that could not be applied.
    pub gaps: Vec<Gap>,
    /// Entries that a stream's reader was given, and that were later replaced or removed.
    pub stale: Vec<Entry>,
    /// For each path touched since the last `take_revisions`, the entry that was there before. `None` if this table
    /// does not note revisions.
    touched: Option<BTreeMap<Key, Option<Entry>>>,
}

/// A change at one path: the entry before and the entry after. `None` means no entry.
#[derive(Clone)]
pub struct Revision {
    pub before: Option<Entry>,
    pub after: Option<Entry>,
}

impl Revision {
    pub fn is_a_change(&self) -> bool {
        match (&self.before, &self.after) {
            (Some(before), Some(after)) => !before.same_file(after),
            (before, after) => before.is_some() || after.is_some(),
        }
    }

    pub fn path(&self) -> &[u8] {
        self.before.as_ref().or(self.after.as_ref()).map_or(&[], Entry::path)
    }
}

/// Called with each part that the table accepts. Returns true if the caller takes the entry, which marks it `given`.
pub type Offer<'a> = &'a mut dyn FnMut(&Part) -> Result<bool>;

impl Table {
    pub fn new(ceiling: u64) -> Self {
        Self { ceiling, ..Self::default() }
    }

    /// A table that notes its revisions.
    pub fn noting(ceiling: u64) -> Self {
        Self { touched: Some(BTreeMap::new()), ..Self::new(ceiling) }
    }

    /// The revisions since the last call, in order.
    pub fn take_revisions(&mut self) -> Vec<Revision> {
        let touched = self.touched.as_mut().map(std::mem::take).unwrap_or_default();
        let revision = |(key, before): (Key, Option<Entry>)| {
            let item = self.items.get(&key).filter(|item| item.complete);
            let after = item.map(|item| Entry { path: swap(key, 0, b'/'), ..item.entry.clone() });
            Some(Revision { before, after }).filter(Revision::is_a_change)
        };
        touched.into_iter().filter_map(revision).collect()
    }

    /// The entries that stand now, in order.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let items = self.items.iter().filter(|(_, item)| item.complete);
        items.map(|(key, item)| Entry { path: swap(key.clone(), 0, b'/'), ..item.entry.clone() })
    }

    /// How many entries at or below `path` are not directories.
    pub fn files_within(&self, path: &[u8]) -> u64 {
        let top = swap(path.into(), b'/', 0);
        let from = self.items.range::<[u8], _>((Included(&top[..]), Unbounded));
        let within = from.take_while(|(key, _)| top.is_empty() || **key == top || is_below(key, &top));
        within.filter(|(_, item)| !item.entry.is_dir()).count() as u64
    }

    fn note(&mut self, key: &Key) {
        if let Some(touched) = self.touched.as_mut().filter(|touched| !touched.contains_key(key)) {
            let item = self.items.get(key).filter(|item| item.complete);
            let before = item.map(|item| Entry { path: swap(key.clone(), 0, b'/'), ..item.entry.clone() });
            touched.insert(key.clone(), before);
        }
    }

    pub fn apply(&mut self, state: u32, catalog: Catalog, offer: Offer<'_>) -> Result<()> {
        let resumed = catalog.parts.first().and_then(|part| Some((&part.entry.path, part.resumes?)));
        if self.open.as_ref().map(|open| (&open.path, open.size)) != resumed {
            self.interrupt();
        }
        catalog.removals.into_iter().for_each(|removal| self.remove(removal));
        for part in catalog.parts {
            self.count(memory(&part.entry))?;
            let size = part.resumes.unwrap_or(0) + part.entry.size();
            let path = part.continues.then(|| part.entry.path.clone());
            let wanted = match self.open.take() {
                Some(open) => open.wanted && self.resume(part, offer)?,
                None => self.insert(state, part, offer)?,
            };
            self.open = path.map(|path| SplitFile { path, size, wanted });
        }
        Ok(())
    }

    fn count(&mut self, memory: u64) -> Result<()> {
        self.weight += memory;
        afford("the list of entries", self.weight, self.ceiling)
    }

    /// Counts the memory for a report about `path`, which stays in use after the entry is gone.
    pub fn count_report_of(&mut self, path: &[u8]) -> Result<()> {
        self.count(report_memory(path))
    }

    fn lose(&mut self, path: Box<[u8]>) {
        self.weight += report_memory(&path);
        self.broken.push(path);
    }

    /// Ends a run of catalogs. A file that is still waiting for its next part is recorded as broken.
    pub fn interrupt(&mut self) {
        if let Some(open) = self.open.take().filter(|open| open.wanted) {
            self.lose(open.path);
        }
    }

    fn resume(&mut self, part: Part, offer: Offer<'_>) -> Result<bool> {
        let Some(item) = self.items.get_mut(&swap(part.entry.path.clone(), b'/', 0)) else {
            return Ok(false);
        };
        if item.given {
            offer(&part)?;
        }
        item.entry.extents.extend(part.entry.extents);
        (item.entry.whole, item.complete) = (part.entry.whole, !part.continues);
        Ok(true)
    }

    fn insert(&mut self, state: u32, mut part: Part, offer: Offer<'_>) -> Result<bool> {
        let orphan = part.resumes.is_some();
        let key = SafePath::new(&part.entry.path).map(|path| swap(path.bytes().into(), b'/', 0));
        let key = key.and_then(|key| match self.clash(&key, state, &part) {
            Some(why) => Err(refused(&part.entry.path, why)),
            None => Ok(key),
        });
        let Ok(key) = key.map_err(|refusal| self.refusals.push(refusal)) else { return Ok(false) };
        // A file whose first part is lost still replaces the older version, which must not pass for the new one.
        let given = !orphan && offer(&part)?;
        let path = std::mem::take(&mut part.entry.path);
        if orphan {
            self.lose(path);
        }
        let item = Item { entry: part.entry, state, complete: !orphan && !part.continues, given };
        self.note(&key);
        match self.items.entry(key) {
            std::collections::btree_map::Entry::Vacant(vacant) => drop(vacant.insert(item.into())),
            std::collections::btree_map::Entry::Occupied(mut occupied) => {
                let (old, key) = (occupied.insert(item.into()), occupied.key().clone());
                self.retire(key, *old);
            }
        }
        Ok(!orphan)
    }

    /// Why `key` cannot be added, if it cannot. Nothing lies below a file, so only the keys next to it can clash.
    fn clash(&self, key: &[u8], state: u32, part: &Part) -> Option<&'static str> {
        let last = self.items.last_key_value().filter(|(last, _)| &last[..] < key);
        let before = last.or_else(|| self.items.range::<[u8], _>((Unbounded, Included(key))).next_back());
        match before {
            Some((other, item))
                if **other == *key && item.state == state && (item.complete || part.resumes.is_none()) =>
            {
                return Some(TWICE);
            }
            Some((other, item)) if is_below(key, other) && !item.entry.is_dir() => return Some(BELOW_FILE),
            _ => {}
        }
        let shelters = last.is_none() && !part.entry.is_dir() && self.first_below(key).is_some();
        shelters.then_some(ABOVE_OTHERS)
    }

    fn first_below(&self, key: &[u8]) -> Option<&Key> {
        let next = self.items.range::<[u8], _>((Excluded(key), Unbounded)).next();
        next.map(|(next, _)| next).filter(|next| is_below(next, key))
    }

    fn remove(&mut self, Removal { path, tree }: Removal) {
        let top = swap(path, b'/', 0);
        let mut next = Some(top.clone());
        while let Some(key) = next {
            self.note(&key);
            if let Some(item) = self.items.remove(&key) {
                self.retire(key, *item);
            }
            next = self.first_below(&top).filter(|_| tree).cloned();
        }
    }

    fn retire(&mut self, key: Key, item: Item) {
        let entry = Entry { path: swap(key, 0, b'/'), ..item.entry };
        self.weight = self.weight.saturating_sub(memory(&entry));
        if item.given {
            self.stale.push(entry);
        }
    }

    /// Removes and returns the first entry, if it is final. `floor` is the least path, in byte order, that the
    /// remaining catalogs can affect.
    pub fn pop_before(&mut self, floor: &[u8]) -> Option<Entry> {
        let first = self.items.first_entry().filter(|first| first.get().complete)?;
        let path = swap(first.key().clone(), 0, b'/');
        // A file stays while an entry below it could still come, so that such an entry is refused. `0` is the byte
        // after `/`, so `a0` sorts after every `a/...`.
        let reach = [&path[..], if first.get().entry.is_dir() { b"" } else { b"0" }].concat();
        (reach[..] < *floor).then(|| {
            let entry = Entry { path, ..first.remove().entry };
            self.weight = self.weight.saturating_sub(memory(&entry));
            entry
        })
    }

    /// Like [`Self::pop_before`], for a `floor` that is the least in the order of a sorted walk.
    pub fn pop_in_order(&mut self, floor: &[u8]) -> Option<Entry> {
        let is_before =
            |key: &Key| key.iter().copied().lt(floor.iter().map(|&byte| if byte == b'/' { 0 } else { byte }));
        let (key, item) = self
            .items
            .first_entry()
            .filter(|first| first.get().complete && is_before(first.key()))?
            .remove_entry();
        let entry = Entry { path: swap(key, 0, b'/'), ..item.entry };
        self.weight = self.weight.saturating_sub(memory(&entry));
        Some(entry)
    }

    /// The entries in order, each with its `given` flag. A file that lacks a part goes to `lost` as an error instead.
    pub fn into_entries(self, mut lost: impl FnMut(Error)) -> impl Iterator<Item = (Entry, bool)> {
        self.items.into_iter().filter_map(move |(key, item)| {
            let entry = Entry { path: swap(key, 0, b'/'), ..item.entry };
            if !item.complete {
                lost(Error::damaged("lost: a catalog with part of it is missing").at(&entry.path));
            }
            item.complete.then_some((entry, item.given))
        })
    }
}
