//! Compares a state of an archive with the disk.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::io;
use std::sync::Arc;

use super::dirs::Dirs;
use super::failure::Failure;
use crate::error::Result;
use crate::format::entry::{Entry, EntryKind};
use crate::format::path::{lies_in, lineage, order, within};
use crate::fs::scan::{FileContent, Found, Inspector, Item, Root, Rules, ScanOptions, Seen, Walk};
use crate::fs::sys::Inode;
use crate::options::{Event, Events};
use crate::read::Archive;
use crate::read::content::Sequence;
use crate::read::entries::{Matcher, Selection};
use crate::work::Spawner;
use crate::write::ingest::{Content, Span};

/// How a path on disk stands to the archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// It is on disk alone.
    Added,
    /// It is in the archive alone.
    Removed,
    /// It is in both, and differs.
    Changed,
}

/// One path that [`Archive::diff`] reports.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// Its name in the archive.
    pub path: Vec<u8>,
    /// Where it is.
    pub change: Change,
    /// Whether its kind, bytes, target or device differ.
    pub content: bool,
    /// Which of `mode`, `owner`, `time`, `xattrs` and `links` differ.
    pub metadata: Vec<&'static str>,
}

impl Difference {
    fn new(path: &[u8], change: Change) -> Self {
        Self { path: path.to_vec(), change, content: false, metadata: Vec::new() }
    }
}

/// A path that is in both.
struct Pair<'a> {
    stored: &'a Entry,
    item: Item,
    shared: Option<Inode>,
    difference: Difference,
}

/// A comparison under way.
struct Comparison<'a> {
    /// The selected entries, sorted.
    entries: &'a [Entry],
    rules: Arc<Rules>,
    dirs: Dirs,
    /// The latest time, if the state is a reproducible one.
    clamp: Option<i64>,
    pairs: Vec<Pair<'a>>,
    added: Vec<Difference>,
    /// Paths that exist, but could not be read.
    unread: HashSet<Box<[u8]>>,
    events: &'a Events,
}

impl Archive {
    /// Compares the selected paths with those below `scan`'s base, byte for byte. New files are looked
    /// for under the paths that were archived. What a reproducible state does not keep is not compared.
    pub fn diff(&self, selection: &Selection, scan: &ScanOptions) -> Result<Vec<Difference>> {
        let (events, states) = (self.reader.options.events(), self.states()?);
        let mut matcher = selection.matcher()?;
        let mut entries = self.listing(&Selection::new(), &events)?;
        let all: Vec<_> = entries.iter().map(|entry| entry.path.clone()).collect();
        matcher.prefer_names(|name| holds(&all, name));
        let roots = roots(&entries, &matcher, states.iter().any(|state| state.begin.whole_directory));
        let (xattrs, names) = (scan.xattrs, Some(Default::default()));
        let inspector = Inspector { dereference: scan.dereference, xattrs, names, events: events.clone() };
        let rules = Rules::new(scan, inspector, &[])?;
        let exclude = &rules.exclude;
        entries.retain(|entry| matcher.selects(entry.path()) && !exclude.excludes(entry.path()));
        self.require_codecs(&entries)?;

        let clamp = states.last().and_then(|state| state.begin.clamp);
        let mut comparison = Comparison::new(&entries, rules.clone(), clamp, &events);
        // The archive does not say whether its paths were typed with a dot, but what it lacks shows it.
        let was_left_out = |path: &[u8]| {
            let top = lineage(path).take_while(|above| exclude.excludes_after_dot(above)).last();
            top.is_some_and(|top| !holds(&all, top))
        };
        for (item, found) in Walk::new(&roots, &rules, Spawner::default()) {
            events.proceed()?;
            match found {
                _ if was_left_out(&item.path) => {}
                Found::Seen(seen)
                    if matcher.selects(&item.path) && Some(seen.status.inode) != self.identity =>
                {
                    comparison.meet(item, seen, &all);
                }
                Found::Failed(failure) => comparison.fail(item, failure),
                _ => {}
            }
        }
        exclude.note_idle(&events);
        compare_links(&mut comparison.pairs);
        comparison.compare_content(self)?;
        matcher.unused().for_each(|unused| events.fail(unused));
        events.outcome().map(|()| comparison.differences())
    }
}

