//! What each state has changed.

use std::collections::{BTreeMap, HashMap};

use lzar_base::{Advice, Entry, Error, ErrorKind, Events, Optional, Result};
use lzar_format::Losses;
use lzar_format::index::Summary;
use lzar_format::path::{lineage, relative, within};

use super::archive::Archive;
use super::entries::{Loading, Matcher, Revision, Selection, Table, Wanted, losses};
use super::info::StateInfo;
use super::layout::State;
use super::strands::Strands;
use crate::read::info;
use crate::read::jobs;

/// The most missing names that are looked for in other states.
const SOUGHT: usize = 10;

/// What has become of a path, from a state to a later one or to the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// It is new.
    Added,
    /// It is gone.
    Removed,
    /// It is in both, and differs.
    Changed,
}

/// One state, from `Archive::log`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StateLog {
    /// Which state it is.
    pub state: StateInfo,
    /// The entries that the state before did not have. Where jobs take turns, that is the state before of the same job.
    pub added: u64,
    /// The entries with new content or metadata.
    pub changed: u64,
    /// The entries that only the state before had.
    pub removed: u64,
    /// The entries that are missing, [not whole](Entry::is_whole), or older than the state.
    pub failed: u64,
}

/// One state that changed a path, from `Archive::log_path`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PathLog {
    /// Which state it is.
    pub state: StateInfo,
    /// The path that was asked for, or one that the pattern matches.
    pub path: Vec<u8>,
    /// What it did to the path.
    pub change: Change,
    /// The total size of the files at and below the path in this state; 0 if the path was removed.
    pub size: u64,
}

/// Follows one path, and all below it, through the states.
#[derive(Default)]
struct Trail {
    entries: u64,
    size: u64,
}

impl Trail {
    fn follow(&mut self, top: &[u8], revisions: &[Revision]) -> Option<Change> {
        let (was_there, mut is_touched) = (self.entries > 0, false);
        for Revision { before, after } in revisions.iter().filter(|it| within(it.path(), top)) {
            let size = |entry: &Option<Entry>| entry.as_ref().map_or(0, Entry::size);
            self.entries = self.entries + u64::from(after.is_some()) - u64::from(before.is_some());
            self.size = self.size.wrapping_add(size(after)).wrapping_sub(size(before));
            is_touched = true;
        }
        is_touched.then_some(match (was_there, self.entries > 0) {
            (false, _) => Change::Added,
            (_, false) => Change::Removed,
            _ => Change::Changed,
        })
    }
}

/// One state, and how it differs from the one before it in its strand.
struct StateChanges {
    state: StateInfo,
    strand: usize,
    revisions: Vec<Revision>,
    failed: u64,
}

/// How many entries `losses` stand for, in a state whose entries are in `table`. Each counts as at least one.
fn cost(losses: &Losses, table: &Table) -> u64 {
    let gaps = losses.gaps.iter().map(|gap| gap.summary.as_ref().map_or(0, |summary| summary.entries));
    let unread = losses.unread.iter().map(|path| table.files_within(path));
    gaps.chain(unread).fold(losses.paths.len() as u64, |sum, count| sum.saturating_add(count.max(1)))
}

/// What each state up to the chosen one has changed.
pub fn log(archive: &Archive) -> Result<Vec<StateLog>> {
    let mut log = Vec::new();
    let events = each_change(archive, &|_| true, |StateChanges { state, revisions, failed, .. }| {
        let added = revisions.iter().filter(|it| it.before.is_none()).count() as u64;
        let removed = revisions.iter().filter(|it| it.after.is_none()).count() as u64;
        let changed = revisions.len() as u64 - added - removed;
        log.push(StateLog { state, added, changed, removed, failed });
    })?;
    events.conclude(log)
}

/// The states that have changed `path`, or anything below it. If there are none, it is taken as a pattern.
pub fn log_path(archive: &Archive, path: &[u8]) -> Result<Vec<PathLog>> {
    let top = relative(path).0;
    let (log, events) = trails(archive, &|summary| summary.may_concern(&top), |path| {
        within(path, &top).then_some(top.len())
    })?;
    let mut matcher = Selection::new().include(path).matcher()?;
    if !log.is_empty() || events.failures() > 0 || matcher.plain_names().is_some() {
        return events.conclude(log);
    }
    let topmost =
        |path: &[u8]| lineage(path).take_while(|above| matcher.selects(above)).last().map(<[u8]>::len);
    trails(archive, &|_| true, topmost).and_then(|(log, events)| events.conclude(log))
}

/// Follows some paths. `top_of` says how much of an entry's path is one of those.
fn trails(
    archive: &Archive,
    wanted: Wanted<'_>,
    mut top_of: impl FnMut(&[u8]) -> Option<usize>,
) -> Result<(Vec<PathLog>, Events)> {
    let (mut trails, mut log) = (HashMap::<_, Trail>::new(), Vec::new());
    let events = each_change(archive, wanted, |StateChanges { state, strand, revisions, .. }| {
        let mut by_top = BTreeMap::<_, Vec<_>>::new();
        for revision in revisions {
            if let Some(len) = top_of(revision.path()) {
                by_top.entry(revision.path()[..len].to_vec()).or_default().push(revision);
            }
        }
        for (path, revisions) in by_top {
            let trail = trails.entry((strand, path.clone())).or_default();
            if let Some(change) = trail.follow(&path, &revisions) {
                log.push(PathLog { state: state.clone(), path, change, size: trail.size });
            }
        }
    })?;
    Ok((log, events))
}

