//! The `.gitignore` files and cache tags that a state holds. The disk's may have changed since, or be gone.

use std::collections::{HashMap, HashSet};
use std::io::Read;

use lzar_base::{Entry, EntryKind, Error, Result};
use lzar_core::write::ingest::Filled;
use lzar_format::path::{lineage, split};

use super::supplier::Supplier;
use crate::scan::{GITIGNORE, IgnoreRules, Ignores, LONGEST_GITIGNORE, REPOSITORY, SIGNATURE};

/// Each is keyed by its directory.
#[derive(Default)]
pub struct StoredIgnores {
    gitignores: HashMap<Box<[u8]>, Vec<u8>>,
    caches: HashSet<Box<[u8]>>,
    repositories: HashSet<Box<[u8]>>,
}

impl StoredIgnores {
    /// Reads the files that `ignoring` heeds. `entries` are all of the state, selected or not.
    pub fn read(supplier: &dyn Supplier, entries: &[Entry], ignoring: IgnoreRules) -> Result<Self> {
        let named = || entries.iter().map(|entry| (entry, split(entry.path())));
        let repositories =
            named().filter(|(_, (_, name))| *name == REPOSITORY).map(|(_, (top, _))| top.into());
        let mut stored = Self { repositories: repositories.collect(), ..Self::default() };
        let heeded =
            named().filter(|(entry, (_, name))| entry.kind == EntryKind::File && ignoring.heeds(name));
        let files: Vec<_> = heeded.map(|(entry, _)| entry).collect();
        supplier.each_content(&files, &mut |at, content| {
            let ((directory, name), mut text) = (split(files[at].path()), Vec::new());
            let read = Filled::new(content).take(LONGEST_GITIGNORE).read_to_end(&mut text);
            read.map_err(|error| Error::from(error).at(files[at].path()))?;
            if name == GITIGNORE {
                stored.gitignores.insert(directory.into(), text);
            } else if text.starts_with(SIGNATURE) {
                stored.caches.insert(directory.into());
            }
            Ok(())
        })?;
        Ok(stored)
    }

    pub fn is_cache(&self, directory: &[u8]) -> bool {
        self.caches.contains(directory)
    }

    /// What applies in `directory`, given what applies in the one above it.
    pub fn inside(&self, directory: &[u8], outer: &Ignores) -> Ignores {
        let ignores = outer.entering(directory, self.repositories.contains(directory));
        let own = self.gitignores.get(directory);
        own.into_iter().fold(ignores, |ignores, text| ignores.with_text(text, Vec::new(), directory))
    }

    /// What applies in the directory above `path`.
    pub fn above(&self, path: &[u8]) -> Ignores {
        let above: Vec<_> = lineage(path).chain([&[][..]]).skip(1).collect();
        above.into_iter().rev().fold(Ignores::default(), |outer, directory| self.inside(directory, &outer))
    }
}
