//! Walks trees in sorted order, by directory handles.

use std::collections::HashSet;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, fstat, openat, statat};
use walkdir::cursor::{Dir, ReadDirBuffer};

use super::dirs::Dirs;
use super::inspect::{Inode, inode};
use super::{Attempt, Failure};
use crate::format::path::{join, relative, split};
use crate::read::select::Matcher;
use crate::{Result, Selection};

/// Which files on disk are taken, and what of them.
#[derive(Clone, Debug)]
pub struct ScanOptions {
    pub(super) base: PathBuf,
    pub(crate) exclude: Selection,
    pub(super) one_file_system: bool,
    /// The mount points to enter all the same, because they were asked for by name.
    pub(super) named: HashSet<Vec<u8>>,
    pub(super) dereference: bool,
    pub(crate) xattrs: bool,
    pub(super) recurse: bool,
    pub(super) sync: bool,
    pub(super) measure: bool,
}

impl Default for ScanOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl ScanOptions {
    /// Everything, from the working directory, with symlinks as links.
    pub fn new() -> Self {
        let (base, exclude) = (".".into(), Selection::new());
        Self {
            base,
            exclude,
            one_file_system: false,
            named: HashSet::new(),
            dereference: false,
            xattrs: true,
            recurse: true,
            sync: false,
            measure: false,
        }
    }

    /// The directory that paths start from. It is not part of the stored names.
    #[must_use]
    pub fn base(self, directory: impl AsRef<Path>) -> Self {
        Self { base: directory.as_ref().to_owned(), ..self }
    }

    /// Leaves out the stored names that match, as [`Selection::exclude`] does.
    pub fn exclude(self, pattern: impl AsRef<[u8]>) -> Result<Self> {
        Ok(Self { exclude: self.exclude.exclude(pattern)?, ..self })
    }

    /// Whether to store mount points as empty directories, unless they are among the paths given.
    #[must_use]
    pub fn one_file_system(self, one_file_system: bool) -> Self {
        Self { one_file_system, ..self }
    }

    /// Whether to store what symlinks point to, in their place.
    #[must_use]
    pub fn dereference(self, dereference: bool) -> Self {
        Self { dereference, ..self }
    }

    /// Whether to take extended attributes, ACLs and capabilities among them, as by default.
    #[must_use]
    pub fn xattrs(self, xattrs: bool) -> Self {
        Self { xattrs, ..self }
    }

    /// Whether a directory stands for all below it too, as by default.
    #[must_use]
    pub fn recurse(self, recurse: bool) -> Self {
        Self { recurse, ..self }
    }

    /// Whether an addition also records what is gone from under its paths. What is excluded or
    /// cannot be read is not gone. It needs [`recurse`](Self::recurse).
    #[must_use]
    pub fn sync(self, sync: bool) -> Self {
        Self { sync, ..self }
    }

    /// Whether a second walk runs ahead, to send [`Event::Total`](crate::Event::Total).
    #[must_use]
    pub fn measure(self, measure: bool) -> Self {
        Self { measure, ..self }
    }
}

/// A path as the user gave it.
pub struct Root {
    /// Its name in the archive, which is empty for `.`.
    pub name: Vec<u8>,
    /// What comes before that on disk.
    pub dropped: Vec<u8>,
    /// Whether it was typed like `link/`, which asks for the directory behind a symlink.
    pub through: bool,
    /// Whether it was typed with a `.` first, which a pattern's leading `*/` matches.
    dotted: bool,
}

impl Root {
    pub fn new(typed: &[u8]) -> Self {
        let (name, dropped) = relative(typed);
        let through = name.is_empty() || typed.ends_with(b"/") || typed.ends_with(b"/.");
        Self { through, dotted: name.is_empty() || typed.starts_with(b"./"), name, dropped }
    }

    /// A name as the archive has it.
    pub fn stored(name: &[u8]) -> Self {
        Self { dotted: false, ..Self::new(name) }
    }

    pub fn excludes(&self, matcher: &Matcher, path: &[u8]) -> bool {
        matcher.excludes(path) || (self.dotted && matcher.excludes_after_dot(path))
    }
}

/// A name met on the walk.
pub struct Item {
    pub root: Arc<Root>,
    pub path: Box<[u8]>,
    /// What its directory says it is, if anything.
    pub kind: FileType,
}

/// An item, or one that could not be examined or listed.
pub type Found = Result<Item, (Item, Failure)>;

/// An item as the system is asked about it.
#[derive(Clone, Copy)]
pub struct Spot<'a> {
    pub dir: BorrowedFd<'a>,
    pub name: &'a [u8],
    pub follow: bool,
}

impl Spot<'_> {
    pub fn stat(&self) -> rustix::io::Result<rustix::fs::Stat> {
        statat(self.dir, self.name, if self.follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW })
    }

    /// Opens it for reading. Should it have just become a FIFO, that does not block.
    pub fn open(&self, flags: OFlags) -> rustix::io::Result<std::os::fd::OwnedFd> {
        let follow = if self.follow { OFlags::empty() } else { OFlags::NOFOLLOW };
        openat(
            self.dir,
            self.name,
            flags | follow | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC,
            Mode::empty(),
        )
    }
}

impl Item {
    pub fn root(root: Arc<Root>) -> Self {
        Self { path: root.name[..].into(), root, kind: FileType::Unknown }
    }

