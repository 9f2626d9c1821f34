//! The file that a new archive will replace.

use std::fs::File;
use std::path::{Path, PathBuf};

use lzar_base::sys::{Positioned, Status};
use lzar_base::{Error, Result};
use lzar_format::history::Catalogs;
use lzar_format::{ArchiveId, FileHeader, Kind};
use lzar_store::lock::hold;

use crate::options::Options;

/// The file that will be replaced. It is locked, since an addition made meanwhile would be lost with it.
pub struct OldFile {
    path: PathBuf,
    /// To read it with. They hold no key, and choose no state.
    options: Options,
    /// `None` if it is no file, or its file system has no locks.
    locked: Option<(File, Status)>,
}

impl OldFile {
    /// `is_file` is false for a symlink that leads nowhere.
    pub fn hold(path: &Path, is_file: bool, options: &Options) -> Result<Self> {
        let lock = || -> Result<_> {
            let open =
                |read, write| File::options().read(read).write(write).open(path).map(|file| (file, write));
            let opened = open(true, true).or_else(|_| open(true, false)).or_else(|_| open(false, true));
            let (file, is_writable) = opened.map_err(|error| {
                Error::from(error)
                    .context("cannot see whether it is being added to")
                    .adding("remove it first")
            })?;
            match hold(&file, path, is_writable) {
                // The file system has no locks. No addition is under way, since each needs one.
                Err(failure) if failure.io_kind().is_some() => Ok(None),
                held => held.map(|status| Some((file, status))),
            }
        };
        let locked = is_file.then(lock).transpose()?.flatten();
        Ok(Self { path: path.to_owned(), options: Options::new(options.registry.clone()), locked })
    }

    /// Its status since it was locked.
    pub fn status(&self) -> Option<&Status> {
        self.locked.as_ref().map(|(_, status)| status)
    }

    /// Its archive id, if it is an archive.
    pub fn id(&self) -> Option<ArchiveId> {
        let mut header = [0; FileHeader::LEN as usize];
        self.locked.as_ref()?.0.read_at(&mut header, 0).ok()?;
        Some(FileHeader::parse(&header).ok()??.id)
    }

    /// Whether any of its states holds, or may hold, anything but directories.
    pub fn holds_files(&self) -> bool {
        let Ok(archive) = crate::read::open::open(&self.path, &self.options) else {
            return Status::of_path(&self.path).is_ok_and(|status| status.size > 0);
        };
        let mut catalogs = archive.all_states().iter().flat_map(|state| state.of_kind(Kind::CATALOG));
        let has_only_directories = |place| {
            archive.reader.catalog(place).is_ok_and(|it| it.parts.iter().all(|part| part.entry.is_dir()))
        };
        let are_all_listed = archive.all_states().iter().all(|state| *state.catalogs() == Catalogs::Listed);
        let is_readable = archive.damage().is_empty() && archive.states().is_ok();
        !(is_readable && are_all_listed && catalogs.all(has_only_directories))
    }
}
