//! The earlier state that the disk is compared with. For a backup, that is the last state of its own job.

use std::sync::{Arc, OnceLock};

use lzar_base::{Entry, EntryKind, Error, Hash, Result};
use lzar_format::{Job, Losses, Scope};

use super::compare::StoredHashes;
use super::last_state::Base;
use super::tree::{Row, Tree};
use crate::read::entries::losses;
use crate::read::jobs;
use crate::read::jobs::{job_in, overlap};
use crate::write::ingest::Content;

pub struct Former {
    pub entries: Arc<Tree>,
    /// Where it stands among the archive's states. `None` if there is no state to compare with.
    pub position: Option<usize>,
    pub digest: Hash,
    pub losses: Losses,
    /// Its own scope, or else that of the state that it adds to.
    pub scope: Scope,
    /// False if it was made from other files, which only happen to have the same names.
    pub is_own: bool,
    base: Arc<Base>,
    hashes: OnceLock<StoredHashes>,
}

impl Former {
    /// The archive's last state.
    pub fn last(base: &Arc<Base>) -> Result<Self> {
        let states = base.archive.finished();
        let since = states.iter().rposition(|state| state.begin.is_backup).unwrap_or(0);
        let scope = jobs::find_scope(&base.archive, states[since..].iter().rev(), Some)?.unwrap_or_default();
        let digest =
            states.last().map_or(Ok(None), |last| last.digest(&base.archive.reader))?.unwrap_or_default();
        let (entries, losses) = (base.entries.clone(), base.losses.clone());
        let (position, base, hashes) = (states.len().checked_sub(1), base.clone(), OnceLock::new());
        Ok(Self { entries, position, digest, losses, scope, is_own: true, base, hashes })
    }

    /// The last state of `job`. Failing that, it is the last state with some of the same files, and then the archive's
    /// last. `roots` are the job's stored paths.
    pub fn of_job(base: &Arc<Base>, job: &Job, roots: &[Box<[u8]>]) -> Result<Self> {
        let (archive, states, name) = (&base.archive, base.archive.finished(), job.name());
        let (mut last, mut related, in_repository) = (Self::last(base)?, None, archive.survey.is_some());
        if in_repository {
            last = Self {
                position: None,
                digest: Hash::default(),
                scope: Scope::default(),
                is_own: false,
                ..last
            };
        }
        if job_in(&last.scope).is_some_and(|its| its.name() == name) {
            return Ok(last);
        }
        for (at, scope) in (0..states.len()).rev().zip(jobs::scopes(archive, states.iter().rev())) {
            let is_trusted = !in_repository
                || states[at].is_vouched_for
                || !archive.reader.options.keys.demand_signatures();
            let scope = base
                .optional(scope)
                .flatten()
                .or_else(|| in_repository.then(Scope::default))
                .filter(|_| is_trusted);
            let Some((its, scope)) = scope.and_then(|scope| {
                Some((job_in(&scope).or_else(|| in_repository.then(Job::default))?, scope))
            }) else {
                continue;
            };
            if its.name() == name {
                related = Some((at, scope));
                break;
            }
            let shares_files = || match its.host.is_empty() {
                true => overlap(&scope.roots, roots),
                false => its.host == job.host && overlap(&its.paths, &job.paths),
            };
            if related.is_none() && shares_files() {
                related = Some((at, scope));
            }
        }
        let Some((at, scope)) = related else {
            return base
                .events
                .proceed()
                .map(|()| Self { is_own: last.is_own && last.scope.job.is_none(), ..last });
        };
        let at =
            at + states[at + 1..].iter().take_while(|state| !state.begin.is_backup && !in_repository).count();
        if at + 1 == states.len() && !in_repository {
            return Ok(Self { scope, ..last });
        }
        let (then, strict) = (archive.at_position(at)?, base.events.silent());
        let states = then.states()?;
        let entries: Arc<Tree> = match Tree::load(&then, states, &strict) {
            // A prune has dropped it meanwhile, so the job has a later state.
            Err(error) if error.is_gone() && in_repository => return Ok(last),
            entries => entries?.into(),
        };
        base.trusted.vouch_for(base, &states[at], &entries);
        let digest = states[at].digest(&then.reader)?.ok_or_else(|| Error::damaged("an end record is lost"));
        match strict.outcome().and(digest) {
            Ok(digest) => {
                let losses = losses::in_force(&then.reader, states)?;
                Ok(Self { entries, position: Some(at), digest, losses, scope, is_own: true, ..last })
            }
            Err(error) => {
                base.events.fail(error.adding("see `lzar repair`"));
                Ok(Self { is_own: false, ..last })
            }
        }
    }

    /// The file at `path`, unless it is not whole or its content is known to be damaged.
    pub fn sound_file(&self, path: &[u8]) -> Option<Entry> {
        let is_sound =
            |old: &Entry| old.kind == EntryKind::File && old.whole && !self.base.health.is_hurt(old);
        self.entries.find(path).filter(is_sound)
    }

    /// The entries at and below `path` that may stand in for what is there now.
    pub fn own_within(&self, path: &[u8]) -> &[Row] {
        if self.is_own { self.entries.within(path) } else { &[] }
    }

    /// Whether `content` is that of `old`, one of the entries.
    pub fn has_content(&self, old: &Entry, content: &mut dyn Content) -> bool {
        self.hashes
            .get_or_init(|| StoredHashes::new(self.entries.clone(), &self.base))
            .matches(old, content, &self.base)
    }
}
