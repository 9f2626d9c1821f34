//! Prunes a repository in place, while others write to it.

mod plan;
mod scrub;
mod sweep;

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use lzar_base::text::show_date;
use lzar_base::{Advice, Error, ErrorKind, Result};
use lzar_format::Job;
use lzar_format::repository::{Name, Section};

use self::plan::{Plan, Policy};
pub(super) use self::sweep::{condemn, describe_the_rest, sweep};
use super::commit::{publish, rescue, until_settled};
use super::needs::Roots;
use super::new_object::ObjectMaker;
use super::packs::PackWriter;
use super::survey::Survey;
use super::thin::thin;
use crate::read::Archive;
use crate::read::entries::Selection;
use crate::read::layout::State;
use crate::write::prune::{Fate, PruneOptions};

const USUAL_GRACE: Duration = Duration::from_secs(24 * 3600);

/// What a prune has left.
pub struct Freed {
    /// The length of all objects before and after, and of those that are left condemned.
    pub earlier_bytes: u64,
    pub bytes: u64,
    pub condemned_bytes: u64,
}

/// The states that go, by their identities. Each has that of the last state that stays in its job, if any does.
struct Dropped(HashMap<Option<Name>, Option<Name>>);

impl Dropped {
    fn of(states: &[State], fates: &[Fate], jobs: &[Job]) -> Self {
        let all =
            || states.iter().zip(fates).zip(jobs).map(|((it, fate), job)| (it, fate.number, job.name()));
        let kept = all().filter(|(_, number, _)| number.is_some());
        let last = HashMap::<_, _>::from_iter(kept.map(|(state, _, job)| (job, state.begin.identity)));
        let dropped = all().filter(|(_, number, _)| number.is_none());
        Self(
            dropped
                .map(|(state, _, job)| (state.begin.identity, last.get(&job).copied().flatten()))
                .collect(),
        )
    }

    fn kept<'a>(&self, survey: &'a Survey) -> Vec<&'a State> {
        survey.states.iter().filter(|state| !self.0.contains_key(&state.begin.identity)).collect()
    }

    /// Removes the dropped states, and the old revisions of all. The survey must have found the kept ones safe.
    fn remove(&self, survey: &Survey) -> Result<()> {
        let present = HashSet::<_>::from_iter(survey.states.iter().map(|state| state.begin.identity));
        if self
            .0
            .iter()
            .any(|(state, last)| present.contains(state) && last.is_some() && !present.contains(last))
        {
            let why = "a state that was to stay has been removed meanwhile, so none was dropped; try again";
            return Err(Error::new(ErrorKind::Exists, why));
        }
        let objects = &survey.repository.objects;
        survey.superseded.iter().try_for_each(|state| objects.remove(state.object()))?;
        let dropped = survey.states.iter().filter(|state| self.0.contains_key(&state.begin.identity));
        objects.each(dropped.map(State::object).collect(), |object| objects.remove(object)).map(drop)
    }
}

/// Fails if a state or a condemnation cannot be read, since nothing then tells what may be deleted.
pub(super) fn require_all_known(survey: &Survey) -> Result<()> {
    let faults = survey.faults_in(Section::States).chain(survey.faults_in(Section::Condemned));
    let unreadable = survey.all_states().filter_map(|state| state.unreadable.as_ref());
    faults.chain(unreadable).next().cloned().map_or(Ok(()), Err)
}

pub(super) fn not_whole() -> Error {
    Error::damaged("a state that stays needs a pack that is missing")
}

