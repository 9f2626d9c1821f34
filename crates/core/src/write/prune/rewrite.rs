//! Writes the kept states again, each as its difference from the kept one before it.

use std::collections::{BTreeMap, HashMap};

use lzar_base::work::Pool;
use lzar_base::{BlockId, Error, ErrorKind, Event, Events, Result};
use lzar_format::index::Note;
use lzar_format::{Begin, Job, Losses, Removal, Scope};
use lzar_store::Output;

use super::fates::{Fates, Stored};
use super::moves::Moves;
use super::retention::Fate;
use super::sums::VisitState;
use super::sums::{shared_blocks, sums};
use crate::read::Archive;
use crate::read::entries::{Matcher, Revision, Selection, losses};
use crate::read::jobs::job_in;
use crate::read::layout::{State, covers_a_directory};
use crate::read::log;
use crate::read::verify::Verdict;
use crate::write::copy::{Copier, spread_parity};
use crate::write::live_set::{LiveSet, Unwanted};
use crate::write::options::WriteOptions;
use crate::write::pack::Packer;
use crate::write::plan::WritePlan;
use crate::write::record::Protection;

/// The scope record for a state of this job that is written again. What is excluded now counts as never saved.
pub fn scope_without(
    archive: &Archive,
    (state, job): (&State, &Job),
    selection: &Selection,
) -> Result<Option<Vec<u8>>> {
    let (mut scope, exclude) = (archive.scope_of(state)?.unwrap_or_default(), selection.matcher()?);
    if !scope.roots.is_empty() {
        scope.exclude(selection.exclusions());
    }
    scope.passed.retain(|path| !exclude.excludes(path));
    // Its job may follow from a neighbour that is dropped, or from entries that are removed.
    if job_in(&scope).is_none() {
        scope.job = Some(job.clone()).filter(|job| *job != Job::default());
    }
    Ok(scope.encode().filter(|_| scope != Scope::default()))
}

/// What the kept states of an archive hold and use.
pub struct Rewrite<'a> {
    archive: &'a Archive,
    is_kept: Vec<bool>,
    selection: &'a Selection,
    exclude: Matcher,
    live: LiveSet,
    unwanted: Option<Unwanted>,
    /// For each block in use, the position of the first state that uses it.
    first_uses: BTreeMap<BlockId, usize>,
    jobs: &'a [Job],
}

