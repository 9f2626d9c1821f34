//! Stores states so that no prune, however it is timed, deletes what they need.

use std::sync::Arc;

use lzar_base::{BlockId, Error, Event, Result};
use lzar_format::repository::ObjectName;

use super::handle::Repository;
use super::listing;
use super::needs::Needs;
use super::objects::require_listed;
use super::packs::PackWriter;
use super::survey::Survey;

/// How many surveys are taken at most while prunes keep moving what is needed.
const TRIES: usize = 20;

/// Copies records into new packs as they are stored. `from` may be another repository with the same secrets.
pub fn carry(from: &Survey, numbers: &[BlockId], packs: &mut PackWriter) -> Result<()> {
    let (reader, places) = (&from.reader, Vec::from_iter(numbers.iter().map(|&it| from.stock.place(it))));
    let prefetch = reader.prefetch(places.iter());
    for (&number, place) in numbers.iter().zip(&places) {
        packs.maker.events.proceed()?;
        prefetch.iter().for_each(|prefetch| prefetch.skip_to(place.position));
        let read = |place: &_| {
            let record = reader.locate(place)?;
            packs.maker.encoder.moved(&record, reader.stored_body(&record)?)
        };
        let record = reader
            .with_any_copy(place, |place| read(place).map(|it| (it, place.position)).map_err(place.about()));
        let (record, position) = record?;
        packs.add(record, from.stock.item(from.stock.at(position).unwrap_or(number)).clone())?;
        packs.maker.events.send(Event::Progress(place.row.size));
    }
    Ok(())
}

/// Copies out of condemned packs what `needs` has no other way to. False if something is in no pack at all.
pub fn rescue(survey: &Survey, needs: &Needs, packs: &mut PackWriter) -> Result<bool> {
    let usage = needs.usage(&survey.stock);
    if usage.is_short {
        return Ok(false);
    }
    let endangered = Vec::from_iter(usage.used.into_keys().filter(|&it| survey.stock.pack(it).is_condemned));
    carry(survey, &endangered, packs).and_then(|()| packs.flush()).map(|()| true)
}

/// Surveys, and runs `attempt`, until that gives something. `None` if it has twice found the same objects wanting.
pub fn until_settled<T>(
    packs: &mut PackWriter,
    mut attempt: impl FnMut(Arc<Survey>, &mut PackWriter) -> Result<Option<T>>,
) -> Result<Option<T>> {
    let mut before = None;
    for _ in 0..TRIES {
        let survey = Survey::take(&packs.repository)?;
        let is_settled =
            before.replace(survey.findings.listed.clone()).is_some_and(|it| survey.agrees_with(&it));
        match attempt(survey.into(), packs) {
            Ok(None) if is_settled => return Ok(None),
            Err(error) if !error.is_gone() || is_settled => return Err(error),
            Ok(Some(done)) => return Ok(Some(done)),
            _ => {}
        }
    }
    Err(Error::io("other prunes keep changing the repository; try again"))
}

/// Makes `needs` safe. Gives the last survey, and whether that has worked.
fn secure(needs: &Needs, packs: &mut PackWriter) -> Result<(Arc<Survey>, bool)> {
    let mut last = None;
    let outcome =
        until_settled(packs, |survey, packs| Ok(rescue(last.insert(survey), needs, packs)?.then_some(())))?;
    Ok((last.expect("it has surveyed"), outcome.is_some()))
}

/// Stores `states`, which have these `needs`, and gives the survey that has found them safe. `may_follow` is shown a
/// survey before they are stored, and can refuse.
pub fn commit(
    states: Vec<(ObjectName, Vec<u8>)>,
    needs: &Needs,
    packs: &mut PackWriter,
    may_follow: impl Fn(&Survey) -> Result<()>,
) -> Result<Arc<Survey>> {
    let gone = || {
        Error::io(
            "a pack that the new state needs is gone, so it was not saved; has a prune run meanwhile? Try again",
        )
    };
    let (repository, names) =
        (packs.repository.clone(), Vec::from_iter(states.iter().map(|(name, _)| *name)));
    packs.flush()?;
    secure(needs, packs)
        .and_then(|(survey, is_safe)| if is_safe { may_follow(&survey) } else { Err(gone()) })?;
    let unsure = |error: Error| error.adding("the state may have been saved, and the next prune checks it");
    states.into_iter().try_for_each(|(name, bytes)| repository.objects.put(name, bytes)).map_err(unsure)?;
    let (survey, is_safe) = secure(needs, packs).map_err(unsure)?;
    if is_safe {
        return require_listed(&names, &survey.findings.listed).map(|()| survey);
    }
    // A prune may already have let a whole one take the place of another state.
    for state in survey.all_states().filter(|state| names.contains(&state.object())) {
        (!survey.is_whole(state)?).then(|| repository.objects.remove(state.object())).transpose()?;
    }
    Err(gone())
}

/// Brings the listing up to date. Only readers on a web server depend on it, and a key may lack the right to replace it.
pub fn publish(repository: &Repository) {
    if let Err(error) = listing::publish(&repository.objects) {
        repository.options.events().warn(format_args!("the listing for web servers is out of date: {error}"));
    }
}
