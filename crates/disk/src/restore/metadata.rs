//! Gives a restored entry its owner, attributes, mode and time, in an order in which no step undoes another.

use std::collections::HashSet;
use std::io;
use std::sync::Mutex;

use lzar_base::sys::{self, Node, Status};
use lzar_base::{Entry, EntryKind, Error, Events, Result, Xattr, escape, lock};

use super::initial_status::{Cohort, InitialStatus};
use super::options::ExtractOptions;
use crate::owners::Numbers;

pub struct Setter {
    owners: bool,
    /// The umask, if it applies to other users' entries.
    umask: Option<u32>,
    /// `None` if owners go by number.
    numbers: Option<Numbers>,
    xattrs: bool,
    /// Whether what was there before loses the attributes that its entry lacks.
    clears_xattrs: bool,
    warned: Mutex<HashSet<&'static str>>,
    events: Events,
}

/// Whether the file that gets metadata existed before this extraction.
#[derive(Clone, Copy)]
pub enum Age<'a> {
    /// It was there before.
    Old,
    /// It has just been made, like the others of its cohort if it has one.
    New(Option<&'a Cohort>),
}

/// The permission bits that an ACL gives the file's own group. The mode shows the ACL's mask in their place.
fn group_bits(acl: &[u8]) -> u32 {
    const OWN_GROUP: [u8; 2] = [4, 0];
    let rules = acl.get(4..).unwrap_or_default().as_chunks::<8>().0;
    rules.iter().find(|rule| rule.starts_with(&OWN_GROUP)).map_or(0o7, |rule| u32::from(rule[2] & 0o7))
}

impl Setter {
    pub fn new(options: &ExtractOptions, events: Events) -> Self {
        let owners = options.same_owner && sys::can_set_owners();
        let numbers = (!options.numeric_owner).then(Numbers::default);
        let (xattrs, clears_xattrs) = (options.xattrs, options.xattrs && options.clears_xattrs);
        let umask = (!options.same_permissions && !sys::can_set_owners()).then(sys::umask);
        Self { owners, umask, numbers, xattrs, clears_xattrs, warned: Mutex::default(), events }
    }

    /// Sets the owner first, since that clears setuid and capabilities. Attributes come before the mode, since setting
    /// them needs write permission.
    pub fn apply(&self, node: Node<'_>, entry: &Entry, age: Age<'_>) -> Result<()> {
        let known = if let Age::New(Some(cohort)) = age { cohort.get().copied().flatten() } else { None };
        let now = known.map_or_else(|| self.examine(node, entry, age), Ok)?;
        let owned = match self.owner(entry) {
            Some(owner) if owner != (now.uid, now.gid) => self.set_owner(node, entry, owner)?,
            owner => owner.is_some(),
        };
        // An ACL can take away the write permission that the others need, so it comes after them.
        let (acl, others): (Vec<_>, Vec<_>) = self.attributes(entry).partition(|(key, _)| *key == sys::ACL);
        let mut has_acl = false;
        for (key, value) in others.into_iter().chain(acl) {
            let set = self.set_attribute(node, entry, key, value);
            has_acl = set.map_err(|error| error.context(format_args!("cannot set '{}'", escape(key))))?
                && key == sys::ACL;
        }
        let mode = self.mode(entry, owned, has_acl);
        // Setting an ACL changes the mode.
        if entry.kind != EntryKind::Symlink && (mode != now.mode || entry.extended.is_some()) {
            self.optional("modes", entry, node.set_mode(mode))?;
        }
        self.apply_time(node, entry)
    }

    /// The umask, if it applies to this entry.
    fn umask_for(&self, entry: &Entry) -> Option<u32> {
        self.umask.filter(|_| self.numbers_of(entry).0 != sys::user())
    }

    /// The mode that an entry gets. Without its owner, a file loses setuid and setgid. Without its ACL, its group gets
    /// only what the ACL gave it.
    fn mode(&self, entry: &Entry, is_owned: bool, has_acl: bool) -> u32 {
        let allowed = match self.umask_for(entry) {
            Some(umask) => 0o1777 & !umask,
            None if is_owned || entry.is_dir() => 0o7777,
            None => 0o1777,
        };
        let lost_acl = entry.xattrs().find(|(key, _)| !has_acl && *key == sys::ACL);
        entry.mode() & allowed & lost_acl.map_or(0o7777, |(_, acl)| 0o7707 | group_bits(acl) << 3)
    }

