//! Compares a state of an archive with the disk.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use lzar_base::sys::Inode;
use lzar_base::work::Spawner;
use lzar_base::{Entry, EntryKind, Error, Event, Events, Result};
use lzar_core::output::from_archive;
use lzar_core::read::content::{ChunkHashes, Sequence};
use lzar_core::read::entries::{Matcher, Selection};
use lzar_core::read::layout::covers_a_directory;
use lzar_core::read::{Archive, Change, log, lookup};
use lzar_core::write::ingest::Comparer;
use lzar_format::path::{lies_in, lineage, order, within};
use lzar_format::{Fidelity, Scope};

use super::difference::{Difference, compare, relinked};
use crate::dirs::Dirs;
use crate::restore::backup;
use crate::scan::{FileContent, Found, Item, Root, Rules, ScanOptions, Seen, Walk};

/// A path that is both in the archive and on disk.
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
    fidelity: Fidelity,
    pairs: Vec<Pair<'a>>,
    added: Vec<Difference>,
    /// Paths that exist, but could not be read or are left out.
    unread: HashSet<Box<[u8]>>,
    events: &'a Events,
}

/// How the disk differs from the selected entries, sorted by path.
pub fn diff(archive: &Archive, selection: &Selection, scan: &ScanOptions) -> Result<Vec<Difference>> {
    let (events, states) = (archive.reader.options.events(), archive.states()?);
    let mut matcher = selection.matcher()?;
    let scope = archive.scope().unwrap_or_else(|error| {
        events.fail(error);
        None
    });
    let scan = scan.with_full_paths(&[Root::stored(&[]).into()]);
    let scan = &scope.iter().try_fold(scan, ScanOptions::within)?;
    let mut entries = lookup::listing(archive, &Selection::new(), &events)?;
    let all: Vec<_> = entries.iter().map(|entry| entry.path.clone()).collect();
    matcher.prefer_names(|name| holds(&all, name));
    let parents = backup::parents_of_backup(archive)?;
    entries.retain(|entry| !(entry.is_dir() && parents.contains(entry.path())));
    let roots = roots(&entries, &matcher, covers_a_directory(states), &parents, scope.as_ref());
    let own = from_archive::site(archive);
    let rules = Rules::new(&scan.clone().sparing(&own, &archive.reader.options), true, &[], &events)?;
    let exclude = &rules.exclude;
    entries.retain(|entry| matcher.selects_entry(entry) && !exclude.excludes_entry(entry));
    archive.require_codecs_of(&entries, false)?;

    let fidelity = states.last().map(|state| state.begin.fidelity()).unwrap_or_default();
    let mut comparison = Comparison::new(&entries, rules.clone(), fidelity, &events);
    // `*/x` excludes a top-level `x` only if the paths were typed as `./x` or `.`. The archive does not record
    // that, so such a path counts as excluded if the archive lacks it.
    let was_left_out = |path: &[u8], is_dir: bool| {
        let top = lineage(path)
            .take_while(|above| exclude.excluded(above, || is_dir || *above != path, true))
            .last();
        top.is_some_and(|top| !holds(&all, top))
    };
    for (item, found) in Walk::new(&roots, &rules, Spawner::default()) {
        events.proceed()?;
        let is_dir = matches!(&found, Found::Seen(seen) if seen.entry.is_dir());
        match found {
            _ if was_left_out(&item.path, is_dir) => {}
            Found::Seen(seen) if matcher.selects(&item.path) && !own.owns(seen.status.inode, &item.path) => {
                comparison.meet(item, seen, &all);
            }
            Found::Failed(failure) => comparison.fail(item, failure),
            Found::Sifted => _ = comparison.unread.insert(item.path),
            _ => {}
        }
    }
    exclude.note_idle(&events);
    let pairs = &mut comparison.pairs;
    let links =
        relinked(pairs.iter().map(|pair| pair.stored.link_key()), pairs.iter().map(|pair| pair.shared));
    links.into_iter().for_each(|at| pairs[at].difference.metadata.push("links"));
    comparison.compare_content(archive)?;
    log::report_unused(archive, &matcher, &events);
    events.conclude(comparison.differences())
}