impl<'a> Comparison<'a> {
    fn new(entries: &'a [Entry], rules: Arc<Rules>, clamp: Option<i64>, events: &'a Events) -> Self {
        let (pairs, added, unread) = Default::default();
        Self { entries, dirs: rules.dirs.fork(), rules, clamp, pairs, added, unread, events }
    }

    fn fail(&mut self, item: Item, failure: Failure) {
        self.events.fail(failure.at(&item.shown()));
        self.unread.insert(item.path);
    }

    /// Takes in something on disk. `all` are the archive's paths, selected or not.
    fn meet(&mut self, item: Item, mut seen: Seen, all: &[Box<[u8]>]) {
        match self.entries.binary_search_by(|entry| order(entry.path(), &item.path)) {
            Ok(at) => {
                if seen.status.is_file()
                    && let Err(failure) = self.rules.inspector.open(&item, &mut seen, &mut self.dirs)
                {
                    return self.fail(item, failure);
                }
                let xattrs = self.rules.inspector.xattrs && seen.attribute_fault.is_none();
                seen.attribute_fault
                    .take()
                    .into_iter()
                    .for_each(|fault| self.events.fail(fault.at(item.shown())));
                let (stored, shared) = (&self.entries[at], seen.status.shared());
                let difference = compare(stored, seen, self.clamp, xattrs);
                self.pairs.push(Pair { stored, item, shared, difference });
            }
            // A directory that the archive only implies is not new.
            Err(_) if seen.entry.is_dir() && holds(all, &item.path) => {}
            Err(_) => self.added.push(Difference::new(&item.path, Change::Added)),
        }
    }

    fn compare_content(&mut self, archive: &Archive) -> Result<()> {
        let is_open = |pair: &&mut Pair<'_>| pair.stored.kind == EntryKind::File && !pair.difference.content;
        let pairs: Vec<_> = self.pairs.iter_mut().filter(is_open).collect();
        let mut sequence = Sequence::new(archive, pairs.iter().map(|pair| pair.stored));
        let total = pairs.iter().fold(0, |sum, pair| pair.stored.size().saturating_add(sum));
        self.events.send(Event::Total(total));
        let mut buffers = [vec![0; 256 << 10], vec![0; 256 << 10]];
        for pair in pairs {
            self.events.proceed()?;
            let mut stored = sequence.content(pair.stored);
            let same =
                self.rules.inspector.open_afresh(&pair.item, &mut self.dirs).and_then(|(seen, file)| {
                    Ok(same_bytes(
                        [&mut stored, &mut FileContent::new(file, seen.status, false)],
                        &mut buffers,
                    )?)
                });
            match same {
                Ok(same) => pair.difference.content = !same,
                Err(failure) => self.events.fail(failure.at(pair.stored.path())),
            }
            self.events.send(Event::Progress(pair.stored.size()));
        }
        Ok(())
    }

    fn differences(self) -> Vec<Difference> {
        let met: HashSet<_> = self.pairs.iter().map(|pair| pair.stored.path()).collect();
        let is_gone = |path: &&[u8]| !met.contains(path) && !lies_in(path, &self.unread);
        let gone = self.entries.iter().map(Entry::path).filter(is_gone);
        let removed = gone.map(|path| Difference::new(path, Change::Removed));
        let compared = self.pairs.into_iter().map(|pair| pair.difference);
        let changed = compared.filter(|found| found.content || !found.metadata.is_empty());
        let mut differences: Vec<_> = removed.chain(changed).chain(self.added).collect();
        differences.sort_by(|a, b| order(&a.path, &b.path));
        differences
    }
}

/// Whether one of the sorted `paths` is `top`, or lies below it.
fn holds(paths: &[Box<[u8]>], top: &[u8]) -> bool {
    paths.get(paths.partition_point(|path| order(path, top).is_lt())).is_some_and(|path| within(path, top))
}

