//! Starts a state in a repository, which may have to be started too.

use std::sync::Arc;

use lzar_base::{Advice, Error, ErrorKind, Location, Result};
use lzar_format::repository::Section;
use lzar_store::Access;

use super::known::{recognise, remember};
use super::site::Site;
use crate::options::Options;
use crate::read::Archive;
use crate::read::memory::LocationRecord;
use crate::repository::{Holding, Objects, Repository, Survey};
use crate::write::protection::{self, Inherited};

/// The objects at `location`, which must be one that can be written to.
pub fn writable(location: &Location, access: Access, options: &Options) -> Result<Objects> {
    location.require_own_spelling()?;
    let objects = Objects::new(location, options)?;
    objects.store.require_writable()?;
    objects.grant(access);
    Ok(objects)
}

fn series_is_closed() -> Error {
    Error::io("it is a series, which can be read but no longer added to, so nothing was written")
        .advising(Advice::Upgrade)
}

/// A repository that is still to be stored at `objects`. It is sealed like `source`, unless the keys say otherwise.
pub fn unstored(objects: Objects, source: Option<&Inherited>, defers_keys: bool) -> Result<Arc<Repository>> {
    let options = objects.options.clone();
    let signing = options.with_keys(options.keys.without_signer());
    Repository::unstored(objects, protection::for_new(source, &signing)?.sealing, defers_keys)
}

/// Fails if a new repository would lie among the user's files, or on a disk that is not the usual one.
pub fn require_room(objects: &Objects) -> Result<()> {
    let Some(path) = objects.store.local_path() else { return Ok(()) };
    LocationRecord::of(&objects.location, &objects.options).require_the_same_mount()?;
    let is_ours = |name: &str| Section::ALL.iter().any(|it| it.folder().trim_end_matches('/') == name);
    let is_foreign =
        |name: &str| !name.starts_with('.') && !matches!(name, "lost+found" | "listing") && !is_ours(name);
    match path
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .any(|it| is_foreign(&it.file_name().to_string_lossy()))
    {
        true => Err(Error::new(
            ErrorKind::Exists,
            "it is a directory with other files; a repository needs a new or empty one",
        )),
        false => Ok(()),
    }
}

/// What to do if there is no repository.
#[derive(Clone, Copy, PartialEq)]
pub enum IfMissing {
    Fail,
    /// Start one now, or join the writer that is first.
    Start,
    /// Start one when there is something to store.
    StartLater,
}

/// Opens the repository at `location` for writing. `source` is the sealed archive that a new one is made from.
pub fn open(
    location: &Location,
    (if_missing, access): (IfMissing, Access),
    source: Option<&Inherited>,
    options: &Options,
) -> Result<(Archive, Site)> {
    let options = &options.at_latest();
    // The passphrase that would seal a new repository also opens one that is there.
    let existing = |objects: Objects| Repository::open(objects.with_keys(options.keys.reopening()));
    let objects = writable(location, access.clone(), options)?;
    let repository = match objects.look()? {
        Holding::Series(_) => return Err(series_is_closed()),
        Holding::Repository => existing(objects)?,
        Holding::Nothing if if_missing == IfMissing::Fail => return Err(Error::io("no such repository")),
        Holding::Nothing => {
            let new = require_room(&objects).and_then(|()| unstored(objects, source, false))?;
            match (if_missing == IfMissing::Start).then(|| new.establish()).transpose()?.flatten() {
                Some(keys) => {
                    existing(writable(location, access.clone(), options).inspect(|it| it.learn(keys))?)?
                }
                None => new,
            }
        }
    };
    repository.secrets()?;
    let archive = Survey::archive(&repository)?;
    let has_backups = super::from_archive::has_backups(&archive);
    repository.objects.grant(if has_backups { Access::Private } else { access });
    let site = Site { location_record: recognise(location, &archive, options)?, ..Site::of_folder(location) };
    Ok((archive, site))
}

/// Remembers the secrets of a repository that this machine has started.
pub fn remember_started(repository: &Repository) {
    if let Ok(Some(secrets)) = repository.secrets() {
        remember(&repository.objects.location, &secrets.commitment, &repository.options);
    }
}
