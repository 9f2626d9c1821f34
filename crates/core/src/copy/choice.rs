//! Which states a copy takes, and what has become of each.

use std::collections::{BTreeSet, HashMap, HashSet};

use lzar_base::{Error, ErrorKind, Events, Result};
use lzar_format::Job;

use crate::read::{Archive, StateInfo, info, jobs};
use crate::write::Original;

/// What `Archive::copy` has done.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Copied {
    /// The states that were asked for, oldest first.
    pub states: Vec<CopiedState>,
    /// The bytes that were written.
    pub archive_bytes: u64,
}

/// One state of the source of a copy.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CopiedState {
    /// The state, with its number in the source.
    pub state: StateInfo,
    /// False if the destination had it already, or is a file that has later states of its job.
    pub copied: bool,
}

impl Copied {
    pub(super) fn of(
        original: &Original<'_>,
        wanted: &[usize],
        copied: &[usize],
        archive_bytes: u64,
    ) -> Result<Self> {
        let infos = info::state_infos(&original.archive, &original.jobs)?;
        let state =
            |at: &usize| CopiedState { state: infos[*at].clone(), copied: copied.binary_search(at).is_ok() };
        Ok(Self { states: wanted.iter().map(state).collect(), archive_bytes })
    }
}

/// The positions of the states that are `named`, or else of all that belong to the chosen job. One that cannot be read
/// is a failure.
pub fn wanted(archive: &Archive, jobs: &[Job], named: &[&str], events: &Events) -> Result<Vec<usize>> {
    let (states, job) = (archive.finished(), &archive.reader.options.job);
    let named =
        named.iter().copied().chain(archive.reader.options.state.as_deref().filter(|_| named.is_empty()));
    let named =
        named.map(|name| Ok(archive.at(name)?.states()?.len() - 1)).collect::<Result<BTreeSet<_>>>()?;
    let is_of_job = |at: usize| job.as_ref().is_none_or(|job| *job == jobs[at].name());
    let mut wanted = Vec::from_iter(
        (0..states.len()).filter(|&at| is_of_job(at) && (named.is_empty() || named.contains(&at))),
    );
    wanted.retain(|&at| {
        let refusal = states[at].unreadable.clone().map(|why| why.adding("it was not copied"));
        refusal.map(|refusal| events.fail(refusal)).is_none()
    });
    Ok(wanted)
}

/// A file takes states only at its end. So this leaves out those of `states` that `to` has a later state of the same job
/// than. That is a failure if they were `named`, or if `to` has that later state from elsewhere.
pub fn not_overtaken(
    original: &Original<'_>,
    mut states: Vec<usize>,
    to: &Archive,
    named: bool,
    events: &Events,
) -> Result<Vec<usize>> {
    let present = HashSet::<_>::from_iter(super::identities(to)?.into_iter().flatten());
    let shared = (0..).zip(&original.identities).filter(|(_, it)| it.is_some_and(|it| present.contains(&it)));
    let last_shared = HashMap::<_, usize>::from_iter(shared.map(|(at, _)| (original.jobs[at].name(), at)));
    let dates = jobs::jobs(to)?.into_iter().zip(to.finished());
    let last_dates =
        HashMap::<_, _>::from_iter(dates.filter_map(|(job, it)| Some((job.name(), it.begin.date?))));
    let mut pruned = 0;
    states.retain(|&at| {
        let (state, job) = (&original.archive.finished()[at], original.jobs[at].name());
        let is_pruned = last_shared.get(&job).is_some_and(|&last| last > at);
        let is_older = state.begin.date.zip(last_dates.get(&job)).is_some_and(|(own, &last)| own < last);
        if is_pruned && !named {
            pruned += 1;
        } else if is_pruned || is_older {
            let why = format!(
                "{} was not copied, since the file has a later one; a repository takes any",
                state.describe()
            );
            events.fail(Error::new(ErrorKind::Exists, why));
        }
        !is_pruned && !is_older
    });
    if pruned > 0 {
        events.warn(format_args!(
            "a file takes states only at its end, so older ones that it lacks were left out: {pruned}"
        ));
    }
    Ok(states)
}
