//! The options of a scan.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::read::entries::Selection;

/// Which files on disk are taken, and what of them.
#[derive(Clone, Debug)]
pub struct ScanOptions {
    pub(crate) base: PathBuf,
    pub(crate) exclude: Selection,
    pub(crate) one_file_system: bool,
    pub(crate) dereference: bool,
    pub(crate) xattrs: bool,
    pub(crate) recurse: bool,
    pub(crate) sync: bool,
    pub(crate) measure: bool,
    pub(crate) cache: Option<PathBuf>,
    pub(crate) reread: bool,
}

impl Default for ScanOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl ScanOptions {
    /// Everything, from the working directory, with symlinks as links.
    pub fn new() -> Self {
        let (base, exclude) = (".".into(), Selection::new());
        Self {
            base,
            exclude,
            one_file_system: false,
            dereference: false,
            xattrs: true,
            recurse: true,
            sync: false,
            measure: false,
            cache: None,
            reread: false,
        }
    }

    /// The directory that paths start from. It is not part of the stored names.
    #[must_use]
    pub fn base(self, directory: impl AsRef<Path>) -> Self {
        Self { base: directory.as_ref().to_owned(), ..self }
    }

    /// Leaves out the stored names that match, as [`Selection::exclude`] does.
    pub fn exclude(self, pattern: impl AsRef<[u8]>) -> Result<Self> {
        Ok(Self { exclude: self.exclude.exclude(pattern)?, ..self })
    }

    /// Whether to store mount points as empty directories, unless they are among the paths given.
    #[must_use]
    pub fn one_file_system(self, one_file_system: bool) -> Self {
        Self { one_file_system, ..self }
    }

    /// Whether to store what symlinks point to, in their place.
    #[must_use]
    pub fn dereference(self, dereference: bool) -> Self {
        Self { dereference, ..self }
    }

    /// Whether to take extended attributes, ACLs and capabilities among them, as by default.
    #[must_use]
    pub fn xattrs(self, xattrs: bool) -> Self {
        Self { xattrs, ..self }
    }

    /// Whether a directory stands for all below it too, as by default.
    #[must_use]
    pub fn recurse(self, recurse: bool) -> Self {
        Self { recurse, ..self }
    }

    /// Whether an addition also records what is gone from under its paths. What is excluded or
    /// cannot be read is not gone. It needs [`recurse`](Self::recurse).
    #[must_use]
    pub fn sync(self, sync: bool) -> Self {
        Self { sync, ..self }
    }

    /// Whether a second walk runs ahead, to send [`Event::Total`](crate::Event::Total).
    #[must_use]
    pub fn measure(self, measure: bool) -> Self {
        Self { measure, ..self }
    }

    /// Where additions keep a *stamp* of each file: its inode number, size and times. The next addition
    /// does not read a file that still matches its stamp. Without a directory, every file is read.
    ///
    /// The stamps go into a folder `stamps` in `directory`, which no scan takes into an archive.
    #[must_use]
    pub fn cache_dir(self, directory: impl AsRef<Path>) -> Self {
        Self { cache: Some(directory.as_ref().join("stamps")), ..self }
    }

    /// Whether an addition reads every file, whatever its stamp says. That finds writes which move
    /// no time, such as some through a memory map.
    #[must_use]
    pub fn reread(self, reread: bool) -> Self {
        Self { reread, ..self }
    }
}
