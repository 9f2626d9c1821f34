//! Which entries are wanted: by name, by pattern, and not excluded.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use globset::{Candidate, Glob, GlobBuilder, GlobMatcher, GlobSet};

use crate::format::path::{lineage, relative};
use crate::{Error, ErrorKind, Result};

/// A choice of entries. It starts as all of them.
///
/// In a pattern `*` and `?` also match `/`; `[a-z]` and `{a,b}` work as in a shell, and `\` escapes.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    include: Vec<Vec<u8>>,
    exclude: Vec<Glob>,
    /// Exclusions that are not UTF-8, and so no patterns, each between slashes.
    exclude_bytes: Vec<Vec<u8>>,
    compiled: Arc<OnceLock<Result<GlobSet>>>,
}

fn glob(pattern: &str) -> Result<Glob, globset::Error> {
    GlobBuilder::new(pattern).backslash_escape(true).build()
}

impl Selection {
    /// Every entry.
    pub fn new() -> Self {
        Self::default()
    }

    /// Selects the entry of this name and all below it. If no entry has the name, it is a pattern.
    /// One that selects nothing is a failure.
    #[must_use]
    pub fn include(mut self, name: impl AsRef<[u8]>) -> Self {
        self.include.push(name.as_ref().to_vec());
        self
    }

    /// Leaves out what matches, and all below it. The pattern may match from any component on, unless
    /// it starts with `/` or `./`.
    pub fn exclude(mut self, pattern: impl AsRef<[u8]>) -> Result<Self> {
        let typed = pattern.as_ref();
        let (pattern, dropped) = relative(typed);
        let Ok(text) = str::from_utf8(&pattern) else {
            self.exclude_bytes.push([b"/", &pattern[..], b"/"].concat());
            return Ok(self);
        };
        let anchored = !dropped.is_empty() || typed.starts_with(b"./");
        glob(text).map_err(|error| Error::invalid(format!("bad pattern: {}", error.kind())).at(typed))?;
        for before in ["", "*/"].iter().take(if anchored { 1 } else { 2 }) {
            self.exclude
                .extend(["", "/*"].iter().filter_map(|after| glob(&format!("{before}{text}{after}")).ok()));
        }
        self.compiled = Arc::default();
        Ok(self)
    }

    pub(crate) fn matcher(&self) -> Result<Matcher> {
        let compile =
            || GlobSet::new(&self.exclude).map_err(|error| Error::invalid(format!("bad pattern: {error}")));
        let exclude = self.compiled.get_or_init(compile).clone()?;
        let mut matcher =
            Matcher { exclude, exclude_bytes: self.exclude_bytes.clone(), ..Matcher::default() };
        for typed in &self.include {
            let name = relative(typed).0;
            if matcher.names.contains_key(&name) {
                continue;
            }
            let text = str::from_utf8(&name).ok().filter(|text| text.contains(['*', '?', '[', '{', '\\']));
            // A pattern too large to compile is still a name.
            if let Some(glob) =
                text.and_then(|text| glob(text).ok()).filter(|glob| GlobSet::new([glob]).is_ok())
            {
                matcher.patterns.push((name.clone(), glob.compile_matcher()));
            }
            matcher.names.insert(name, matcher.unused.len());
            matcher.unused.push(Some(typed.clone()));
        }
        Ok(matcher)
    }
}

/// A selection at work: it remembers which of its names have selected something.
#[derive(Default)]
pub struct Matcher {
    names: HashMap<Vec<u8>, usize>,
    patterns: Vec<(Vec<u8>, GlobMatcher)>,
    /// Each name as typed, until it selects something.
    unused: Vec<Option<Vec<u8>>>,
    exclude: GlobSet,
    exclude_bytes: Vec<Vec<u8>>,
}

impl Matcher {
    /// The names, if only plain names select.
    pub fn plain_names(&self) -> Option<impl Iterator<Item = &[u8]>> {
        (self.patterns.is_empty() && !self.names.is_empty()).then(|| self.names.keys().map(Vec::as_slice))
    }

    /// Stops treating as patterns the names that an entry really has.
    pub fn prefer_names(&mut self, exists: impl Fn(&[u8]) -> bool) {
        self.patterns.retain(|(name, _)| !exists(name));
    }

    pub fn excludes(&self, path: &[u8]) -> bool {
        let contains = |name: &Vec<u8>| memchr::memmem::find(&[b"/", path, b"/"].concat(), name).is_some();
        (!self.exclude.is_empty() && self.exclude.is_match_candidate(&Candidate::from_bytes(path)))
            || self.exclude_bytes.iter().any(contains)
    }

    pub fn selects(&mut self, path: &[u8]) -> bool {
        let mut selected = self.names.is_empty();
        for above in lineage(path).chain([&[][..]]).take_while(|_| !self.names.is_empty()) {
            let matching = self.patterns.iter().filter(|(_, glob)| {
                !above.is_empty() && glob.is_match_candidate(&Candidate::from_bytes(above))
            });
            for name in matching.map(|(name, _)| &name[..]).chain([above]) {
                if let Some(&at) = self.names.get(name) {
                    (self.unused[at], selected) = (None, true);
                }
            }
        }
        selected && !self.excludes(path)
    }

    /// A failure for each name that has selected nothing.
    pub fn unused(&self) -> impl Iterator<Item = Error> {
        self.unused
            .iter()
            .flatten()
            .map(|name| Error::new(ErrorKind::NotFound, "not in the archive").at(name))
    }
}