fn each_change(archive: &Archive, wanted: Wanted<'_>, mut visit: impl FnMut(StateChanges)) -> Result<Events> {
    let (archive, events) = (archive.unabridged()?, archive.reader.options.events());
    archive.report_damage(&events);
    let (mut jobs, shows_all) = (jobs::jobs(&archive)?, archive.survey.is_some() && archive.chosen.is_none());
    let mut infos = info::state_infos(&archive, &jobs)?;
    let mut states =
        if shows_all && !jobs.is_empty() { archive.finished() } else { archive.states()? }.to_vec();
    // Only a repository has states that can be read after one that cannot.
    for at in (0..states.len()).rev() {
        if let Some(refusal) = states[at].unreadable.clone() {
            events.fail(refusal);
            let _ = (states.remove(at), jobs.remove(at), infos.remove(at));
        }
    }
    let (states, mut infos, mut strands) = (&states[..], infos.into_iter(), Strands::new(&jobs));
    let (mut lost, mut torn, job) = (Losses::default(), 0, &archive.reader.options.job);
    replay_wanted(&archive, states, wanted, &events, |at, table| {
        let (Some(state), revisions) = (infos.next(), table.take_revisions()) else { return Ok(()) };
        let is_torn = |entry: &Option<Entry>| u64::from(entry.as_ref().is_some_and(|entry| !entry.whole));
        revisions.iter().for_each(|it| torn = torn + is_torn(&it.after) - is_torn(&it.before));
        losses::recorded(&archive.reader, &states[at])?.into_iter().for_each(|recorded| lost = recorded);
        let (revisions, failed) =
            (strands.changes(at, revisions, table), cost(&lost, table).saturating_add(torn));
        if job.is_none() || *job == state.job {
            visit(StateChanges { state, strand: strands.of(at), revisions, failed });
        }
        Ok(())
    })?;
    Ok(events)
}

/// Applies `states` to a table that notes its revisions, and calls `visit` with the index and the table after each
/// state. The states must come from their own records, not from a history.
pub fn replay(
    archive: &Archive,
    states: &[State],
    events: &Events,
    visit: impl FnMut(usize, &mut Table) -> Result<()>,
) -> Result<()> {
    replay_wanted(archive, states, &|_| true, events, visit)
}

/// Shows `visit` every entry that any state has, at least once. A file of a repository may come in parts.
pub fn each_version(archive: &Archive, events: &Events, mut visit: impl FnMut(Entry)) -> Result<()> {
    if let Some(survey) = &archive.survey {
        return survey.each_entry(survey.all_states(), events, visit);
    }
    let archive = archive.unabridged()?;
    replay(&archive, archive.finished(), events, |_, table| {
        table.take_revisions().into_iter().filter_map(|revision| revision.after).for_each(&mut visit);
        Ok(())
    })
}

/// Like [`replay`], but reads only the `wanted` catalogs.
fn replay_wanted(
    archive: &Archive,
    states: &[State],
    wanted: Wanted<'_>,
    events: &Events,
    mut visit: impl FnMut(usize, &mut Table) -> Result<()>,
) -> Result<()> {
    let (mut table, mut loading) =
        (Table::noting(archive.reader.ceiling), Loading::new(&archive.reader, states, wanted));
    for at in 0..states.len() {
        loading.finish_state(&mut table, events)?;
        table.refusals.drain(..).for_each(|refusal| events.fail(refusal));
        visit(at, &mut table)?;
    }
    Ok(())
}

/// Reports each name that has selected nothing, with the last state that has it.
pub fn report_unused(archive: &Archive, matcher: &Matcher, events: &Events) {
    let unused: Vec<_> = matcher.unused().collect();
    let names = unused.iter().take(SOUGHT).map(|error| relative(error.path().unwrap_or_default()).0);
    let holders = last_holders(archive, &names.collect::<Vec<_>>(), events).optional();
    let holders = holders.map_err(|failed_read| events.fail(failed_read)).unwrap_or_default();
    let mut holders = holders.into_iter().flatten();
    for error in unused {
        events.fail(match holders.next().flatten() {
            Some((number, state)) => {
                let message = format!("not in the archive at this state; the last that has it is {state}");
                Error::new(ErrorKind::NotFound, message)
                    .advising(Advice::ChooseState(Some(number)))
                    .at(error.path().unwrap_or_default())
            }
            None => error,
        });
    }
}

/// For each path, the number and the description of the last state that has it.
fn last_holders(archive: &Archive, paths: &[Vec<u8>], events: &Events) -> Result<Vec<Option<(u32, String)>>> {
    if paths.is_empty() || archive.layout.finished().len() < 2 {
        return Ok(Vec::new());
    }
    let archive = archive.unabridged()?;
    let states = archive.layout.up_to(None)?;
    let mut trails: Vec<_> = paths.iter().map(|_| (Trail::default(), None)).collect();
    let wanted = |summary: &Summary| paths.iter().any(|path| summary.may_concern(path));
    replay_wanted(&archive, states, &wanted, &events.silent(), |at, table| {
        let revisions = table.take_revisions();
        for (path, (trail, last)) in paths.iter().zip(&mut trails) {
            trail.follow(path, &revisions);
            *last = (trail.entries > 0).then_some(&states[at]).or(*last);
        }
        Ok(())
    })?;
    Ok(trails.into_iter().map(|(_, last)| last.map(|state| (state.number, state.describe()))).collect())
}
