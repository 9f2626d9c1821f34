//! The directory being restored into: making names in it, and what has become of each.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, ErrorKind::AlreadyExists, ErrorKind::NotFound};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use lzar_base::sys::{self, Dir, Node};
use lzar_base::{
    Advice, Entry, EntryKind, Error, ErrorKind, Event, Events, Result, escape, lock, temporary_name,
};
use lzar_core::write::Summary;
use lzar_format::path::{SafePath, components, join, lineage, split};

use super::case_collisions::{Candidates, CaseCollisions};
use super::initial_status::InitialStatusCache;
use super::metadata::{Age, Setter};
use super::options::{Existing, ExtractOptions};
use super::syncer::{Replacement, Syncer};
use crate::dirs::{Dirs, Obstacle};

#[derive(Default)]
pub struct Directory {
    /// `None` if only its contents imply it.
    pub entry: Option<Entry>,
    /// False if it only leads to what is selected. It then gets its metadata only if it has to be made.
    pub selected: bool,
    /// The mode that it was made with, unless it was there before.
    pub made: Option<u32>,
}

/// When an entry takes its name.
#[derive(PartialEq)]
pub enum Placed {
    Now,
    /// With its last piece, or with its batch. It is concluded then.
    Later,
}

pub struct Target {
    pub dirs: Dirs,
    pub setter: Setter,
    pub events: Events,
    existing: Existing,
    /// While a stream may still bring a later state, nothing is replaced and failures are kept
    /// quiet, since whatever fails is tried again at its end.
    pub tentative: AtomicBool,
    pub directories: Mutex<HashMap<Box<[u8]>, Directory>>,
    /// The paths that were skipped or have failed.
    pub unplaced: Mutex<HashSet<Box<[u8]>>>,
    /// Paths at which a file of the user's was replaced.
    replaced: Mutex<HashSet<Box<[u8]>>>,
    /// The paths of temporary files.
    partial: Mutex<HashSet<Vec<u8>>>,
    pub initial_statuses: InitialStatusCache,
    case_collisions: CaseCollisions,
    pub syncer: Syncer,
    /// Whether files are deleted afterwards. Any new file may then be all that is left of an old one.
    precedes_deletion: bool,
    pub summary: Mutex<Summary>,
}

const SAME_NAME: &str = "this file system takes the two names for the same";

pub fn exists() -> Error {
    Error::new(ErrorKind::Exists, "it exists").advising(Advice::ChooseExisting)
}

/// The mode of the directory at `name`, if there is one.
fn directory_at(dir: Dir<'_>, name: &[u8]) -> Option<u32> {
    dir.status(name, false).ok().filter(|status| status.is_dir()).map(|status| status.mode)
}

impl Target {
    pub fn new(dirs: Dirs, options: &ExtractOptions, events: Events) -> Self {
        Self {
            dirs,
            setter: Setter::new(options, events.clone()),
            events,
            existing: options.existing,
            syncer: Syncer::default(),
            precedes_deletion: options.surplus.as_ref().is_some_and(|surplus| !surplus.doomed.is_empty()),
            tentative: AtomicBool::new(false),
            directories: Mutex::default(),
            unplaced: Mutex::default(),
            replaced: Mutex::default(),
            partial: Mutex::default(),
            initial_statuses: InitialStatusCache::default(),
            case_collisions: CaseCollisions::default(),
            summary: Mutex::default(),
        }
    }

    pub fn overwrites(&self) -> bool {
        self.existing == Existing::Overwrite && !self.tentative.load(SeqCst)
    }

