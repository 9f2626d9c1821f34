//! The rules that say which states stay.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use lzar_base::text::now;
use lzar_base::{Advice, Error, ErrorKind, Result};
use lzar_format::Job;

use super::whole_copies::with_whole_copies;
use crate::read::entries::Selection;
use crate::read::info;
use crate::read::jobs::{is_unfinished, require_job};
use crate::read::layout::State;
use crate::read::{Archive, StateInfo};

/// How many seconds another machine's clock may be ahead of this one's.
const SKEW: i64 = 300;

/// Maps all times of one period to the same key, such as `(year, month)`.
type Period = fn(DateTime) -> (i64, i16);

const PERIODS: [(&str, Period); 5] = [
    ("hourly", |time| (i64::from(time.year()) * 24 + i64::from(time.hour()), time.day_of_year())),
    ("daily", |time| (time.year().into(), time.day_of_year())),
    ("weekly", |time| (time.date().iso_week_date().year().into(), time.date().iso_week_date().week().into())),
    ("monthly", |time| (time.year().into(), time.month().into())),
    ("yearly", |time| (time.year().into(), 0)),
];

/// What `Archive::prune` keeps.
///
/// The rules apply within each [job](StateInfo::job). A state stays if any rule keeps it, and each job's last always
/// does. A calendar rule keeps the last state of each of the latest periods that have one, in local time, and every
/// state without a date. While it finds too few periods, it also keeps the oldest state. A count of 0 is no rule.
/// With no rule, all states stay.
///
/// A state also stays if it has the last whole copy of a file that the kept states have only in part.
#[derive(Clone, Debug, Default)]
pub struct PruneOptions {
    last: usize,
    periods: [usize; PERIODS.len()],
    within: Option<Duration>,
    named: Vec<String>,
    #[doc(hidden)]
    pub dropped_jobs: Vec<String>,
    #[doc(hidden)]
    pub grace: Option<Duration>,
    #[doc(hidden)]
    pub purges: bool,
    any_dates: bool,
    #[doc(hidden)]
    pub exclude: Selection,
    #[doc(hidden)]
    pub cache: Option<PathBuf>,
}

/// What becomes of one state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fate {
    /// The state as it was.
    pub state: StateInfo,
    /// Its new number, unless it is dropped.
    pub number: Option<u32>,
    /// The rules that keep it: `last`, `within`, `hourly`, `daily`, `weekly`, `monthly`, `yearly`, `oldest`, `undated`, `named`, `whole`,
    /// or `all` if no rule applies to its job.
    pub reasons: Vec<&'static str>,
}

impl PruneOptions {
    /// No rule and no exclusion. At least one must be added, unless the [keys](lzar_crypto::Keys) change how the archive
    /// is protected.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps this many of the latest states.
    #[must_use]
    pub fn keep_last(self, count: usize) -> Self {
        Self { last: count, ..self }
    }

    fn period(mut self, at: usize, count: usize) -> Self {
        self.periods[at] = count;
        self
    }

    /// Keeps every state that is at most this much older than the latest of its job.
    #[must_use]
    pub fn keep_within(self, duration: Duration) -> Self {
        Self { within: Some(duration), ..self }
    }

    /// Like [`keep_daily`](Self::keep_daily), for hours.
    #[must_use]
    pub fn keep_hourly(self, count: usize) -> Self {
        self.period(0, count)
    }

    /// Keeps the last state of each of the latest `count` days that have a state.
    #[must_use]
    pub fn keep_daily(self, count: usize) -> Self {
        self.period(1, count)
    }

    /// Like [`keep_daily`](Self::keep_daily), for ISO weeks, which start on Monday.
    #[must_use]
    pub fn keep_weekly(self, count: usize) -> Self {
        self.period(2, count)
    }

    /// Like [`keep_daily`](Self::keep_daily), for months.
    #[must_use]
    pub fn keep_monthly(self, count: usize) -> Self {
        self.period(3, count)
    }

    /// Like [`keep_daily`](Self::keep_daily), for years.
    #[must_use]
    pub fn keep_yearly(self, count: usize) -> Self {
        self.period(4, count)
    }