/// Where to look on disk: at the names asked for, or else at the topmost entries.
fn roots(entries: &[Entry], matcher: &Matcher, whole_directory: bool) -> Vec<Arc<Root>> {
    let mut names: Vec<&[u8]> = match matcher.plain_names() {
        Some(names) => names.collect(),
        None if whole_directory => vec![&[]],
        None => entries.iter().map(Entry::path).collect(),
    };
    names.sort_by(|a, b| order(a, b));
    names.dedup_by(|name, above| within(name, above));
    names.into_iter().map(|name| Root::stored(name).into()).collect()
}

fn compare(
    stored: &Entry,
    Seen { entry: mut disk, status, .. }: Seen,
    clamp: Option<i64>,
    xattrs: bool,
) -> Difference {
    let (mut difference, mut stored) = (Difference::new(stored.path(), Change::Changed), stored.clone());
    if let Some(clamp) = clamp {
        [&mut disk, &mut stored].into_iter().for_each(|entry| entry.normalise(clamp));
    }
    let resized = stored.kind == EntryKind::File && stored.size() != status.size;
    difference.content = resized
        || (stored.kind, stored.target(), stored.device()) != (disk.kind, disk.target(), disk.device());
    let same = |a: (u32, &[u8]), b: (u32, &[u8])| a.0 == b.0 || (!a.1.is_empty() && a.1 == b.1);
    let fields = [
        ("mode", stored.mode != disk.mode && stored.kind != EntryKind::Symlink),
        ("owner", !same(stored.user(), disk.user()) || !same(stored.group(), disk.group())),
        ("time", stored.modified() != disk.modified()),
        ("xattrs", xattrs && !stored.xattrs().eq(disk.xattrs())),
    ];
    difference.metadata =
        fields.iter().filter(|field| field.1 && stored.kind == disk.kind).map(|field| field.0).collect();
    difference
}

/// Marks the paths that do not share a file with the same others on both sides.
fn compare_links(pairs: &mut [Pair<'_>]) {
    fn companies<K: Hash + Eq>(keys: impl Iterator<Item = Option<K>>) -> Vec<Vec<usize>> {
        let mut groups: HashMap<K, Vec<usize>> = HashMap::new();
        keys.enumerate()
            .filter_map(|(i, key)| Some((i, key?)))
            .for_each(|(i, key)| groups.entry(key).or_default().push(i));
        groups.into_values().filter(|group| group.len() > 1).collect()
    }
    let stored: HashSet<_> = companies(pairs.iter().map(|pair| pair.stored.twin_key())).into_iter().collect();
    let disk: HashSet<_> = companies(pairs.iter().map(|pair| pair.shared)).into_iter().collect();
    for &i in stored.symmetric_difference(&disk).flatten().collect::<HashSet<_>>() {
        pairs[i].difference.metadata.push("links");
    }
}

/// Compares two contents; where both have a hole, that costs nothing.
fn same_bytes(sides: [&mut dyn Content; 2], buffers: &mut [Vec<u8>; 2]) -> io::Result<bool> {
    // For each side: how much of its span is left, and where that is in its buffer if it is data.
    let mut spans: [(u64, Option<usize>); 2] = [(0, None); 2];
    loop {
        for i in (0..2).filter(|&i| spans[i].0 == 0).collect::<Vec<_>>() {
            spans[i] = match sides[i].next(&mut buffers[i])? {
                Span::Data(len) => (len as u64, Some(0)),
                Span::Hole(len) => (len, None),
                Span::End => (0, None),
            };
        }
        let len = spans[0].0.min(spans[1].0);
        if len == 0 {
            return Ok(spans[0].0 == spans[1].0);
        }
        let same = match [0, 1].map(|i| spans[i].1.map(|at| &buffers[i][at..][..len as usize])) {
            [Some(a), Some(b)] => a == b,
            [Some(data), None] | [None, Some(data)] => data.iter().all(|&byte| byte == 0),
            [None, None] => true,
        };
        if !same {
            return Ok(false);
        }
        spans = spans.map(|(left, at)| (left - len, at.map(|at| at + len as usize)));
    }
}
