//! The directory being restored into: making names in it, and what has become of each.

use std::collections::{HashMap, HashSet};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use rustix::fs::{
    AtFlags, FileType, Mode, OFlags, chmodat, linkat, mkdirat, openat, renameat, statat, symlinkat, unlinkat,
};
use rustix::io::Errno;

use super::births::Births;
use super::metadata::{Age, Setter};
use super::namesakes::{Namesakes, Rivals};
use super::options::Existing;
use crate::error::{Error, ErrorKind};
use crate::format::entry::{Entry, EntryKind};
use crate::format::path::{SafePath, join, lineage, split};
use crate::fs::dirs::{Dirs, Obstacle};
use crate::fs::failure::{Attempt, Failure};
use crate::fs::sys;
use crate::fs::sys::{Node, Status};
use crate::fs::temporary::temporary_name;
use crate::options::{Event, Events};
use crate::text::escape;
use crate::work::lock;
use crate::write::Summary;

#[derive(Default)]
pub struct Directory {
    /// `None` if only its contents imply it.
    pub entry: Option<Entry>,
    /// False if it only leads to what is selected. It then gets its metadata only if it has to be made.
    pub selected: bool,
    /// The mode that it was made with, unless it was there before.
    pub made: Option<u32>,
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
    pub births: Births,
    namesakes: Namesakes,
    pub summary: Mutex<Summary>,
}

const SAME_NAME: &str = "this file system takes the two names for the same";

pub fn exists() -> Failure {
    Error::new(
        ErrorKind::Exists,
        "it exists; use --overwrite or --skip-existing, or --update to replace only what differs",
    )
    .into()
}

fn kind_at(dir: BorrowedFd<'_>, name: &[u8]) -> Option<(FileType, u32)> {
    let stat = statat(dir, name, AtFlags::SYMLINK_NOFOLLOW).ok()?;
    Some((FileType::from_raw_mode(stat.st_mode), stat.st_mode & 0o7777))
}

impl Target {
    pub fn new(dirs: Dirs, setter: Setter, existing: Existing, events: Events) -> Self {
        let (tentative, directories, unplaced, replaced, partial, births, namesakes, summary) =
            Default::default();
        Self {
            dirs,
            setter,
            events,
            existing,
            tentative,
            directories,
            unplaced,
            replaced,
            partial,
            births,
            namesakes,
            summary,
        }
    }

    pub fn overwrites(&self) -> bool {
        self.existing == Existing::Overwrite && !self.tentative.load(SeqCst)
    }