    /// Keeps one state, which is named as for `Options::at`.
    #[must_use]
    pub fn keep(mut self, state: &str) -> Self {
        self.named.push(state.to_owned());
        self
    }

    /// Drops every state of a job, even its last.
    #[must_use]
    pub fn drop_job(mut self, name: &str) -> Self {
        self.dropped_jobs.push(name.to_owned());
        self
    }

    /// Removes what matches from every state, with its bytes. Patterns are those of [`Selection::exclude`].
    pub fn exclude(self, pattern: impl AsRef<[u8]>) -> Result<Self> {
        Ok(Self { exclude: self.exclude.exclude(pattern)?, ..self })
    }

    /// Whether to leave no byte that the kept states do not need, such as those of a secret whose states have been dropped.
    #[must_use]
    pub fn purge(self, purge: bool) -> Self {
        Self { purges: purge, ..self }
    }

    /// Whether to prune although dates run backwards or lie in the future. With a calendar rule, such dates are always
    /// an error.
    #[must_use]
    pub fn despite_wrong_dates(self, despite: bool) -> Self {
        Self { any_dates: despite, ..self }
    }

    /// How long a repository keeps the packs that a prune has condemned, for backups and restores that are running. It is
    /// a day by default, and no time at all for a prune that [excludes](Self::exclude) or [purges](Self::purge).
    #[must_use]
    pub fn grace(self, grace: Duration) -> Self {
        Self { grace: Some(grace), ..self }
    }

    /// The cache of the archive's backups, so that it serves the pruned one too.
    #[must_use]
    pub fn cache_dir(self, directory: impl AsRef<Path>) -> Self {
        Self { cache: Some(directory.as_ref().to_owned()), ..self }
    }

    #[doc(hidden)]
    pub fn excludes(&self) -> bool {
        self.exclude.exclusions().len() > 0
    }

    /// Whether some bytes must go, whatever that costs.
    #[doc(hidden)]
    pub fn scrubs(&self) -> bool {
        self.excludes() || self.purges
    }

    /// Applies the rules to the finished states, whose jobs are `jobs`.
    #[doc(hidden)]
    pub fn fates(&self, archive: &Archive, jobs: &[Job]) -> Result<Vec<Fate>> {
        let (states, chosen) = (archive.finished_and_readable()?, archive.reader.options.job.as_ref());
        let by_calendar = self.periods.iter().any(|&count| count > 0) || self.within.is_some();
        let has_rule = by_calendar || self.last > 0 || !self.named.is_empty();
        let does_more =
            self.scrubs() || archive.reader.options.keys.change_protection() || self.grace.is_some();
        if !has_rule && !does_more && self.dropped_jobs.is_empty() {
            return Err(Error::invalid("say which states to keep").advising(Advice::KeepRule));
        }
        if chosen.is_some() && self.excludes() {
            return Err(Error::invalid(
                "an exclusion removes a path from every job, so it does not go with a chosen job",
            ));
        }
        let names: Vec<_> = jobs.iter().map(Job::name).collect();
        self.dropped_jobs.iter().try_for_each(|job| require_job(&names, job))?;
        let (mut groups, mut reasons) = (BTreeMap::<_, Vec<_>>::new(), vec![Vec::new(); states.len()]);
        (0..).zip(&names).for_each(|(at, name)| groups.entry(name).or_default().push(at));
        groups.retain(|name, _| !self.dropped_jobs.contains(name));
        let is_left_over = |&at: &usize| states[at].begin.is_repeat || is_unfinished(states, at);
        for (name, group) in &groups {
            if !has_rule || chosen.is_some_and(|chosen| chosen != *name) {
                group.iter().for_each(|&at| reasons[at].push("all"));
                continue;
            }
            // What an interruption has left is no backup of its own, and so uses up no rule.
            let ordinary: Vec<_> = group.iter().copied().filter(|at| !is_left_over(at)).collect();
            if by_calendar || !self.any_dates {
                check_dates(ordinary.iter().map(|&at| &states[at]))?;
            }
            let dates: Vec<_> = ordinary.iter().map(|&at| states[at].begin.date).collect();
            for (&at, its) in ordinary.iter().zip(self.reasons(&dates, &TimeZone::system())) {
                reasons[at] = its;
            }
            group.iter().filter(|&at| Some(at) > ordinary.last()).for_each(|&at| reasons[at].push("last"));
        }
        // What an interruption has left records no job, and so may be a dropped job's.
        if !self.dropped_jobs.is_empty() {
            (0..states.len()).filter(is_left_over).for_each(|at| reasons[at].clear());
        }
        for name in &self.named {
            let named = reasons.get_mut(archive.at(name)?.states()?.len() - 1);
            named.into_iter().filter(|it| !it.contains(&"named")).for_each(|reasons| reasons.push("named"));
        }
        let is_kept: Vec<_> = reasons.iter().map(|reasons| !reasons.is_empty()).collect();
        if !is_kept.contains(&true) && !states.is_empty() {
            return Err(Error::new(ErrorKind::Io, "no state would be left, so nothing was pruned"));
        }
        for at in with_whole_copies(archive, &Vec::from_iter(groups.into_values()), &is_kept)? {
            reasons[at].push("whole");
        }
        let mut numbers = 1..;
        let fate = |(state, reasons): (StateInfo, Vec<_>)| Fate {
            state,
            number: if reasons.is_empty() { None } else { numbers.next() },
            reasons,
        };
        Ok(info::state_infos(archive, jobs)?.into_iter().zip(reasons).map(fate).collect())
    }