impl<'a> Rewrite<'a> {
    /// `archive` must be unabridged: each state read from its own records, not from a history. `selection` has the
    /// exclusions.
    pub fn new(
        archive: &'a Archive,
        (fates, jobs): (&[Fate], &'a [Job]),
        (selection, purges): (&'a Selection, bool),
        events: &Events,
    ) -> Result<Self> {
        let is_kept = fates.iter().map(|fate| fate.number.is_some()).collect();
        let exclude = selection.matcher()?;
        let (live, unwanted, first_uses) = Default::default();
        let rewrite = Self { archive, is_kept, selection, exclude, live, unwanted, first_uses, jobs };
        let unwanted =
            rewrite.excludes().then(|| Unwanted::find(archive, &rewrite.exclude, events)).transpose()?;
        let (mut live, mut first_uses, mut has_entries) = (LiveSet::default(), BTreeMap::new(), false);
        rewrite.each_kept(events, |at, revisions| {
            has_entries |= !revisions.is_empty();
            for entry in revisions.iter().filter_map(|revision| revision.after.as_ref()) {
                live.add(entry);
                entry.slices().for_each(|slice| _ = first_uses.entry(slice.block).or_insert(at));
                unwanted.iter().for_each(|unwanted| unwanted.warn_if_shared(entry, events));
            }
            Ok(())
        })?;
        if rewrite.excludes() && !has_entries {
            return Err(Error::new(
                ErrorKind::Io,
                "no entry would be left in any state, so nothing was pruned",
            ));
        }
        let unwanted = purges.then(|| Unwanted::all_but(live.clone())).or(unwanted);
        Ok(Self { live, unwanted, first_uses, ..rewrite })
    }

    fn excludes(&self) -> bool {
        self.selection.exclusions().len() > 0
    }

    fn states(&self) -> &'a [State] {
        self.archive.finished()
    }

    /// Shows `visit` the position of each kept state, and how it differs from the kept one before.
    fn each_kept(
        &self,
        events: &Events,
        mut visit: impl FnMut(usize, Vec<Revision>) -> Result<()>,
    ) -> Result<()> {
        let strict = events.silent();
        log::replay(self.archive, self.states(), &strict, |at, table| {
            strict.outcome()?;
            if !self.is_kept[at] {
                return Ok(());
            }
            let mut revisions = table.take_revisions();
            revisions.retain_mut(|Revision { before, after }| {
                before.take_if(|entry| self.exclude.excludes_entry(entry));
                after.take_if(|entry| self.exclude.excludes_entry(entry));
                before.is_some() || after.is_some()
            });
            visit(at, revisions)
        })
    }

    fn fates(&self, verdict: &Verdict) -> Fates {
        let mut blocks = Vec::new();
        for (state, is_kept) in self.states().iter().zip(&self.is_kept) {
            for place in &state.places {
                if let Note::Block(block) = place.row.note {
                    let (len, base) = (verdict.blocks[&block] as u64, verdict.bases.get(&block));
                    let (is_orphan, is_seekable) = (!is_kept, state.begin.is_seekable);
                    blocks.push(Stored { block, stored: place.row.size, len, base, is_orphan, is_seekable });
                }
            }
        }
        Fates::of(&blocks, self.live.clone(), self.unwanted.as_ref())
    }

    /// For each state, the blocks that it is the first to need. A base comes before its users, and versions of one
    /// base come together.
    fn needs(&self, verdict: &Verdict, fates: &Fates) -> Vec<Vec<BlockId>> {
        let (mut first_uses, mut needs) = (self.first_uses.clone(), vec![Vec::new(); self.is_kept.len()]);
        for (user, &at) in self.first_uses.iter().filter(|(user, _)| !fates.moving.contains(user)) {
            if let Some(base) = verdict.bases.get(user) {
                first_uses.entry(base.block).and_modify(|first| *first = at.min(*first)).or_insert(at);
            }
        }
        let mut earliest = HashMap::new();
        for (version, (base, _)) in &fates.versions {
            let at = first_uses[version];
            earliest.entry(base).and_modify(|first| *first = at.min(*first)).or_insert(at);
        }
        for (block, at) in first_uses {
            needs[fates.versions.get(&block).map_or(at, |(base, _)| earliest[base])].push(block);
        }
        needs.iter_mut().for_each(|blocks| {
            blocks.sort_by_key(|block| (!fates.bases.contains(block), fates.versions.get(block)))
        });
        needs
    }

    /// The plan of each kept state.
    fn plans(&self) -> impl Iterator<Item = Result<WritePlan>> {
        let descent = Some(self.archive.descent().next());
        let begin = |at: usize| {
            let whole_directory = covers_a_directory(&self.states()[..=at]);
            let begin = self.states()[at].begin.clone();
            let is_repeat = begin.is_repeat && at > 0 && self.is_kept[at - 1];
            Begin { points_back: true, whole_directory, is_repeat, descent, ..begin }
        };
        let kept = Vec::from_iter((0..self.is_kept.len()).filter(|&at| self.is_kept[at]));
        let mut begins = Vec::from_iter(kept.iter().copied().map(begin));
        spread_parity(&mut begins);
        let options = &self.archive.reader.options;
        begins.into_iter().zip(kept).map(move |(begin, at)| {
            let mut plan = WritePlan::like(&begin, options)?;
            plan.begin = Begin { identity: self.states()[at].identity(&self.archive.reader)?, ..begin };
            Ok(plan)
        })
    }

    /// Writes the new archive, and gives the packer that can commit it. `verdict` is that of a sound archive.
    pub fn write<'o>(
        &self,
        verdict: &Verdict,
        out: Box<dyn Output + 'o>,
        protection: Protection,
        pool: &Pool,
        events: &Events,
    ) -> Result<Packer<'o>> {
        let (copier, fates) = (Copier::new(self.archive, &verdict.vouched)?, self.fates(verdict));
        let needs = self.needs(verdict, &fates);
        let first_plan = WritePlan::new(&WriteOptions::default(), &self.archive.reader.options)?;
        let mut packer =
            Packer::new(out, None, first_plan, protection, (**pool).clone(), events.progress_only())?;
        let free = needs.iter().flatten().max().map_or(0, |last| last.0.wrapping_add(1));
        packer.write_many_states(BlockId(free))?;
        let (mut plans, mut moves) = (self.plans(), Moves::default());
        let (mut in_force, mut written, mut passed) = (Losses::default(), Losses::default(), 0);
        self.each_kept(events, |at, revisions| {
            packer.begin_with(plans.next().expect("each kept state has a plan")?)?;
            let (moved, copied): (Vec<_>, Vec<_>) =
                needs[at].iter().partition(|block| fates.moving.contains(block));
            moves.pack(
                &moved,
                revisions.iter().filter_map(|it| it.after.as_ref()),
                &fates,
                &copier,
                &mut packer,
            )?;
            for gone in revisions.iter().filter(|revision| revision.after.is_none()) {
                packer.remove(Removal { path: gone.path().into(), tree: false })?;
            }
            for entry in revisions.into_iter().filter_map(|it| it.after) {
                packer.record(moves.follow(entry))?;
            }
            packer.close_catalog()?;
            let places = copied.iter().filter_map(|&block| self.archive.place_of(block).ok());
            let prefetch = self.archive.reader.prefetch(places);
            for block in copied {
                events.proceed()?;
                let place = self.archive.place_of(block)?;
                prefetch.iter().for_each(|prefetch| prefetch.skip_to(place.position));
                copier.block(
                    block,
                    verdict.bases.get(&block).and_then(|base| moves.follow_base(base)),
                    &mut packer,
                )?;
                events.send(Event::Progress(place.row.size));
            }
            let since = &self.states()[std::mem::replace(&mut passed, at + 1)..=at];
            if let Some(recorded) = losses::last_recorded(&self.archive.reader, since)? {
                in_force = recorded;
                in_force.retain(|path| !self.exclude.excludes(path));
            }
            packer.end(
                [&in_force, &written],
                scope_without(self.archive, (&self.states()[at], &self.jobs[at]), self.selection)?,
            )?;
            written.clone_from(&in_force);
            Ok(())
        })?;
        Ok(packer)
    }

    /// Whether `new` has exactly the kept states' entries, with their content. Both archives must have been verified.
    pub fn is_held_by(&self, new: &Archive, events: &Events) -> Result<bool> {
        let kept = |visit: VisitState<'_>| self.each_kept(events, visit);
        let written = |visit: VisitState<'_>| {
            log::replay(new, new.finished(), &events.silent(), |at, table| visit(at, table.take_revisions()))
        };
        let shared = shared_blocks(self.archive, new)?;
        Ok(sums(self.archive, &kept, &shared)? == sums(new, &written, &shared)?)
    }
}
