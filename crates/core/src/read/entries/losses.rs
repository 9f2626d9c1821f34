//! What a state has recorded as lost or unread, and the messages that follow from it.

use lzar_base::{Entry, Error, ErrorKind, Optional, Result, escape};
use lzar_format::path::{order, within};
use lzar_format::{Gap, Kind, Losses};

use super::select::Matcher;
use crate::read::layout::State;
use crate::read::record::Reader;

/// The list of losses that `state` itself holds, if any. An unreadable list counts as losses at any path.
pub fn recorded(reader: &Reader, state: &State) -> Result<Option<Losses>> {
    let Some(place) = state.of_kind(Kind::LOSSES).next_back() else {
        return Ok(state.stands_alone().then(Losses::default));
    };
    Ok(Some(reader.losses(place).optional()?.unwrap_or_else(Losses::unknown)))
}

/// The latest list of losses that any of `states` holds.
pub fn last_recorded(reader: &Reader, states: &[State]) -> Result<Option<Losses>> {
    states.iter().rev().find_map(|state| recorded(reader, state).transpose()).transpose()
}

/// The list of losses that applies to the last of `states`: its own list, or else the latest earlier list.
pub fn in_force(reader: &Reader, states: &[State]) -> Result<Losses> {
    Ok(last_recorded(reader, states)?.unwrap_or_default())
}

/// Calls `visit` with each of `states` and the list of losses that applies to it.
pub fn each_in_force(
    reader: &Reader,
    states: &[State],
    mut visit: impl FnMut(&State, &Losses),
) -> Result<()> {
    let mut losses = Losses::default();
    for state in states {
        losses = recorded(reader, state)?.unwrap_or(losses);
        visit(state, &losses);
    }
    Ok(())
}

/// What the recorded losses cost of all that `matcher` selects. `entries` are the selected entries, sorted.
pub fn shortfalls(losses: &Losses, entries: &[Entry], matcher: &mut Matcher) -> Vec<Error> {
    let from = |path: &[u8]| &entries[entries.partition_point(|entry| order(entry.path(), path).is_lt())..];
    let (mut found, failure) = (Vec::new(), |message: &str| Error::new(ErrorKind::Io, message));
    // An old archive may hold a path again and still have it on the list.
    let is_back = |path: &[u8]| from(path).first().is_some_and(|entry| entry.path() == path);
    for path in losses.paths.iter().filter(|path| !is_back(path) && matcher.selects(path)) {
        found.push(failure("missing: it was lost to damage or to an interruption").at(path));
    }
    for gap in &losses.gaps {
        if matcher.plain_names().is_none_or(|mut names| names.any(|name| gap.may_concern(name))) {
            found.push(failure(&describe(gap)));
        }
    }
    for path in &losses.unread {
        let mut held = from(path).iter().take_while(|entry| within(entry.path(), path)).peekable();
        let is_wanted = held.peek().is_some() || matcher.selects(path) || matcher.plain_names().is_none();
        let result =
            if held.any(|entry| !entry.is_dir()) { "an older version stands in" } else { "it is missing" };
        if is_wanted && !matcher.excludes(path) {
            let message = format!("it could not be read when this state was made, so {result}");
            found.push(failure(&message).at(if path.is_empty() { b"." } else { &path[..] }));
        }
    }
    found
}

fn describe(gap: &Gap) -> String {
    let what = match &gap.summary {
        Some(summary) if summary.entries == 0 => format!("{} removals were lost to damage", summary.removals),
        Some(summary) => {
            let (least, greatest) = (escape(&summary.least), escape(&summary.greatest));
            format!("{} entries, from '{least}' to '{greatest}', were lost to damage", summary.entries)
        }
        None => "it may lack entries that cannot be named".to_owned(),
    };
    let more =
        if gap.stand_ins { "; files may have older content, and removed ones may be back" } else { "" };
    format!("this state is incomplete: {what}{more}")
}
