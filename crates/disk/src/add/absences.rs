//! Notices a disk that is not mounted. Its files have not been deleted, so a state must not drop them.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar_base::sys::{self, OpenDir, bytes};
use lzar_base::{Advice, Error, Result, escape};
use lzar_core::write::base::Former;
use lzar_core::write::base::Row;
use lzar_format::Scope;
use lzar_format::path::{lies_in, split, within};

use crate::scan::{Item, Root, Seen};

/// The failure of a path whose older entries stay.
pub fn absence(what: &str) -> Error {
    let why = format!("{what}, so its older entries stay (is a disk not mounted?)");
    Error::io(why).advising(Advice::AllowEmpty)
}

pub const UNMOUNTED: &str = "it is no longer a mount point";

/// Whether a given directory holds nothing, although `former` has entries in it.
pub fn is_emptied(root: &Root, former: &Former, base: &Path) -> bool {
    // A file system that has just been made has nothing but this.
    let is_no_data = |(name, _): &(Box<[u8]>, _)| &name[..] == b"lost+found";
    let is_empty = || {
        OpenDir::at(&root.on_disk(base))
            .and_then(|it| it.dir().names())
            .is_ok_and(|it| it.iter().all(is_no_data))
    };
    let is_data = |old: &Row| old.path().len() > root.name.len() && split(old.path()).1 != b"lost+found";
    former.own_within(&root.name).iter().any(is_data) && is_empty()
}

/// The mounts of an earlier state, and those that a walk finds.
#[derive(Default)]
pub struct Mounts {
    /// The earlier state's mount points that the walk has not met.
    awaited: HashSet<Box<[u8]>>,
    /// Those that it must find as they were.
    required: HashSet<Box<[u8]>>,
    /// The disks of the earlier state's roots that are not mounted now.
    unmounted: Vec<PathBuf>,
    found: Scope,
    /// The mount point of each directory that holds a root.
    known: HashMap<PathBuf, PathBuf>,
}

impl Mounts {
    /// `before` is the scope of the earlier state. If nothing is `required`, its mounts may have gone.
    pub fn after(before: &Scope, is_required: bool) -> Self {
        let awaited: HashSet<_> = before.mounts.iter().cloned().collect();
        let disks = before.disks.iter().filter(|_| is_required).map(|disk| sys::path(disk));
        Self {
            required: if is_required { awaited.clone() } else { HashSet::new() },
            awaited,
            unmounted: disks.filter(|disk| !sys::is_mount_point(disk)).collect(),
            ..Self::default()
        }
    }

    /// Notes which disk a root lies on. It fails if that used to be another, which is not mounted now.
    pub fn check_root(&mut self, root: &Root, base: &Path) -> Result<()> {
        self.awaited.remove(&root.name[..]);
        let Ok(path) = sys::real_path(&root.on_disk(base)) else { return Ok(()) };
        if let Some(disk) = self.unmounted.iter().find(|disk| path.starts_with(disk)) {
            self.found.disks.push(bytes(disk).into());
            return Err(absence(&format!("{} is no longer a mount point", escape(bytes(disk)))));
        }
        let disk = match path.parent().filter(|_| !sys::is_mount_point(&path)) {
            Some(above) => self.known.entry(above.into()).or_insert_with(|| sys::mount_point(above).into()),
            None => &path,
        };
        self.found.disks.extend(disk.parent().map(|_| bytes(disk).into()));
        Ok(())
    }

    /// Notes something that the walk has met. False if it should be a mount point, and is none.
    pub fn meet(&mut self, item: &Item, seen: &Seen) -> bool {
        if item.is_root() || (!seen.is_mount && self.awaited.is_empty()) {
            return true;
        }
        self.awaited.remove(&item.path);
        let is_required = self.required.contains(&item.path);
        self.found.mounts.extend((seen.is_mount || is_required).then(|| item.path.clone()));
        seen.is_mount || !is_required
    }

    /// The required mount points that are gone altogether, although they lie below `roots` and are not `passed` over.
    pub fn vanished(&self, roots: &[Arc<Root>], passed: impl Fn(&Root, &[u8]) -> bool) -> Vec<Item> {
        let item = |path: &[u8]| {
            let root =
                roots.iter().find(|root| within(path, &root.name)).filter(|root| !passed(root, path))?;
            Some(Item { root: root.clone(), path: path.into() })
        };
        let mut items: Vec<_> =
            self.awaited.intersection(&self.required).filter_map(|path| item(path)).collect();
        items.sort_unstable_by(|a, b| a.path.cmp(&b.path));
        items
    }

    /// Records the mounts whose files the state holds. Of those that were not met, `stays` says which these are.
    pub fn record_in(self, scope: &mut Scope, unentered: &HashSet<Box<[u8]>>, stays: impl Fn(&[u8]) -> bool) {
        let entered = self.found.mounts.into_iter().filter(|path| !lies_in(path, unentered));
        scope.mounts.extend(entered.chain(self.awaited.into_iter().filter(|path| stays(path))));
        scope.disks.extend(self.found.disks);
    }
}