/// Drops the states that have no new number in `fates`, removes what `exclude` excludes from the others, and frees space.
pub fn prune(
    archive: &Archive,
    (fates, jobs): (&[Fate], &[Job]),
    exclude: &Selection,
    rules: &PruneOptions,
) -> Result<Freed> {
    let (first, options) = (archive.own_survey(), &archive.reader.options);
    let (repository, scrubs) = (&first.repository, rules.scrubs());
    let (objects, dropped) = (&repository.objects, Dropped::of(&first.states, fates, jobs));
    if options.keys.has_recipients() || options.keys.decrypts {
        let why = "a repository's secrets cannot be changed in place; give a new location";
        return Err(Error::invalid(why).advising(Advice::NewLocation));
    }
    let earlier_bytes = objects.known().iter().map(|it| it.len).sum();
    objects.store.require_writable().and_then(|()| archive.reader.keyring.may_read_blocks())?;
    require_all_known(first)?;
    objects.grant(crate::output::from_archive::access_to_copies(archive));
    let mut packs = PackWriter::new(first, ObjectMaker::like(first.states.last(), repository)?);
    if !first.passed_over.is_empty() && Survey::take(repository)?.agrees_with(&first.findings.listed) {
        first.passed_over.iter().try_for_each(|state| objects.remove(state.object()))?;
    }
    // Dropping states touches no signature, so the states are written again only if that is all that was asked for.
    let resigns = (options.keys.drops_signatures || options.keys.adopts())
        && fates.iter().all(|it| it.reasons == ["all"]);
    let revise = || scrub::scrub(archive, (fates, jobs), (exclude, rules.purges));
    let tainted = (scrubs || resigns).then(revise).transpose()?.filter(|_| scrubs);
    if options.dry_run {
        return Ok(Freed { earlier_bytes, bytes: earlier_bytes, condemned_bytes: 0 });
    }
    let grace = rules.grace.unwrap_or(if scrubs { Duration::ZERO } else { USUAL_GRACE });
    let (now, grace) = (sweep::clock(&packs)?, i64::try_from(grace.as_millis()).unwrap_or(i64::MAX));
    let (mut policy, mut roots) = (Policy { now, grace, tainted, spares_content: false }, Roots::default());
    let retired = loop {
        match retire(&dropped, &policy, &mut roots, &mut packs) {
            Err(error) if error.advice() == Some(Advice::Thaw) && !scrubs && !policy.spares_content => {
                options
                    .events()
                    .note("content lies in cold storage, so only packs that are wholly unused go");
                policy.spares_content = true;
            }
            retired => break retired?,
        }
    };
    let own = condemn(&retired, &packs)?;
    let ripe = first.findings.condemnations.iter().map(|(listed, _)| listed);
    let ripe = ripe.filter(|it| grace == 0 || now.saturating_sub(it.stored_at) >= grace).map(|it| it.name());
    let ripe = HashSet::from_iter(ripe.chain(own.filter(|_| grace == 0)));
    // Only a survey that began after a state was seen shows whether that state is whole.
    let survey = until_settled(&mut packs, |survey, packs| {
        require_all_known(&survey)?;
        let is_safe = roots.with(&survey, &dropped.kept(&survey), |needs| {
            rescue(&survey, needs, packs).map(|is_safe| is_safe.then_some(()))
        });
        Ok(is_safe?.map(|()| survey))
    });
    dropped.remove(&*survey?.ok_or_else(not_whole)?)?;
    let swept = sweep(&ripe, now, &mut roots, &mut packs);
    publish(repository);
    objects.tidy_cache();
    let survey = swept?;
    objects.remove_unfinished(if scrubs {
        i64::MAX
    } else {
        now.saturating_sub(grace.max(sweep::LEAST_LIFE))
    })?;
    let condemned = survey.stock.packs.iter().filter(|it| it.is_condemned).map(|it| it.listed.object);
    let (known, condemned) = (objects.known(), HashSet::<_>::from_iter(condemned));
    let condemned_bytes = known.iter().filter(|it| condemned.contains(&it.object)).map(|it| it.len).sum();
    if scrubs {
        scrub::require_absent(&survey, exclude)?;
    }
    if scrubs && condemned_bytes > 0 {
        let due = show_date(now.saturating_add(grace) / 1000 + 1);
        let why = format!(
            "the removed bytes stay in condemned packs until a prune after {due} with this time of grace"
        );
        options.events().warn(why);
    }
    Ok(Freed { earlier_bytes, bytes: known.iter().map(|it| it.len).sum(), condemned_bytes })
}

/// Chooses the packs that go, and copies out of them what the kept states need.
fn retire(
    dropped: &Dropped,
    policy: &Policy,
    roots: &mut Roots,
    packs: &mut PackWriter,
) -> Result<Vec<Name>> {
    let retired = until_settled(packs, |survey, packs| {
        require_all_known(&survey)?;
        let kept = dropped.kept(&survey);
        roots.with(&survey, &kept, |needs| {
            let Some(Plan { retired, thinned }) = Plan::of(&survey, needs, policy)? else { return Ok(None) };
            let has_thinned = thin((&survey, &survey), &kept, thinned)? > 0;
            let fresh = has_thinned.then(|| Survey::take(&survey.repository)).transpose()?;
            let then = fresh.as_ref().unwrap_or(&survey).condemning(&retired);
            describe_the_rest(&then, packs)?;
            Ok(rescue(&then, needs, packs)?.then_some(retired))
        })
    });
    retired?.ok_or_else(not_whole)
}
