//! Loads the entries of a state from its catalogs, and reports what is lost on the way.

use std::sync::Arc;

use lzar_base::{Entry, Error, ErrorKind, Events, Optional, Result, escape};
use lzar_format::history::Catalogs;
use lzar_format::index::{Note, Summary};
use lzar_format::path::{lineage, order, within};
use lzar_format::repository::Manifest;
use lzar_format::{Catalog, Gap, Kind};

use super::select::Matcher;
use super::table::Table;
use super::turn;
use crate::read::layout::{State, Survey, readable};
use crate::read::record::{Many, Place, Reader};
use crate::repository::Stock;

const STAND_IN: &str = "; an older version may stand in for any of them, and removed entries may be back";

/// Whether older entries may take the place of those in a lost catalog.
fn has_stand_ins(state: u32, place: &Place) -> bool {
    state > 1 && place.row.kind != Kind::PAGE
}

/// Turns a catalog's error into a report of the entries lost. `Ok` is that report, for damage, and reading can go on.
/// Any other error comes back as `Err`.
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
    Ok(Error::damaged(format!(
        "{error}; {covered}{}",
        if has_stand_ins(state, place) { STAND_IN } else { "" }
    )))
}

/// The report of a state that has lost records, with no index to say which.
pub fn unknown_loss(state: &State) -> Option<Error> {
    let stand_in = if state.number > 1 { STAND_IN } else { "" };
    let message =
        format!("catalogs up to state {} may be lost, with entries that cannot be named", state.number);
    state.has_unknown_loss.then(|| Error::damaged(message + stand_in))
}

/// Which catalogs are worth reading, by what the index says of each.
pub type Wanted<'a> = &'a dyn Fn(&Summary) -> bool;

/// Picks the catalogs that may affect what `matcher` selects; with `parents`, also those that may affect the
/// directories above it.
pub fn concerning(matcher: &Matcher, parents: bool) -> impl Fn(&Summary) -> bool {
    move |summary| {
        let concerns =
            |name| summary.may_concern(name) || (parents && lineage(name).any(|up| summary.may_hold(up)));
        matcher.plain_names().is_none_or(|mut names| names.any(concerns))
    }
}

fn summary(place: &Place) -> Option<&Summary> {
    if let Note::Catalog(summary) = &place.row.note { Some(summary) } else { None }
}

/// One step of loading a state's entries.
enum Step {
    Stored(u32, Place),
    Merged(u32, Box<State>),
    /// From the pages that only the state before has, to those that only this one has.
    Turn(u32, Vec<Place>, Vec<Place>),
    /// A state that must not be read.
    Refused(Error),
    /// The end of a state, with the report of the catalogs that it may have lost.
    End(u32, Option<Error>),
}

/// The steps to a state of a repository from the one that has the pages `before`, which become this state's.
fn steps_in_repository(
    reader: &Reader,
    stock: &Stock,
    state: &State,
    before: &mut Manifest,
    wanted: Wanted<'_>,
) -> Vec<Step> {
    let (own, loss) = match state.unreadable.clone().map_or_else(|| reader.manifest(state), Err) {
        Ok(own) => (own, None),
        Err(error) if error.kind() == ErrorKind::Damaged => {
            (Manifest::default(), Some(error.adding("all entries of its state are lost")))
        }
        Err(error) => return vec![Step::Refused(error)],
    };
    let places = |own, other| {
        Vec::from_iter(
            turn::only_in(own, other)
                .filter(|page| wanted(&page.summary))
                .map(|page| stock.place_of_page(page)),
        )
    };
    let (gone, new) = (places(before, &own), places(&own, before));
    let mut steps = match gone.is_empty() {
        true => new.into_iter().map(|place| Step::Stored(state.number, place)).collect(),
        false => vec![Step::Turn(state.number, gone, new)],
    };
    steps.push(Step::End(state.number, loss));
    *before = own;
    steps
}

/// Applies the catalogs of some states to a table, one at a time, while the next ones are being read.
pub struct Loading {
    steps: std::vec::IntoIter<Step>,
    catalogs: Many<Catalog>,
    /// The reader of a sealed, seekable archive. The first damaged catalog takes it to scan the archive, once.
    unscanned: Option<Arc<Reader>>,
    /// The number of the last state.
    last: u32,
}

impl Loading {
    pub fn new(reader: &Arc<Reader>, states: &[State], wanted: Wanted<'_>) -> Self {
        let (mut steps, mut before) = (Vec::new(), Manifest::default());
        for state in states {
            if let Some(stock) = reader.stock() {
                steps.extend(steps_in_repository(reader, stock, state, &mut before, wanted));
                continue;
            }
            let places = state.of_kind(Kind::CATALOG).filter(|place| summary(place).is_none_or(wanted));
            steps.extend(places.map(|place| Step::Stored(state.number, place.clone())));
            match state.catalogs() {
                Catalogs::Listed => steps.push(Step::End(state.number, unknown_loss(state))),
                Catalogs::MergedLater => {}
                Catalogs::Merged(_) => {
                    steps.push(Step::Merged(state.number, state.clone().into()));
                    steps.push(Step::End(state.number, None));
                }
            }
        }
        let places = steps.iter().flat_map(|step| match step {
            Step::Stored(_, place) => std::slice::from_ref(place).iter().chain(&[]),
            Step::Turn(_, gone, new) => gone.iter().chain(new),
            _ => [].iter().chain(&[]),
        });
        let is_sealed_file =
            reader.keyring.unlocked().is_some() && reader.source.size().is_some() && reader.stock().is_none();
        let unscanned = is_sealed_file.then(|| reader.clone());
        Self {
            catalogs: Many::new(reader, places, Reader::catalog),
            steps: steps.into_iter(),
            unscanned,
            last: states.last().map_or(0, |state| state.number),
        }
    }