    /// The directory that holds `path`, made if need be, and the name in it. Every access to the
    /// target starts here.
    pub fn parent<'a>(&self, dirs: &'a mut Dirs, path: &'a [u8]) -> Result<(Dir<'a>, &'a [u8])> {
        let (directory, name) = split(SafePath::new(path)?.bytes());
        let clear = |(dir, path, error): Obstacle<'_>| {
            if error.kind() != NotFound && !sys::is_no_directory(&error) {
                return Err(error.into());
            }
            self.make_directory(dir, path).map_err(|failure| match failure.kind() {
                ErrorKind::Exists => {
                    Error::io(format!("'{}' is in the way: it is not a directory", escape(path)))
                }
                _ => failure,
            })
        };
        Ok((dirs.enter_or(directory, 0, clear)?, name))
    }

    /// Makes a directory that its owner can write to, and that gives others no more access than its final mode will.
    /// That mode is set at the end.
    fn make_directory(&self, dir: Dir<'_>, path: &[u8]) -> Result<()> {
        let name = split(path).1;
        let known = |known: &Directory| (known.entry.as_ref().map(Entry::mode), known.selected);
        let (mode, selected) = lock(&self.directories).get(path).map(known).unwrap_or_default();
        let asked = mode.map_or(0o777, |mode| mode & 0o755 | 0o700);
        let make = || dir.make_dir(name, asked);
        let made = self.case_collisions.claim(path, |candidates| {
            match make() {
                Err(error) if error.kind() == AlreadyExists => {}
                made => return Ok(made.map(|()| Some(true))?),
            }
            if let Some(mode) = directory_at(dir, name) {
                if let Some(other) = candidates.occupant(&self.dirs)? {
                    let (path, other) = (escape(path), escape(other));
                    self.events.warn(format_args!("{path}: merged with '{other}': {SAME_NAME}"));
                }
                if selected && self.existing == Existing::Overwrite && mode & 0o700 != 0o700 {
                    // The archive's mode is set at the end. If this fails, each file in it reports its own failure.
                    let _ = Node::Named(dir, name).set_mode(mode | 0o700);
                }
                return Ok(Some(false));
            }
            self.may_replace(candidates).and_then(|()| if selected { Ok(()) } else { Err(exists()) })?;
            Ok(dir.remove_file(name).and_then(|()| make()).map(|()| Some(true))?)
        })?;
        if made == Some(true) {
            self.initial_statuses.made_directory(path);
            lock(&self.directories).entry(path.into()).or_default().made = Some(asked);
        }
        Ok(())
    }

    /// Says that an entry is in its place already, so that no other may replace it.
    pub fn stands(&self, path: &[u8]) {
        let _ = self.case_collisions.claim(path, |_| Ok(Some(())));
    }

    /// Whether something stands at `path` that may keep a file from being restored there.
    pub fn is_obstructed(&self, dirs: &mut Dirs, path: &[u8]) -> Result<bool> {
        let (dir, name) = self.parent(dirs, path)?;
        Ok(dir.status(name, false).is_ok_and(|status| status.is_dir() || !self.overwrites()))
    }

    /// Whether a file of `size` bytes at `path` would overwrite a longer one.
    pub fn would_shorten(&self, dir: Dir<'_>, path: &[u8], size: u64) -> bool {
        let old = || dir.status(split(path).1, false);
        self.overwrites() && old().is_ok_and(|old| old.is_file() && old.size > size)
    }

    /// Fails unless what stands at a path may be replaced. Another entry of this extraction is never replaced.
    fn may_replace(&self, candidates: &Candidates<'_>) -> Result<()> {
        match candidates.occupant(&self.dirs)? {
            Some(other) => {
                Err(Error::io(format!("not restored: it would replace '{}': {SAME_NAME}", escape(other))))
            }
            None if self.overwrites() => Ok(()),
            None => Err(exists()),
        }
    }

    /// Calls `make` with the final name if `direct` is true and the name is free. Otherwise it uses a temporary name,
    /// which it returns for [`Self::complete`] or [`Self::discard`].
    pub fn begin<T>(
        &self,
        dir: Dir<'_>,
        path: &[u8],
        direct: bool,
        make: impl Fn(&[u8]) -> io::Result<T>,
    ) -> Result<(T, Option<Vec<u8>>)> {
        let (directory, name) = split(path);
        let made = self.case_collisions.claim(path, |candidates| match direct.then(|| make(name)) {
            None if self.overwrites() || dir.status(name, false).is_err() => Ok(None),
            Some(Ok(made)) => Ok(Some(made)),
            Some(Err(error)) if error.kind() != AlreadyExists => Err(error.into()),
            _ => self.may_replace(candidates).map(|()| None),
        })?;
        if let Some(made) = made {
            return Ok((made, None));
        }
        let temporary = temporary_name();
        let made = make(&temporary)?;
        lock(&self.partial).insert(join(directory, &temporary));
        Ok((made, Some(temporary)))
    }

    /// Closes a finished file and gives it its name. A file that replaces another is synced first.
    pub fn complete(
        &self,
        dir: Dir<'_>,
        file: File,
        path: &[u8],
        temporary: Option<&[u8]>,
        size: u64,
    ) -> Result<Placed> {
        let is_free = || dir.status(split(path).1, false).is_err_and(|it| it.kind() == NotFound);
        let replaces = temporary.is_some() && self.overwrites() && !is_free();
        let awaits_sync = (replaces || self.precedes_deletion) && self.syncer.secure(dir, &file, size)?;
        sys::close(file)?;
        let Some(temporary) = temporary.filter(|_| replaces && awaits_sync) else {
            return self.publish(dir, path, temporary).map(|()| Placed::Now);
        };
        if self.syncer.postpone(Replacement { path: path.into(), temporary: temporary.into(), size }) {
            self.publish_batch();
        }
        Ok(Placed::Later)
    }

    /// Syncs the files that wait to replace others, and gives them their names.
    pub fn publish_batch(&self) {
        let (batch, mut dirs) = (self.syncer.take_batch(), self.dirs.fork());
        let synced = if batch.is_empty() { Ok(()) } else { self.syncer.sync() };
        for Replacement { path, temporary, size } in batch {
            let outcome = self.parent(&mut dirs, &path).and_then(|(dir, _)| {
                let published = synced.clone().and_then(|()| self.publish(dir, &path, Some(&temporary)));
                published.inspect_err(|_| self.discard(dir, &path, Some(&temporary)))
            });
            self.conclude(&path, size, outcome);
        }
    }

    fn publish(&self, dir: Dir<'_>, path: &[u8], temporary: Option<&[u8]>) -> Result<()> {
        let (Some(temporary), (directory, name)) = (temporary, split(path)) else { return Ok(()) };
        self.case_collisions.claim(path, |candidates| {
            match dir.rename_new(temporary, name) {
                Err(error) if error.kind() == AlreadyExists => self.may_replace(candidates)?,
                renamed => return Ok(Some(renamed?)),
            }
            // Only an empty directory gives way, so that nothing unrelated goes with it.
            if directory_at(dir, name).is_some() {
                dir.remove_dir(name)
                    .map_err(|error| Error::from(error).context("a directory is in the way"))?;
            }
            dir.rename(temporary, name)?;
            lock(&self.replaced).insert(path.into());
            Ok(Some(()))
        })?;
        lock(&self.partial).remove(&join(directory, temporary));
        Ok(())
    }

    /// Removes what [`Self::begin`] made.
    pub fn discard(&self, dir: Dir<'_>, path: &[u8], temporary: Option<&[u8]>) {
        let (directory, name) = split(path);
        let _ = dir.remove_file(temporary.unwrap_or(name));
        temporary.map(|temporary| lock(&self.partial).remove(&join(directory, temporary)));
    }

    /// Restores an entry that has no content. A directory's metadata comes later.
    pub fn place(&self, dirs: &mut Dirs, entry: &Entry) -> Result<()> {
        let (dir, _) = self.parent(dirs, &entry.path)?;
        if entry.is_dir() {
            return self.make_directory(dir, &entry.path);
        }
        let ((), temporary) = self.begin(dir, &entry.path, true, |name| match entry.target() {
            Some(target) => dir.make_symlink(name, target, |target| self.is_a_directory(&entry.path, target)),
            None => dir.make_node(name, entry.kind, entry.device().unwrap_or_default()),
        })?;
        let node = Node::Named(dir, temporary.as_deref().unwrap_or(split(&entry.path).1));
        let placed = self
            .setter
            .apply(node, entry, Age::New(None))
            .and_then(|()| self.publish(dir, &entry.path, temporary.as_deref()));
        placed.inspect_err(|_| self.discard(dir, &entry.path, temporary.as_deref()))
    }

    /// Whether the `target` of the symlink at `link` is among the directories that are restored.
    fn is_a_directory(&self, link: &[u8], target: &[u8]) -> bool {
        let step = |path: Vec<u8>, name: &[u8]| match name {
            b"" | b"." => path,
            b".." => split(&path).0.to_vec(),
            _ => join(&path, name),
        };
        lock(&self.directories).contains_key(&components(target).fold(split(link).0.to_vec(), step)[..])
    }

    /// Makes `path` another name of `first`, which this extraction has made.
    pub fn link(&self, dirs: [&mut Dirs; 2], first: &[u8], entry: &Entry) -> Result<Placed> {
        let ([from, to], path) = (dirs, entry.path());
        let ((from, first), (dir, _)) = (self.parent(from, first)?, self.parent(to, path)?);
        let ((), temporary) = self.begin(dir, path, true, |name| dir.make_link(name, (from, first)))?;
        let temporary = temporary.as_deref();
        let finish = || match temporary.filter(|_| entry.kind == EntryKind::File && self.overwrites()) {
            // The first name may have replaced nothing, and so not be synced.
            Some(name) => {
                let file = dir.resume_file(name).or_else(|_| dir.open_file(name, false, sys::user()))?;
                self.complete(dir, file, path, temporary, entry.size())
            }
            None => self.publish(dir, path, temporary).map(|()| Placed::Now),
        };
        finish().inspect_err(|_| self.discard(dir, path, temporary))
    }

    pub fn finish_directory(&self, dirs: &mut Dirs, entry: &Entry, made: Option<u32>) {
        let mut finish = || {
            let (dir, name) = self.parent(dirs, &entry.path)?;
            let age =
                made.map_or(Age::Old, |mode| Age::New(self.initial_statuses.cohort(&entry.path, true, mode)));
            if matches!(age, Age::New(Some(cohort)) if self.setter.lacks_only_time(entry, cohort)) {
                return self.setter.apply_time(Node::Named(dir, name), entry);
            }
            self.setter.apply(Node::dir(dir.open_dir(name, false, sys::user())?.dir()), entry, age)
        };
        finish().unwrap_or_else(|failure| self.events.fail(failure.at(&entry.path)));
    }

    /// Counts an entry as restored, skipped or failed.
    pub fn conclude(&self, path: &[u8], size: u64, outcome: Result<()>) {
        let Err(error) = outcome else {
            if components(path).any(sys::is_respelt) {
                let why = "renamed: private characters stand for what Windows cannot have in a name";
                self.events.warn(format_args!("{}: {why}", escape(path)));
            }
            self.events.send(Event::Entry(path));
            let mut summary = lock(&self.summary);
            (summary.entries, summary.content_bytes) =
                (summary.entries + 1, summary.content_bytes.saturating_add(size));
            return;
        };
        lock(&self.unplaced).insert(path.into());
        match error.kind() {
            _ if self.tentative.load(SeqCst) => {}
            ErrorKind::Exists if self.existing == Existing::Skip => lock(&self.summary).unchanged += 1,
            _ => self.events.fail(error.at(path)),
        }
    }

    pub fn has_replaced(&self, path: &[u8]) -> bool {
        lock(&self.replaced).contains(path)
    }

    /// Takes back an entry that a later part of a stream has replaced or removed, unless it has replaced a file itself.
    pub fn withdraw(&self, dirs: &mut Dirs, entry: &Entry) {
        if let Some(known) = lock(&self.directories).get_mut(&entry.path) {
            (known.entry, known.selected) = (None, false);
        }
        if lock(&self.unplaced).remove(&entry.path) {
            return;
        }
        let mut summary = lock(&self.summary);
        (summary.entries, summary.content_bytes) =
            (summary.entries.saturating_sub(1), summary.content_bytes.saturating_sub(entry.size()));
        if self.has_replaced(&entry.path) {
            return;
        }
        for path in lineage(&entry.path) {
            let is_file = path == &entry.path[..] && !entry.is_dir();
            let unwanted = |known: &Directory| known.made.is_some() && !known.selected;
            if !is_file && !lock(&self.directories).get(path).is_some_and(unwanted) {
                return;
            }
            let (directory, name) = split(path);
            let remove =
                |dir: Dir<'_>| Ok(if is_file { dir.remove_file(name) } else { dir.remove_dir(name) }?);
            match dirs.enter(directory, 0).and_then(remove) {
                Ok(()) => drop(lock(&self.directories).remove(path)),
                Err(failure) if is_file => return self.events.fail(failure.at(path)),
                Err(_) => return,
            }
        }
    }

    /// Removes the files that were begun and never finished.
    pub fn sweep(&self) {
        let mut dirs = self.dirs.fork();
        for path in lock(&self.partial).drain() {
            let (directory, name) = split(&path);
            let _ = dirs.enter(directory, 0).map(|dir| dir.remove_file(name));
        }
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        self.sweep();
    }
}