    /// For each of one job's states, which have these dates, the rules that keep it, other than `named` and `whole`.
    fn reasons(&self, dates: &[Option<i64>], zone: &TimeZone) -> Vec<Vec<&'static str>> {
        let day = |date: &Option<i64>| Some(zone.to_datetime(Timestamp::from_second((*date)?).ok()?));
        let (days, mut reasons): (Vec<_>, _) =
            (dates.iter().map(day).collect(), vec![Vec::new(); dates.len()]);
        reasons.iter_mut().rev().take(self.last.max(1)).for_each(|reasons| reasons.push("last"));
        let latest = dates.iter().flatten().max();
        for (date, reasons) in dates.iter().zip(&mut reasons).filter(|_| self.within.is_some()) {
            let age = date.zip(latest).map(|(date, latest)| Duration::from_secs(latest.abs_diff(date)));
            reasons.extend(age.map_or(Some("undated"), |age| (Some(age) <= self.within).then_some("within")));
        }
        let mut is_unfilled = false;
        for ((name, period_of), count) in
            PERIODS.into_iter().zip(self.periods).filter(|(_, count)| *count > 0)
        {
            // A clock that is put back across midnight returns to a day that has ended.
            let mut met = HashSet::new();
            for (day, reasons) in days.iter().zip(&mut reasons).rev() {
                match day {
                    Some(day) if met.len() < count && met.insert(period_of(*day)) => reasons.push(name),
                    None if !reasons.contains(&"undated") => reasons.push("undated"),
                    _ => {}
                }
            }
            is_unfilled |= met.len() < count;
        }
        let oldest =
            days.iter().position(Option::is_some).filter(|&at| is_unfilled && reasons[at].is_empty());
        oldest.into_iter().for_each(|at| reasons[at].push("oldest"));
        reasons
    }
}

/// A wrong clock would make the rules drop states that they are meant to keep.
fn check_dates<'a>(states: impl Iterator<Item = &'a State>) -> Result<()> {
    let dated: Vec<_> = states.filter(|state| state.begin.date.is_some()).collect();
    let backwards = dated.array_windows().find(|[a, b]| b.begin.date < a.begin.date);
    let fault = match (dated.iter().find(|state| state.begin.date > Some(now() + SKEW)), backwards) {
        (Some(state), _) => format!("{} lies in the future", state.describe()),
        (_, Some([a, b])) => format!("the dates run backwards, from {} to {}", a.describe(), b.describe()),
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::Io, format!("{fault}, so nothing was pruned")).advising(Advice::IgnoreDates))
}
