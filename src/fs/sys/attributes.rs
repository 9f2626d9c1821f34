//! Extended attributes, of open files and of names that must not be opened.

use std::os::fd::{AsRawFd, BorrowedFd};

use nix::sched::{CloneFlags, unshare};
use rustix::fs::{self, XattrFlags};
use rustix::io::{Errno, Result};

use super::names::Node;
use crate::format::entry::Xattr;

/// The attribute that holds a file's own ACL, and with it the mode.
pub const ACL: &[u8] = b"system.posix_acl_access";
const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
/// The attributes that decide access, each ended by a NUL. They are asked for by name if listing fails.
const ESSENTIAL: &[u8] =
    b"system.posix_acl_access\0system.posix_acl_default\0security.capability\0security.selinux\0";

/// Runs `call` with a path that leads to `name` in `dir`, since the calls for attributes take no
/// directory handle. The path goes through `/proc`. Where that is not mounted, `call` runs on a thread
/// that has `dir` as a working directory of its own.
fn by_path<T: Send>(dir: BorrowedFd<'_>, name: &[u8], call: impl Fn(&[u8]) -> Result<T> + Sync) -> Result<T> {
    let handle = format!("/proc/self/fd/{}/", dir.as_raw_fd());
    match call(&[handle.as_bytes(), name].concat()) {
        Err(Errno::NOENT) if fs::stat(&handle).is_err() => {}
        outcome => return outcome,
    }
    let from_inside = || {
        unshare(CloneFlags::CLONE_FS).map_err(|_| Errno::PERM)?;
        rustix::process::fchdir(dir).and_then(|()| call(name))
    };
    std::thread::scope(|scope| {
        let thread =
            std::thread::Builder::new().spawn_scoped(scope, from_inside).map_err(|_| Errno::AGAIN)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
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

/// The extended attributes that can be read, sorted by name, and why some cannot. A file system without
/// attributes has none. With `follow`, a named symlink stands for what it points to.
pub fn xattrs(node: Node<'_>, follow: bool) -> (Vec<Xattr>, Option<Errno>) {
    let listed = match node {
        Node::Open(fd) => sized(|buffer| fs::flistxattr(fd, buffer)),
        Node::Named(dir, name) => by_path(dir, name, |path| {
            sized(|buffer| if follow { fs::listxattr(path, buffer) } else { fs::llistxattr(path, buffer) })
        }),
    };
    let value = |key: &[u8]| match node {
        Node::Open(fd) => sized(|buffer| fs::fgetxattr(fd, key, buffer)),
        Node::Named(dir, name) => by_path(dir, name, |path| {
            sized(
                |buffer| {
                    if follow { fs::getxattr(path, key, buffer) } else { fs::lgetxattr(path, key, buffer) }
                },
            )
        }),
    };
    let (keys, mut fault) = match listed {
        Ok(keys) => (keys, None),
        Err(Errno::NOTSUP | Errno::NOSYS) => (Vec::new(), None),
        Err(errno) => (ESSENTIAL.to_vec(), Some(errno)),
    };
    let mut found = Vec::new();
    for key in keys.split(|&byte| byte == 0).filter(|key| !key.is_empty()) {
        match value(key) {
            Ok(value) => found.push((key.into(), value.into())),
            Err(Errno::NODATA) => {}
            Err(errno) => fault = fault.or(Some(errno)),
        }
    }
    found.sort();
    found.dedup_by(|a: &mut Xattr, b| a.0 == b.0);
    (found, fault)
}

pub fn set_xattr(node: Node<'_>, key: &[u8], value: &[u8]) -> Result<()> {
    match node {
        Node::Open(fd) => fs::fsetxattr(fd, key, value, XattrFlags::empty()),
        Node::Named(dir, name) => {
            by_path(dir, name, |path| fs::lsetxattr(path, key, value, XattrFlags::empty()))
        }
    }
}

/// Whether one cheap call shows that there are no attributes, as nearly always.
pub fn has_no_xattrs(node: Node<'_>) -> bool {
    matches!(node, Node::Open(fd) if matches!(fs::flistxattr_query(fd), Ok(0) | Err(Errno::NOTSUP)))
}

/// Removes the ACLs that something new has inherited from its directory.
pub fn disinherit(node: Node<'_>) -> Result<()> {
    [ACL, DEFAULT_ACL].into_iter().try_for_each(|key| remove_xattr(node, key))
}

/// One that is not there counts as removed.
pub fn remove_xattr(node: Node<'_>, key: &[u8]) -> Result<()> {
    let removed = match node {
        Node::Open(fd) => fs::fremovexattr(fd, key),
        Node::Named(dir, name) => by_path(dir, name, |path| fs::lremovexattr(path, key)),
    };
    removed.or_else(|errno| if [Errno::NODATA, Errno::NOTSUP].contains(&errno) { Ok(()) } else { Err(errno) })
}

/// Whether the system may give a file this attribute unasked, as a security module does its labels.
pub fn is_the_systems(key: &[u8]) -> bool {
    key.starts_with(b"security.") && key != b"security.capability"
}
