//! Leaves out names because of what their directories hold: a cache's tag, or a `.gitignore`.

use std::cell::LazyCell;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use lzar_base::sys::{self, Dir, Name, OpenDir, Status};
use lzar_base::{Events, Result};
use lzar_core::read::entries::Matcher;
use lzar_format::path::{join, split};

use super::gitignore::IgnoreFile;
use super::item::Spot;

const TAG: &[u8] = b"CACHEDIR.TAG";
pub const SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";
pub const GITIGNORE: &[u8] = b".gitignore";
pub const REPOSITORY: &[u8] = b".git";
/// Git does not read a longer `.gitignore` either.
pub const LONGEST_GITIGNORE: u64 = 100 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub struct IgnoreRules {
    pub caches: bool,
    pub gitignore: bool,
}

/// What is left out in one directory because of the directories above it.
#[derive(Clone, Default)]
pub struct Ignores {
    /// The `.gitignore` files that bear on it, the nearest first.
    files: Option<Arc<Layer>>,
    /// The directories in it that are left out, and are entered only for what a `!` exclusion takes back.
    passages: Vec<Box<[u8]>>,
}

struct Layer {
    file: IgnoreFile,
    /// A stored name is made relative to the file by putting `lead` in the place of its first `skip` bytes.
    lead: Vec<u8>,
    skip: usize,
    outer: Option<Arc<Layer>>,
}

impl Ignores {
    /// Adds the `.gitignore` in `dir`. `lead` is the relative path from `dir` to the directory stored as `path`.
    fn with(self, dir: Dir<'_>, lead: Vec<u8>, path: &[u8], events: &Events) -> Self {
        match start_of(dir, GITIGNORE, LONGEST_GITIGNORE) {
            Ok(text) => self.with_text(&text, lead, path),
            Err(failure) if failure.is_gone() => self,
            Err(failure) => {
                events.fail(failure.context("a .gitignore at or above it cannot be obeyed").at(path));
                self
            }
        }
    }

    /// Like [`Self::with`], given the file's content.
    pub fn with_text(self, text: &[u8], lead: Vec<u8>, path: &[u8]) -> Self {
        let (file, skip) = (IgnoreFile::parse(text), path.len() + usize::from(!path.is_empty()));
        Self { files: Some(Layer { file, lead, skip, outer: self.files }.into()), ..self }
    }

    /// The `.gitignore` files that apply in the directory `path`, without its own. Outer ones apply neither in a
    /// nested repository nor inside `.git`.
    pub fn entering(&self, path: &[u8], is_repository: bool) -> Self {
        let starts_anew = is_repository || split(path).1 == REPOSITORY;
        Self { files: self.files.clone().filter(|_| !starts_anew), passages: Vec::new() }
    }

    pub fn ignore(&self, path: &[u8], is_dir: &impl Fn() -> bool) -> bool {
        let mut layers = std::iter::successors(self.files.as_ref(), |layer| layer.outer.as_ref());
        let verdict =
            |layer: &Arc<Layer>| layer.file.ignores(&[&layer.lead[..], &path[layer.skip..]].concat(), is_dir);
        split(path).1 != REPOSITORY && layers.find_map(verdict) == Some(true)
    }
}

/// The first bytes of a regular file. Anything else counts as empty.
fn start_of(dir: Dir<'_>, name: &[u8], most: u64) -> Result<Vec<u8>> {
    let (spot, mut start) = (Spot { dir, name, follow: false }, Vec::new());
    if let Some(status) = Some(spot.status()?).filter(Status::is_file) {
        spot.open_file(&status)?.take(most).read_to_end(&mut start)?;
    }
    Ok(start)
}

impl IgnoreRules {
    /// Whether a file of this name decides what is left out beside it.
    pub fn heeds(self, name: &[u8]) -> bool {
        (self.caches && name == TAG) || (self.gitignore && name == GITIGNORE)
    }

    /// The `.gitignore` files above `directory`, which is stored as `path`, up to the top of its repository. There are
    /// none outside a repository.
    pub fn above(self, directory: &Path, path: &[u8], events: &Events) -> Ignores {
        let Some(Ok(directory)) = self.gitignore.then(|| directory.canonicalize()) else {
            return Ignores::default();
        };
        let above: Vec<_> = directory.ancestors().skip(1).take_while(|it| !it.ends_with(".git")).collect();
        let top = above.iter().position(|it| it.join(".git").symlink_metadata().is_ok());
        let add = |outer: Ignores, above: &&Path| {
            let lead =
                [sys::typed(directory.strip_prefix(above).unwrap_or(&directory)).1, b"/".into()].concat();
            match OpenDir::at(above) {
                Ok(open) => outer.with(open.dir(), lead, path, events),
                Err(_) => outer,
            }
        };
        above[..top.map_or(0, |top| top + 1)].iter().rev().fold(Ignores::default(), add)
    }

    /// Removes the names that are left out from the sorted `names` of `dir`, which is stored as `path`. Gives their
    /// paths, and what applies to the remaining names. A name stays if `exclusions` take it back.
    pub fn filter(
        self,
        (dir, path): (Dir<'_>, &[u8]),
        names: &mut Vec<Name>,
        outer: &Ignores,
        exclusions: Option<&Matcher>,
        events: &Events,
    ) -> (Vec<Box<[u8]>>, Ignores) {
        let has = |wanted: &[u8]| names.binary_search_by(|(name, _)| name[..].cmp(wanted)).is_ok();
        let is_tagged = || start_of(dir, TAG, SIGNATURE.len() as u64).is_ok_and(|start| start == SIGNATURE);
        let is_cache = self.caches && has(TAG) && is_tagged();
        let is_passage = outer.passages.iter().any(|passage| **passage == *path);
        let (mut ignores, mut passages) = (outer.entering(path, has(REPOSITORY)), Vec::new());
        if self.gitignore && has(GITIGNORE) {
            ignores = ignores.with(dir, Vec::new(), path, events);
        }
        if !is_cache && !is_passage && ignores.files.is_none() {
            return (Vec::new(), ignores);
        }
        let is_left_out = |(name, _): &mut Name| {
            let is_dir = LazyCell::new(|| dir.status(name, false).is_ok_and(|status| status.is_dir()));
            let (child, is_dir) = (join(path, name), || *is_dir);
            if !(is_passage || (is_cache && name[..] != *TAG) || ignores.ignore(&child, &is_dir))
                || exclusions.is_some_and(|it| it.takes_back(&child, is_dir))
            {
                return false;
            }
            let leads_back = exclusions.is_some_and(|it| it.leads_back(&child, is_dir));
            passages.extend(leads_back.then(|| child.into()));
            !leads_back
        };
        let left_out = names.extract_if(.., is_left_out).map(|(name, _)| join(path, &name).into()).collect();
        (left_out, Ignores { passages, ..ignores })
    }
}
