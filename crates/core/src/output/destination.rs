//! Chooses the output for a location: a file, a remote object, or parts of a series.

use std::io;
use std::sync::Arc;

use lzar_base::sys::bytes;
use lzar_base::{Advice, Error, ErrorKind, Location, Result};
use lzar_store::{Access, Creation, Output, Plain, Store, part_name, part_number};

use super::known::{recognise, report_losses};
use super::series::NewParts;
use super::site::Site;
use super::{addition, file};
use crate::options::Options;
use crate::read::Found;
use crate::read::memory::LocationRecord;
use crate::write::base::Base;

fn writable(location: &Location, options: &Options) -> Result<Arc<dyn Store>> {
    let store = options.store(location)?;
    store.require_writable().map(|()| store)
}

/// An output that appears at `location` on its commit. The site must outlive it, since it holds an old file's lock.
pub fn create(
    location: &Location,
    force: bool,
    access: Access,
    options: &Options,
) -> Result<(Box<dyn Output>, Site)> {
    location.require_own_spelling()?;
    let location_record = LocationRecord::of(location, options);
    if location_record.is_known() && !location.is_remote() && !options.has_something_at(location)? {
        location_record.require_the_same_mount().map_err(|error| error.about(location.label()))?;
    }
    let (out, site) = match location.is_file() {
        true => file::create(location.path(), force, &access, options)?,
        false => in_store(location, force, access, options).map_err(|error| error.about(location.label()))?,
    };
    Ok((out, Site { location_record, ..site }))
}

/// A new remote object, or a new series.
fn in_store(
    location: &Location,
    force: bool,
    access: Access,
    options: &Options,
) -> Result<(Box<dyn Output>, Site)> {
    let taken = |why| Err(Error::new(ErrorKind::Exists, why));
    let store = writable(location, options)?;
    if !location.is_series() {
        let creation = Creation { replaces: force, access, events: options.events() };
        return match !force && store.exists("")? {
            true => Err(Error::new(ErrorKind::Exists, "it exists").advising(Advice::Replace)),
            false if options.dry_run => Ok((Box::new(Plain::new(io::sink())), Site::default())),
            false => Ok((store.create("", &creation)?, Site::default())),
        };
    }
    match store.parts()? {
        listing if !listing.parts.is_empty() => {
            taken("it holds a series, which is never replaced; add to it, or choose a new location")
        }
        listing if listing.has_others => {
            taken("it is a directory with other files; a series needs a new or empty one")
        }
        _ => parts(store, location, 1, access, options),
    }
}

fn parts(
    folder: Arc<dyn Store>,
    location: &Location,
    first: u32,
    access: Access,
    options: &Options,
) -> Result<(Box<dyn Output>, Site)> {
    if options.dry_run {
        let mut site = Site::default();
        site.leave_out_series(&*folder);
        return Ok((Box::new(Plain::new(io::sink())), site));
    }
    let (parts, site) = NewParts::start(folder, location.label(), first, access, options)?;
    Ok((Box::new(parts), site))
}

/// An output for the next state of the archive at `location`, and what that state builds on.
pub fn append(location: &Location, options: &Options) -> Result<(Box<dyn Output>, Site, Base)> {
    location.require_own_spelling()?;
    let name = location.path().file_name().and_then(|name| name.to_str());
    let (out, site, base) = match location.is_file() && name.and_then(part_number).is_none() {
        true => addition::append(location.path(), options).map_err(|it| it.at(bytes(location.path())))?,
        false => next_part(location, options).map_err(|error| error.about(location.label()))?,
    };
    report_losses(location, &site.location_record, &base)?;
    Ok((out, site, base))
}

fn next_part(location: &Location, options: &Options) -> Result<(Box<dyn Output>, Site, Base)> {
    location.require_appendable()?;
    if !location.is_series() {
        return Err(Error::invalid("it is a part of a series; give its folder, with a / at the end"));
    }
    let folder = writable(location, options)?;
    let listed = folder.parts()?.parts;
    let mut archive = Found::series(&folder, &listed, options)?.open(&options.at_latest())?.into_archive()?;
    archive.location = Some(location.clone());
    let (last, base) = (listed.last().map_or(0, |last| last.0), Base::new(archive)?);
    // A part is stored whole or not at all, so a short one is damage and not an unfinished addition.
    if base.len() != base.archive.len() {
        let why = format!("the part {} is cut short; nothing was added (see `lzar repair`)", part_name(last));
        return Err(Error::damaged(why));
    }
    let location_record = recognise(location, &base, options)?;
    let next = last.checked_add(1).ok_or_else(|| Error::limit("the series has no room for another part"))?;
    let (out, site) = parts(folder, location, next, Access::Usual, options)?;
    Ok((out, Site { location_record, ..site }, base))
}
