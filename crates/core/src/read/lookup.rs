//! Asks an archive for its entries: all, some, one, or one at a time.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use lzar_base::{Entry, EntryKind, Error, ErrorKind, Event, Events, Result, lock};
use lzar_format::Losses;
use lzar_format::path::{lineage, relative};

use super::archive::Archive;
use super::entries::Wanted;
use super::entries::losses;
use crate::read::entries::{Listing, Loading, Matcher, Selection, Table, concerning, selected};
use crate::read::layout::{State, bearing_on_last};
use crate::read::log;

pub fn select(archive: &Archive, selection: &Selection) -> Result<Vec<Entry>> {
    let events = archive.reader.options.events();
    let entries = listing(archive, selection, &events)?;
    events.conclude(entries)
}

/// Like [`select`], but whatever the state lacks of the selection is a failure.
pub fn select_to_restore(archive: &Archive, selection: &Selection) -> Result<Vec<Entry>> {
    let events = archive.reader.options.events();
    let entries = listing_to_restore(archive, selection, &events)?;
    events.conclude(entries)
}

pub fn entry(archive: &Archive, path: &[u8]) -> Result<Option<Entry>> {
    let path = relative(path).0;
    let (entries, events) = below(archive, &path, &|summary| summary.may_hold(&path))?;
    events.conclude(entries.into_iter().next().filter(|entry| entry.path() == path))
}

pub fn children(archive: &Archive, directory: &[u8]) -> Result<Vec<Entry>> {
    let (top, mut children) = (relative(directory).0, Vec::<Entry>::new());
    let (entries, events) = below(archive, &top, &|summary| summary.may_concern(&top))?;
    match entries.first() {
        None if !top.is_empty() => {
            return events.outcome().and(Err(Error::new(ErrorKind::NotFound, "not in the archive").at(top)));
        }
        Some(first) if first.path() == top && !first.is_dir() => {
            return Err(Error::invalid("it is not a directory").at(top));
        }
        _ => {}
    }
    for entry in entries {
        let child = lineage(entry.path()).take_while(|above| above.len() > top.len()).last();
        match child.filter(|child| children.last().is_none_or(|last| last.path() != *child)) {
            Some(child) if child == entry.path() => children.push(entry),
            Some(child) => {
                children.push(Entry { origin: entry.origin, ..Entry::new(child, EntryKind::Directory) })
            }
            None => {}
        }
    }
    events.conclude(children)
}

/// The entries of the chosen state, one at a time.
pub fn iter(archive: &Archive) -> Result<Entries> {
    let (events, states) = (archive.reader.options.events(), archive.states()?);
    let failures = Arc::new(Mutex::new(VecDeque::from(archive.layout.damage.clone())));
    let lost = losses::in_force(&archive.reader, states)?;
    let shortfalls = losses::shortfalls(&lost, &[], &mut Selection::new().matcher()?);
    shortfalls.iter().for_each(|shortfall| events.warn(shortfall));
    let heard = failures.clone();
    let events = events.heard_by(move |event| {
        if let Event::Failed(error) = event {
            lock(&heard).push_back(error.clone());
        }
    });
    Ok(Entries { origin: archive.origin()?, failures, ..one_by_one(archive, states, &events) })
}

/// The entries that stand after `states`, nearly in order. Failures go to `events`, and an error is the last item.
pub fn one_by_one(archive: &Archive, states: &[State], events: &Events) -> Entries {
    let loading = Loading::new(&archive.reader, bearing_on_last(states), &|_| true);
    Entries {
        floors: loading.floors().into_iter(),
        loading: Some((loading, Table::new(archive.reader.ceiling))),
        rest: Box::new(std::iter::empty()),
        origin: 0,
        failures: Arc::default(),
        events: events.clone(),
    }
}

fn below(archive: &Archive, path: &[u8], wanted: Wanted<'_>) -> Result<(Vec<Entry>, Events)> {
    let events = archive.reader.options.events();
    let table = table(archive, archive.states()?, wanted, &events)?;
    let listing = choose(archive, table, Selection::below(path)?, &events)?;
    listing.shortfalls.iter().for_each(|shortfall| events.warn(shortfall));
    Ok((listing.entries, events))
}

fn table(archive: &Archive, states: &[State], wanted: Wanted<'_>, events: &Events) -> Result<Table> {
    let mut table = Table::new(archive.reader.ceiling);
    Loading::new(&archive.reader, bearing_on_last(states), wanted).finish(&mut table, events).map(|()| table)
}

