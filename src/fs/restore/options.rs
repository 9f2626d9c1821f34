//! The options of an extraction.

use crate::error::{Error, Result};
use crate::format::entry::Entry;
use crate::read::entries::Selection;

/// What to do about a file that is already there. Directories are always merged into.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Leave it, as a failure.
    #[default]
    Fail,
    /// Leave it.
    Skip,
    /// Replace it atomically, and give existing directories the archive's metadata.
    Overwrite,
}

/// What to extract, and how.
#[derive(Clone, Debug)]
pub struct ExtractOptions {
    pub(crate) selection: Selection,
    pub(crate) existing: Existing,
    pub(crate) strip: usize,
    max_size: u64,
    pub(crate) same_owner: bool,
    pub(crate) numeric_owner: bool,
    pub(crate) xattrs: bool,
}

impl Default for ExtractOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl ExtractOptions {
    /// Everything, with all its metadata, replacing nothing.
    pub fn new() -> Self {
        let (selection, existing) = Default::default();
        Self {
            selection,
            existing,
            strip: 0,
            max_size: u64::MAX,
            same_owner: true,
            numeric_owner: false,
            xattrs: true,
        }
    }

    /// The entries to extract.
    #[must_use]
    pub fn select(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// What to do about files that exist.
    #[must_use]
    pub fn existing(self, existing: Existing) -> Self {
        Self { existing, ..self }
    }

    /// Drops this many leading components of each path, and the entries that have no more.
    #[must_use]
    pub fn strip_components(self, strip: usize) -> Self {
        Self { strip, ..self }
    }

    /// Refuses to extract more content than this, holes and hard links included.
    #[must_use]
    pub fn max_size(self, max_size: u64) -> Self {
        Self { max_size, ..self }
    }

    /// Whether root restores owners, as by default. Files that keep the extracting user as their
    /// owner lose setuid and setgid.
    #[must_use]
    pub fn same_owner(self, same_owner: bool) -> Self {
        Self { same_owner, ..self }
    }

    /// Whether owners are restored by number, even where their names are known here.
    #[must_use]
    pub fn numeric_owner(self, numeric_owner: bool) -> Self {
        Self { numeric_owner, ..self }
    }

    /// Whether extended attributes, ACLs and capabilities among them, are restored, as by default.
    #[must_use]
    pub fn xattrs(self, xattrs: bool) -> Self {
        Self { xattrs, ..self }
    }

    /// Adds the entries' sizes to `total`, and fails once that is too much.
    pub(crate) fn count<'a>(
        &self,
        total: &mut u64,
        entries: impl IntoIterator<Item = &'a Entry>,
    ) -> Result<()> {
        *total = entries.into_iter().fold(*total, |sum, entry| sum.saturating_add(entry.size()));
        match self.max_size {
            most if *total > most => {
                Err(Error::limit(format!("the content is over the limit of {most} bytes (--max-size)")))
            }
            _ => Ok(()),
        }
    }
}
