//! What a finished walk shows about the paths that it did not meet.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use lzar_base::Result;
use lzar_core::read::entries::Matcher;
use lzar_core::write::Archiver;
use lzar_core::write::base::Base;
use lzar_format::path::{lies_in, lineage, within};
use lzar_format::{Gap, Losses, Removal};

use crate::scan::Root;

/// The part of the disk that a walk has seen in full.
pub struct WalkedArea<'a> {
    /// Sorted by name.
    pub roots: &'a [Arc<Root>],
    pub exclude: &'a Matcher,
    /// Paths that exist, but could not be read, were not entered, or were left out by a `.gitignore` or a cache tag.
    pub unread: &'a HashSet<Box<[u8]>>,
}

impl WalkedArea<'_> {
    /// Whether the walk of `root` would have met `path` if it existed.
    fn reaches(&self, root: &Root, path: &[u8], is_dir: bool) -> bool {
        !root.excluded(self.exclude, path, || is_dir) && !lies_in(path, self.unread)
    }

    /// Removes what the state before has under the roots and the walk did not meet.
    pub fn record_removals(&self, base: &Base, archiver: &mut Archiver<'_>) -> Result<()> {
        let (mut last_root, mut last_removed) = (None, None);
        for root in self.roots {
            if last_root.is_some_and(|last| within(&root.name, last)) {
                continue;
            }
            last_root = Some(&root.name);
            for (old, is_dir) in base.entries.within(&root.name).iter().map(|old| (old.path(), old.is_dir()))
            {
                let is_below_removed = last_removed.is_some_and(|last| within(old, last));
                if !is_below_removed && !archiver.paths().contains(old) && self.reaches(root, old, is_dir) {
                    archiver.remove(Removal { path: old.into(), tree: true }, base.entries.within(old))?;
                    last_removed = Some(old);
                }
            }
        }
        Ok(())
    }

    /// Drops the losses that this walk makes good: where it has seen the whole disk, the new state lacks nothing.
    pub fn settle(&self, losses: &mut Losses, base: &Base, has_failed: bool) {
        if losses.is_empty() {
            return;
        }
        let roots: HashMap<_, _> = self.roots.iter().map(|root| (&root.name[..], root)).collect();
        let is_current = |path: &[u8]| {
            let root = lineage(path).chain([&[][..]]).find_map(|top| roots.get(top));
            root.is_some_and(|root| self.reaches(root, path, true))
        };
        let is_closed = |gap: &Gap| {
            let mut concerned =
                base.entries.iter().map(|row| row.path()).filter(|path| gap.may_concern(path));
            let is_bounded = match &gap.summary {
                Some(lost) if lost.entries > 0 => is_current(&lost.least) && is_current(&lost.greatest),
                _ => !base.entries.is_empty(),
            };
            let leads_to_root = |path: &[u8]| self.roots.iter().any(|root| within(&root.name, path));
            !has_failed && is_bounded && concerned.all(|path| is_current(path) || leads_to_root(path))
        };
        losses.retain(|path| !is_current(path));
        losses.gaps.retain(|gap| !is_closed(gap));
    }
}
