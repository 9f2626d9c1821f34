//! Checks the entries of all states, for a verification that does not scan one archive from end to end.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use lzar_base::{Entry, Error, Event, Location, Result, lock};

use super::report::Report;
use crate::read::entries::losses;
use crate::read::memory::LocationRecord;
use crate::read::{Archive, log};

/// Reads all catalogs or pages, and names the files that are `hurt`. `archive` must be unabridged.
pub fn check_entries(archive: &Archive, is_hurt: impl Fn(&Entry) -> bool) -> Result<Report> {
    let (problems, mut lost) = (Arc::new(Mutex::new(archive.damage().to_vec())), BTreeSet::new());
    let heard = problems.clone();
    let events = archive.reader.options.events().heard_by(move |event| {
        if let Event::Failed(error) = event {
            lock(&heard).push(error.clone());
        }
    });
    let states = Vec::from_iter(archive.finished().iter().filter(|it| it.unreadable.is_none()).cloned());
    log::replay(archive, &states, &events, |_, table| {
        let entries = table.take_revisions().into_iter().filter_map(|revision| revision.after);
        lost.extend(entries.filter(&is_hurt).map(|entry| Vec::from(entry.path)));
        Ok(())
    })?;
    events.proceed()?;
    let mut report = Report { problems: std::mem::take(&mut *lock(&problems)), ..Report::default() };
    report.lost_unnamed = report.is_damaged();
    let why = || Error::damaged("a record that it needs is damaged or missing").context("lost");
    report.problems.extend(lost.iter().map(|path| why().at(path)));
    let mut missing = BTreeSet::new();
    losses::each_in_force(&archive.reader, &states, |state, losses| {
        report.incomplete.extend(losses.are_from_damage().then_some(state.number));
        missing.extend(losses.paths.iter().map(|path| path.to_vec()));
    })?;
    Ok(Report { lost: lost.into_iter().collect(), missing: missing.into_iter().collect(), ..report })
}

/// Adds to a report without damage that the archive lacks what this machine has written to `location`, if it does.
pub fn check_memory(archive: &Archive, location: Option<&Location>, report: &mut Report) -> Result<()> {
    let record = location.map(|location| LocationRecord::of(location, &archive.reader.options));
    if let Some(why) = record.map_or(Ok(None), |record| record.lost_states(archive))? {
        report.lost_states = report.problems.is_empty();
        report.problems.extend(report.lost_states.then(|| Error::damaged(why)));
    }
    Ok(())
}