impl<'a> Comparison<'a> {
    fn new(entries: &'a [Entry], rules: Arc<Rules>, fidelity: Fidelity, events: &'a Events) -> Self {
        let (pairs, added, unread) = Default::default();
        Self { entries, dirs: rules.dirs.fork(), rules, fidelity, pairs, added, unread, events }
    }

    fn fail(&mut self, item: Item, failure: Error) {
        self.events.fail(failure.at(item.shown()));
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
                if let Some(fault) = seen.attribute_fault {
                    self.events.fail(fault.at(item.shown()));
                }
                let (stored, shared) = (&self.entries[at], seen.status.shared());
                let mut sides = [stored.clone(), seen.entry];
                sides.iter_mut().for_each(|entry| self.fidelity.apply(entry));
                let difference = compare(&sides[0], &sides[1], seen.status.size, xattrs);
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
        let hashes = ChunkHashes::of_entries(archive, pairs.iter().map(|pair| pair.stored))?;
        let mut sequence =
            Sequence::new(archive, pairs.iter().map(|pair| pair.stored).filter(|it| !hashes.cover(it)));
        let total = pairs.iter().fold(0, |sum, pair| pair.stored.size().saturating_add(sum));
        self.events.send(Event::Total(total));
        // The names of one file on both sides are compared once.
        let (mut comparer, mut known) = (Comparer::default(), HashMap::new());
        for pair in pairs {
            self.events.proceed()?;
            let mut stored = (!hashes.cover(pair.stored)).then(|| sequence.content(pair.stored));
            let key = pair.stored.link_key().zip(pair.shared);
            let mut compare = || {
                self.rules.inspector.open_afresh(&pair.item, &mut self.dirs).and_then(|(seen, file)| {
                    let mut on_disk = FileContent::new(file, seen.status, false);
                    Ok(match &mut stored {
                        Some(stored) => comparer.same_bytes([stored, &mut on_disk])?,
                        None => hashes.match_content(pair.stored, &mut on_disk)?,
                    })
                })
            };
            let same = key.and_then(|key| known.get(&key).copied()).map_or_else(&mut compare, Ok);
            known.extend(key.zip(same.as_ref().ok().copied()));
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
        let changed = compared.filter(Difference::is_any);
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
fn roots(
    entries: &[Entry],
    matcher: &Matcher,
    whole_directory: bool,
    parents: &HashSet<Box<[u8]>>,
    scope: Option<&Scope>,
) -> Vec<Arc<Root>> {
    let all = || entries.iter().map(Entry::path);
    let mut names: Vec<&[u8]> = match matcher.plain_names() {
        Some(names) => {
            let is_too_high = |name: &&[u8]| {
                parents.contains(*name) || (name.is_empty() && !whole_directory && !parents.is_empty())
            };
            let (above, names): (Vec<_>, Vec<_>) = names.partition(is_too_high);
            all().filter(|path| above.iter().any(|top| within(path, top))).chain(names).collect()
        }
        None if whole_directory => vec![&[]],
        None => all().collect(),
    };
    names.sort_by(|a, b| order(a, b));
    names.dedup_by(|name, above| within(name, above));
    // A backup follows a symlink among its paths, and stores what it leads to.
    let given: HashSet<_> = scope.iter().flat_map(|scope| &scope.roots).map(|root| &root[..]).collect();
    let is_followed = |name: &[u8]| {
        let found = entries.binary_search_by(|entry| order(entry.path(), name));
        given.contains(name) && found.is_ok_and(|at| entries[at].kind != EntryKind::Symlink)
    };
    let root = |name: &[u8]| {
        let mut root = Root::stored(name);
        root.through |= is_followed(name);
        root.into()
    };
    names.into_iter().map(root).collect()
}
