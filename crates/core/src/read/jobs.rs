//! Which job each state belongs to.

use std::collections::BTreeSet;

use lzar_base::text::some_of;
use lzar_base::{Error, ErrorKind, Optional, Result, escape};
use lzar_format::path::{components, lies_in};
use lzar_format::{Job, Kind, Scope};

use super::archive::Archive;
use super::layout::{State, position};
use super::record::{Many, Reader};
use crate::read::log;
use crate::read::lookup;

/// Whether the state at this position is what was saved of an addition that never finished.
pub fn is_unfinished(states: &[State], at: usize) -> bool {
    states.get(at + 1).is_some_and(|next| next.begin.is_repeat)
}

/// The job that a scope records. A backup that records none is known by its stored paths.
pub fn job_in(scope: &Scope) -> Option<Job> {
    let by_roots = || Job { paths: scope.roots.clone(), ..Job::default() };
    scope.job.clone().or_else(|| (!scope.roots.is_empty()).then(by_roots))
}

/// The scope of each of `states`, in the order given. One that is damaged counts as absent.
pub fn scopes<'a>(
    archive: &Archive,
    states: impl Iterator<Item = &'a State> + Clone,
) -> impl Iterator<Item = Result<Option<Scope>>> {
    let place = |state: &'a State| state.of_kind(Kind::SCOPE).next_back();
    let mut scopes = Many::new(&archive.reader, states.clone().filter_map(place), Reader::scope);
    states.map(move |state| place(state).and_then(|_| scopes.next()).map_or(Ok(None), Optional::optional))
}

/// What `pick` makes of the first scope of `states` that it accepts.
pub fn find_scope<'a, T>(
    archive: &Archive,
    states: impl Iterator<Item = &'a State> + Clone,
    mut pick: impl FnMut(Scope) -> Option<T>,
) -> Result<Option<T>> {
    scopes(archive, states).find_map(|scope| scope.map(|it| it.and_then(&mut pick)).transpose()).transpose()
}

/// The job that each of `states` records.
pub fn recorded_jobs<'a>(
    archive: &Archive,
    states: impl Iterator<Item = &'a State> + Clone,
) -> Result<Vec<Option<Job>>> {
    scopes(archive, states).map(|scope| Ok(scope?.as_ref().and_then(job_in))).collect()
}

/// The job of each finished state.
///
/// A backup that records no paths is known by its top-level names. Any other state belongs to the job of the state
/// that it adds to. The states before the first backup belong to that backup's job if it has saved all their paths.
pub fn jobs(archive: &Archive) -> Result<Vec<Job>> {
    if archive.survey.is_some() && archive.reader.keyring.lock().is_none() {
        return Ok(recorded_jobs(archive, archive.finished().iter())?
            .into_iter()
            .map(Option::unwrap_or_default)
            .collect());
    }
    let states = archive.layout.up_to(None)?;
    let mut jobs = recorded_jobs(archive, states.iter())?;
    let is_backup = |at: usize| states[at].begin.is_backup && !is_unfinished(states, at);
    let unnamed: BTreeSet<_> = (0..states.len()).filter(|&at| is_backup(at) && jobs[at].is_none()).collect();
    let silent = archive.reader.options.events().silent();
    if let Some(&last) = unnamed.last() {
        let archive = archive.unabridged()?;
        log::replay(&archive, &archive.layout.states[..=last], &silent, |at, table| {
            if unnamed.contains(&at) {
                let tops = table.entries().filter_map(|entry| components(entry.path()).next().map(Box::from));
                jobs[at] = Some(Job { paths: Vec::from_iter(BTreeSet::from_iter(tops)), ..Job::default() });
            }
            Ok(())
        })?;
    }
    let mut before = Job::default();
    if let Some(first) = jobs.iter().position(Option::is_some).filter(|&first| first > 0) {
        let (scope, earlier) =
            (archive.scope_of(&states[first]).optional()?.flatten(), archive.at_position(first - 1)?);
        let roots = scope.unwrap_or_default().roots.into_iter().collect();
        if lookup::load(&earlier, earlier.states()?, &silent)?
            .iter()
            .all(|entry| lies_in(entry.path(), &roots))
        {
            before = jobs[first].clone().unwrap_or_default();
        }
    }
    let inherit = |job: Option<Job>| {
        job.into_iter().for_each(|job| before = job);
        before.clone()
    };
    Ok(jobs.into_iter().map(inherit).collect())
}

/// Fails if several jobs have backups in it, for a command that would keep only one state.
pub fn require_one_job(archive: &Archive) -> Result<()> {
    let backups = archive.layout.finished().iter().filter(|state| state.begin.is_backup);
    let names: BTreeSet<_> = recorded_jobs(archive, backups)?.iter().flatten().map(Job::name).collect();
    let why = "several jobs have backups in the archive, and only one would be left; `lzar prune` keeps each";
    if names.len() > 1 { Err(Error::new(ErrorKind::Io, why)) } else { Ok(()) }
}

/// The number of the state that `name` names among the states of `job`.
pub fn state_of_job(archive: &Archive, job: &str, name: &str) -> Result<u32> {
    let names: Vec<_> = jobs(archive)?.iter().map(Job::name).collect();
    require_job(&names, job)?;
    let states = archive.layout.finished().iter().zip(names).filter(|(_, name)| name == job);
    let own: Vec<_> = states.map(|(state, _)| (state.number, &state.begin)).collect();
    let at = position(&own, own.len(), name).map_err(|why| Error::new(ErrorKind::NotFound, why));
    Ok(own[at.map_err(|error| error.context(format_args!("job '{}'", escape(job.as_bytes()))))?].0)
}

/// Fails unless `job` is among the `names` of the states' jobs.
pub fn require_job(names: &[String], job: &str) -> Result<()> {
    let known = BTreeSet::from_iter(names.iter().filter(|name| !name.is_empty()).map(String::as_bytes));
    if known.contains(job.as_bytes()) {
        return Ok(());
    }
    let others = some_of(known.into_iter()).unwrap_or_else(|| "none".into());
    let message =
        format!("no state belongs to the job '{}'; the archive has {others}", escape(job.as_bytes()));
    Err(Error::new(ErrorKind::NotFound, message))
}

/// Whether a path of one list lies at or below a path of the other.
pub fn overlap(these: &[Box<[u8]>], those: &[Box<[u8]>]) -> bool {
    let reaches = |paths: &[Box<[u8]>], tops: &[Box<[u8]>]| {
        let tops = tops.iter().map(|top| top.strip_suffix(b"/").unwrap_or(top).into()).collect();
        paths.iter().any(|path| lies_in(path, &tops))
    };
    reaches(these, those) || reaches(those, these)
}
