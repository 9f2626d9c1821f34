//! Gives a restored entry its owner, attributes, mode and time, in the order in which they hold.

use std::collections::HashSet;
use std::sync::Mutex;

use rustix::fs::{self, AtFlags, Gid, Mode, Stat, Timespec, Timestamps, UTIME_OMIT, Uid};
use rustix::io::{Errno, Result};

use super::ExtractOptions;
use crate::format::entry::{Entry, EntryKind};
use crate::fs::failure::{Attempt, Failure};
use crate::fs::owners::Numbers;
use crate::fs::sys::{self, Node};
use crate::options::Events;
use crate::work::lock;
use crate::{Error, escape};

pub struct Setter {
    owners: bool,
    /// `None` if owners go by number.
    numbers: Option<Numbers>,
    xattrs: bool,
    warned: Mutex<HashSet<&'static str>>,
    events: Events,
}

const NO_FOLLOW: AtFlags = AtFlags::SYMLINK_NOFOLLOW;

fn stat(node: Node<'_>) -> Result<Stat> {
    match node {
        Node::Open(fd) => fs::fstat(fd),
        Node::Named(dir, name) => fs::statat(dir, name, NO_FOLLOW),
    }
}

fn set_mode(node: Node<'_>, mode: Mode) -> Result<()> {
    match node {
        Node::Open(fd) => fs::fchmod(fd, mode),
        Node::Named(dir, name) => fs::chmodat(dir, name, mode, AtFlags::empty()),
    }
}

fn set_time(node: Node<'_>, entry: &Entry) -> Result<()> {
    let last_modification = Timespec { tv_sec: entry.seconds, tv_nsec: entry.nanos.into() };
    let times = Timestamps { last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT }, last_modification };
    match node {
        Node::Open(fd) => fs::futimens(fd, &times),
        Node::Named(dir, name) => fs::utimensat(dir, name, &times, NO_FOLLOW),
    }
}

fn set_owner(node: Node<'_>, (uid, gid): (u32, u32)) -> Result<()> {
    // To the system, this number means "leave it".
    if uid == u32::MAX || gid == u32::MAX {
        return Err(Errno::INVAL);
    }
    let (uid, gid) = (Some(Uid::from_raw(uid)), Some(Gid::from_raw(gid)));
    match node {
        Node::Open(fd) => fs::fchown(fd, uid, gid),
        Node::Named(dir, name) => fs::chownat(dir, name, uid, gid, NO_FOLLOW),
    }
}

impl Setter {
    pub fn new(options: &ExtractOptions, events: Events) -> Self {
        let owners = options.same_owner && rustix::process::geteuid().is_root();
        let numbers = (!options.numeric_owner).then(Numbers::default);
        Self { owners, numbers, xattrs: options.xattrs, warned: Mutex::default(), events }
    }

    /// A change of owner clears setuid and capabilities, and attributes need write permission.
    pub fn apply(&self, node: Node<'_>, entry: &Entry, is_new: bool) -> Attempt {
        let now = stat(node)?;
        // An inherited ACL could give access that the entry never gave.
        if self.xattrs && is_new && entry.kind != EntryKind::Symlink {
            self.optional("extended attributes", entry, sys::disinherit(node))?;
        }
        let owned = self.owners && self.own(node, entry, &now)?;
        // An ACL can take away the write permission that the others need, so it comes after them.
        let (acl, others): (Vec<_>, Vec<_>) = entry.xattrs().partition(|(key, _)| *key == sys::ACL);
        for (key, value) in others.into_iter().chain(acl).filter(|_| self.xattrs) {
            let set = self.optional("extended attributes", entry, sys::set_xattr(node, key, value));
            set.map_err(|Failure(error)| error.context(format_args!("cannot set '{}'", escape(key))))?;
        }
        let mode = entry.mode() & if owned || entry.is_dir() { 0o7777 } else { 0o1777 };
        // Setting an ACL changes the mode.
        if entry.kind != EntryKind::Symlink && (mode != now.st_mode & 0o7777 || entry.rare.is_some()) {
            self.optional("modes", entry, set_mode(node, Mode::from_raw_mode(mode)))?;
        }
        self.optional("times", entry, set_time(node, entry))?;
        // The kernel silently clamps a time to what the file system can hold.
        if i32::try_from(entry.seconds).is_err() && stat(node)?.st_mtime != entry.seconds {
            self.optional("times", entry, Err(Errno::OVERFLOW))?;
        }
        Ok(())
    }

    fn own(&self, node: Node<'_>, entry: &Entry, now: &Stat) -> Attempt<bool> {
        let stored = (entry.owner.uid, entry.owner.gid);
        match self.numbers.as_ref().map_or(stored, |numbers| numbers.of(&entry.owner)) {
            owner if owner == (now.st_uid, now.st_gid) => Ok(true),
            owner => self.optional("owners", entry, set_owner(node, owner)),
        }
    }

    /// What this file system, or this user, cannot have gets one warning for its whole kind, and the
    /// file stays.
    fn optional(&self, what: &'static str, entry: &Entry, result: Result<()>) -> Attempt<bool> {
        let Err(errno) = result else { return Ok(true) };
        let lacking =
            [Errno::NOTSUP, Errno::PERM, Errno::ACCESS, Errno::INVAL, Errno::NOSYS, Errno::OVERFLOW];
        let too_large = what == "extended attributes"
            && [Errno::NOSPC, Errno::RANGE, Errno::TOOBIG, Errno::NOENT].contains(&errno);
        if !lacking.contains(&errno) && !too_large {
            return Err(errno.into());
        }
        self.warn(what, &Failure::from(errno).at(&entry.path));
        Ok(false)
    }

    pub fn warn(&self, what: &'static str, first: &Error) {
        if lock(&self.warned).insert(what) {
            self.events.note(format_args!("warning: some {what} cannot be restored here, first at {first}"));
        }
    }
}
