//! Repairs a repository in place: restores what parity allows, and then takes the damaged objects out.

use std::collections::HashSet;
use std::sync::Arc;

use lzar_base::work::Spawner;
use lzar_base::{Advice, Entry, Error, ErrorKind, Location, Optional, Result, lock};
use lzar_format::Losses;
use lzar_format::repository::Section;

use super::audit::Audit;
use super::commit::publish;
use super::deposit::Intent;
use super::handle::Repository;
use super::needs::Roots;
use super::new_object::ObjectMaker;
use super::objects::{Holding, Objects};
use super::packs::PackWriter;
use super::prune::{condemn, sweep};
use super::revise::{packer, revise};
use super::stock::Stock;
use super::survey::Survey;
use super::verify::{all_of, check_states, remember_damage};
use crate::output::{from_archive, repository};
use crate::read::layout::State;
use crate::read::memory::LocationRecord;
use crate::read::verify::Report;
use crate::read::{Archive, lookup};
use crate::write::protection::{CopyKind, may_rewrite};

/// Unless it `gives_up`, it does nothing that makes a loss final, since the lost objects may yet be found.
pub fn repair(repository: &Arc<Repository>, gives_up: bool) -> Result<Report> {
    let (objects, (archive, listed)) = (&repository.objects, all_of(repository)?);
    objects.store.require_writable()?;
    objects.grant(if repository.access.is_ok() {
        from_archive::access_to_copies(&archive)
    } else {
        lzar_store::Access::Private
    });
    let mut audit = Audit::of(&archive, listed, &|listed, bytes| objects.put(listed.object, bytes))?;
    let has_healed = !audit.healed.is_empty();
    // What was restored may hold keys, inventories and bases, so all is looked at anew.
    let repository = &match has_healed {
        true => reopened(&objects.location, repository)?,
        false => repository.clone(),
    };
    if has_healed {
        let (archive, listed) = all_of(repository)?;
        audit = Audit::of(&archive, listed, &|_, _| Ok(()))?;
        publish(repository);
    }
    let obstacle = |it: &&Error| !matches!(it.kind(), ErrorKind::Damaged | ErrorKind::MissingCodec);
    audit.problems.iter().find(obstacle).cloned().map_or(Ok(()), Err)?;
    let sound = Report { repairable: has_healed, authenticated: audit.authenticated, ..Report::default() };
    match &repository.access {
        Err(_) if audit.damaged.is_empty() => return Ok(sound),
        Err(lock) => {
            return Err(lock
                .clone()
                .context("parity cannot restore all, and only a key can save what survives"));
        }
        Ok(_) => {}
    }
    remember_damage(&Survey::archive(repository)?, &audit, |_| true);
    let (archive, mut report) = check_states(repository, &audit)?;
    if audit.damaged.is_empty() && !report.is_damaged() {
        return Ok(sound);
    }
    let loses = report.is_damaged();
    report.problems.splice(..0, audit.problems.iter().cloned());
    if loses && !gives_up {
        let events = repository.options.events();
        report.problems.into_iter().for_each(|problem| events.fail(problem));
        let why = "some of it is lost, and stays as it is, since `lzar copy` can still bring it back from another repository";
        return Err(Error::damaged(why).advising(Advice::GiveUpLost));
    }
    archive.reader.keyring.may_read_blocks()?;
    lock(&repository.hidden).clone_from(&audit.records);
    let outcome = take_out(&archive, &audit);
    publish(repository);
    LocationRecord::of(&objects.location, &repository.options).forget_states(&repository.options.events());
    outcome.map(|()| if loses { report } else { Report { repairable: true, ..Report::default() } })
}

fn reopened(location: &Location, like: &Repository) -> Result<Arc<Repository>> {
    let keys = like.options.keys.with_secrets(like.secrets().unwrap_or_default());
    let objects = Objects::new(location, &like.options.with_keys(keys))?;
    objects.look().and_then(|_| Repository::open(objects))
}

/// Writes again each state that is not whole, and then removes every damaged object.
fn take_out(archive: &Archive, audit: &Audit) -> Result<()> {
    let survey = archive.own_survey();
    let (repository, objects) = (&survey.repository, &survey.repository.objects);
    let damaged = |section| audit.damaged.iter().map(|it| it.object).filter(move |it| it.section == section);
    let (mut hurt, silent) = (Vec::new(), repository.options.events().silent());
    for (at, state) in survey.states.iter().enumerate() {
        let is_whole = survey.is_whole(state)?;
        hurt.extend((!is_whole || damaged(Section::States).any(|it| it == state.object())).then_some(at));
    }
    if !hurt.is_empty() {
        may_rewrite(archive, &repository.options, CopyKind::Sealed)?;
        let mut packer = packer((archive, survey), Intent::Revision { scrubs: false }, &Spawner::default())?;
        for &at in &hurt {
            let (mut entries, mut losses) = lookup::salvage(archive, &survey.states[..=at], &silent)?;
            let is_hurt = |entry: &mut Entry| entry.slices().any(|slice| Stock::is_missing(slice.block));
            losses.merge(Losses {
                paths: entries.extract_if(.., is_hurt).map(|it| it.path).collect(),
                ..Losses::default()
            });
            let scope =
                archive.scope_of(&survey.states[at]).optional()?.flatten().and_then(|scope| scope.encode());
            revise(&survey.states[at], entries.into_iter(), (&losses, scope), &mut packer)?;
        }
        packer.commit()?;
    }
    if damaged(Section::Keys).next().is_some() {
        repository.add_slots(&if repository.secrets()?.is_some() {
            repository.slots()?
        } else {
            Vec::new()
        })?;
    }
    let replaced =
        survey.superseded.iter().chain(hurt.iter().map(|&at| &survey.states[at])).map(State::object);
    let others = [Section::States, Section::Keys, Section::Condemned].into_iter().flat_map(damaged);
    replaced.chain(others).try_for_each(|object| objects.remove(object))?;
    let mut packs = PackWriter::new(survey, ObjectMaker::like(survey.states.last(), repository)?);
    let names = Vec::from_iter(damaged(Section::Content).chain(damaged(Section::Metadata)).map(|it| it.name));
    let ripe = HashSet::from_iter(condemn(&names, &packs)?);
    sweep(&ripe, 0, &mut Roots::default(), &mut packs).map(drop)
}

/// Copies all objects to the new location `to`, and repairs them there.
pub fn repair_copy(survey: &Survey, to: &Location) -> Result<Report> {
    let (from, (archive, mut listed)) = (&survey.repository, all_of(&survey.repository)?);
    let objects = repository::writable(to, from_archive::access_to_copies(&archive), &from.options)?;
    if !matches!(objects.look()?, Holding::Nothing) {
        return Err(Error::new(ErrorKind::Exists, "it exists; give a new location").about(to.label()));
    }
    repository::require_room(&objects)?;
    listed.sort_by_key(|it| it.object.section == Section::States);
    listed.iter().try_for_each(|it| objects.put(it.object, from.objects.fetch(it)?))?;
    let copy = reopened(to, from)?;
    repair(&copy, true).inspect(|_| publish(&copy))
}
