//! What the system says about a file, in types that are the same on every platform.

use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, FileType, Stat};
use rustix::io::{Result, retry_on_intr};

use crate::format::entry::EntryKind;

/// A device and an inode.
pub type Inode = (u64, u64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status {
    pub inode: Inode,
    /// `None` for a socket, which no entry can stand for.
    pub kind: Option<EntryKind>,
    pub mode: u32,
    pub links: u64,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    /// The bytes that it takes on its medium.
    pub allocated: u64,
    /// A device's major and minor numbers.
    pub device: (u32, u32),
    /// When its content was last written, which any program can set.
    pub modified: (i64, u32),
    /// When its content or metadata last changed, which only the system sets.
    pub changed: (i64, u32),
}

impl Status {
    pub fn of(file: impl AsFd) -> Result<Self> {
        retry_on_intr(|| fs::fstat(&file)).map(Self::from)
    }

    /// Follows symlinks.
    pub fn of_path(path: &std::path::Path) -> Result<Self> {
        Self::at(fs::CWD, bytes(path), true)
    }

    pub fn at(dir: BorrowedFd<'_>, name: &[u8], follow: bool) -> Result<Self> {
        let flags = if follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        retry_on_intr(|| fs::statat(dir, name, flags)).map(Self::from)
    }

    pub fn is_dir(&self) -> bool {
        self.kind == Some(EntryKind::Directory)
    }

    pub fn is_file(&self) -> bool {
        self.kind == Some(EntryKind::File)
    }

    /// Its inode, if other names may share it.
    pub fn shared(&self) -> Option<Inode> {
        (self.links > 1 && !self.is_dir()).then_some(self.inode)
    }

    pub fn may_have_holes(&self) -> bool {
        self.allocated < self.size
    }
}

impl From<Stat> for Status {
    #[allow(clippy::unnecessary_cast, reason = "the widths differ between platforms")]
    fn from(stat: Stat) -> Self {
        let kind = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => Some(EntryKind::File),
            FileType::Directory => Some(EntryKind::Directory),
            FileType::Symlink => Some(EntryKind::Symlink),
            FileType::Fifo => Some(EntryKind::Fifo),
            FileType::CharacterDevice => Some(EntryKind::CharDevice),
            FileType::BlockDevice => Some(EntryKind::BlockDevice),
            _ => None,
        };
        Self {
            inode: (stat.st_dev as u64, stat.st_ino as u64),
            kind,
            mode: stat.st_mode & 0o7777,
            links: stat.st_nlink as u64,
            uid: stat.st_uid,
            gid: stat.st_gid,
            size: stat.st_size as u64,
            allocated: (stat.st_blocks as u64).saturating_mul(512),
            device: (fs::major(stat.st_rdev), fs::minor(stat.st_rdev)),
            modified: (stat.st_mtime as i64, stat.st_mtime_nsec as u32),
            changed: (stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        }
    }
}

/// A path as the bytes that the system has for it.
pub fn bytes(path: &std::path::Path) -> &[u8] {
    std::os::unix::ffi::OsStrExt::as_bytes(path.as_os_str())
}

/// The reverse of [`bytes`].
pub fn path(bytes: &[u8]) -> &std::path::Path {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).as_ref()
}
