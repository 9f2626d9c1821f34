//! Opens, makes and renames files, and finds their holes.

use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::sync::LazyLock;

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags, RenameFlags, ResolveFlags, SeekFrom};
use rustix::fs::{StatxAttributes, StatxFlags, Timespec, Timestamps, UTIME_OMIT};
use rustix::io::{Errno, Result};

use super::status::Status;

/// A handle that only names a directory, and so needs no permission to read it.
pub const PASS: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// The user that the process acts as.
pub static USER: LazyLock<u32> = LazyLock::new(|| rustix::process::geteuid().as_raw());

/// Opens something that belongs to `owner`, such that reading leaves its access time alone. Only the
/// owner and root may ask for that.
pub fn open_unnoticed(dir: BorrowedFd<'_>, name: &[u8], flags: OFlags, owner: u32) -> Result<OwnedFd> {
    let open = |more| rustix::io::retry_on_intr(|| fs::openat(dir, name, flags | more, Mode::empty()));
    match [0, owner].contains(&USER).then(|| open(OFlags::NOATIME)) {
        None | Some(Err(Errno::PERM)) => open(OFlags::empty()),
        Some(opened) => opened,
    }
}

/// Opens a directory some levels down in one call, through no symlink. An old kernel refuses, and
/// the caller then goes level by level.
pub fn open_below(dir: BorrowedFd<'_>, path: &[u8]) -> Result<OwnedFd> {
    fs::openat2(dir, path, PASS, Mode::empty(), ResolveFlags::NO_SYMLINKS | ResolveFlags::BENEATH)
}

/// An open file, or a name that must not be opened.
#[derive(Clone, Copy)]
pub enum Node<'a> {
    Open(BorrowedFd<'a>),
    Named(BorrowedFd<'a>, &'a [u8]),
}

/// Sets the time of last modification.
pub fn set_time(node: Node<'_>, (tv_sec, nanos): (i64, u32)) -> Result<()> {
    let last_modification = Timespec { tv_sec, tv_nsec: nanos.into() };
    let times = Timestamps { last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT }, last_modification };
    match node {
        Node::Open(fd) => fs::futimens(fd, &times),
        Node::Named(dir, name) => fs::utimensat(dir, name, &times, AtFlags::SYMLINK_NOFOLLOW),
    }
}

/// Whether something is mounted on a name, even from the same device. Linux can tell since 5.8.
pub fn is_mount(dir: BorrowedFd<'_>, name: &[u8]) -> bool {
    let found = fs::statx(dir, name, AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT, StatxFlags::empty());
    found.is_ok_and(|found| found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

/// The next run of data at or after `offset`, or `None` if only a hole is left.
pub fn next_data(file: &File, offset: u64) -> Result<Option<std::ops::Range<u64>>> {
    let run = fs::seek(file, SeekFrom::Data(offset))
        .and_then(|start| Ok(start..fs::seek(file, SeekFrom::Hole(start))?));
    match run {
        Err(Errno::NXIO) => Ok(None),
        Err(Errno::INVAL | Errno::NOTSUP | Errno::SPIPE) => Ok(Some(offset..u64::MAX)),
        // Some pseudo file systems answer any seek with the current position.
        Ok(run) if run.start < offset || run.is_empty() => Ok(Some(offset..u64::MAX)),
        run => run.map(Some),
    }
}

/// A file without a name, which leaves nothing behind however the process ends.
pub fn unnamed_file(dir: BorrowedFd<'_>) -> Result<File> {
    let file =
        fs::openat(dir, ".", OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::from_raw_mode(0o666))?;
    // Naming it later needs /proc.
    fs::stat(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
    Ok(file.into())
}

pub fn name_file(file: &File, dir: BorrowedFd<'_>, name: &[u8]) -> Result<()> {
    fs::linkat(fs::CWD, format!("/proc/self/fd/{}", file.as_raw_fd()), dir, name, AtFlags::SYMLINK_FOLLOW)
}

/// Renames within a directory, and fails if `to` exists.
pub fn rename_new(dir: BorrowedFd<'_>, from: &[u8], to: &[u8]) -> Result<()> {
    match fs::renameat_with(dir, from, dir, to, RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOSYS) => match Status::at(dir, to, false) {
            Err(Errno::NOENT) => fs::renameat(dir, from, dir, to),
            status => status.and(Err(Errno::EXIST)),
        },
        done => done,
    }
}

pub fn make_node(dir: BorrowedFd<'_>, name: &[u8], kind: FileType, (major, minor): (u32, u32)) -> Result<()> {
    // The call takes 12 and 20 bits, and would make some other device of larger numbers.
    if major >= 1 << 12 || minor >= 1 << 20 {
        return Err(Errno::OVERFLOW);
    }
    fs::mknodat(dir, name, kind, Mode::from_raw_mode(0o600), fs::makedev(major, minor))
}
