//! Verifies a repository: its objects one by one, and then whether each state has all that it needs.

use std::collections::HashSet;
use std::sync::Arc;

use lzar_base::{Error, ErrorKind, Result};
use lzar_format::Kind;
use lzar_format::repository::{Name, Section};

use super::audit::Audit;
use super::handle::Repository;
use super::objects::Listed;
use super::stock::Stock;
use super::survey::Survey;
use crate::read::Archive;
use crate::read::memory::{KnownDamage, Turn};
use crate::read::verify::{Report, check_entries, check_memory};

/// How often the states are checked if a prune keeps moving their pages meanwhile.
const TRIES: usize = 5;

/// A fresh look at a repository, and all its objects. Those that tell of content come before it.
pub fn all_of(repository: &Arc<Repository>) -> Result<(Archive, Vec<Listed>)> {
    let archive = Survey::archive(repository)?;
    if repository.access.is_err() {
        repository.objects.list_all(&Section::ALL[..Section::Claims as usize])?;
    }
    let mut listed = repository.objects.known();
    listed.sort_by_key(|it| it.object.section == Section::Content);
    Ok((archive, listed))
}

/// What the states lack without the records that `audit` has found damaged.
pub fn check_states(repository: &Arc<Repository>, audit: &Audit) -> Result<(Archive, Report)> {
    let attempt = || {
        let survey = Survey::take(repository)?.without(&audit.records);
        let (is_moving, archive) = (survey.findings.has_vanished, survey.into_archive());
        let report = check_entries(&archive, |entry| entry.slices().any(|it| Stock::is_missing(it.block)))?;
        Ok::<_, Error>((archive, report, is_moving))
    };
    let mut outcome = attempt();
    for tries in 1..TRIES {
        // Listings are no snapshot, so what seems to be missing is looked for twice.
        let is_doubtful =
            |(_, report, is_moving): &(_, Report, bool)| report.is_damaged() && (*is_moving || tries == 1);
        if outcome.as_ref().map_or_else(Error::is_gone, is_doubtful) {
            outcome = attempt();
        }
    }
    outcome.map(|(archive, report, _)| (archive, report))
}

/// The blocks in which this machine has found damage, by their packs and offsets.
pub fn known_damage(archive: &Archive) -> HashSet<(Name, u64)> {
    let (stock, known) = (
        &archive.own_survey().stock,
        KnownDamage::of(archive.id(), archive.location.as_ref(), &archive.reader.options),
    );
    let ranges = HashSet::<_>::from_iter(known.ranges());
    let blocks = stock
        .of_kind(Kind::BLOCK)
        .filter(|&it| !ranges.is_empty() && ranges.contains(&archive.lasting_range(&stock.place(it))));
    blocks.map(|block| stock.whereabouts(block)).collect()
}

/// Notes the damaged blocks, so that backups and copies store their content again.
pub fn remember_damage(archive: &Archive, audit: &Audit, was_read: impl Fn(Name) -> bool) {
    let (stock, options, before) =
        (&archive.own_survey().stock, &archive.reader.options, known_damage(archive));
    let is_damaged =
        |place: (Name, u64)| if was_read(place.0) { &audit.records } else { &before }.contains(&place);
    let blocks = stock.of_kind(Kind::BLOCK).filter(|&block| is_damaged(stock.whereabouts(block)));
    let ranges = blocks.map(|block| archive.lasting_range(&stock.place(block)));
    KnownDamage::of(archive.id(), archive.location.as_ref(), options).replace(ranges, &options.events());
}

/// With a `share`, only so much of the content is read.
pub fn verify(repository: &Arc<Repository>, share: Option<f64>) -> Result<Report> {
    let ((archive, mut listed), options) = (all_of(repository)?, &repository.options);
    let mut turn = Turn::of("sample", archive.location.as_ref(), options)?;
    if let Some(share) = share {
        let content = listed.extract_if(.., |it| it.object.section == Section::Content);
        let due = turn.take(content.map(|it| (it.name().short(), it.len, it)).collect(), share);
        listed.extend(due);
    }
    let read = HashSet::<_>::from_iter(listed.iter().map(Listed::name));
    let audit = Audit::of(&archive, listed, &|_, _| Ok(()))?;
    let mut report = match &repository.access {
        Ok(_) => check_states(repository, &audit)?.1,
        Err(lock) => {
            let is_no_fault = lock.kind() == ErrorKind::Unsupported && !options.keys.demand_signatures();
            is_no_fault.then(|| {
                options.events().note("without a key, nothing shows whether a whole pack is missing")
            });
            let problems = Vec::from_iter((!is_no_fault).then(|| lock.clone()));
            Report { problems, lost_unnamed: !audit.damaged.is_empty(), ..Report::default() }
        }
    };
    if repository.access.is_ok() {
        remember_damage(&archive, &audit, |pack| read.contains(&pack));
        // Parity does not bring back an object that is gone.
        let faults = &archive.own_survey().findings.faults;
        let is_whole = || {
            Ok::<_, Error>(!faults.is_empty() || !check_states(repository, &Audit::default())?.1.is_damaged())
        };
        report.repairable = !audit.healed.is_empty() && audit.damaged.is_empty() && is_whole()?;
    } else {
        report.repairable = !audit.healed.is_empty() && audit.damaged.is_empty();
    }
    report.problems.splice(..0, audit.problems);
    if !report.is_damaged() && repository.access.is_ok() {
        check_memory(&archive, archive.location.as_ref(), &mut report)?;
    }
    let is_sound =
        report.problems.iter().all(|it| it.kind() == ErrorKind::MissingCodec) || report.lost_states;
    report.authenticated = audit.authenticated.filter(|_| share.is_none()).map(|it| it && is_sound);
    share.inspect(|_| turn.pass());
    options.events().proceed().map(|()| report)
}
