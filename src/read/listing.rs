//! Loads the entries of a state from its catalogs, and reports what is lost on the way.

use super::layout::{Place, State};
use super::reader::Reader;
use super::select::Matcher;
use super::table::Table;
use super::{Archive, Selection, losses};
use crate::format::entry::Entry;
use crate::format::index::Note;
use crate::format::losses::{Gap, Losses};
use crate::format::path::{lineage, order, within};
use crate::format::record::Kind;
use crate::options::Events;
use crate::{Error, ErrorKind, Result, escape};

const STAND_IN: &str = "; an older version may stand in for any of them, and removed entries may be back";

/// The report of a catalog that cannot be read. Only damage lets the reading go on.
pub fn lost_catalog(state: u32, place: &Place, error: Error) -> Result<Error> {
    if error.kind() != ErrorKind::Damaged {
        return Err(error);
    }
    let covered = match &place.row.note {
        Note::Catalog(summary) => {
            let (least, greatest) = (escape(&summary.least), escape(&summary.greatest));
            format!("its {} entries, from '{least}' to '{greatest}', are lost", summary.entries)
        }
        _ => format!("the entries in its {} bytes are lost", place.row.size),
    };
    Ok(Error::damaged(format!("{error}; {covered}{}", if state > 1 { STAND_IN } else { "" })))
}

/// The report of a state that has lost records, with no index to say which.
pub fn unknown_loss(state: &State) -> Option<Error> {
    let stand_in = if state.number > 1 { STAND_IN } else { "" };
    let message =
        format!("catalogs up to state {} may be lost, with entries that cannot be named", state.number);
    state.has_unknown_loss.then(|| Error::damaged(message + stand_in))
}

/// Applies the catalogs of `states` that can bear on what `matcher` selects, or on the directories above it.
pub fn apply(
    reader: &Reader,
    states: &[State],
    table: &mut Table,
    matcher: &Matcher,
    events: &Events,
) -> Result<()> {
    for state in states {
        for place in state.of_kind(Kind::CATALOG) {
            events.proceed()?;
            if let (Note::Catalog(summary), Some(mut names)) = (&place.row.note, matcher.plain_names())
                && !names
                    .any(|name| summary.may_concern(name) || lineage(name).any(|up| summary.may_hold(up)))
            {
                continue;
            }
            match reader.catalog(place) {
                Ok(catalog) => table.apply(state.number, catalog, &mut |_| Ok(false))?,
                Err(error) => {
                    let summary = if let Note::Catalog(summary) = &place.row.note {
                        Some(*summary.clone())
                    } else {
                        None
                    };
                    table.gaps.push(Gap { summary, stand_ins: state.number > 1 });
                    events.fail(lost_catalog(state.number, place, error)?);
                }
            }
        }
        table.interrupt();
        if let Some(loss) = unknown_loss(state) {
            table.gaps.push(Gap { summary: None, stand_ins: state.number > 1 });
            events.fail(loss);
        }
    }
    Ok(())
}

/// What a selection takes of a state.
#[derive(Default)]
pub struct Listing {
    /// The selected entries, in order.
    pub entries: Vec<Entry>,
    /// The directories that are not selected, but have selected entries below them.
    pub parents: Vec<Entry>,
}

/// Selects from a finished table. `each` hears of every selected entry whether it was given out.
pub fn selected(
    mut table: Table,
    matcher: &mut Matcher,
    events: &Events,
    mut each: impl FnMut(bool),
) -> Listing {
    let mut failures = std::mem::take(&mut table.refusals);
    let (mut entries, given): (Vec<_>, Vec<_>) = table.into_entries(|lost| failures.push(lost)).unzip();
    if !given.contains(&true) {
        matcher.prefer_names(|name| {
            let at = entries.partition_point(|entry| order(entry.path(), name).is_lt());
            entries.get(at).is_some_and(|entry| within(entry.path(), name))
        });
    }
    // `above` holds the directories that lead to the current entry and are not yet among the parents.
    let (mut given, mut above, mut parents) = (given.into_iter(), Vec::<Entry>::new(), Vec::new());
    entries.retain(|entry| {
        let (given, is_selected) = (given.next() == Some(true), matcher.selects(entry.path()));
        while above.pop_if(|directory| !within(entry.path(), directory.path())).is_some() {}
        if is_selected {
            each(given);
            parents.append(&mut above);
        } else if entry.is_dir() {
            above.push(entry.clone());
        }
        is_selected
    });
    failures.retain(|failure| failure.path().is_none_or(|path| matcher.selects(path)));
    failures.into_iter().chain(matcher.unused()).for_each(|failure| events.fail(failure));
    matcher.note_idle(events);
    Listing { entries, parents }
}

impl Archive {
    pub(crate) fn report_damage(&self, events: &Events) {
        self.layout.damage.iter().for_each(|damage| events.fail(damage.clone()));
        if let Some((shown, last)) = self.layout.unfinished() {
            events
                .note(format_args!("the addition of state {last} was not finished; state {shown} is whole"));
        }
    }

    fn select_from(&self, states: &[State], matcher: &mut Matcher, events: &Events) -> Result<Listing> {
        let mut table = Table::new(self.reader.ceiling);
        apply(&self.reader, states, &mut table, matcher, events)?;
        Ok(selected(table, matcher, events, drop))
    }

    /// All the entries that stand after `states`.
    pub(crate) fn load(&self, states: &[State], events: &Events) -> Result<Vec<Entry>> {
        Ok(self.select_from(states, &mut Selection::new().matcher()?, events)?.entries)
    }

    /// The entries that stand after `states`, and all that lost catalogs and earlier repairs have cost.
    pub(crate) fn salvage(&self, states: &[State], events: &Events) -> Result<(Vec<Entry>, Losses)> {
        let (mut table, mut losses) =
            (Table::new(self.reader.ceiling), losses::in_force(&self.reader, states));
        apply(&self.reader, states, &mut table, &Selection::new().matcher()?, events)?;
        let mut lost = Losses { paths: Vec::new(), gaps: std::mem::take(&mut table.gaps) };
        let mut name = |failure: Error| lost.paths.extend(failure.path().map(Box::from));
        table.refusals.drain(..).for_each(&mut name);
        let entries = table.into_entries(name).map(|(entry, _)| entry).collect();
        losses.merge(lost);
        Ok((entries, losses))
    }

    /// What is selected of the chosen state, with all damage met so far and all recorded losses reported.
    pub(crate) fn listing(&self, selection: &Selection, events: &Events) -> Result<Listing> {
        self.report_damage(events);
        let (states, mut matcher) = (self.states()?, selection.matcher()?);
        let mut listing = self.select_from(states, &mut matcher, events)?;
        losses::warn(&losses::in_force(&self.reader, states), &listing.entries, &mut matcher, events);
        let origin = states.last().map_or(0, |state| self.origin(state));
        listing.entries.iter_mut().for_each(|entry| entry.origin = origin);
        Ok(listing)
    }
}
