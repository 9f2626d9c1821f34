//! What a writer knows of the place on disk where its archive goes.

use std::collections::HashMap;
use std::path::PathBuf;

use lzar_base::sys::{AsHandle, Inode, Status};
use lzar_base::{Hash, Location, Result};
use lzar_format::path::split;
use lzar_store::Output;

use super::known::remember;
use super::old_file::OldFile;
use crate::options::Options;
use crate::read::memory::{LocationRecord, Mark};
use crate::write::base::Base;

#[derive(Default)]
pub struct Site {
    /// The files that must not become part of the archive: the one being written, and what it replaces or joins. With
    /// `Some(name)`, only that file name is left out, and the inode's other hard links are archived.
    pub own_files: HashMap<Inode, Option<Box<[u8]>>>,
    /// The folder of a local repository or series, which must not become part of it either.
    pub own_folder: Option<PathBuf>,
    pub replaced: Option<OldFile>,
    pub location_record: LocationRecord,
}

impl Site {
    /// The site of an archive that replaces nothing. `archive` is its status, if it exists.
    pub fn of(archive: Option<Status>) -> Self {
        Self { own_files: archive.iter().map(|it| (it.inode, None)).collect(), ..Self::default() }
    }

    pub fn of_folder(location: &Location) -> Self {
        Self {
            own_folder: (location.is_series() && !location.is_remote()).then(|| location.path().to_owned()),
            ..Self::default()
        }
    }

    /// The site of a new output, which may be a file that has no name yet.
    pub fn of_output(out: &dyn Output) -> Result<Self> {
        Ok(Self::of(out.read_back().map(Status::of).transpose()?))
    }

    /// Remembers that a new archive has appeared at `location`. `drawn` is the commitment to its secrets, if they are
    /// new. An archive that nothing suggests will be added to is not remembered.
    pub fn remember_new(
        self,
        location: &Location,
        mark: Mark,
        drawn: Option<Hash>,
        has_backups: bool,
        options: &Options,
    ) {
        let Self { mut location_record, replaced, .. } = self;
        let is_wanted = has_backups || drawn.is_some() || location_record.is_known();
        if !is_wanted || options.dry_run || !(location.is_series() || location.path().is_file()) {
            return;
        }
        if let Some(commitment) = drawn {
            remember(location, &commitment, options);
            replaced.and_then(|old| old.id()).into_iter().for_each(|id| location_record.retire(id));
        }
        location_record.record(mark, None, &options.events());
    }

    /// Remembers that a state has been added to `base`.
    pub fn remember_addition(self, mark: Mark, base: &Base) {
        if !base.archive.reader.options.dry_run {
            self.location_record.record(mark, Some(&base.archive), &base.events);
        }
    }

    /// Whether the file at `path`, which has this inode, must stay out of the archive.
    pub fn owns(&self, inode: Inode, path: &[u8]) -> bool {
        self.own_files
            .get(&inode)
            .is_some_and(|name| name.as_deref().is_none_or(|name| name == split(path).1))
    }

    pub fn leave_out(&mut self, file: impl AsHandle) -> Result<()> {
        let status = Status::of(file)?;
        self.own_files.extend(status.is_file().then_some((status.inode, None)));
        Ok(())
    }
}
