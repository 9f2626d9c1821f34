//! Copies states between archives and repositories.

mod choice;
mod upgrade;

use std::collections::HashSet;
use std::io::{Seek, Write};
use std::sync::Arc;

use lzar_base::{Error, ErrorKind, Events, Location, Result};
use lzar_store::Plain;

pub use self::choice::{Copied, CopiedState};
use crate::options::Options;
use crate::output::repository::{self, IfMissing};
use crate::output::{Site, create, from_archive, next_state};
use crate::read::entries::Selection;
use crate::read::{Archive, jobs, open};
use crate::repository::{Intent, Survey, send};
use crate::write::base::Base;
use crate::write::live_set::Unwanted;
use crate::write::pack::Target;
use crate::write::protection::{CopyKind, Inherited, may_rewrite, require_recipients};
use crate::write::{Original, WriteOptions};

/// One run of copying.
struct Copy<'a> {
    original: Original<'a>,
    /// Has what seals a new destination like the source.
    write: WriteOptions,
    /// For the destination.
    options: Options,
}

fn identities(archive: &Archive) -> Result<Vec<Option<lzar_format::repository::Name>>> {
    archive.finished().iter().map(|state| state.identity(&archive.reader)).collect()
}

impl<'a> Copy<'a> {
    fn of(archive: &Archive, selection: &'a Selection) -> Result<Self> {
        let (archive, reading) = (archive.unabridged()?, &archive.reader.options);
        let secrets = archive.reader.keyring.secrets();
        let (jobs, identities) = (jobs::jobs(&archive)?, identities(&archive)?);
        let write =
            WriteOptions { source: Inherited::of(&archive)?.map(Arc::new), ..WriteOptions::default() };
        let options = reading.at_latest().with_keys(reading.keys.for_copy(secrets));
        Ok(Self { original: Original { archive, jobs, identities, selection }, write, options })
    }

    /// Fails if writing the states anew would lose some protection unasked.
    fn may_rewrite(&self, is_sealed: bool) -> Result<()> {
        may_rewrite(
            &self.original.archive,
            &self.options,
            if is_sealed { CopyKind::Sealed } else { CopyKind::Plain },
        )
    }

    fn open_repository(&self, to: &Location) -> Result<Archive> {
        let access = from_archive::access_to_copies(&self.original.archive);
        let opened = repository::open(
            to,
            (IfMissing::StartLater, access),
            self.write.source.as_deref(),
            &self.options,
        );
        opened.map(|(archive, _)| archive).map_err(|error| error.about(to.label()))
    }

    /// Those of the `wanted` states that `to` lacks.
    fn lacking(&self, wanted: &[usize], to: &Archive) -> Result<Vec<usize>> {
        let present = HashSet::<_>::from_iter(identities(to)?.into_iter().flatten());
        let lacks = |&at: &usize| self.original.identities[at].is_none_or(|it| !present.contains(&it));
        Ok(wanted.iter().copied().filter(lacks).collect())
    }

    /// Gives the bytes that were written. With `exact`, no byte comes along that only other states have.
    fn to_repository(&self, states: &[usize], (to, exact): (Archive, bool), events: &Events) -> Result<u64> {
        let (from, survey) = (&self.original.archive, to.own_survey().clone());
        let commitment =
            |archive: &Archive| archive.reader.keyring.unlocked().map(|it| it.secrets.commitment);
        let keys = &self.options.keys;
        let changes = self.original.selection.exclusions().len() > 0 || keys.signs() || keys.drops_signatures;
        if let Some(source) = from.survey.as_ref().filter(|_| commitment(from) == commitment(&to) && !changes)
        {
            require_recipients((&to, events), &self.options, false)?;
            // A path may have been removed from the states that it has.
            let is_revised = to.finished().iter().any(|state| {
                state.standing().revision > 0 && source.states.iter().all(|it| it.object() != state.object())
            });
            let states = Vec::from_iter(states.iter().map(|&at| &source.states[at]));
            if let Some(bytes) = send(source, &states, (&survey, exact || is_revised), events)? {
                return Ok(bytes);
            }
        }
        states.first().map_or(Ok(()), |_| self.may_rewrite(commitment(&to).is_some()))?;
        let (mut bytes, mut to) = (0, Some(to));
        for &at in states.iter().filter(|_| !self.options.dry_run) {
            let now = to.take().map_or_else(|| Survey::archive(&survey.repository), Ok)?;
            let target = Target::in_repository(&now, Intent::Independent);
            let base = Some(Base::of_repository(now, true)?);
            bytes += self.original.replicate(at, (target, base), &self.write, &self.options)?.bytes;
        }
        Ok(bytes)
    }

