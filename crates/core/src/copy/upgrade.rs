//! Turns a series into a repository at the same location.
//!
//! The folder counts as a series until the keys are stored. That happens once all states have been copied and compared,
//! and only then are the parts removed. So an interrupted upgrade loses nothing, and goes on when it is run again.

use std::collections::{HashMap, HashSet};

use lzar_base::{Error, Location, Result};
use lzar_format::repository::Name;
use lzar_store::part_name;

use super::{Copied, Copy, identities};
use crate::output::{from_archive, repository};
use crate::read::entries::Selection;
use crate::read::{Archive, log, open};
use crate::repository::{Holding, Survey};
use crate::write::prune::{VisitState, sums};

/// A checksum of each state's entries and content, by the state's identity.
fn checksums(archive: &Archive) -> Result<HashMap<Option<Name>, u64>> {
    let strict = archive.reader.options.events().silent();
    let each = |visit: VisitState<'_>| {
        log::replay(archive, archive.finished(), &strict, |at, table| {
            let mut revisions = table.take_revisions();
            // A copy numbers its hard links anew.
            let entries = revisions.iter_mut().flat_map(|it| it.before.iter_mut().chain(&mut it.after));
            entries.for_each(|entry| entry.link = 0);
            strict.outcome().and_then(|()| visit(at, revisions))
        })
    };
    Ok(identities(archive)?.into_iter().zip(sums(archive, &each, &HashSet::new())?).collect())
}

pub fn upgrade(opened: &Archive, location: &Location, named: &[&str]) -> Result<Copied> {
    let (reading, everything) = (&opened.reader.options, Selection::new());
    let objects = repository::writable(location, from_archive::access_to_copies(opened), reading)?;
    let parts = if location.is_series() { objects.parts()? } else { Vec::new() };
    if parts.is_empty() {
        let why = if opened.survey.is_some() {
            "it is a repository already"
        } else {
            "the output is the archive itself"
        };
        return Err(Error::invalid(format!("{why}; for a copy, give another name")).about(location.label()));
    }
    if !named.is_empty() || reading.choose_a_state() || reading.keys.has_recipients() || reading.keys.decrypts
    {
        return Err(Error::invalid(
            "an upgrade takes all states as they are sealed; for anything else, give a new location",
        ));
    }
    let (store, series) = (objects.store.clone(), open::series(&objects.store, &parts, reading)?);
    let refuse = |error: Error| error.adding("the series stays as it is");
    series
        .damage()
        .first()
        .cloned()
        .map_or(Ok(()), |damage| Err(refuse(damage).adding("see `lzar repair`")))?;
    let (copy, all) =
        (Copy::of(&series, &everything)?, Vec::from_iter(0..series.finished_and_readable()?.len()));
    let new = match objects.look()? {
        Holding::Repository => copy.open_repository(location)?,
        _ => Survey::archive(&repository::unstored(
            objects.with_keys((*copy.options.keys).clone()),
            copy.write.source.as_deref(),
            true,
        )?)?,
    };
    let (states, repository) = (copy.lacking(&all, &new)?, new.own_survey().repository.clone());
    let bytes = copy.to_repository(&states, (new, false), &reading.events()).map_err(refuse)?;
    if !reading.dry_run {
        let (old, new) =
            (checksums(&copy.original.archive)?, checksums(&Survey::archive(&repository)?).map_err(refuse)?);
        if old.iter().any(|(identity, sum)| new.get(identity) != Some(sum)) {
            return Err(refuse(Error::io("the copies differ from their states")));
        }
        if store.parts()?.parts != parts {
            return Err(refuse(Error::io("it was added to meanwhile; try again")));
        }
        repository.store_deferred_keys()?;
        // What is left at any time is a sound series.
        parts[1..].iter().rev().try_for_each(|&(number, _)| store.remove(&part_name(number)))?;
        repository.objects.close_series()?;
    }
    Copied::of(&copy.original, &all, &states, bytes)
}
