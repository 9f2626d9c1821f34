//! Chooses the output for a location: a file, a remote object, or a repository.

use std::io;

use lzar_base::sys::bytes;
use lzar_base::{Advice, Error, ErrorKind, Location, Result};
use lzar_store::{Access, Creation, Output, Plain, part_number};

use super::known::report_losses;
use super::repository::{self, IfMissing};
use super::site::Site;
use super::{addition, file};
use crate::options::Options;
use crate::read::memory::LocationRecord;
use crate::repository::Intent;
use crate::write::WriteOptions;
use crate::write::base::Base;
use crate::write::pack::Target;

/// An output that appears at `location`, which is no folder, on its commit. The site must outlive it, since it holds an
/// old file's lock.
pub fn create(
    location: &Location,
    force: bool,
    access: Access,
    options: &Options,
) -> Result<(Box<dyn Output>, Site)> {
    location.require_own_spelling()?;
    if location.is_series() {
        return Err(Error::invalid("only an lzar archive can be a repository").about(location.label()));
    }
    let location_record = LocationRecord::of(location, options);
    if location_record.is_known() && !location.is_remote() && !options.has_something_at(location)? {
        location_record.require_the_same_mount().map_err(|error| error.about(location.label()))?;
    }
    let (out, site) = match location.is_file() {
        true => file::create(location.path(), force, &access, options)
            .map(|(out, site)| (options.paced_output(out), site))?,
        false => in_store(location, force, access, options).map_err(|error| error.about(location.label()))?,
    };
    Ok((out, Site { location_record, ..site }))
}

fn in_store(
    location: &Location,
    force: bool,
    access: Access,
    options: &Options,
) -> Result<(Box<dyn Output>, Site)> {
    let (store, creation) =
        (options.store(location)?, Creation { replaces: force, access, events: options.events() });
    store.require_writable()?;
    match !force && store.exists("")? {
        true => Err(Error::new(ErrorKind::Exists, "it exists").advising(Advice::Replace)),
        false if options.dry_run => Ok((Box::new(Plain::new(io::sink())), Site::default())),
        false => Ok((store.create("", &creation)?, Site::default())),
    }
}

fn access_for(write: &WriteOptions) -> Access {
    if write.is_backup { Access::Private } else { Access::Usual }
}

/// Where the first state of a new archive or repository goes.
pub fn first_state(
    location: &Location,
    force: bool,
    write: &WriteOptions,
    options: &Options,
) -> Result<(Target<'static>, Site)> {
    if !location.is_series() {
        return create(location, force, access_for(write), options).map(|(out, site)| (out.into(), site));
    }
    let about = |error: Error| error.about(location.label());
    let why = "it holds a repository, which is never replaced; add to it, or choose a new location";
    if !repository::writable(location, Access::Usual, options)?
        .list(lzar_format::repository::Section::States)
        .map_err(about)?
        .is_empty()
    {
        return Err(about(Error::new(ErrorKind::Exists, why)));
    }
    let opened = repository::open(
        location,
        (IfMissing::StartLater, access_for(write)),
        write.source.as_deref(),
        options,
    );
    let (archive, site) = opened.map_err(about)?;
    match archive.finished() {
        [] => Ok((Target::in_repository(&archive, Intent::Addition), site)),
        _ => Err(about(Error::new(ErrorKind::Exists, why))),
    }
}

/// Where the next state of the archive at `location` goes, and what it builds on. A backup starts a missing repository.
pub fn next_state(
    location: &Location,
    write: &WriteOptions,
    options: &Options,
) -> Result<(Target<'static>, Site, Base)> {
    location.require_own_spelling()?;
    location.require_appendable()?;
    let (target, site, base) = if location.is_series() {
        let (if_missing, intent) = match write.is_backup {
            true => (IfMissing::Start, Intent::Independent),
            false => (IfMissing::Fail, Intent::Addition),
        };
        let opened =
            repository::open(location, (if_missing, access_for(write)), write.source.as_deref(), options);
        let in_repository = |(archive, site)| {
            Ok((
                Target::in_repository(&archive, intent),
                site,
                Base::of_repository(archive, write.is_backup)?,
            ))
        };
        opened.and_then(in_repository).map_err(|error| error.about(location.label()))?
    } else if location.path().file_name().and_then(|name| part_number(name.to_str()?)).is_some() {
        return Err(Error::invalid("it is a part of a series; give its folder, with a / at the end")
            .about(location.label()));
    } else {
        let (out, site, base) =
            addition::append(location.path(), options).map_err(|it| it.at(bytes(location.path())))?;
        (options.paced_output(out).into(), site, base)
    };
    report_losses(location, &site.location_record, &base)?;
    Ok((target, site, base))
}
