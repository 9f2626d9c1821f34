//! What a scanner does around its walk: it checks the given paths before, and mends damage after.

use lzar_base::{BlockId, Entry, Error, Result, sys};
use lzar_core::write::base::Row;
use lzar_format::Followed;

use super::Scanner;
use crate::add::absences::{Mounts, absence, is_emptied};
use crate::add::given::{add_parents, require_no_stream};
use crate::scan::{Item, Root, Rules, followed};
use std::cell::LazyCell;
use std::collections::HashSet;
use std::sync::Arc;

impl Scanner<'_, '_> {
    /// Whether the state drops what the walk does not find, so that a disk that is not mounted would cost its files.
    pub(super) fn drops(&self) -> bool {
        self.archiver.is_backup() || self.scan.sync
    }

    /// Looks at the given paths before the walk, and gives those of `outer` that are to be walked. A backup gets their
    /// parents, by the rules `above`.
    pub fn check_roots(
        &mut self,
        outer: &[Arc<Root>],
        inner: &[Arc<Root>],
        above: &Arc<Rules>,
    ) -> Result<Vec<Arc<Root>>> {
        let (scan, former, mut walked) = (self.scan, self.archiver.former().cloned(), outer.to_vec());
        let is_guarded = self.drops() && !scan.allow_empty && scan.recurse;
        if let Some(former) = former.as_ref().filter(|former| former.is_own) {
            self.omissions.mounts = Mounts::after(&former.scope, is_guarded);
        }
        let is_checked = scan.recurse && former.is_some() || self.drops();
        for root in outer.iter().chain(inner).filter(|_| is_checked) {
            let item = Item::root(root.clone());
            if root.excluded(&self.loader.rules.exclude, &root.name, || true) {
                continue;
            }
            let is_emptied = || former.as_ref().is_some_and(|former| is_emptied(root, former, &scan.base));
            let absent = match self.drops().then(|| self.omissions.mounts.check_root(root, &scan.base)) {
                Some(Err(failure)) => Some(failure),
                _ => (is_guarded && is_emptied()).then(|| absence("the directory is empty")),
            };
            absent.into_iter().for_each(|failure| self.hold(&item, failure));
        }
        if scan.recurse && (former.is_some() || self.archiver.is_backup()) {
            let rules = self.loader.rules.clone();
            walked.retain(|root| {
                let refusal = require_no_stream(root, &rules, scan).err();
                refusal.map(|error| self.fail(&Item::root(root.clone()), error)).is_none()
            });
        }
        if self.archiver.is_backup() {
            let is_taken = |root: &&Arc<Root>| {
                !self.omissions.unread.contains(&root.name[..])
                    && !root.excluded(&self.loader.rules.exclude, &root.name, || true)
            };
            let taken: Vec<_> = walked.iter().filter(is_taken).cloned().collect();
            add_parents(&taken, above, &scan.base, self.archiver)?;
            let links = taken.iter().filter_map(|it| followed(it, &scan.base));
            self.archiver.account().scope.followed.extend(links);
        }
        Ok(walked)
    }

    /// A backup also follows a given symlink that lies inside another given path, unless its target is saved anyway.
    /// The walk of `outer` then passes over it.
    pub fn follow_inner_links(&mut self, outer: &[Arc<Root>], inner: &mut [Arc<Root>]) {
        let (base, is_wanted) = (&self.scan.base, self.archiver.is_backup());
        let tops =
            LazyCell::new(|| Vec::from_iter(outer.iter().flat_map(|it| it.on_disk(base).canonicalize())));
        for root in inner.iter_mut().filter(|_| is_wanted) {
            let mut through = Root::clone(root);
            (through.through, through.finds_mounts) = (true, true);
            let leads_out =
                |link: &Followed| !tops.iter().any(|top| sys::path(&link.target).starts_with(top));
            if let Some(link) = followed(&through, base).filter(leads_out) {
                self.deferred.insert(link.name.clone());
                self.archiver.account().scope.followed.push(link);
                *root = through.into();
            }
        }
    }

    /// Fails a directory, and keeps its older entry. Whatever it holds now is still stored.
    pub(super) fn hold(&mut self, item: &Item, failure: Error) {
        self.omissions.held.insert(item.path.clone());
        self.fail(item, failure);
    }

    /// Stores again the files that were taken as unchanged before their blocks were found damaged. `known` are the
    /// blocks that were known to be damaged when the walk began.
    pub(super) fn mend(&mut self, roots: &[Arc<Root>], mut known: HashSet<BlockId>) -> Result<()> {
        let Some((base, former)) = self.archiver.base().cloned().zip(self.archiver.former().cloned()) else {
            return Ok(());
        };
        loop {
            self.archiver.flush()?;
            let damaged = base.health.damaged();
            let is_hurt = |old: &Entry| {
                old.slices().any(|it| damaged.contains(&it.block) && !known.contains(&it.block))
            };
            if damaged.len() == known.len() {
                return Ok(());
            }
            self.archiver.start_over()?;
            (self.packed, self.replaces) = (HashSet::new(), true);
            for root in roots {
                for old in former.entries.within(&root.name).iter().map(Row::entry).filter(is_hurt) {
                    let item = Item { root: root.clone(), path: old.path.clone() };
                    let is_a_file = self.archiver.paths().lists(&old.path)
                        && !self.archiver.paths().has_directory(&old.path)
                        && !self.retyped.contains(&old.path);
                    is_a_file.then(|| self.stream(&item)).transpose()?;
                }
            }
            known = damaged;
        }
    }
}
