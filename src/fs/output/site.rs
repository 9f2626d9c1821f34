//! What a writer knows of the place on disk where its archive goes.

use super::old_file::OldFile;
use crate::error::Result;
use crate::format::path::split;
use crate::fs::sys::{Inode, Status};

/// A file that is the archive being written, or that it will replace.
#[derive(Clone)]
pub struct OwnFile {
    pub inode: Inode,
    /// Its name in its directory, if its other names do not count.
    pub name: Option<Box<[u8]>>,
}

#[derive(Default)]
pub struct Site {
    /// The files that must not become part of the archive.
    pub own_files: Vec<OwnFile>,
    pub replaced: Option<OldFile>,
}

impl Site {
    /// That of an archive which replaces nothing, and has this status if it exists.
    pub fn of(archive: Option<Status>) -> Self {
        Self {
            own_files: Vec::from_iter(archive.map(|it| OwnFile { inode: it.inode, name: None })),
            replaced: None,
        }
    }

    /// Whether the file at `path`, which has this inode, must stay out of the archive.
    pub fn owns(&self, inode: Inode, path: &[u8]) -> bool {
        let is_named = |name: &[u8]| name == split(path).1;
        self.own_files.iter().any(|own| own.inode == inode && own.name.as_deref().is_none_or(is_named))
    }

    pub fn leave_out(&mut self, file: impl std::os::fd::AsFd) -> Result<()> {
        let status = Status::of(file).map_err(std::io::Error::from)?;
        self.own_files.extend(status.is_file().then_some(OwnFile { inode: status.inode, name: None }));
        Ok(())
    }
}
