//! Loads the entries of a state from its catalogs, and reports what is lost on the way.

use super::Archive;
use super::layout::{Place, State};
use super::reader::Reader;
use super::select::Matcher;
use super::table::Table;
use crate::format::entry::Entry;
use crate::format::index::Note;
use crate::format::path::{order, within};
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

/// Applies the catalogs of `states` that can bear on what `matcher` selects.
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
                && !names.any(|name| summary.may_concern(name))
            {
                continue;
            }
            match reader.catalog(place) {
                Ok(catalog) => table.apply(state.number, catalog, &mut |_| Ok(false))?,
                Err(error) => events.fail(lost_catalog(state.number, place, error)?),
            }
        }
        table.interrupt();
        unknown_loss(state).into_iter().for_each(|loss| events.fail(loss));
    }
    Ok(())
}

/// The selected entries of a finished table, in order, with `given` told of each.
pub fn selected(
    mut table: Table,
    matcher: &mut Matcher,
    events: &Events,
    mut keep: impl FnMut(&Entry, bool) -> bool,
) -> Vec<Entry> {
    let mut failures = std::mem::take(&mut table.refusals);
    let (mut entries, given): (Vec<_>, Vec<_>) = table.into_entries(|lost| failures.push(lost)).unzip();
    if !given.contains(&true) {
        matcher.prefer_names(|name| {
            let at = entries.partition_point(|entry| order(entry.path(), name).is_lt());
            entries.get(at).is_some_and(|entry| within(entry.path(), name))
        });
    }
    let mut given = given.into_iter();
    entries.retain(|entry| {
        let given = given.next() == Some(true);
        matcher.selects(entry.path()) && keep(entry, given)
    });
    failures.retain(|failure| failure.path().is_none_or(|path| matcher.selects(path)));
    failures.into_iter().chain(matcher.unused()).for_each(|failure| events.fail(failure));
    entries
}

impl Archive {
    pub(crate) fn report_damage(&self, events: &Events) {
        self.layout.damage.iter().for_each(|damage| events.fail(damage.clone()));
        if let Some((shown, last)) = self.layout.unfinished() {
            events
                .note(format_args!("the addition of state {last} was not finished; state {shown} is whole"));
        }
    }

    /// The entries that stand after `states`.
    pub(crate) fn load(
        &self,
        states: &[State],
        matcher: &mut Matcher,
        events: &Events,
    ) -> Result<Vec<Entry>> {
        let mut table = Table::new(self.reader.ceiling);
        apply(&self.reader, states, &mut table, matcher, events)?;
        Ok(selected(table, matcher, events, |_, _| true))
    }

    /// The selected entries of the chosen state, with all damage met so far reported.
    pub(crate) fn listing(&self, selection: &super::Selection, events: &Events) -> Result<Vec<Entry>> {
        self.report_damage(events);
        self.load(self.states()?, &mut selection.matcher()?, events)
    }
}
