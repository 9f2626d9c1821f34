//! Adds trees on disk to a writer.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::fs::FileType;

use super::dirs::Dirs;
use super::inspect::{Inode, Inspector, Seen, inode};
use super::load::{Loaded, Loader};
use super::source::FileContent;
use super::walk::{Found, Item, Root, ScanOptions, Walk};
use super::{Failure, bytes, lies_in};
use crate::format::catalog::Removal;
use crate::format::entry::Entry;
use crate::format::path::{order, within};
use crate::write::batch::{BATCH, Batch, Op};
use crate::write::order::similar_together;
use crate::{Error, ErrorKind, Event, Result, Writer, escape};

/// The files that one job loads.
const ITEMS: usize = 64;

impl Writer<'_> {
    /// Adds each path, and all below it. A leading `/` or `../` is not stored.
    ///
    /// A file that cannot be read, or changes meanwhile, is a failure that does not stop the rest. In
    /// an addition, a file with the size and time that the archive has for it is not read.
    pub fn add_paths(&mut self, paths: &[impl AsRef<Path>], scan: &ScanOptions) -> Result<()> {
        let dirs = Dirs::open(&scan.base)?;
        if paths.iter().any(|path| path.as_ref().as_os_str().is_empty()) {
            return Err(Error::invalid("a path is empty"));
        }
        if scan.sync && !scan.recurse {
            return Err(Error::invalid("--sync cannot tell what is gone without looking into directories"));
        }
        let mut roots: Vec<_> = paths.iter().map(|path| Arc::new(Root::new(bytes(path.as_ref())))).collect();
        roots.sort_by(|a, b| order(&a.name, &b.name).then(a.dropped.cmp(&b.dropped)));
        roots.dedup_by(|a, b| (&a.name, &a.dropped, a.through) == (&b.name, &b.dropped, b.through));
        let prefixes: BTreeSet<_> = roots.iter().map(|root| &root.dropped).collect();
        for dropped in prefixes.into_iter().filter(|dropped| !dropped.is_empty()) {
            self.events.note(format_args!("leaving the leading '{}' out of stored names", escape(dropped)));
        }
        if scan.recurse && roots.first().is_some_and(|root| root.name.is_empty()) {
            self.amend_begin(|begin| begin.whole_directory = true);
        }
        let (outer, inner) = if scan.recurse { outermost(&roots) } else { (roots.clone(), Vec::new()) };
        let named = inner.iter().filter(|_| scan.one_file_system).map(|root| root.name.clone()).collect();
        let scan = &ScanOptions { named, ..scan.clone() };
        let (done, events) = (AtomicBool::new(false), self.events.clone());
        std::thread::scope(|scope| {
            if scan.measure {
                let (walk, dirs, done) = (Walk::new(outer.clone(), &dirs, scan)?, dirs.fork(), &done);
                // Without the thread there is only no total.
                let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
                    let total = measure(walk.take_while(|_| !done.load(Relaxed)), dirs, scan);
                    events.send(Event::Total(total));
                });
            }
            let mut scanner = Scanner::new(self, dirs, scan);
            let result = scanner.all(outer, inner).and_then(|()| scanner.record_removals(&roots));
            scanner.writer.fell_short |=
                roots.is_empty() || !(scanner.unread.is_empty() && scanner.skipped.is_empty());
            done.store(true, Relaxed);
            result
        })
    }
}

/// Splits sorted roots into those to walk, and those that lie inside one of them.
fn outermost(roots: &[Arc<Root>]) -> (Vec<Arc<Root>>, Vec<Arc<Root>>) {
    let mut last: HashMap<&[u8], &[u8]> = HashMap::new();
    let (outer, inner): (Vec<_>, Vec<_>) = roots.iter().partition(|root| {
        let covered = last.get(&root.dropped[..]).is_some_and(|last| within(&root.name, last));
        if !covered {
            last.insert(&root.dropped, &root.name);
        }
        !covered
    });
    (outer.into_iter().cloned().collect(), inner.into_iter().cloned().collect())
}

fn stats(
    walk: impl Iterator<Item = Found>,
    mut dirs: Dirs,
    scan: &ScanOptions,
) -> impl Iterator<Item = rustix::fs::Stat> {
    let files = walk.flatten().filter(|item| item.kind != FileType::Directory);
    files.filter_map(move |item| item.spot(&mut dirs, scan.dereference).ok()?.stat().ok())
}

fn measure(walk: impl Iterator<Item = Found>, dirs: Dirs, scan: &ScanOptions) -> u64 {
    stats(walk, dirs, scan).map(|stat| (stat.st_size as u64).min(stat.st_blocks as u64 * 512)).sum()
}

