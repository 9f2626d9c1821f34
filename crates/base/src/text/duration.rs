//! Lengths of time, as people type them.

use std::time::Duration;

use crate::{Error, Result};

const UNITS: [(char, u64); 6] =
    [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400), ('w', 7 * 86_400), ('y', 365 * 86_400)];

/// Reads a duration such as `90s`, `36h`, `14d`, `2w`, `1y` or `1d12h`. A day has 24 hours, and a year 365 days.
///
/// Minutes are `min`. A bare `m` is refused, since other backup tools take it for months.
pub fn parse_duration(text: &str) -> Result<Duration> {
    let term = |term: &str| {
        let (unit, seconds) = UNITS.into_iter().find(|(unit, _)| term.ends_with(*unit))?;
        term.strip_suffix(unit)?.parse::<u64>().ok()?.checked_mul(seconds)
    };
    let (short, is_clear) =
        (text.replace("min", "m"), text.matches('m').count() == text.matches("min").count());
    let mut terms = short.split_inclusive(|c: char| !c.is_ascii_digit()).map(term);
    let seconds =
        terms.try_fold(0u64, |sum, term| sum.checked_add(term?)).filter(|_| is_clear && !text.is_empty());
    let why = || format!("'{text}' is not a duration; write it like 0s, 30min, 36h, 14d, 2w or 1y");
    seconds.map(Duration::from_secs).ok_or_else(|| Error::invalid(why()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_needs_a_unit_that_means_one_thing() {
        let seconds = |text| parse_duration(text).ok().map(|it| it.as_secs());
        assert_eq!(["0s", "30min", "1d12h", "2w"].map(seconds), [0, 1800, 129_600, 1_209_600].map(Some));
        assert_eq!(
            ["", "7", "6m", "d", "-1d", "1.5h", "1d 2h", "99999999999999999y"].map(seconds),
            [None; 8]
        );
    }
}
