//! What a state records beside its entries: its job, what it has looked at, and what it lacks.

use std::collections::{BTreeSet, HashSet};

use lzar_base::Entry;
use lzar_format::path::{PathSet, components, lies_in, lineage, within};
use lzar_format::{Job, Losses, Removal, Scope};

use crate::write::WriteOptions;
use crate::write::base::Base;
use crate::write::base::{Former, Row};

/// The name of this machine, as a job records it.
pub fn this_host() -> String {
    gethostname::gethostname().to_string_lossy().into_owned()
}

#[derive(Default)]
pub struct Account {
    /// `Some` if the state is a backup, which keeps nothing of earlier states but what could not be read.
    pub job: Option<Job>,
    pub scope: Scope,
    /// The losses that an addition takes over from the state before.
    pub inherited: Losses,
    /// The losses that are new to this archive.
    pub found: Losses,
    /// The older entries that stand in for what a backup could not read.
    pub carried: Vec<Entry>,
    pub may_be_empty: bool,
    /// Whether any entry has been read, other than the directories that lead to the given paths.
    pub has_news: bool,
    /// The first names of a backup's entries, which stand for its paths if it is given none.
    tops: BTreeSet<Box<[u8]>>,
}

impl Account {
    /// For a backup by this machine, or else for a state that adds to `base`.
    pub(super) fn new(write: &WriteOptions, base: Option<&Base>) -> Self {
        if !write.is_backup {
            return Self {
                inherited: base.map(|base| base.losses.clone()).unwrap_or_default(),
                ..Self::default()
            };
        }
        let job = Job { given: write.job.clone().unwrap_or_default(), host: this_host(), paths: Vec::new() };
        Self { job: Some(job), ..Self::default() }
    }

    /// Adds full paths on disk, or the name of a stream, to a backup's job.
    pub fn add_sources(&mut self, sources: impl IntoIterator<Item = Box<[u8]>>) {
        if let Some(job) = &mut self.job {
            job.paths.extend(sources);
            job.paths.sort_unstable();
            job.paths.dedup();
        }
    }

    pub fn admit(&mut self, entry: &Entry) {
        self.has_news = true;
        if self.job.as_ref().is_some_and(|job| job.paths.is_empty()) {
            self.tops.extend(components(entry.path()).next().map(Box::from));
        }
    }

    /// Records that these paths could not be read. A backup keeps what `former` has at, below and above them, unless
    /// it is `excluded` now.
    pub fn miss(
        &mut self,
        unread: &HashSet<Box<[u8]>>,
        former: Option<&Former>,
        excluded: impl Fn(&Entry) -> bool,
    ) {
        let mut lost = Losses::default();
        if let Some(former) = former.filter(|former| former.is_own && self.job.is_some()) {
            for path in unread {
                let above = lineage(path).skip(1).filter_map(|above| former.entries.find(above));
                let older = above
                    .filter(|old| old.is_dir())
                    .chain(former.entries.within(path).iter().map(Row::entry));
                self.carried.extend(older.filter(|old| !excluded(old)));
            }
            lost = former.losses.clone();
            lost.retain(|path| lies_in(path, unread));
            lost.gaps.retain(|gap| unread.iter().any(|path| gap.may_concern(path)));
        }
        lost.unread.extend(unread.iter().cloned());
        self.found.merge(lost);
    }

    /// What the state lacks, given the paths that it has read.
    pub fn losses(&mut self, given: &PathSet) -> Losses {
        let mut losses = std::mem::take(&mut self.inherited);
        losses.unread.retain(|path| !given.lists(path) || given.has_directory(path));
        if !self.found.is_empty() {
            losses.merge(std::mem::take(&mut self.found));
        }
        losses.paths.retain(|path| !given.contains(path));
        losses
    }

    /// The bytes of its scope record, if it has anything to say. That includes that the mounts of `former` may be gone.
    pub fn scope_record(mut self, former: Option<&Former>) -> Option<Vec<u8>> {
        let tops = std::mem::take(&mut self.tops);
        if self.job.as_ref().is_some_and(|job| job.paths.is_empty()) {
            self.add_sources(tops);
        }
        let mut scope = Scope { job: self.job.or(self.scope.job), ..self.scope };
        for list in [&mut scope.roots, &mut scope.passed, &mut scope.mounts, &mut scope.disks] {
            list.sort_unstable();
            list.dedup();
        }
        let had_mounts = former.is_some_and(|it| !it.scope.mounts.is_empty() || !it.scope.disks.is_empty());
        scope.encode().filter(|_| scope != Scope::default() || (had_mounts && self.may_be_empty))
    }
}

/// The removals that leave nothing of the sorted `old` entries but those that are `given`.
pub fn removals(mut old: &[Row], given: &PathSet) -> Vec<Removal> {
    let mut removals = Vec::new();
    while let Some(path) = old.first().map(Row::path) {
        let tree = !given.contains(path);
        removals.extend((!given.lists(path)).then(|| Removal { path: path.into(), tree }));
        old = &old[if tree { old.partition_point(|entry| within(entry.path(), path)) } else { 1 }..];
    }
    removals
}
