//! Checks every byte of an archive, and that all it says twice agrees.

mod parity;
mod records;
mod states;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use records::Records;

use super::layout::{Layout, Survey};
use super::reader::Reader;
use super::{Archive, heal};
use crate::format::{BlockId, hash};
use crate::options::Events;
use crate::{Error, ErrorKind, Event, Result};

/// What [`Archive::verify`] finds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// Everything that is wrong, or could not be checked. The archive is sound if this is empty.
    pub problems: Vec<Error>,
    /// The paths of the files, of any state, whose content is lost.
    pub lost: Vec<Vec<u8>>,
    /// Whether catalogs are lost, or may be, and with them entries that `lost` cannot name.
    pub lost_unnamed: bool,
    /// Whether there is damage, and the recovery data is known to undo all of it.
    pub repairable: bool,
    /// The numbers of the states of which an earlier repair could not save everything. That is no
    /// problem of this archive's bytes.
    pub incomplete: Vec<u32>,
    /// The paths that are known to be missing from any of those states.
    pub missing: Vec<Vec<u8>>,
}

impl Report {
    pub(crate) fn first(&self, kind: ErrorKind) -> Option<&Error> {
        self.problems.iter().find(|problem| problem.kind() == kind)
    }

    pub(crate) fn is_damaged(&self) -> bool {
        self.first(ErrorKind::Damaged).is_some()
    }
}

impl Archive {
    /// Reads every record of every state, and decodes every block. What is wrong is in the report,
    /// and not sent as events; an error means that the check itself failed.
    pub fn verify(&self) -> Result<Report> {
        with_prospects(&self.reader)
    }
}

/// Verifies, and tries out in place what a repair would do.
pub(super) fn with_prospects(reader: &Arc<Reader>) -> Result<Report> {
    let events = reader.options.events();
    let Verdict { mut report, layout, .. } = check(reader, &events)?;
    if report.is_damaged() {
        let heals = || match heal::healed(reader, &layout)? {
            Some(healed) => check(&healed, &events.silent())?.complete().map(|it| !it.report.is_damaged()),
            None => Ok(false),
        };
        match heals() {
            Ok(repairable) => report.repairable = repairable,
            Err(error) => report.problems.push(error.context("cannot tell whether it is repairable")),
        }
    }
    if let Some((shown, last)) = layout.unfinished().filter(|_| !report.repairable) {
        events.note(format_args!(
            "the addition of state {last} was not finished, so state {shown} is the last"
        ));
    }
    events.proceed().map(|()| report)
}

pub struct Verdict {
    pub report: Report,
    pub layout: Layout,
    /// The decoded length of each block that is not damaged.
    pub blocks: HashMap<BlockId, usize>,
}

impl Verdict {
    /// Fails if a limit or the system kept some bytes from being checked.
    pub fn complete(self) -> Result<Self> {
        let obstacle = self.report.first(ErrorKind::Limit).or(self.report.first(ErrorKind::Io));
        obstacle.cloned().map_or(Ok(self), Err)
    }
}

pub fn check(reader: &Arc<Reader>, events: &Events) -> Result<Verdict> {
    reader.source.size().into_iter().for_each(|size| events.send(Event::Total(size)));
    let (mut survey, mut records) = (Survey::new(reader)?, Records::new());
    let (layout, mut report) = match records.check_all(reader, &mut survey, events) {
        Ok(()) => {
            let layout = survey.finish()?;
            let report = states::check(reader, &layout, &records);
            (layout, report)
        }
        // The damage that came before it must still be told.
        Err(error) if error.kind() == ErrorKind::Limit => {
            (survey.layout, Report { problems: vec![error], ..Report::default() })
        }
        Err(error) => return Err(error),
    };
    let found = layout.damage.iter().cloned().chain(records.problems).chain(report.problems);
    let mut said = HashSet::new();
    report.problems = found.filter(|problem| said.insert(hash(problem.to_string().as_bytes()))).collect();
    // Any other damage would be found in the stripes as well, and blamed on the parity.
    if !report.is_damaged() && report.first(ErrorKind::Limit).is_none() {
        report.problems.extend(records.audit.finish(&layout));
    }
    Ok(Verdict { report, layout, blocks: records.blocks })
}