    /// The attributes that an entry gets. Another user's default ACL would override the umask for files made later.
    fn attributes<'a>(&self, entry: &'a Entry) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        entry
            .xattrs()
            .filter(|(key, _)| self.xattrs && (*key != sys::DEFAULT_ACL || self.umask_for(entry).is_none()))
    }

    fn set_owner(&self, node: Node<'_>, entry: &Entry, owner: (u32, u32)) -> Result<bool> {
        match node.set_owner(owner) {
            Err(error) if sys::is_lacking(&error) => self.fail_once("owners", entry, error),
            set => return Ok(set.map(|()| true)?),
        }
        Ok(false)
    }

    fn set_attribute(&self, node: Node<'_>, entry: &Entry, key: &[u8], value: &[u8]) -> Result<bool> {
        match sys::set_xattr(node, key, value) {
            Err(error) if sys::is_too_large(&error) => {
                self.fail_once("large extended attributes", entry, error)
            }
            set => return self.optional("extended attributes", entry, set),
        }
        Ok(false)
    }

    /// Reports the first entry that has to do without `what`. Its content is still restored.
    fn fail_once(&self, what: &'static str, entry: &Entry, error: io::Error) {
        if lock(&self.warned).insert(what) {
            let first = Error::from(error).at(&entry.path);
            self.events.fail(Error::io(format!("some {what} cannot be restored here, first at {first}")));
        }
    }

    /// Whether something already has the attributes that restoring `entry` would leave it with.
    pub fn finds_its_attributes(&self, node: Node<'_>, entry: &Entry) -> bool {
        let are_there = |found: Vec<Xattr>| {
            self.attributes(entry)
                .all(|wanted| found.iter().any(|(key, value)| (&key[..], &value[..]) == wanted))
                && !found.iter().any(|(key, _)| self.would_clear(key, entry))
        };
        !self.xattrs || are_there(sys::xattrs(node, false).0)
    }

    /// Whether `status` already has the owner, the mode and the time that restoring `entry` would give.
    pub fn finds_the_rest(&self, status: &Status, entry: &Entry) -> bool {
        let owner = self.owner(entry);
        // Someone who restores no owners has no need to take setuid from a file that is already there.
        let kept = [entry.mode(), self.mode(entry, owner.is_some(), self.xattrs)]
            .map(|it| sys::as_kept(entry.kind, it, entry.modified()));
        owner.is_none_or(|owner| owner == (status.uid, status.gid))
            && (entry.kind == EntryKind::Symlink || kept.iter().any(|(mode, _)| *mode == status.mode))
            && status.modified == kept[0].1
    }

    fn would_clear(&self, key: &[u8], entry: &Entry) -> bool {
        self.clears_xattrs && !sys::is_the_systems(key) && !entry.xattrs().any(|(own, _)| own == key)
    }

    /// Whether a directory of this cohort has all of its metadata from the start, but for its time.
    pub fn lacks_only_time(&self, entry: &Entry, cohort: &Cohort) -> bool {
        let fits = |initial: &InitialStatus| {
            initial.mode == self.mode(entry, true, true)
                && self.owner(entry).is_none_or(|it| it == (initial.uid, initial.gid))
        };
        entry.extended.is_none() && cohort.get().is_some_and(|initial| initial.as_ref().is_some_and(fits))
    }

    pub fn apply_time(&self, node: Node<'_>, entry: &Entry) -> Result<()> {
        self.optional("times", entry, node.set_time(entry.modified())).map(drop)
    }

    /// Finds out the owner and the mode, and takes from something new the ACLs that it has inherited. Those could
    /// give access that the entry never gave.
    fn examine(&self, node: Node<'_>, entry: &Entry, age: Age<'_>) -> Result<InitialStatus> {
        let Status { uid, gid, mode, .. } = node.status()?;
        let Age::New(cohort) = age else {
            let found = if self.clears_xattrs { sys::xattrs(node, false).0 } else { Vec::new() };
            for (key, _) in found.iter().filter(|(key, _)| self.would_clear(key, entry)) {
                self.optional("extended attributes", entry, sys::remove_xattr(node, key))?;
            }
            return Ok(InitialStatus { uid, gid, mode });
        };
        let is_bare = !self.xattrs || entry.kind == EntryKind::Symlink || sys::has_no_xattrs(node);
        if !is_bare {
            let removed =
                sys::remove_xattr(node, sys::ACL).and_then(|()| sys::remove_xattr(node, sys::DEFAULT_ACL));
            self.optional("extended attributes", entry, removed)?;
        }
        cohort.map(|cohort| cohort.set(is_bare.then_some(InitialStatus { uid, gid, mode })));
        Ok(InitialStatus { uid, gid, mode })
    }

    /// The numbers that the entry's owner has here, if owners are restored.
    fn owner(&self, entry: &Entry) -> Option<(u32, u32)> {
        self.owners.then(|| self.numbers_of(entry))
    }

    fn numbers_of(&self, entry: &Entry) -> (u32, u32) {
        self.numbers.as_ref().map_or((entry.owner.uid, entry.owner.gid), |numbers| numbers.of(&entry.owner))
    }

    /// Says whether a step succeeded. If this file system or this user cannot have such metadata, that is no error:
    /// there is one warning for each `what`, and the file stays.
    fn optional(&self, what: &'static str, entry: &Entry, result: io::Result<()>) -> Result<bool> {
        let Err(error) = result else { return Ok(true) };
        if !sys::is_lacking(&error) {
            return Err(error.into());
        }
        self.warn(what, &Error::from(error).at(&entry.path));
        Ok(false)
    }

    pub fn warn(&self, what: &'static str, first: &Error) {
        if lock(&self.warned).insert(what) {
            self.events.warn(format_args!("some {what} cannot be restored here, first at {first}"));
        }
    }
}
