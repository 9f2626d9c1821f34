//! Takes what a walk finds, in order: has the files loaded, and hands the entries to the writer.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use super::advice;
use super::load::{Loaded, Loader, Task};
use super::removals::Coverage;
use super::stamps::Stamper;
use crate::format::entry::Entry;
use crate::format::path::{split, within};
use crate::fs::dirs::Dirs;
use crate::fs::failure::Failure;
use crate::fs::scan::{FileContent, Found, Item, Root, Rules, ScanOptions, Seen, Walk};
use crate::fs::sys::{Inode, Status};
use crate::text::some_of;
use crate::work::Spawner;
use crate::write::batch::{BATCH, Batch, Op};
use crate::write::order::similar_together;
use crate::{ErrorKind, Result, Writer, escape};

/// The most items that one job loads.
const ITEMS: usize = 128;

/// Splits sorted roots into those to walk, and those that lie inside one of them.
pub fn outermost(roots: &[Arc<Root>]) -> (Vec<Arc<Root>>, Vec<Arc<Root>>) {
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

/// The status of all that is not a directory, at and below `roots`.
pub fn files_below(
    roots: &[Arc<Root>],
    rules: &Arc<Rules>,
    pool: Spawner,
) -> impl Iterator<Item = Status> + use<> {
    Walk::new(roots, rules, pool).filter_map(|(_, found)| match found {
        Found::Seen(seen) if !seen.status.is_dir() => Some(seen.status),
        _ => None,
    })
}

pub struct Scanner<'s, 'w> {
    writer: &'s mut Writer<'w>,
    scan: &'s ScanOptions,
    loader: Arc<Loader>,
    stamper: Stamper,
    dirs: Dirs,
    /// The link group of each inode with several names; 0 where the others are not in the tree.
    groups: HashMap<Inode, u64>,
    /// The groups whose content has been packed.
    packed: HashSet<u64>,
    /// The groups of the state before that have been given to an inode.
    reused: HashSet<u64>,
    /// Paths that exist, but could not be read or were not entered.
    unread: HashSet<Box<[u8]>>,
    /// Paths that were left out with a note.
    skipped: HashSet<Box<[u8]>>,
    /// The roots that a pattern excludes.
    excluded: Vec<Vec<u8>>,
    mount_points: Vec<Vec<u8>>,
    has_failed: bool,
}

impl<'s, 'w> Scanner<'s, 'w> {
    pub fn new(writer: &'s mut Writer<'w>, rules: Arc<Rules>, scan: &'s ScanOptions) -> Self {
        let (dirs, stamper) =
            (rules.dirs.fork(), Stamper::new(rules.inspector.xattrs, writer.clamp.is_some()));
        let loader =
            Loader { rules, chunker: writer.chunker, clamp: writer.clamp, base: writer.base.clone() }.into();
        let (groups, packed, reused, unread, skipped, excluded, mount_points, has_failed) =
            Default::default();
        Self {
            writer,
            scan,
            loader,
            stamper,
            dirs,
            groups,
            packed,
            reused,
            unread,
            skipped,
            excluded,
            mount_points,
            has_failed,
        }
    }

    /// In a reproducible state, a link to something outside the tree is a fact about this checkout alone.
    pub fn ignore_outside_links(&mut self, roots: &[Arc<Root>], rules: &Arc<Rules>) {
        let (mut names, roots) = (HashMap::new(), if self.writer.clamp.is_some() { roots } else { &[] });
        for inode in files_below(roots, rules, self.writer.pool.clone()).filter_map(|file| file.shared()) {
            *names.entry(inode).or_insert(0) += 1;
        }
        let alone = names.into_iter().filter(|(_, names)| *names == 1);
        self.groups.extend(alone.map(|(inode, _)| (inode, 0)));
    }

    pub fn all(&mut self, mut outer: Vec<Arc<Root>>, mut inner: Vec<Arc<Root>>) -> Result<()> {
        while !outer.is_empty() {
            let walk = Walk::new(&outer, &self.loader.rules, self.writer.pool.clone());
            match self.writer.is_best() {
                true => self.items(similar_together(walk.collect(), |(item, _)| &item.path).into_iter())?,
                false => self.items(walk)?,
            }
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
            item.spot(&mut self.dirs, false)
                .is_ok_and(|spot| spot.status().is_ok_and(|status| status.is_dir()))
        };
        paths.has_directory(&root.name) || (paths.contains(&root.name) && !(root.through && is_directory()))
    }

    /// Whether the walk met `path`, and has said why it is not stored.
    fn passed(&self, path: &[u8]) -> bool {
        self.unread.contains(path) || self.skipped.contains(path)
    }

    fn items(&mut self, walk: impl Iterator<Item = (Item, Found)>) -> Result<()> {
        let (mut loading, mut tasks, mut bytes) = (VecDeque::new(), Vec::new(), 0);
        let mut walk = walk.peekable();
        while let Some((item, found)) = walk.next() {
            let task = self.triage(&item, found);
            bytes += task.room();
            tasks.push((item, task));
            if tasks.len() < ITEMS && bytes < BATCH / 2 && walk.peek().is_some() {
                continue;
            }
            let (loader, tasks) = (self.loader.clone(), std::mem::take(&mut tasks));
            let room = self.writer.buffers.empty(if std::mem::take(&mut bytes) > 0 { BATCH } else { 0 })?;
            loading.push_back(self.writer.pool.submit_short(move || loader.load(tasks, room)));
            if loading.len() >= self.writer.lookahead {
                loading.pop_front().map_or(Ok(()), |ticket| self.batch(ticket.wait()))?;
            }
        }
        loading.into_iter().try_for_each(|ticket| self.batch(ticket.wait()))
    }

    /// Decides whether an item needs reading.
    fn triage(&self, item: &Item, found: Found) -> Task {
        let mut seen = match found {
            Found::Seen(seen) if seen.status.is_file() => seen,
            other => return Task::Done(other),
        };
        let is_named = |name: &[u8]| name == split(&item.path).1;
        let mut own_files = self.writer.own_files.iter();
        if own_files.any(|own| own.inode == seen.status.inode && own.name.as_deref().is_none_or(is_named)) {
            return Task::Done(Found::LeftOut("it is the archive itself"));
        }
        if let Some(stamps) = self.writer.stamps.as_ref().filter(|_| !self.scan.reread)
            && self.stamper.stamp(&item.path, &seen.status).is_some_and(|stamp| stamps.had(&stamp))
            && let Some(old) = self.loader.former_self(&mut seen)
        {
            let xattrs = old.rare.clone().filter(|_| self.loader.rules.inspector.xattrs);
            let entry = Entry { rare: xattrs, ..seen.entry.clone() };
            if self.loader.may_keep(old, &entry, &seen.status) {
                seen.entry = Entry { extents: old.extents.clone(), ..entry };
                return Task::Done(Found::Seen(seen));
            }
        }
        Task::Read(seen)
    }

    fn batch(&mut self, (loaded, batch): (Vec<(Item, Loaded)>, Batch)) -> Result<()> {
        let (mut steps, mut content) = (batch.ops.into_iter(), &batch.bytes[..]);
        self.writer.events.proceed()?;
        for (item, loaded) in loaded {
            match loaded {
                Loaded::Read { seen, ops, bytes } => {
                    let mut steps = steps.by_ref().take(ops);
                    self.pack(&item, seen, &mut steps, content.split_off(..bytes).unwrap_or_default())?;
                    steps.for_each(drop);
                }
                Loaded::Later => self.large(&item)?,
                Loaded::Done(found) => self.take(item, found)?,
            }
        }
        Ok(())
    }

    fn take(&mut self, item: Item, found: Found) -> Result<()> {
        let was_stored = || self.writer.base.as_ref().is_some_and(|base| !base.tree(&item.path).is_empty());
        match found {
            Found::Seen(seen) => {
                if item.is_root() && self.scan.recurse {
                    advice::on_root(&item, &seen, &mut self.dirs, &self.writer.events);
                }
                return self.pack(&item, seen, &mut std::iter::empty(), &[]);
            }
            Found::LeftOut(why) => {
                self.writer.events.note(format_args!("{}: left out: {why}", escape(&item.shown())));
                self.skipped.insert(item.path);
            }
            Found::Excluded => self.excluded.push(item.shown()),
            Found::MountPoint => {
                self.mount_points.push(item.shown());
                self.unread.insert(item.path);
            }
            Found::Gone(_) if self.scan.sync && was_stored() => {
                let shown = item.shown();
                self.writer
                    .events
                    .warn(format_args!("{}: it is gone, and counts as removed", escape(&shown)));
            }
            Found::Gone(failure) | Found::Failed(failure) => self.fail(&item, failure),
        }
        Ok(())
    }

    fn pack(
        &mut self,
        item: &Item,
        seen: Seen,
        steps: &mut dyn Iterator<Item = Op>,
        bytes: &[u8],
    ) -> Result<()> {
        let (status, is_complete) = (seen.status, seen.attribute_fault.is_none());
        let Some(entry) = self.admit(item, seen) else { return Ok(()) };
        self.packed.extend(entry.stored_link());
        let all = [Op::Start { entry, replaces: false }].into_iter().chain(steps);
        self.writer.pack(all.chain([Op::Finish { whole: true }]), bytes)?;
        self.stamp(item, &status, is_complete);
        Ok(())
    }

    fn large(&mut self, item: &Item) -> Result<()> {
        let opened = self.loader.rules.inspector.open_afresh(item, &mut self.dirs);
        let Ok((seen, file)) = opened.map_err(|failure| self.fail(item, failure)) else { return Ok(()) };
        let (status, is_complete) = (seen.status, seen.attribute_fault.is_none());
        let Some(entry) = self.admit(item, seen) else { return Ok(()) };
        let failure = if entry.link != 0 && !self.packed.insert(entry.link) {
            self.writer.queue(Op::Start { entry, replaces: false })?;
            self.writer.queue(Op::Finish { whole: true }).map(|()| None)?
        } else {
            self.writer.stream(entry, false, &mut FileContent::new(file, status, self.writer.options.mmap))?
        };
        self.stamp(item, &status, is_complete && failure.is_none());
        failure.into_iter().for_each(|error| self.fail(item, error.into()));
        Ok(())
    }

    /// Notes what a file looked like, if it `is_complete` in the archive.
    fn stamp(&mut self, item: &Item, status: &Status, is_complete: bool) {
        if let Some(stamps) = self.writer.stamps.as_mut().filter(|_| is_complete) {
            self.stamper.stamp(&item.path, status).into_iter().for_each(|stamp| stamps.keep(stamp));
        }
    }

    fn admit(&mut self, item: &Item, Seen { mut entry, status, attribute_fault }: Seen) -> Option<Entry> {
        let base = self.writer.base.clone();
        let old = |path: &[u8]| base.as_ref()?.find(path);
        if let Some(fault) = attribute_fault {
            self.writer.events.fail(fault.adding("the rest is stored").at(item.shown()));
            // An attribute that cannot be read has not been removed.
            if let Some(old) = old(&entry.path).filter(|old| old.kind == entry.kind) {
                let merged = old.xattrs().chain(entry.xattrs());
                entry = merged.fold(entry.clone(), |entry, (name, value)| entry.with_xattr(name, value));
            }
        }
        if let Err(error) = self.writer.admit(&mut entry, false) {
            // Two trees that share a name are merged, like their directories on extraction.
            let merges = entry.is_dir() && self.writer.paths.has_directory(&entry.path);
            let kind = if error.kind() == ErrorKind::Limit { ErrorKind::Limit } else { ErrorKind::Exists };
            if !merges {
                self.fail(item, error.with_kind(kind).into());
            }
            return None;
        }
        if let Some(inode) = status.shared() {
            // An unchanged link keeps its group, so that an addition need not record it again.
            let old = old(&entry.path).and_then(Entry::stored_link);
            let group =
                || old.filter(|&old| self.reused.insert(old)).unwrap_or_else(|| self.writer.fresh_link());
            entry.link = *self.groups.entry(inode).or_insert_with(group);
        }
        Some(entry)
    }

    fn fail(&mut self, item: &Item, failure: Failure) {
        self.has_failed = true;
        self.unread.insert(item.path.clone());
        self.writer.events.fail(failure.at(&item.shown()));
    }

    /// Says what the user may not expect of the walk, and records what is gone.
    pub fn conclude(mut self, roots: &[Arc<Root>]) -> Result<()> {
        let (rules, events) = (&self.loader.rules, self.writer.events.clone());
        rules.exclude.note_idle(&events);
        match some_of(self.excluded.iter().map(Vec::as_slice)) {
            Some(paths) if self.excluded.len() == roots.len() => {
                events.warn(format_args!("every path that was given is also excluded: {paths}"));
            }
            Some(paths) => events.note(format_args!("given, but also excluded: {paths}")),
            None => {}
        }
        if let Some(paths) = some_of(self.mount_points.iter().map(Vec::as_slice)) {
            events.note(format_args!("not entered, because of --one-file-system: {paths}"));
        }
        self.writer.fell_short |=
            roots.is_empty() || self.has_failed || !(self.skipped.is_empty() && self.excluded.is_empty());
        let Some(base) = self.writer.base.clone().filter(|_| self.scan.recurse) else { return Ok(()) };
        roots.iter().for_each(|root| advice::if_emptied(root, &base, self.writer, &mut self.dirs));
        if !self.scan.sync {
            return Ok(());
        }
        let coverage = Coverage::new(roots, &rules.exclude, &self.unread);
        coverage.settle(&mut self.writer.losses, &base, self.has_failed);
        coverage.record_removals(&base, self.writer)
    }
}
