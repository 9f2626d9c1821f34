//! Writes a state of one archive into another, whose blocks are its own.

use std::collections::HashSet;
use std::sync::Arc;

use lzar_base::{Entry, Hash, Result};
use lzar_crypto::Secrets;
use lzar_format::repository::Name;
use lzar_format::{Begin, Job, Standing};

use super::account::removals;
use super::archiver::Archiver;
use super::base::{Base, Tree};
use super::options::WriteOptions;
use super::pack::{Op, Target};
use super::prune::scope_without;
use crate::options::Options;
use crate::read::entries::{Selection, losses};
use crate::read::layout::covers_a_directory;
use crate::read::memory::Mark;
use crate::read::{Archive, lookup};
use crate::transfer::{EntrySink, transfer};

/// The states of an archive, as they are to be copied.
pub struct Original<'a> {
    /// It is unabridged.
    pub archive: Archive,
    pub jobs: Vec<Job>,
    pub identities: Vec<Option<Name>>,
    /// Has the exclusions.
    pub selection: &'a Selection,
}

/// What is known of a state once it has been copied.
pub struct Replica {
    pub mark: Mark,
    pub bytes: u64,
    /// The commitment to the secrets, if they are new.
    pub drawn: Option<Hash>,
    pub secrets: Option<Arc<Secrets>>,
    pub base: Option<Arc<Base>>,
}

impl Original<'_> {
    pub fn entries(&self, at: usize) -> Result<Vec<Entry>> {
        let (archive, exclude) = (&self.archive, self.selection.matcher()?);
        let strict = archive.reader.options.events().silent();
        let mut entries = lookup::load(archive, &archive.finished()[..=at], &strict)?;
        entries.retain(|entry| !exclude.excludes_entry(entry));
        strict.outcome().map(|()| entries)
    }

    /// The rank that keeps a state's place among those of any repository. Without any date, it comes after them.
    fn standing(&self, at: usize) -> Option<Standing> {
        let states = self.archive.finished();
        let (first, date) =
            states.iter().enumerate().find_map(|(at, state)| Some((at, state.begin.date?)))?;
        let start = Standing::rank_of(date).saturating_sub(first as u64 + 1);
        let ranks = states[..=at].iter().map(|state| state.begin.date.map_or(0, Standing::rank_of));
        Some(Standing {
            rank: ranks.fold(start, |before, own| own.max(before + 1)).into(),
            ..Standing::default()
        })
    }

    /// Writes the state at position `at`, after `base` if there is one.
    pub fn replicate(
        &self,
        at: usize,
        (target, base): (Target<'_>, Option<Base>),
        write: &WriteOptions,
        options: &Options,
    ) -> Result<Replica> {
        let (archive, states) = (&self.archive, &self.archive.finished()[..=at]);
        let Begin { is_backup, label, date, clamp, standing, .. } = states[at].begin.clone();
        let standing =
            standing.or_else(|| self.standing(at)).filter(|_| matches!(target, Target::Repository(..)));
        let mut archiver =
            Archiver::new(target, base, &write.clone().or_like(&states[at].begin, options), options)?;
        let (identity, whole_directory) = (self.identities[at], covers_a_directory(states));
        archiver.packer.amend_begin(|begin| {
            *begin =
                Begin { is_backup, label, date, clamp, standing, identity, whole_directory, ..begin.clone() };
        });
        archiver.account.job = Some(self.jobs[at].clone());
        archiver.choose_former(&archive.scope_of(&states[at])?.unwrap_or_default().roots)?;
        let changed = self.keep_unchanged(self.entries(at)?, &mut archiver)?;
        archive.require_codecs(&changed)?;
        transfer(archive, &changed, &mut archiver)?;
        let base = archiver.base().cloned();
        let gone = base.iter().flat_map(|base| removals(&base.entries, archiver.paths())).collect::<Vec<_>>();
        gone.into_iter().try_for_each(|removal| archiver.queue(Op::Remove(removal)))?;
        let (mut lost, exclude) = (losses::in_force(&archive.reader, states)?, self.selection.matcher()?);
        lost.retain(|path| !exclude.excludes(path));
        let scope = scope_without(archive, (&states[at], &self.jobs[at]), self.selection)?;
        archiver.flush()?;
        archiver
            .packer
            .end([&lost, &base.as_ref().map(|base| base.losses.clone()).unwrap_or_default()], scope)?;
        let (mark, bytes) = archiver.packer.commit()?;
        let secrets = archiver.packer.encoder().secrets();
        archiver.events().outcome().map(|()| Replica { mark, bytes, drawn: archiver.drawn, secrets, base })
    }

    /// Takes from the copy of an earlier state all that has not changed since, and gives the rest.
    fn keep_unchanged(&self, mut entries: Vec<Entry>, archiver: &mut Archiver<'_>) -> Result<Vec<Entry>> {
        let Some((base, former)) = archiver.base().cloned().zip(archiver.former().cloned()) else {
            return Ok(entries);
        };
        let Some(copy) = former.position.map(|at| &base.archive.finished()[at]) else { return Ok(entries) };
        let identity = copy.identity(&base.archive.reader)?;
        let Some(at) = self.identities.iter().position(|it| it.is_some() && *it == identity) else {
            return Ok(entries);
        };
        let earlier = Tree::from_iter(self.entries(at)?);
        let copy_of = |entry: &Entry| {
            let copy = former.entries.find(entry.path()).filter(|copy| !base.health.is_hurt(copy));
            copy.filter(|_| earlier.find(entry.path()).is_some_and(|old| old.same_file(entry)))
        };
        // The names of one file are copied together.
        let touched =
            HashSet::<_>::from_iter(entries.iter().filter(|it| copy_of(it).is_none()).map(|it| it.link));
        let is_unchanged = |entry: &mut Entry| {
            copy_of(entry).is_some() && (entry.link == 0 || !touched.contains(&entry.link))
        };
        for entry in entries.extract_if(.., is_unchanged) {
            let mut copy = copy_of(&entry).expect("it is unchanged");
            archiver.admit(&mut copy, false).and_then(|_| archiver.queue(Op::Keep(copy)))?;
        }
        Ok(entries)
    }
}
