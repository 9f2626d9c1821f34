//! Turns a name on disk into an entry.

use std::fs::File;
use std::os::fd::AsFd;
use std::sync::Arc;

use rustix::fs::{FileType, OFlags, Stat, fstat, major, minor, readlinkat};

use super::dirs::Dirs;
use super::owners::Names;
use super::sys::{self, Node};
use super::walk::Item;
use super::{Attempt, Failure};
use crate::format::entry::{Entry, EntryKind};

/// A device and an inode.
pub type Inode = (u64, u64);

#[allow(clippy::unnecessary_cast, reason = "the widths differ between platforms")]
pub fn inode(stat: &Stat) -> Inode {
    (stat.st_dev as u64, stat.st_ino as u64)
}

#[derive(Default)]
pub struct Inspector {
    pub dereference: bool,
    pub xattrs: bool,
    /// `None` where owners are not kept.
    pub names: Option<Names>,
}

pub struct Seen {
    pub entry: Entry,
    pub stat: Stat,
    /// Open, if it is a regular file.
    pub file: Option<File>,
}

impl Seen {
    /// Its inode, if other names may share it.
    pub fn shared(&self) -> Option<Inode> {
        (self.stat.st_nlink > 1 && !self.entry.is_dir()).then(|| inode(&self.stat))
    }
}

fn entry_kind(kind: FileType) -> Option<EntryKind> {
    Some(match kind {
        FileType::RegularFile => EntryKind::File,
        FileType::Directory => EntryKind::Directory,
        FileType::Symlink => EntryKind::Symlink,
        FileType::Fifo => EntryKind::Fifo,
        FileType::CharacterDevice => EntryKind::CharDevice,
        FileType::BlockDevice => EntryKind::BlockDevice,
        _ => return None,
    })
}

impl Inspector {
    /// `None` for a socket, which nothing could restore.
    pub fn inspect(&self, item: &Item, dirs: &mut Dirs) -> Attempt<Option<Seen>> {
        let spot = item.spot(dirs, self.dereference)?;
        let fd = match item.kind {
            FileType::RegularFile => Some(spot.open(OFlags::RDONLY)?),
            FileType::Directory => spot.open(OFlags::DIRECTORY).ok(),
            _ => None,
        };
        let stat = fd.as_ref().map_or_else(|| spot.stat(), fstat)?;
        if FileType::from_raw_mode(stat.st_mode) != item.kind {
            return Err(Failure::new("it was replaced while it was read"));
        }
        let Some(kind) = entry_kind(item.kind) else { return Ok(None) };
        let owner = self.names.as_ref().map_or_else(Arc::default, |names| names.of(stat.st_uid, stat.st_gid));
        let entry = Entry::owned(item.path.clone(), kind, owner).with_mode(stat.st_mode);
        let mut entry = entry.with_modified(stat.st_mtime, stat.st_mtime_nsec as u32);
        if kind == EntryKind::Symlink {
            entry = entry.with_target(readlinkat(spot.dir, spot.name, Vec::new())?.as_bytes());
        } else if kind.is_device() {
            entry = entry.with_device(major(stat.st_rdev), minor(stat.st_rdev));
        }
        // A directory that cannot be opened is reported by the walk, and its attributes are as closed.
        if self.xattrs && (fd.is_some() || (kind != EntryKind::Directory && !spot.follow)) {
            let xattrs = sys::xattrs(
                fd.as_ref().map_or(Node::Named(spot.dir, spot.name), |fd| Node::Open(fd.as_fd())),
            );
            let xattrs =
                xattrs.map_err(|errno| Failure::from(errno).0.context("cannot read its attributes"))?;
            if !xattrs.is_empty() {
                entry.rare.get_or_insert_default().xattrs = xattrs;
            }
        }
        Ok(Some(Seen { entry, stat, file: fd.filter(|_| kind == EntryKind::File).map(File::from) }))
    }
}
