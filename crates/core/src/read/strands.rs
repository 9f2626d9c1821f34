//! Turns the changes from each state to the next into the changes from each state to the next of the same job.

use std::collections::{BTreeMap, HashMap};

use lzar_format::Job;

use super::entries::{Revision, Table};
use super::jobs::overlap;

/// A *strand* is the states of one job. A job whose first state comes directly after the last of another continues
/// that one's strand if they have a path in common, as when a path has been added to a nightly backup.
pub struct Strands {
    /// The strand of each state.
    of: Vec<usize>,
    /// The position of the last state of each strand.
    ends: HashMap<usize, usize>,
    /// What has changed since the latest state of each strand that has been left and will be taken up again.
    pending: HashMap<usize, BTreeMap<Box<[u8]>, Revision>>,
}

impl Strands {
    pub fn new(jobs: &[Job]) -> Self {
        let names: Vec<_> = jobs.iter().map(Job::name).collect();
        let lasts: HashMap<_, _> = names.iter().zip(0..).collect();
        let (mut strands, mut of) = (HashMap::new(), Vec::new());
        for (at, name) in names.iter().enumerate() {
            let (own, ended) =
                (&jobs[at], at.checked_sub(1).filter(|&before| lasts[&names[before]] == before));
            let is_related =
                |old: &Job| old.host.is_empty() || (old.host == own.host && overlap(&old.paths, &own.paths));
            let ended = ended.filter(|&before| is_related(&jobs[before]));
            of.push(*strands.entry(name).or_insert(ended.map_or(at, |before| of[before])));
        }
        Self { ends: of.iter().copied().zip(0..).collect(), of, pending: HashMap::new() }
    }

    pub fn of(&self, at: usize) -> usize {
        self.of[at]
    }

    /// How the state at this position differs from the one before it in its strand. `revisions` say how it differs
    /// from the state directly before, and `table` holds its entries.
    pub fn changes(&mut self, at: usize, revisions: Vec<Revision>, table: &Table) -> Vec<Revision> {
        let left = at.checked_sub(1).map(|before| self.of[before]).filter(|&left| left != self.of[at]);
        self.pending.extend(left.filter(|left| self.ends[left] > at).map(|left| (left, BTreeMap::new())));
        for pending in self.pending.values_mut() {
            for revision in &revisions {
                let known = pending.entry(revision.path().into()).or_insert_with(|| revision.clone());
                known.after.clone_from(&revision.after);
            }
        }
        match self.pending.remove(&self.of[at]) {
            Some(pending) => pending.into_values().filter(Revision::is_a_change).collect(),
            None if left.is_none() => revisions,
            None => table.entries().map(|entry| Revision { before: None, after: Some(entry) }).collect(),
        }
    }
}
