//! Finds entries whose paths a file system takes for the same, such as `Makefile` and `makefile` on FAT,
//! so that one never replaces the other.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind::NotFound;
use std::sync::Mutex;

use lzar_base::{Result, lock, sys};
use lzar_format::path::{components, lineage, split};
use unicode_normalization::UnicodeNormalization;

use crate::dirs::Dirs;

const SHARDS: usize = 256;

/// The paths that have been restored, by the hash of their folded form.
type PathsByFold = HashMap<u64, Vec<Box<[u8]>>>;

pub struct CaseCollisions {
    shards: Vec<Mutex<PathsByFold>>,
    hasher: RandomState,
}

/// A path without what some file system ignores: case, Unicode form, and dots or spaces that end a name.
fn fold(path: &[u8]) -> Vec<u8> {
    let mut folded = Vec::with_capacity(path.len() + 1);
    for name in components(path).map(sys::as_listed) {
        let name = &name[..name.iter().rposition(|byte| !b". ".contains(byte)).map_or(0, |last| last + 1)];
        if name.is_ascii() {
            folded.extend(name.iter().map(u8::to_ascii_lowercase));
        } else {
            for chunk in name.utf8_chunks() {
                let letters = chunk.valid().nfkd().flat_map(char::to_lowercase).collect::<String>();
                folded.extend(letters.to_uppercase().to_lowercase().nfkd().collect::<String>().bytes());
                folded.extend(chunk.invalid());
            }
        }
        folded.push(b'/');
    }
    folded
}

/// The names in each directory that has been listed.
type Listings = HashMap<Vec<u8>, HashSet<Vec<u8>>>;

/// Whether two paths that fold alike lead to the same file. Inode numbers cannot tell, since some file
/// systems make one up for each spelling. Two names are different files only if a listing has both.
fn are_one(a: &[u8], b: &[u8], dirs: &mut Dirs, listings: &mut Listings) -> Result<bool> {
    for (a, b) in lineage(a).zip(lineage(b)) {
        let ((directory, ours), theirs) = (split(a), split(b).1);
        if ours == theirs {
            continue;
        }
        let dir = dirs.enter(directory, 0)?;
        if dir.status(theirs, false).is_err_and(|error| error.kind() == NotFound) {
            return Ok(false);
        }
        if !listings.contains_key(directory) {
            listings
                .insert(directory.to_vec(), dir.names()?.into_iter().map(|(name, _)| name.into()).collect());
        }
        if [ours, theirs].iter().all(|name| listings[directory].contains(*name)) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The restored paths that fold like one that is being restored.
pub struct Candidates<'a> {
    path: &'a [u8],
    placed: &'a [Box<[u8]>],
}

impl Candidates<'_> {
    /// Given that something exists at the path: the other restored entry that it is, if it is one.
    pub fn occupant(&self, dirs: &Dirs) -> Result<Option<&[u8]>> {
        let (mut dirs, mut listings) = (dirs.fork(), Listings::new());
        for other in self.placed.iter().filter(|other| ***other != *self.path) {
            if are_one(self.path, other, &mut dirs, &mut listings)? {
                return Ok(Some(other));
            }
        }
        Ok(None)
    }
}

impl Default for CaseCollisions {
    fn default() -> Self {
        Self { shards: (0..SHARDS).map(|_| Mutex::default()).collect(), hasher: RandomState::new() }
    }
}

impl CaseCollisions {
    /// Runs `step` while no path that folds like `path` can be restored. `Some` from `step` means that it has created
    /// `path`, which is then recorded.
    pub fn claim<T>(
        &self,
        path: &[u8],
        step: impl FnOnce(&Candidates<'_>) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let key = self.hasher.hash_one(fold(path));
        let mut shard = lock(&self.shards[key as usize % SHARDS]);
        let placed = shard.entry(key).or_default();
        let made = step(&Candidates { path, placed })?;
        if made.is_some() && !placed.iter().any(|other| **other == *path) {
            placed.reserve_exact(1);
            placed.push(path.into());
        }
        Ok(made)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_some_file_system_ignores_is_folded_away() {
        for (a, b) in [
            ("Dir/A.txt", "dir/a.TXT"),
            ("caf\u{e9}", "CAFE\u{301}"),
            ("a. /b", "a/b."),
            ("Straße", "STRASSE"),
        ] {
            assert_eq!(fold(a.as_bytes()), fold(b.as_bytes()), "{a}");
        }
        assert_ne!(fold(b"a/b"), fold(b"ab"));
        assert_ne!(fold(b"\xe0\xe1.txt"), fold(b"\xe1\xe0.txt"));
        assert_eq!(fold(b"\xe0A"), fold(b"\xe0a"));
        assert_ne!(fold("caf\u{e9}".as_bytes()), fold(b"cafe"));
    }
}
