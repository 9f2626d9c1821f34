//! Outputs that are made from an archive, and so must never be that archive.

use std::io::Write;
use std::path::Path;

use lzar_base::sys::Status;
use lzar_base::{Advice, EntryKind, Error, ErrorKind, Location, Result, escape};
use lzar_store::{Access, Output, Plain};

use super::destination::create;
use super::site::Site;
use crate::read::layout::State;
use crate::read::verify::Report;
use crate::read::{Archive, Found};
use crate::repair::rebuild;
use crate::repository::{self, Survey};

/// Writes a repaired copy of `archive` to a sink.
pub fn repair(archive: &Archive, out: impl Write + Send) -> Result<Report> {
    require_single(archive)?;
    let own = archive.location.as_ref().and_then(|own| Status::of_path(own.path()).ok());
    let readers = archive.reader.options.sink_readers();
    own.into_iter().for_each(|own| readers.admit_as(EntryKind::File, own.mode, Some(own.gid)));
    rebuild::repair_into(archive, Box::new(Plain(out, readers)))
}

fn require_single(archive: &Archive) -> Result<()> {
    let why = "a repository is repaired in place, or into a new repository, whose location ends in /";
    archive.survey.as_ref().map_or(Ok(()), |_| Err(Error::invalid(why)))
}

/// Writes a repaired copy of `archive`, which appears at `path` once it is whole. A repository may be its own output.
pub fn repair_to(archive: &Archive, path: &Path, replace: bool) -> Result<Report> {
    let location = Location::new(path);
    match &archive.survey {
        Some(survey) if lies_at(archive, &location) => {
            return repository::repair(&survey.repository, replace);
        }
        Some(survey) if location.is_series() => return repository::repair_copy(survey, &location),
        None if location.is_series() && !lies_at(archive, &location) => {
            let report = crate::copy::repair_to_repository(archive, &location)?;
            return require_no_addition(archive, &location).map(|()| report);
        }
        None if location.is_series() => {
            return Err(Error::invalid("a series is not repaired in place; give a new location")
                .advising(Advice::NewLocation));
        }
        _ => require_single(archive)?,
    }
    let (out, site) = other_file(archive, path, replace)?;
    let report = rebuild::repair_into(archive, out)?;
    site.location_record.forget_states(&archive.reader.options.events());
    require_no_addition(archive, &location).map(|()| report)
}

pub fn has_backups(archive: &Archive) -> bool {
    archive.all_states().iter().any(|state| state.begin.is_backup)
}

/// Who may read a file that is made from this archive.
pub fn access_to_copies(archive: &Archive) -> Access {
    if has_backups(archive) { Access::Private } else { Access::Usual }
}

/// Fails if the archive has been added to since it was opened, or is being added to. Its `copy` lacks that state,
/// and so must not take its place.
pub fn require_no_addition(archive: &Archive, copy: &Location) -> Result<()> {
    let Some(own) = archive.location.as_ref().filter(|own| own.is_file() || own.is_series()) else {
        return Ok(());
    };
    let is_as_before = match &archive.survey {
        Some(before) => {
            let is_known =
                |state: &State| before.states.iter().any(|it| it.begin.identity == state.begin.identity);
            Survey::take(&before.repository)?.states.iter().all(is_known)
        }
        None => {
            let now = Found::at(own.path(), &archive.reader.options)?;
            now.identity == archive.identity
                && now.source.size() == Some(archive.len())
                && !now.is_being_written()
        }
    };
    if is_as_before {
        return Ok(());
    }
    let why = format!("it was added to meanwhile, and {} lacks that state; try again", escape(&copy.label()));
    Err(Error::new(ErrorKind::Io, why).about(own.label()))
}

/// A site that owns this archive's files, so that a walk can leave them out.
pub fn site(archive: &Archive) -> Site {
    let own_files = archive.identity.iter().map(|&inode| (inode, None)).collect();
    Site { own_files, ..archive.location.as_ref().map(Site::of_folder).unwrap_or_default() }
}

/// Whether `location` is where this archive lies.
pub fn lies_at(archive: &Archive, location: &Location) -> bool {
    match &archive.location {
        Some(own) if !own.is_file() => own.is_same_as(location),
        _ => Status::of_path(location.path()).is_ok_and(|it| Some(it.inode) == archive.identity),
    }
}

/// An output that appears at `path` on its commit, unless that is this archive itself.
pub fn other_file(archive: &Archive, path: &Path, replace: bool) -> Result<(Box<dyn Output>, Site)> {
    let location = Location::new(path);
    if lies_at(archive, &location) {
        return Err(
            Error::invalid("the output is the archive itself; give another name").at(location.label())
        );
    }
    create(&location, replace, access_to_copies(archive), &archive.reader.options)
}