/// Selects from the chosen state's table.
fn choose(archive: &Archive, table: Table, mut matcher: Matcher, events: &Events) -> Result<Listing> {
    let (states, mut listing) = (archive.states()?, selected(table, &mut matcher, events, drop));
    log::report_unused(archive, &matcher, events);
    listing.shortfalls =
        losses::shortfalls(&losses::in_force(&archive.reader, states)?, &listing.entries, &mut matcher);
    let origin = archive.origin()?;
    listing.entries.iter_mut().for_each(|entry| entry.origin = origin);
    Ok(listing)
}

/// The selected entries of the chosen state. Reports all damage met so far. The listing's `parents` may be
/// incomplete unless `parents` is true.
pub fn listing_with(
    archive: &Archive,
    selection: &Selection,
    parents: bool,
    events: &Events,
) -> Result<Listing> {
    archive.report_damage(events);
    let (states, matcher) = (archive.states()?, selection.matcher()?);
    let table = table(archive, states, &concerning(&matcher, parents), events)?;
    choose(archive, table, matcher, events)
}

/// The selected entries of the chosen state. Each shortfall is a warning.
pub fn listing(archive: &Archive, selection: &Selection, events: &Events) -> Result<Vec<Entry>> {
    let listing = listing_with(archive, selection, false, events)?;
    listing.shortfalls.iter().for_each(|shortfall| events.warn(shortfall));
    Ok(listing.entries)
}

/// Like [`listing`], but each shortfall is a failure.
pub fn listing_to_restore(archive: &Archive, selection: &Selection, events: &Events) -> Result<Vec<Entry>> {
    let listing = listing_with(archive, selection, false, events)?;
    listing.shortfalls.into_iter().for_each(|shortfall| events.fail(shortfall));
    Ok(listing.entries)
}

/// All the entries that stand after `states`.
pub fn load(archive: &Archive, states: &[State], events: &Events) -> Result<Vec<Entry>> {
    Ok(selected(table(archive, states, &|_| true, events)?, &mut Selection::new().matcher()?, events, drop)
        .entries)
}

/// The entries that stand after `states`, and the losses: those from damaged catalogs, and those that earlier
/// repairs have recorded.
pub fn salvage(archive: &Archive, states: &[State], events: &Events) -> Result<(Vec<Entry>, Losses)> {
    let (mut table, mut losses) =
        (table(archive, states, &|_| true, events)?, losses::in_force(&archive.reader, states)?);
    let mut lost = Losses { gaps: std::mem::take(&mut table.gaps), ..Losses::default() };
    let mut name = |failure: Error| lost.paths.extend(failure.path().map(Box::from));
    table.refusals.drain(..).for_each(&mut name);
    let entries = table.into_entries(name).map(|(entry, _)| entry).collect();
    losses.merge(lost);
    Ok((entries, losses))
}

/// The entries of an archive, from `Archive::iter`.
pub struct Entries {
    /// `None` once all catalogs have been applied.
    loading: Option<(Loading, Table)>,
    /// For each remaining step, the least path that it or a later step can affect. Entries before that path are final.
    floors: std::vec::IntoIter<Vec<u8>>,
    rest: Box<dyn Iterator<Item = Entry> + Send + Sync>,
    origin: u64,
    failures: Arc<Mutex<VecDeque<Error>>>,
    events: Events,
}

impl std::fmt::Debug for Entries {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Entries").finish_non_exhaustive()
    }
}

impl Iterator for Entries {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        let entry = loop {
            if let Some(failure) = lock(&self.failures).pop_front() {
                return Some(Err(failure));
            }
            let Some((loading, table)) = &mut self.loading else {
                match self.rest.next() {
                    Some(entry) => break entry,
                    None => return lock(&self.failures).pop_front().map(Err),
                }
            };
            if let Some(entry) = self.floors.as_slice().first().and_then(|floor| table.pop_before(floor)) {
                break entry;
            }
            self.floors.next();
            let stepped = loading.step(table, &self.events);
            table.refusals.drain(..).for_each(|refusal| self.events.fail(refusal));
            match stepped {
                Ok(true) => {}
                Ok(false) => {
                    let (table, events) = (self.loading.take()?.1, self.events.clone());
                    self.rest =
                        Box::new(table.into_entries(move |lost| events.fail(lost)).map(|(entry, _)| entry));
                }
                Err(error) => {
                    self.loading = None;
                    return Some(Err(error));
                }
            }
        };
        Some(Ok(Entry { origin: self.origin, ..entry }))
    }
}
