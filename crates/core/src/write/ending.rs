//! Makes a state final: keeps what stands in for unread files, removes what a backup lacks, and writes its account.

use std::sync::Arc;

use lzar_base::text::{now, show_date};
use lzar_base::{Advice, Error, ErrorKind, Event, Hash, Result};
use lzar_format::Job;
use lzar_format::path::{PathSet, SafePath, order};

use super::account::removals;
use super::archiver::Archiver;
use super::summary::Summary;
use crate::read::jobs::job_in;
use crate::read::memory::Mark;
use crate::transfer::EntrySink;
use crate::write::base::Former;
use crate::write::pack::Op;

/// What is known of a state once it is final.
pub struct Finished {
    pub summary: Summary,
    pub mark: Mark,
    /// The paths that were read for it.
    pub paths: PathSet,
    /// The state that they were compared with, and whether that is of the same job.
    pub former: Option<(Arc<Former>, bool)>,
    /// The commitment to the secrets, if they are new.
    pub drawn: Option<Hash>,
}

/// Writes what is left, and makes the state final. A backup or an addition is refused if it has saved nothing of
/// what it was given, or would leave no entry.
pub fn finish(mut archiver: Archiver<'_>) -> Result<Finished> {
    archiver.flush()?;
    require_news(&archiver)?;
    warn_of_date(&archiver);
    let read = (!archiver.account.carried.is_empty()).then(|| archiver.paths.clone());
    let losses = archiver.account.losses(&archiver.paths);
    if archiver.is_backup() {
        carry(&mut archiver).and_then(|()| remove_the_rest(&mut archiver))?;
    }
    archiver.flush()?;
    let account = std::mem::take(&mut archiver.account);
    let job = account.job.as_ref().map(Job::name);
    let is_of_job = |former: &Former| job.is_none() || job_in(&former.scope).map(|its| its.name()) == job;
    let former = archiver.former().map(|former| (former.clone(), is_of_job(former)));
    let before = archiver.base().map(|base| base.losses.clone()).unwrap_or_default();
    let scope = account.scope_record(archiver.former().map(Arc::as_ref));
    archiver.packer.end([&losses, &before], scope)?;
    let (mark, archive_bytes) = archiver.packer.commit()?;
    if losses.are_from_damage() {
        archiver.events().warn("the new state is incomplete, like the one that it is made from");
    }
    let state = archiver.packer.deposit().map_or(mark.state.get(), |deposit| deposit.number);
    let summary = Summary { archive_bytes, state, ..archiver.summary() };
    Ok(Finished { summary, mark, paths: read.unwrap_or(archiver.paths), former, drawn: archiver.drawn })
}

fn require_news(archiver: &Archiver<'_>) -> Result<()> {
    let leaves_nothing = archiver.base().is_some_and(|base| archiver.removed >= base.entries.len() as u64);
    let why = if archiver.account.has_news || (archiver.base().is_none() && !archiver.is_backup()) {
        return Ok(());
    } else if !archiver.account.found.unread.is_empty() {
        "nothing could be read, so nothing was added"
    } else if (archiver.is_backup() || leaves_nothing) && !archiver.account.may_be_empty {
        "the new state would have no entry at all, so nothing was added"
    } else {
        return Ok(());
    };
    Err(Error::new(ErrorKind::Io, why)
        .advising(archiver.account.found.unread.is_empty().then_some(Advice::AllowEmpty)))
}

/// Records the older entries that nothing newer has taken the place of.
fn carry(archiver: &mut Archiver<'_>) -> Result<()> {
    let mut carried = std::mem::take(&mut archiver.account.carried);
    carried.sort_unstable_by(|a, b| order(a.path(), b.path()));
    for entry in carried {
        if archiver.paths.admit(SafePath::new(entry.path())?, entry.is_dir(), false).is_ok() {
            archiver.queue(Op::Keep(entry))?;
        }
    }
    Ok(())
}

/// Removes all of the last state that this one lacks. Only what the job itself had counts as removed.
fn remove_the_rest(archiver: &mut Archiver<'_>) -> Result<()> {
    let (Some(base), former) = (archiver.base().cloned(), archiver.former().cloned()) else { return Ok(()) };
    for gone in
        former.iter().flat_map(|it| it.own_within(&[])).filter(|old| !archiver.paths.lists(old.path()))
    {
        archiver.removed += 1;
        base.events.send(Event::Removed(gone.path()));
    }
    removals(&base.entries, &archiver.paths)
        .into_iter()
        .try_for_each(|removal| archiver.queue(Op::Remove(removal)))
}

/// Warns of a date in the future, or before the last one of the job. `prune` refuses such dates.
fn warn_of_date(archiver: &Archiver<'_>) {
    let Some(date) = archiver.date else { return };
    let own = archiver.former().filter(|former| former.is_own).zip(archiver.base());
    let states = own
        .map_or(&[][..], |(former, base)| &base.archive.finished()[..former.position.map_or(0, |at| at + 1)]);
    match states.iter().rfind(|state| state.begin.date.is_some()).filter(|last| last.begin.date > Some(date))
    {
        Some(last) => archiver.events().warn(format_args!(
            "the date {} is before that of {}; is a clock wrong?",
            show_date(date),
            last.describe()
        )),
        None if date > now() => {
            archiver.events().warn(format_args!("the date {} lies in the future", show_date(date)))
        }
        None => {}
    }
}
