//! Verifies an archive, and finds out whether parity could repair it, without writing a repaired copy.

use std::sync::Arc;

use lzar_base::{Location, Result};

use super::heal;
use crate::read::Archive;
use crate::read::memory::KnownDamage;
use crate::read::record::Reader;
use crate::read::verify::{Report, Verdict, check, check_memory, sample};

/// With a `share` above 0 and up to 1, only so much of the content is read.
pub fn verify(archive: &Archive, share: Option<f64>) -> Result<Report> {
    match (&archive.survey, share) {
        (Some(survey), _) => crate::repository::verify(&survey.repository, share),
        (None, Some(share)) => sample(archive, share),
        (None, None) => verify_at(&archive.reader, archive.location.as_ref()),
    }
}

/// Verifies what `reader` reads. What this machine remembers of `location` is checked too, and updated.
pub fn verify_at(reader: &Arc<Reader>, location: Option<&Location>) -> Result<Report> {
    let events = reader.options.events();
    let verdict = check(reader, &events)?;
    let healed = match verdict.report.is_damaged() {
        true => heal::verdict_after_healing(&verdict, &events.silent()),
        false => Ok(None),
    };
    let damage = verdict.report.is_damaged().then(|| verdict.unsound_ranges());
    let Verdict { mut report, layout, reader, .. } = verdict;
    let archive = Archive::with_layout(reader.clone(), layout)?;
    if let Some(ranges) = damage {
        KnownDamage::of(archive.id(), location, &reader.options).replace(ranges.into_iter(), &events);
    } else {
        check_memory(&archive, location, &mut report)?;
    }
    match healed {
        Err(error) if error.is_failed_read() => return Err(error),
        Ok(healed) => report.repairable = healed.is_some_and(|it| !it.report.is_damaged()),
        Err(error) => report.problems.push(error.context("cannot tell whether it is repairable")),
    }
    if let Some(note) = archive.layout().unfinished().filter(|_| !report.repairable) {
        events.note(note);
    }
    events.proceed().map(|()| report)
}