struct Scanner<'s, 'w> {
    writer: &'s mut Writer<'w>,
    scan: &'s ScanOptions,
    loader: Arc<Loader>,
    dirs: Dirs,
    /// The link group of each inode with several names; 0 where the others are not in the tree.
    groups: HashMap<Inode, u64>,
    /// The groups whose content has been packed.
    packed: HashSet<u64>,
    /// The groups of the state before that have been given to an inode.
    reused: HashSet<u64>,
    /// Paths that exist, but could not be read.
    unread: HashSet<Box<[u8]>>,
    /// Paths that were left out with a note.
    skipped: HashSet<Box<[u8]>>,
}

impl<'s, 'w> Scanner<'s, 'w> {
    fn new(writer: &'s mut Writer<'w>, dirs: Dirs, scan: &'s ScanOptions) -> Self {
        let reproducible = writer.clamp.is_some();
        let names = (!reproducible).then(Default::default);
        let inspector =
            Inspector { dereference: scan.dereference, xattrs: scan.xattrs && !reproducible, names };
        let base = writer.base.clone().filter(|base| !reproducible && base.times_are_true());
        let (chunker, own_files) = (writer.chunker, writer.own_files.clone());
        let loader = Loader { inspector, dirs: dirs.fork(), chunker, reproducible, base, own_files }.into();
        let (groups, packed, reused, unread, skipped) = Default::default();
        Self { writer, scan, loader, dirs, groups, packed, reused, unread, skipped }
    }

    fn all(&mut self, mut outer: Vec<Arc<Root>>, mut inner: Vec<Arc<Root>>) -> Result<()> {
        if self.loader.reproducible {
            self.ignore_outside_links(&outer)?;
        }
        while !outer.is_empty() {
            self.trees(outer)?;
            // A path inside another is normally met on the way. One that was not is missing, or lies
            // behind a symlink or a mount point.
            inner.retain(|root| !root.name.is_empty() && !self.is_stored(root) && !self.passed(&root.name));
            (outer, inner) = outermost(&inner);
        }
        Ok(())
    }

    /// Whether what a root stands for is stored. A symlink does not stand for the directory behind it.
    fn is_stored(&mut self, root: &Arc<Root>) -> bool {
        let paths = &self.writer.paths;
        let mut is_directory = || {
            let item = Item::root(root.clone());
            let stat = item.spot(&mut self.dirs, false).ok().and_then(|spot| spot.stat().ok());
            stat.is_some_and(|stat| FileType::from_raw_mode(stat.st_mode).is_dir())
        };
        paths.has_directory(&root.name) || (paths.contains(&root.name) && !(root.through && is_directory()))
    }

    /// Whether the walk met `path`, and has said why it is not stored.
    fn passed(&self, path: &[u8]) -> bool {
        self.unread.contains(path) || self.skipped.contains(path)
    }

    /// A link to something outside the tree is a fact about this checkout alone.
    fn ignore_outside_links(&mut self, roots: &[Arc<Root>]) -> Result<()> {
        let (walk, mut names) = (Walk::new(roots.to_vec(), &self.dirs, self.scan)?, HashMap::new());
        for stat in stats(walk, self.dirs.fork(), self.scan).filter(|stat| stat.st_nlink > 1) {
            *names.entry(inode(&stat)).or_insert(0) += 1;
        }
        let alone = names.into_iter().filter(|(_, names)| *names == 1);
        self.groups.extend(alone.map(|(inode, _)| (inode, 0)));
        Ok(())
    }

    fn trees(&mut self, roots: Vec<Arc<Root>>) -> Result<()> {
        let walk = Walk::new(roots, &self.dirs, self.scan)?;
        if !self.writer.is_best() {
            return self.items(walk);
        }
        let walked = similar_together(walk.collect(), |found| found.as_ref().map_or(&[], |item| &item.path));
        self.items(walked.into_iter())
    }

    fn items(&mut self, mut walk: impl Iterator<Item = Found>) -> Result<()> {
        let mut loading = VecDeque::new();
        loop {
            while loading.len() < self.writer.lookahead {
                let found = walk
                    .by_ref()
                    .filter_map(|found| found.map_err(|(item, failure)| self.fail(&item, failure)).ok());
                let items: Vec<_> = found.take(ITEMS).collect();
                if items.is_empty() {
                    break;
                }
                let (loader, bytes) = (self.loader.clone(), self.writer.buffers.empty(BATCH)?);
                loading.push_back(self.writer.pool.submit_short(move || loader.load(items, bytes)));
            }
            let Some(ticket) = loading.pop_front() else { return Ok(()) };
            let (loaded, batch) = ticket.wait();
            self.batch(loaded, batch)?;
        }
    }

