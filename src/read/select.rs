//! Which entries are wanted: by name, by pattern, and not excluded.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use super::pattern::{Pattern, PatternSet, Placed, is_pattern};
use crate::format::path::{lineage, relative};
use crate::{Error, ErrorKind, Result};

/// A choice of entries. It starts as all of them.
///
/// In a pattern `*` and `?` also match `/`; `**/`, `[a-z]` and `{a,b}` work as in a shell, and `\` escapes.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    include: Vec<Vec<u8>>,
    exclude: Vec<Placed>,
    /// What follows `*/` in the exclusions that start so.
    after_dot: Vec<Placed>,
    compiled: Arc<OnceLock<Result<Arc<Exclusions>>>>,
}

#[derive(Debug)]
struct Exclusions {
    always: PatternSet,
    after_dot: PatternSet,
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

    /// Leaves out what matches the pattern or has it for its name, and all below. It may match from
    /// any component on, unless it starts with `/` or `./`.
    pub fn exclude(mut self, pattern: impl AsRef<[u8]>) -> Result<Self> {
        let typed = pattern.as_ref();
        let (text, dropped) = relative(typed);
        let anywhere = dropped.is_empty() && !typed.starts_with(b"./");
        let mut patterns = Pattern::parse(&text).map_err(|error| error.at(typed))?;
        patterns.extend(is_pattern(&text).then(|| Pattern::literal(&text)));
        self.exclude.extend(patterns.into_iter().map(|pattern| pattern.placed(anywhere)));
        if let Some(rest) = text.strip_prefix(b"*/").filter(|rest| anywhere && !rest.starts_with(b"*")) {
            self.after_dot.extend(Pattern::parse(rest)?.into_iter().map(|pattern| pattern.placed(false)));
        }
        self.compiled = Arc::default();
        Ok(self)
    }

    pub(crate) fn matcher(&self) -> Result<Matcher> {
        let compile = || {
            let (always, after_dot) = (self.exclude.clone(), self.after_dot.clone());
            Ok(Exclusions { always: PatternSet::new(always)?, after_dot: PatternSet::new(after_dot)? }.into())
        };
        let exclusions = self.compiled.get_or_init(compile).clone()?;
        let (mut names, mut unused, mut patterns, mut sources) =
            (HashMap::new(), Vec::new(), Vec::new(), Vec::new());
        for typed in &self.include {
            let name = relative(typed).0;
            if names.contains_key(&name) {
                continue;
            }
            // A bad pattern is still a name.
            for pattern in is_pattern(&name).then(|| Pattern::parse(&name).ok()).flatten().unwrap_or_default()
            {
                patterns.push(pattern.placed(false));
                sources.push(Some(name.clone()));
            }
            names.insert(name, unused.len());
            unused.push(Some(typed.clone()));
        }
        Ok(Matcher { names, patterns: PatternSet::new(patterns)?, sources, unused, exclusions })
    }
}

/// A selection at work: it remembers which of its names have selected something.
pub struct Matcher {
    names: HashMap<Vec<u8>, usize>,
    patterns: PatternSet,
    /// The name that each pattern comes from, until it turns out to be only a name.
    sources: Vec<Option<Vec<u8>>>,
    /// Each name as typed, until it selects something.
    unused: Vec<Option<Vec<u8>>>,
    exclusions: Arc<Exclusions>,
}

impl Matcher {
    /// The names, if only plain names select.
    pub fn plain_names(&self) -> Option<impl Iterator<Item = &[u8]>> {
        let plain = self.sources.iter().all(Option::is_none) && !self.names.is_empty();
        plain.then(|| self.names.keys().map(Vec::as_slice))
    }

    /// Stops treating as patterns the names that an entry really has.
    pub fn prefer_names(&mut self, exists: impl Fn(&[u8]) -> bool) {
        self.sources.iter_mut().for_each(|source| drop(source.take_if(|name| exists(name))));
    }

    pub fn excludes(&self, path: &[u8]) -> bool {
        self.exclusions.always.matching(path).next().is_some()
    }

    /// Whether a pattern that starts with `*/` would exclude `./path`, as it does for tar.
    pub fn excludes_after_dot(&self, path: &[u8]) -> bool {
        self.exclusions.after_dot.matching(path).next().is_some()
    }

    pub fn selects(&mut self, path: &[u8]) -> bool {
        let mut selected = self.names.is_empty();
        let matching = self.patterns.matching(path).filter_map(|number| self.sources[number].as_deref());
        for name in matching.chain(lineage(path)).chain([&[][..]]).take_while(|_| !self.names.is_empty()) {
            if let Some(&at) = self.names.get(name) {
                (self.unused[at], selected) = (None, true);
            }
        }
        selected && !self.excludes(path)
    }

    /// A failure for each name that has selected nothing.
    pub fn unused(&self) -> impl Iterator<Item = Error> {
        self.unused.iter().flatten().map(|name| {
            let nor = Pattern::parse(name).err().map(|error| format!(", and a {error}")).unwrap_or_default();
            Error::new(ErrorKind::NotFound, format!("not in the archive{nor}")).at(name)
        })
    }
}
