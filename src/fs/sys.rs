//! Every call that is particular to Linux. A port replaces this file.

use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use rustix::fs::{self, AtFlags, FileType, Mode, OFlags, RenameFlags, ResolveFlags, SeekFrom, XattrFlags};
use rustix::io::{Errno, Result};

use crate::format::entry::Xattr;

/// A handle that only names a directory, and so needs no permission to read it.
pub const PASS: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// The attribute that holds a file's own ACL, and with it the mode.
pub const ACL: &[u8] = b"system.posix_acl_access";

const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";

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

/// The calls for attributes take no directory handle, so the handle goes into the path.
fn through_proc(dir: BorrowedFd<'_>, name: &[u8]) -> Vec<u8> {
    [format!("/proc/self/fd/{}/", dir.as_raw_fd()).as_bytes(), name].concat()
}

/// Calls `read` with a small buffer, and then with the largest that the kernel ever fills.
fn sized(read: impl Fn(&mut [u8]) -> Result<usize>) -> Result<Vec<u8>> {
    let mut small = [0; 256];
    match read(&mut small) {
        Err(Errno::RANGE) => {
            let mut large = vec![0; 64 << 10];
            read(&mut large).map(|len| large[..len].to_vec())
        }
        len => len.map(|len| small[..len].to_vec()),
    }
}

/// The extended attributes, by name. A file system without them has none.
pub fn xattrs(node: Node<'_>) -> Result<Vec<Xattr>> {
    let names = sized(|buffer| match node {
        Node::Open(fd) => fs::flistxattr(fd, buffer),
        Node::Named(dir, name) => fs::llistxattr(through_proc(dir, name), buffer),
    });
    let names = match names {
        // The name was there a moment ago, so it is /proc that is not.
        Err(Errno::NOTSUP | Errno::NOSYS | Errno::NOENT) => return Ok(Vec::new()),
        names => names?,
    };
    let mut found = Vec::new();
    for key in names.split(|&byte| byte == 0).filter(|key| !key.is_empty()) {
        let value = sized(|buffer| match node {
            Node::Open(fd) => fs::fgetxattr(fd, key, buffer),
            Node::Named(dir, name) => fs::lgetxattr(through_proc(dir, name), key, buffer),
        });
        match value {
            Err(Errno::NODATA) => {}
            value => found.push((key.into(), value?.into())),
        }
    }
    found.sort();
    Ok(found)
}

pub fn set_xattr(node: Node<'_>, key: &[u8], value: &[u8]) -> Result<()> {
    match node {
        Node::Open(fd) => fs::fsetxattr(fd, key, value, XattrFlags::empty()),
        Node::Named(dir, name) => fs::lsetxattr(through_proc(dir, name), key, value, XattrFlags::empty()),
    }
}

/// Removes the ACLs that something new has inherited from its directory.
pub fn disinherit(node: Node<'_>) -> Result<()> {
    // One cheap call shows that there are none, as nearly always.
    if matches!(node, Node::Open(fd) if fs::flistxattr_query(fd) == Ok(0)) {
        return Ok(());
    }
    [ACL, DEFAULT_ACL].into_iter().try_for_each(|key| {
        let removed = match node {
            Node::Open(fd) => fs::fremovexattr(fd, key),
            Node::Named(dir, name) => fs::lremovexattr(through_proc(dir, name), key),
        };
        removed.or_else(|errno| {
            if [Errno::NODATA, Errno::NOTSUP, Errno::NOENT].contains(&errno) { Ok(()) } else { Err(errno) }
        })
    })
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
        fs::openat(dir, ".", OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC, Mode::from_raw_mode(0o666))?;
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
        Err(Errno::INVAL | Errno::NOSYS) if fs::statat(dir, to, AtFlags::SYMLINK_NOFOLLOW).is_ok() => {
            Err(Errno::EXIST)
        }
        Err(Errno::INVAL | Errno::NOSYS) => fs::renameat(dir, from, dir, to),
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
