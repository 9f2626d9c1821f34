//! Checks that each history agrees with the states that it sums up.

use lzar_base::{Error, ErrorKind, Result, afford};
use lzar_format::history::{Catalogs, Merger, Recap};
use lzar_format::{Catalog, Kind};

use crate::read::layout::{Layout, State};
use crate::read::record::Reader;

/// The most times that histories may repeat each state, on average. lzar's own histories repeat a state at most once
/// for each bit of a state's number.
const MOST_REPEATS: usize = 64;

/// `layout` must come from a scan that found no damage.
pub fn check_histories(reader: &Reader, layout: &Layout) -> Vec<Error> {
    let (mut credit, mut problems) = (MOST_REPEATS * layout.states.len(), Vec::new());
    for (at, state) in layout.states.iter().enumerate() {
        for place in state.of_kind(Kind::HISTORY) {
            let recaps = match reader.history(place, state.number, state.places[0].row.offset) {
                Ok(recaps) => recaps,
                // A history with a later feature is ignored, like any record of an odd kind.
                Err(error) => {
                    problems.extend(Some(error).filter(|error| error.kind() != ErrorKind::Unsupported));
                    continue;
                }
            };
            let Some(left) = credit.checked_sub(recaps.len()) else {
                problems.push(Error::limit(format!("histories repeat the states over {MOST_REPEATS} times")));
                return problems;
            };
            credit = left;
            let states = at.checked_sub(recaps.len() + 1).map(|before| &layout.states[before..at]);
            match states.map_or(Ok(false), |states| agrees(reader, &recaps, states)) {
                Ok(true) => {}
                Ok(false) => problems
                    .push(place.about()(Error::damaged("it disagrees with the states that it sums up"))),
                Err(error) => problems.push(place.about()(error)),
            }
        }
    }
    problems
}

/// Whether `recaps` describe `states` truly. `states` has one extra state at its start: the one
/// before the first recap.
fn agrees(reader: &Reader, recaps: &[Recap], states: &[State]) -> Result<bool> {
    let mut merger = Merger::default();
    for (recap, [before, state]) in recaps.iter().zip(states.array_windows()) {
        let truth = before.ends_at().and_then(|start| state.recap(start, recap.catalogs.clone()));
        let has_its_bases =
            |truth: &Recap| recap.rows.iter().zip(&truth.rows).all(|(row, met)| row.is_true_of_base(met));
        if truth
            .filter(has_its_bases)
            .is_none_or(|truth| Recap { link: recap.link.and(truth.link), ..truth } != *recap)
        {
            return Ok(false);
        }
        for place in state.of_kind(Kind::CATALOG).filter(|_| recap.catalogs != Catalogs::Listed) {
            merger.apply(reader.catalog(place)?);
            afford("merging its catalogs", 2 * merger.weight(), reader.ceiling)?;
        }
        if let Catalogs::Merged(bytes) = &recap.catalogs
            && Catalog::parse(bytes)?.encode() != std::mem::take(&mut merger).finish().encode()
        {
            return Ok(false);
        }
    }
    Ok(true)
}