    fn batch(&mut self, loaded: Vec<(Item, Loaded)>, batch: Batch) -> Result<()> {
        let (mut steps, mut content) = (batch.ops.into_iter(), &batch.bytes[..]);
        for (item, loaded) in loaded {
            match loaded {
                Loaded::Ready { entry, shared, ops, bytes } => {
                    let (mut steps, content) =
                        (steps.by_ref().take(ops), content.split_off(..bytes).unwrap_or_default());
                    if let Some(entry) = self.admit(&item, entry, shared) {
                        self.packed.extend(entry.stored_link());
                        let all = [Op::Start { entry, replaces: false }].into_iter().chain(steps.by_ref());
                        self.writer.pack(all.chain([Op::Finish { whole: true }]), content)?;
                    }
                    steps.for_each(drop);
                }
                Loaded::Later => self.large(&item)?,
                Loaded::Skipped(why) => {
                    self.writer.events.note(format_args!("{}: left out: {why}", escape(&item.shown())));
                    self.skipped.insert(item.path);
                }
                Loaded::Failed(failure) => self.fail(&item, failure),
            }
        }
        Ok(())
    }

    fn large(&mut self, item: &Item) -> Result<()> {
        let seen =
            self.loader.inspector.inspect(item, &mut self.dirs).map_err(|failure| self.fail(item, failure));
        let Ok(Some(seen)) = seen else { return Ok(()) };
        let (shared, Seen { entry, stat, file }) = (seen.shared(), seen);
        let Some((entry, file)) = self.admit(item, entry, shared).zip(file) else { return Ok(()) };
        if entry.link != 0 && !self.packed.insert(entry.link) {
            self.writer.queue(Op::Start { entry, replaces: false })?;
            return self.writer.queue(Op::Finish { whole: true });
        }
        let mut content = FileContent::new(file, stat, self.writer.options.mmap);
        if let Some(error) = self.writer.stream(entry, false, &mut content)? {
            self.writer.events.fail(error.at(item.shown()));
        }
        Ok(())
    }

    fn admit(&mut self, item: &Item, mut entry: Entry, shared: Option<Inode>) -> Option<Entry> {
        if let Err(error) = self.writer.admit(&mut entry, false) {
            // Two trees that share a name are merged, like their directories on extraction.
            let merges = entry.is_dir() && self.writer.paths.has_directory(&entry.path);
            let kind = if error.kind() == ErrorKind::Limit { ErrorKind::Limit } else { ErrorKind::Exists };
            if !merges {
                self.fail(item, error.with_kind(kind).into());
            }
            return None;
        }
        if let Some(inode) = shared {
            // An unchanged link keeps its group, so that an addition need not record it again.
            let old = self.writer.base.as_ref().and_then(|base| base.find(&entry.path)?.stored_link());
            let group =
                || old.filter(|&old| self.reused.insert(old)).unwrap_or_else(|| self.writer.fresh_link());
            entry.link = *self.groups.entry(inode).or_insert_with(group);
        }
        Some(entry)
    }

    fn fail(&mut self, item: &Item, failure: Failure) {
        // A path that was asked for, and that only the archive still has, is a removal to record.
        let in_archive = self.writer.base.as_ref().is_some_and(|base| !base.tree(&item.path).is_empty());
        if failure.is_gone() && in_archive && self.scan.sync && *item.path == *item.root.name {
            return;
        }
        self.unread.insert(item.path.clone());
        self.writer.events.fail(failure.at(&item.shown()));
    }

    /// Removes what the state before has under `roots` and the walk did not meet.
    fn record_removals(&mut self, roots: &[Arc<Root>]) -> Result<()> {
        let Some(base) = self.writer.base.clone().filter(|_| self.scan.sync) else { return Ok(()) };
        let (exclude, mut last_root, mut last_removed) = (self.scan.exclude.matcher()?, None, None);
        for root in roots {
            if last_root.is_some_and(|last| within(&root.name, last)) {
                continue;
            }
            last_root = Some(&root.name);
            for old in base.tree(&root.name).iter().map(Entry::path) {
                if self.writer.paths.contains(old) {
                    continue;
                }
                if !last_removed.is_some_and(|last| within(old, last)) {
                    if root.excludes(&exclude, old) || lies_in(old, &self.unread) {
                        continue;
                    }
                    self.writer.queue(Op::Remove(Removal { path: old.into(), tree: true }))?;
                    last_removed = Some(old);
                }
                self.writer.summary().removed += 1;
            }
        }
        Ok(())
    }
}
