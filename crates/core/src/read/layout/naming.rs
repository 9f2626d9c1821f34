//! Finds the state that a user names.

use lzar_base::escape;
use lzar_base::text::{parse_deadline, show_date};
use lzar_format::Begin;

/// The index in `states` of the state called `name`, or a message that says why there is none. Each state is given as
/// its number and its begin record. `latest` and dates consider only the first `finished` states.
/// No label can take the place of `latest`, which is what every default means.
pub fn position(states: &[(u32, &Begin)], finished: usize, name: &str) -> Result<usize, String> {
    let (shown, last) = (escape(name.as_bytes()), states.last().map_or(0, |(number, _)| *number));
    let missing = format!("no state '{shown}' is to be found; the last is state {last}");
    let back = match name.strip_prefix("latest") {
        Some("") => Some(0),
        rest => rest.and_then(|rest| rest.strip_prefix('~')?.parse::<usize>().ok()),
    };
    if let Some(back) = back {
        return finished.checked_sub(back).and_then(|count| count.checked_sub(1)).ok_or(missing);
    }
    let numbered = states.iter().position(|(number, _)| name.parse() == Ok(*number));
    let labelled = || states.iter().rposition(|(_, begin)| begin.label.as_deref() == Some(name));
    if let Some(at) = numbered.or_else(labelled) {
        return Ok(at);
    }
    let deadline = parse_deadline(name).ok_or(missing)?;
    // What is left of an interrupted addition is not how things stood at its date.
    let is_unfinished = |at: usize| states.get(at + 1).is_some_and(|(_, next)| next.is_repeat);
    let dates = || (0..finished).map(|at| states[at].1.date.filter(|_| !is_unfinished(at)));
    let candidates = dates().zip(0..).filter(|(date, _)| date.is_some_and(|date| date <= deadline));
    candidates.max().map(|(_, at)| at).ok_or_else(|| match dates().flatten().min() {
        Some(first) => {
            format!("no state is as old as '{shown}'; the oldest date is {}", show_date(first))
        }
        None => format!("no state has a date, so '{shown}' names none; the last is state {last}"),
    })
}