    /// The directory that holds `path`, made if need be, and the name in it. Every access to the
    /// target starts here.
    pub fn parent<'a>(&self, dirs: &'a mut Dirs, path: &'a [u8]) -> Attempt<(BorrowedFd<'a>, &'a [u8])> {
        let (directory, name) = split(SafePath::new(path)?.bytes());
        let clear = |(dir, path, errno): Obstacle<'_>| match errno {
            Errno::NOENT | Errno::NOTDIR | Errno::LOOP => {
                self.make_directory(dir, path).map_err(|failure| match failure.0.kind() {
                    ErrorKind::Exists => {
                        Failure::new(&format!("'{}' is in the way: it is not a directory", escape(path)))
                    }
                    _ => failure,
                })
            }
            _ => Err(errno.into()),
        };
        Ok((dirs.enter_or(directory, 0, clear)?, name))
    }

    /// Its own mode comes last, so that its contents can be written, but others get no more access
    /// meanwhile than they will have.
    fn make_directory(&self, dir: BorrowedFd<'_>, path: &[u8]) -> Attempt {
        let name = split(path).1;
        let known = |known: &Directory| (known.entry.as_ref().map(Entry::mode), known.selected);
        let (mode, selected) = lock(&self.directories).get(path).map(known).unwrap_or_default();
        let asked = mode.map_or(0o777, |mode| mode & 0o755 | 0o700);
        let make = || mkdirat(dir, name, Mode::from_raw_mode(asked));
        let made = self.namesakes.claim(path, |rivals| {
            match make() {
                Err(Errno::EXIST) => {}
                made => return Ok(made.map(|()| Some(true))?),
            }
            if let Some((FileType::Directory, mode)) = kind_at(dir, name) {
                if let Some(other) = rivals.occupant(&self.dirs)? {
                    let (path, other) = (escape(path), escape(other));
                    self.events.warn(format_args!("{path}: merged with '{other}': {SAME_NAME}"));
                }
                if selected && self.existing == Existing::Overwrite && mode & 0o700 != 0o700 {
                    // It gets the archive's mode in the end. If this fails, so will its files, by name.
                    let _ = chmodat(dir, name, Mode::from_raw_mode(mode | 0o700), AtFlags::empty());
                }
                return Ok(Some(false));
            }
            self.may_replace(rivals).and_then(|()| if selected { Ok(()) } else { Err(exists()) })?;
            Ok(unlinkat(dir, name, AtFlags::empty()).and_then(|()| make()).map(|()| Some(true))?)
        })?;
        if made == Some(true) {
            self.births.made_directory(path);
            let mut directories = lock(&self.directories);
            match directories.get_mut(path) {
                Some(known) => known.made = Some(asked),
                None => drop(
                    directories.insert(path.into(), Directory { made: Some(asked), ..Directory::default() }),
                ),
            }
        }
        Ok(())
    }

    /// Says that an entry is in its place already, so that no other may replace it.
    pub fn stands(&self, path: &[u8]) {
        let _ = self.namesakes.claim(path, |_| Ok(Some(())));
    }

    /// Whether something stands at `path` that may keep a file from being restored there.
    pub fn is_obstructed(&self, dirs: &mut Dirs, path: &[u8]) -> Attempt<bool> {
        let (dir, name) = self.parent(dirs, path)?;
        Ok(kind_at(dir, name).is_some_and(|(kind, _)| kind == FileType::Directory || !self.overwrites()))
    }

    /// Whether a file of `size` bytes at `path` would overwrite a longer one.
    pub fn would_shorten(&self, dir: BorrowedFd<'_>, path: &[u8], size: u64) -> bool {
        let old = || Status::at(dir, split(path).1, false);
        self.overwrites() && old().is_ok_and(|old| old.is_file() && old.size > size)
    }

    /// Fails unless what stands at a path may be replaced. Another entry of the archive never may.
    fn may_replace(&self, rivals: &Rivals<'_>) -> Attempt {
        match rivals.occupant(&self.dirs)? {
            Some(other) => {
                Err(Failure::new(&format!("not restored: it would replace '{}': {SAME_NAME}", escape(other))))
            }
            None if self.overwrites() => Ok(()),
            None => Err(exists()),
        }
    }

    /// Calls `make` with the final name if that is `direct` and free, and otherwise with a temporary
    /// one, which it returns for [`Self::publish`] or [`Self::discard`].
    pub fn begin<T>(
        &self,
        dir: BorrowedFd<'_>,
        path: &[u8],
        direct: bool,
        make: impl Fn(&[u8]) -> rustix::io::Result<T>,
    ) -> Attempt<(T, Option<Vec<u8>>)> {
        let (directory, name) = split(path);
        let made = self.namesakes.claim(path, |rivals| match direct.then(|| make(name)) {
            None if self.overwrites() || kind_at(dir, name).is_none() => Ok(None),
            None | Some(Err(Errno::EXIST)) => self.may_replace(rivals).map(|()| None),
            Some(made) => Ok(Some(made?)),
        })?;
        if let Some(made) = made {
            return Ok((made, None));
        }
        let temporary = temporary_name();
        let made = make(&temporary)?;
        lock(&self.partial).insert(join(directory, &temporary));
        Ok((made, Some(temporary)))
    }

    pub fn publish(&self, dir: BorrowedFd<'_>, path: &[u8], temporary: Option<&[u8]>) -> Attempt {
        let (Some(temporary), (directory, name)) = (temporary, split(path)) else { return Ok(()) };
        self.namesakes.claim(path, |rivals| {
            match sys::rename_new(dir, temporary, name) {
                Err(Errno::EXIST) => self.may_replace(rivals)?,
                renamed => return Ok(Some(renamed?)),
            }
            // Only an empty directory gives way, so that nothing unrelated goes with it.
            if let Some((FileType::Directory, _)) = kind_at(dir, name) {
                unlinkat(dir, name, AtFlags::REMOVEDIR)
                    .map_err(|errno| Failure::from(errno).0.context("a directory is in the way"))?;
            }
            renameat(dir, temporary, dir, name)?;
            lock(&self.replaced).insert(path.into());
            Ok(Some(()))
        })?;
        lock(&self.partial).remove(&join(directory, temporary));
        Ok(())
    }

    /// Removes what [`Self::begin`] made.
    pub fn discard(&self, dir: BorrowedFd<'_>, path: &[u8], temporary: Option<&[u8]>) {
        let (directory, name) = split(path);
        let _ = unlinkat(dir, temporary.unwrap_or(name), AtFlags::empty());
        temporary.map(|temporary| lock(&self.partial).remove(&join(directory, temporary)));
    }

    /// Restores an entry that has no content. A directory's metadata comes later.
    pub fn place(&self, dirs: &mut Dirs, entry: &Entry) -> Attempt {
        let (dir, _) = self.parent(dirs, &entry.path)?;
        let kind = match entry.kind {
            EntryKind::Directory => return self.make_directory(dir, &entry.path),
            EntryKind::Fifo => FileType::Fifo,
            EntryKind::CharDevice => FileType::CharacterDevice,
            _ => FileType::BlockDevice,
        };
        let ((), temporary) = self.begin(dir, &entry.path, true, |name| match entry.target() {
            Some(target) => symlinkat(target, dir, name),
            None => sys::make_node(dir, name, kind, entry.device().unwrap_or_default()),
        })?;
        let node = Node::Named(dir, temporary.as_deref().unwrap_or(split(&entry.path).1));
        let placed = self
            .setter
            .apply(node, entry, Age::New(None))
            .and_then(|()| self.publish(dir, &entry.path, temporary.as_deref()));
        placed.inspect_err(|_| self.discard(dir, &entry.path, temporary.as_deref()))
    }

    /// Makes `path` another name of `first`, which this extraction has made.
    pub fn link(&self, dirs: [&mut Dirs; 2], first: &[u8], path: &[u8]) -> Attempt {
        let [from, to] = dirs;
        let ((from, first), (dir, _)) = (self.parent(from, first)?, self.parent(to, path)?);
        let ((), temporary) =
            self.begin(dir, path, true, |name| linkat(from, first, dir, name, AtFlags::empty()))?;
        self.publish(dir, path, temporary.as_deref())
            .inspect_err(|_| self.discard(dir, path, temporary.as_deref()))
    }

    pub fn finish_directory(&self, dirs: &mut Dirs, entry: &Entry, made: Option<u32>) {
        let mut finish = || {
            let (dir, name) = self.parent(dirs, &entry.path)?;
            let age = made.map_or(Age::Old, |mode| Age::New(self.births.cohort(&entry.path, true, mode)));
            if matches!(age, Age::New(Some(cohort)) if self.setter.lacks_only_time(entry, cohort)) {
                return self.setter.apply_time(Node::Named(dir, name), entry);
            }
            let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
            self.setter.apply(Node::Open(openat(dir, name, flags, Mode::empty())?.as_fd()), entry, age)
        };
        finish().unwrap_or_else(|failure| self.events.fail(failure.at(&entry.path)));
    }

    /// Counts an entry as restored, skipped or failed.
    pub fn conclude(&self, path: &[u8], size: u64, outcome: Attempt) {
        let Err(Failure(error)) = outcome else {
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

    /// Takes back an entry that a later part of a stream has replaced or removed.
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
        if lock(&self.replaced).contains(&entry.path) {
            return self.events.note(format_args!(
                "{}: it replaced a file before a later state in the stream changed it",
                escape(&entry.path)
            ));
        }
        for path in lineage(&entry.path) {
            let is_file = path == &entry.path[..] && !entry.is_dir();
            let unwanted = |known: &Directory| known.made.is_some() && !known.selected;
            if !is_file && !lock(&self.directories).get(path).is_some_and(unwanted) {
                return;
            }
            let (directory, name) = split(path);
            let flags = if is_file { AtFlags::empty() } else { AtFlags::REMOVEDIR };
            match dirs.enter(directory, 0).and_then(|dir| Ok(unlinkat(dir, name, flags)?)) {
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
            let _ = dirs.enter(directory, 0).map(|dir| unlinkat(dir, name, AtFlags::empty()));
        }
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        self.sweep();
    }
}
