//! The options of a scan.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar_base::Result;
use lzar_core::options::{Options, repositories_in};
use lzar_core::output::Site;
use lzar_core::read::entries::Selection;
use lzar_format::Scope;

use super::ignore_rules::IgnoreRules;
use super::item::Root;
use crate::scan::full_paths;

/// Where version control systems keep their records.
const VCS: [&str; 10] = [".git", ".hg", ".svn", ".bzr", ".jj", ".pijul", "_darcs", "CVS", "RCS", "SCCS"];

const CACHE: &str = "it is lzar's own cache";

/// The folder of stamps in a cache directory.
pub fn stamps_in(cache: &Path) -> PathBuf {
    cache.join("stamps")
}

/// Which files on disk are taken, and what of them.
#[derive(Clone, Debug)]
pub struct ScanOptions {
    pub(crate) base: PathBuf,
    #[doc(hidden)]
    pub exclude: Selection,
    pub(crate) one_file_system: bool,
    pub(crate) dereference: bool,
    #[doc(hidden)]
    pub xattrs: bool,
    pub(crate) recurse: bool,
    pub(crate) sync: bool,
    pub(crate) measure: bool,
    pub(crate) cache: Option<PathBuf>,
    /// The folders that are never taken, each with why.
    pub(crate) spared: Vec<(PathBuf, &'static str)>,
    pub(crate) reread: bool,
    pub(crate) ignoring: IgnoreRules,
    #[doc(hidden)]
    pub allow_empty: bool,
}

impl Default for ScanOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl ScanOptions {
    /// Everything, from the working directory, with symlinks as links.
    pub fn new() -> Self {
        Self {
            base: ".".into(),
            exclude: Selection::new(),
            one_file_system: false,
            dereference: false,
            xattrs: true,
            recurse: true,
            sync: false,
            measure: false,
            cache: None,
            spared: Vec::new(),
            reread: false,
            ignoring: IgnoreRules::default(),
            allow_empty: false,
        }
    }

    /// The directory that paths start from. It is not part of the stored names.
    #[must_use]
    pub fn base(self, directory: impl AsRef<Path>) -> Self {
        Self { base: directory.as_ref().to_owned(), ..self }
    }

    /// Leaves out the stored names that match, as [`Selection::exclude`] does. The pattern may also be a full path on
    /// disk. With `!`, it also takes back what [`gitignore`](Self::gitignore) and the like leave out.
    pub fn exclude(self, pattern: impl AsRef<[u8]>) -> Result<Self> {
        Ok(Self { exclude: self.exclude.exclude(pattern)?, ..self })
    }

    /// Leaves out the records of version control systems: `.git`, `.hg`, `.svn` and the like. Files such as
    /// `.gitignore` stay.
    #[must_use]
    pub fn exclude_vcs(self) -> Self {
        Self { exclude: self.exclude.imply(&VCS).expect("they are plain names"), ..self }
    }

    /// Whether a directory with a valid `CACHEDIR.TAG` is stored with only that file in it.
    #[must_use]
    pub fn exclude_caches(self, caches: bool) -> Self {
        Self { ignoring: IgnoreRules { caches, ..self.ignoring }, ..self }
    }

    /// Whether to leave out what `.gitignore` files ignore: those in the trees, and those above a tree up to the top
    /// of its repository.
    #[must_use]
    pub fn gitignore(self, gitignore: bool) -> Self {
        Self { ignoring: IgnoreRules { gitignore, ..self.ignoring }, ..self }
    }

    /// Whether a backup goes on although a path is missing, or a directory has become empty.
    #[must_use]
    pub fn allow_empty(self, allow_empty: bool) -> Self {
        Self { allow_empty, ..self }
    }

    /// Lets the exclusions match by full path what lies at and below `roots`.
    pub(crate) fn with_full_paths(&self, roots: &[Arc<Root>]) -> Self {
        let exclude = full_paths::with_full_paths(self.exclude.clone(), &[(&self.base, roots)], 0);
        Self { exclude, ..self.clone() }
    }

    /// Adds to a scope how this scan looks at the disk.
    pub(crate) fn record_in(&self, scope: &mut Scope) {
        scope.exclude(self.exclude.exclusions());
        scope.excludes_caches |= self.ignoring.caches;
        scope.obeys_gitignore |= self.ignoring.gitignore;
        scope.lacks_xattrs |= !self.xattrs;
        scope.one_file_system |= self.one_file_system;
        scope.dereferences |= self.dereference;
    }

    /// Also looks at the disk as the scan that made `scope` did.
    pub(crate) fn within(mut self, scope: &Scope) -> Result<Self> {
        self.ignoring.caches |= scope.excludes_caches;
        self.ignoring.gitignore |= scope.obeys_gitignore;
        self.xattrs &= !scope.lacks_xattrs;
        self.one_file_system |= scope.one_file_system;
        self.dereference |= scope.dereferences;
        Ok(Self { exclude: self.exclude.within(&scope.patterns)?, ..self })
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

    /// Whether a second walk runs ahead, to send [`Event::Total`](lzar_base::Event::Total).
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
        let (stamps, copies) = (stamps_in(directory.as_ref()), repositories_in(directory.as_ref()));
        let spared = self.spared.into_iter().chain([(stamps.clone(), CACHE), (copies, CACHE)]).collect();
        Self { cache: Some(stamps), spared, ..self }
    }

    /// Also leaves out the folder of the archive at `site`, and the cache of `options`.
    pub(crate) fn sparing(mut self, site: &Site, options: &Options) -> Self {
        self.spared.extend(site.own_folder.clone().map(|folder| (folder, "it is the archive itself")));
        self.spared.extend(options.cache.clone().map(|folder| (folder, CACHE)));
        self
    }

    /// Whether an addition ignores stamps and hash lists, and reads every file and the stored blocks. That finds
    /// damaged blocks, and writes that change no timestamp, such as some through a memory map.
    #[must_use]
    pub fn reread(self, reread: bool) -> Self {
        Self { reread, ..self }
    }
}