    /// Adds `states` to the file at `to`, which is made unless it `exists`.
    fn to_file(&self, states: &[usize], to: &Location, mut exists: bool, options: &Options) -> Result<u64> {
        let (from, mut bytes, mut options) = (&self.original.archive, 0, options.clone());
        for &at in states.iter().filter(|_| !self.options.dry_run) {
            let (target, site, base): (_, Site, _) = match std::mem::replace(&mut exists, true) {
                true => next_state(to, &self.write, &options)
                    .map(|(target, site, base)| (target, site, Some(base)))?,
                false => create(to, false, from_archive::access_to_copies(from), &options)
                    .map(|(out, site)| (out.into(), site, None))?,
            };
            let is_sealed = base
                .as_ref()
                .map_or(!options.keys.decrypts, |it| it.archive.reader.keyring.unlocked().is_some());
            self.may_rewrite(is_sealed)?;
            // A key that only opens the source does not seal a new copy.
            let sealing = options.with_keys(from.reader.options.keys.as_ref().clone());
            let writing = if base.is_some() { &options } else { &sealing };
            let replica = self.original.replicate(at, (target, base), &self.write, writing)?;
            bytes += replica.bytes;
            match replica.base {
                Some(base) => site.remember_addition(replica.mark, &base),
                None => site.remember_new(
                    to,
                    replica.mark,
                    replica.drawn,
                    from_archive::has_backups(from),
                    &options,
                ),
            }
            options = options.with_keys(options.keys.with_secrets(replica.secrets));
        }
        Ok(bytes)
    }
}

/// Copies the states that `to` lacks: those that are `named`, or else all, or those of the archive's chosen job.
pub fn copy(archive: &Archive, to: &Location, named: &[&str]) -> Result<Copied> {
    if from_archive::lies_at(archive, to) {
        return upgrade::upgrade(archive, to, named);
    }
    to.require_appendable()?;
    let (everything, events) = (Selection::new(), archive.reader.options.events());
    archive.report_damage(&events);
    let copy = Copy::of(archive, &everything)?;
    let wanted = choice::wanted(archive, &copy.original.jobs, named, &events)?;
    let (states, bytes) = if to.is_series() {
        let destination = copy.open_repository(to)?;
        let states = copy.lacking(&wanted, &destination)?;
        (
            states.clone(),
            copy.to_repository(&states, (destination, wanted.len() < archive.finished().len()), &events)?,
        )
    } else if copy.options.has_something_at(to)? {
        let destination = open::open(to.path(), &copy.options)?;
        destination.finished_and_readable().map_err(|error| error.about(to.label()))?;
        let lacking = copy.lacking(&wanted, &destination)?;
        let states =
            choice::not_overtaken(&copy.original, lacking, &destination, !named.is_empty(), &events)?;
        (states.clone(), copy.to_file(&states, to, true, &copy.options)?)
    } else {
        (wanted.clone(), copy.to_file(&wanted, to, false, &copy.options)?)
    };
    events.conclude(Copied::of(&copy.original, &wanted, &states, bytes)?)
}

/// Writes `states`, without what `selection` excludes, as a new archive or repository. Gives the bytes that were written.
pub fn copy_to_new(
    archive: &Archive,
    states: &[usize],
    selection: &Selection,
    (to, replace): (&Location, bool),
) -> Result<u64> {
    let copy = Copy::of(archive, selection)?;
    if (!to.is_file() || !replace) && copy.options.has_something_at(to)? {
        return Err(Error::new(ErrorKind::Exists, "it exists; give a new location").about(to.label()));
    }
    if selection.exclusions().len() > 0 {
        let (exclude, events) = (selection.matcher()?, archive.reader.options.events());
        let (unwanted, mut shared) = (Unwanted::find(archive, &exclude, &events)?, HashSet::new());
        for &at in states {
            let entries = copy
                .original
                .entries(at)?
                .into_iter()
                .filter(|it| shared.insert((it.path.clone(), it.slices().next())));
            entries.for_each(|entry| unwanted.warn_if_shared(&entry, &events));
        }
    }
    if to.is_series() {
        let events = archive.reader.options.events();
        let bytes = copy.to_repository(states, (copy.open_repository(to)?, true), &events)?;
        return events.outcome().map(|()| bytes);
    }
    // The output appears only once it has all states.
    let (mut out, site) = create(to, replace, from_archive::access_to_copies(archive), &copy.options)?;
    let (scratch, forgetful) = (tempfile::tempdir()?, copy.options.with_keys(copy.options.keys.forgetful()));
    let draft = Location::new(scratch.path().join("draft.lzar"));
    if copy.to_file(states, &draft, false, &forgetful)? == 0 {
        return Ok(0);
    }
    let bytes = std::io::copy(&mut std::fs::File::open(draft.path())?, &mut out)?;
    out.flush().and_then(|()| out.sync())?;
    out.commit().map(|()| site.location_record.forget_states(&copy.options.events())).map(|()| bytes)
}

/// Repairs a single archive or a series into a new repository.
pub fn repair_to_repository(archive: &Archive, to: &Location) -> Result<crate::read::verify::Report> {
    let (mut file, reading) = (tempfile::tempfile()?, &archive.reader.options);
    let report = crate::repair::rebuild::repair_into(archive, Box::new(Plain::new(&mut file)))?;
    file.rewind()?;
    let secrets = archive.reader.keyring.secrets();
    let reading = reading.at_latest().with_keys(reading.keys.with_secrets(secrets));
    let repaired = Archive::from_source(lzar_store::Source::file(file, false)?, &reading)?;
    let states = Vec::from_iter(0..repaired.finished_and_readable()?.len());
    copy_to_new(&repaired, &states, &Selection::new(), (to, false)).map(|_| report)
}