    /// Item `n` is the least path, in byte order, that can still be affected after `n` steps.
    pub fn floors(&self) -> Vec<Vec<u8>> {
        let (mut floor, mut floors) = (None::<&[u8]>, Vec::new());
        for step in self.steps.as_slice().iter().rev() {
            let least = match step {
                Step::Stored(_, place) => {
                    summary(place).filter(|it| it.removals == 0).map_or(&[][..], |it| &it.least)
                }
                Step::Merged(..) | Step::Turn(..) | Step::Refused(_) => &[],
                // The end of a state affects no path, so its floor is a very high one.
                Step::End(..) => &[0xff; 4],
            };
            floors.push(floor.insert(floor.map_or(least, |floor| floor.min(least))).to_vec());
        }
        floors.reverse();
        floors
    }

    /// Takes one step. Returns false if no step was left.
    pub fn step(&mut self, table: &mut Table, events: &Events) -> Result<bool> {
        events.proceed()?;
        let (state, catalog, place) = match self.steps.next() {
            None => return Ok(false),
            Some(Step::Stored(state, place)) => (state, self.catalogs.next(), Some(place)),
            Some(Step::Merged(number, state)) => {
                (number, state.merged_catalog(), state.summed_up.map(|it| it.history))
            }
            Some(Step::Refused(why)) => return Err(why),
            Some(Step::Turn(state, gone, new)) => {
                return self.turn(state, (gone.len(), new), table, events).map(|()| true);
            }
            Some(Step::End(state, loss)) => {
                table.interrupt();
                table.gaps.extend(loss.is_some().then_some(Gap { summary: None, stand_ins: state > 1 }));
                loss.into_iter().for_each(|loss| events.fail(loss));
                return Ok(true);
            }
        };
        self.apply(state, catalog.zip(place).expect("each such step has its catalog"), table, events)
            .map(|()| true)
    }

    fn turn(
        &mut self,
        state: u32,
        (gone, new): (usize, Vec<Place>),
        table: &mut Table,
        events: &Events,
    ) -> Result<()> {
        // A page that cannot be read has been reported, and has left nothing in the table.
        let gone = self
            .catalogs
            .by_ref()
            .take(gone)
            .filter_map(|page| page.optional().transpose())
            .collect::<Result<_>>()?;
        let mut pages = Vec::from_iter(self.catalogs.by_ref().take(new.len()));
        table.apply(state, turn::difference(gone, pages.iter_mut().flatten()), &mut |_| Ok(false))?;
        pages.into_iter().zip(new).try_for_each(|page| self.apply(state, page, table, events))
    }

    fn apply(
        &mut self,
        state: u32,
        read: (Result<Catalog>, Place),
        table: &mut Table,
        events: &Events,
    ) -> Result<()> {
        match read {
            (Ok(catalog), _) => table.apply(state, catalog, &mut |_| Ok(false))?,
            (Err(error), place) => {
                // To the index, a catalog that was moved on purpose looks like damage. Only a scan
                // can tell them apart.
                if let Some(reader) = self.unscanned.take().filter(|_| error.kind() == ErrorKind::Damaged) {
                    let scanned = Survey::new(&reader)?.finish()?.states;
                    readable(&scanned[..scanned.partition_point(|it| it.number <= self.last)])?;
                }
                table
                    .gaps
                    .push(Gap { summary: summary(&place).cloned(), stand_ins: has_stand_ins(state, &place) });
                events.fail(lost_catalog(state, &place, error)?);
            }
        }
        Ok(())
    }

    /// Takes the steps up to the end of the next state that has catalogs of its own.
    pub fn finish_state(&mut self, table: &mut Table, events: &Events) -> Result<()> {
        let count = self.steps.as_slice().iter().take_while(|step| !matches!(step, Step::End(..))).count();
        (0..=count).try_for_each(|_| self.step(table, events).map(drop))
    }

    pub fn finish(mut self, table: &mut Table, events: &Events) -> Result<()> {
        while self.step(table, events)? {}
        Ok(())
    }
}

/// What a selection takes of a state.
#[derive(Default)]
pub struct Listing {
    /// The selected entries, in order.
    pub entries: Vec<Entry>,
    /// The directories that are not selected, but have selected entries below them.
    pub parents: Vec<Entry>,
    /// What the state is known to lack of the selection, or to hold in an older version.
    pub shortfalls: Vec<Error>,
}

/// Selects from a finished table. `each` is called for every selected entry, with true if a stream's reader has
/// already been given that entry.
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
        let (given, is_selected) = (given.next() == Some(true), matcher.selects_entry(entry));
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
    failures.into_iter().for_each(|failure| events.fail(failure));
    matcher.note_idle(events);
    Listing { entries, parents, shortfalls: Vec::new() }
}