    pub fn spot<'a>(&'a self, dirs: &'a mut Dirs, dereference: bool) -> Attempt<Spot<'a>> {
        let Root { name: top, dropped, through, .. } = &*self.root;
        let (parent, name) = split(&self.path);
        let mut directory = [&dropped[..], parent].concat();
        directory.truncate(directory.len() - usize::from(directory.len() > 1 && directory.ends_with(b"/")));
        let typed = match dereference {
            true => usize::MAX,
            false if *through => dropped.len() + top.len(),
            false => dropped.len() + split(top).0.len(),
        };
        // Without a name of its own, the part that was dropped ends in its slash.
        let typed = if typed == dropped.len() && typed > 1 { typed - 1 } else { typed };
        let follow = dereference || (*through && self.path.len() == top.len());
        Ok(Spot {
            dir: dirs.enter(&directory, typed)?,
            name: if name.is_empty() { b"." } else { name },
            follow,
        })
    }

    /// The name by which messages call it.
    pub fn shown(&self) -> Vec<u8> {
        let shown = [&self.root.dropped[..], &self.path].concat();
        if shown.is_empty() { b".".to_vec() } else { shown }
    }
}

struct Level {
    path: Box<[u8]>,
    inode: Inode,
    /// The names still to come, last first.
    names: Vec<(Box<[u8]>, FileType)>,
}

pub struct Walk {
    roots: std::vec::IntoIter<Arc<Root>>,
    root: Option<Arc<Root>>,
    levels: Vec<Level>,
    /// A directory that has been given out, but could not be listed.
    unlisted: Option<(Item, Failure)>,
    dirs: Dirs,
    buffer: ReadDirBuffer,
    exclude: Matcher,
    recurse: bool,
    dereference: bool,
    one_file_system: bool,
    named: HashSet<Vec<u8>>,
}

impl Walk {
    pub fn new(roots: Vec<Arc<Root>>, dirs: &Dirs, options: &ScanOptions) -> Result<Self> {
        let (roots, dirs, exclude) = (roots.into_iter(), dirs.fork(), options.exclude.matcher()?);
        let ScanOptions { recurse, dereference, one_file_system, .. } = *options;
        Ok(Self {
            roots,
            root: None,
            levels: Vec::new(),
            unlisted: None,
            dirs,
            buffer: ReadDirBuffer::new(),
            exclude,
            recurse,
            dereference,
            one_file_system,
            named: options.named.clone(),
        })
    }

    fn advance(&mut self) -> Option<Item> {
        while let Some(level) = self.levels.last_mut() {
            if let Some((name, kind)) = level.names.pop() {
                return Some(Item { root: self.root.clone()?, path: join(&level.path, &name).into(), kind });
            }
            self.levels.pop();
        }
        Some(Item::root(self.root.insert(self.roots.next()?).clone()))
    }

    /// Finds out what an item is, where its directory did not say.
    fn identify(&mut self, item: &mut Item) -> Attempt {
        if item.kind == FileType::Unknown || (item.kind == FileType::Symlink && self.dereference) {
            item.kind = FileType::from_raw_mode(item.spot(&mut self.dirs, self.dereference)?.stat()?.st_mode);
        }
        Ok(())
    }

    fn descend(&mut self, item: &Item) -> Attempt {
        let spot = item.spot(&mut self.dirs, self.dereference)?;
        let is_mounted_on = |above: &Level| spot.stat().is_ok_and(|stat| inode(&stat).0 != above.inode.0);
        let stays = self.one_file_system && !self.named.contains(&item.path[..]);
        if stays && self.levels.last().is_some_and(is_mounted_on) {
            return Ok(());
        }
        let fd = spot.open(OFlags::DIRECTORY)?;
        let inode = inode(&fstat(&fd)?);
        if self.dereference && self.levels.iter().any(|level| level.inode == inode) {
            return Err(Failure::new("a symlink leads back to a directory above it"));
        }
        let (mut listing, mut names) = (Dir::from(fd).read_dir(&mut self.buffer)?, Vec::new());
        while let Some(entry) = listing.next().transpose()? {
            let kind = match entry.file_type() {
                kind if kind.is_file() => FileType::RegularFile,
                kind if kind.is_dir() => FileType::Directory,
                kind if kind.is_symlink() => FileType::Symlink,
                _ => FileType::Unknown,
            };
            names.push((Box::<[u8]>::from(entry.file_name().as_bytes()), kind));
        }
        names.sort_unstable_by(|a, b| b.0.cmp(&a.0));
        // A directory that changes while it is listed can give a name twice.
        names.dedup_by(|a, b| a.0 == b.0);
        self.levels.push(Level { path: item.path.clone(), inode, names });
        Ok(())
    }
}

impl Iterator for Walk {
    type Item = Found;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(unlisted) = self.unlisted.take() {
                return Some(Err(unlisted));
            }
            let mut item = self.advance()?;
            if !item.path.is_empty() && item.root.excludes(&self.exclude, &item.path) {
                continue;
            }
            if let Err(failure) = self.identify(&mut item) {
                return Some(Err((item, failure)));
            }
            if item.kind == FileType::Directory
                && self.recurse
                && let Err(failure) = self.descend(&item)
            {
                self.unlisted =
                    Some((Item { root: item.root.clone(), path: item.path.clone(), ..item }, failure));
            }
            if !item.path.is_empty() {
                return Some(Ok(item));
            }
        }
    }
}
