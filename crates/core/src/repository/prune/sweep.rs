//! Condemns packs, and deletes those whose time has come.

use std::collections::HashSet;
use std::sync::Arc;

use lzar_base::{Advice, Error, ErrorKind, Result};
use lzar_format::Kind;
use lzar_format::repository::{Name, ObjectName, Section};

use super::{not_whole, require_all_known};
use crate::repository::audit::check_record;
use crate::repository::commit::{rescue, until_settled};
use crate::repository::needs::{Needs, Roots};
use crate::repository::packs::PackWriter;
use crate::repository::start::CLAIM_LIFE;
use crate::repository::survey::Survey;

/// A condemnation stays for at least this many milliseconds, since an upload that is tried again could bring a pack back.
pub const LEAST_LIFE: i64 = 3_600_000;

fn store(names: &[Name], packs: &PackWriter) -> Result<ObjectName> {
    let mut new = packs.maker.plain(Section::Condemned)?;
    new.add_table(Kind::CONDEMNATION, names.iter().flat_map(|name| name.0).collect())?;
    let (object, bytes) = new.finish()?;
    packs.repository.objects.put(object, bytes).map(|()| object)
}

/// Gives the name of the condemnation, unless there was nothing to condemn.
pub fn condemn(names: &[Name], packs: &PackWriter) -> Result<Option<Name>> {
    (!names.is_empty()).then(|| store(names, packs).map(|object| object.name)).transpose()
}

/// The store's time, in milliseconds.
pub fn clock(packs: &PackWriter) -> Result<i64> {
    let (objects, probe) = (&packs.repository.objects, store(&[], packs)?);
    let listed = objects.list(Section::Condemned)?.into_iter().find(|it| it.object == probe);
    objects.remove(probe)?;
    listed
        .map(|it| it.stored_at)
        .ok_or_else(|| Error::io("the store does not list an object that it has just taken"))
}

/// Copies the inventory of each content pack that stays, unless a metadata pack that stays has that.
pub fn describe_the_rest(survey: &Survey, packs: &mut PackWriter) -> Result<()> {
    let staying = survey.stock.packs.iter().filter(|pack| !pack.is_condemned);
    let described = HashSet::<_>::from_iter(staying.clone().flat_map(|pack| &pack.describes));
    let content = staying.filter(|it| it.listed.object.section == Section::Content);
    let mut inventories =
        content.filter_map(|pack| pack.inventory.as_ref()).filter(|it| !described.contains(&it.pack));
    inventories.try_for_each(|inventory| packs.describe(inventory))
}

/// Reads each record that takes the place of one in a `doomed` pack, which may be the last sound copy.
fn check_successors(survey: &Arc<Survey>, needs: &Needs, doomed: &HashSet<Name>) -> Result<()> {
    let (stock, archive) = (&survey.stock, survey.as_archive());
    let is_doomed = |&number: &_| doomed.contains(&stock.pack(number).listed.name());
    let succeeds =
        |&number: &_| stock.holders(stock.item(number).kind, stock.address(number)).iter().any(is_doomed);
    let successors = needs.usage(stock).used.into_keys().filter(succeeds).collect();
    survey
        .repository
        .objects
        .each(successors, |number| match check_record(&archive, number) {
            Err(error) if error.advice() == Some(Advice::Thaw) || error.kind() == ErrorKind::MissingCodec => {
                Ok(())
            }
            outcome => outcome,
        })
        .map(drop)
}

/// Deletes the packs of the `ripe` condemnations, which must have been seen before this call. Gives the last survey.
pub fn sweep(
    ripe: &HashSet<Name>,
    now: i64,
    roots: &mut Roots,
    packs: &mut PackWriter,
) -> Result<Arc<Survey>> {
    let doomed_in = |survey: &Survey| {
        let condemnations = survey.findings.condemnations.iter().filter(|(it, _)| ripe.contains(&it.name()));
        HashSet::from_iter(condemnations.flat_map(|(_, names)| names.iter().copied()))
    };
    let survey = until_settled(packs, |survey, packs| {
        require_all_known(&survey)?;
        let written = packs.written;
        roots.with(&survey, &Vec::from_iter(survey.all_states()), |needs| {
            describe_the_rest(&survey, packs)?;
            // What has been rescued is checked by the next survey.
            match rescue(&survey, needs, packs)? && packs.written == written {
                true => check_successors(&survey, needs, &doomed_in(&survey)).map(|()| Some(survey.clone())),
                false => Ok(None),
            }
        })
    });
    let survey = survey?.ok_or_else(not_whole)?;
    let (objects, doomed) = (&survey.repository.objects, doomed_in(&survey));
    for section in [Section::Content, Section::Metadata] {
        let packs = survey.stock.packs.iter().map(|pack| pack.listed.object);
        let packs = packs.filter(|it| it.section == section && doomed.contains(&it.name));
        objects.each(packs.collect(), |pack| objects.remove(pack))?;
    }
    let condemnations = survey.findings.condemnations.iter().map(|(listed, _)| *listed);
    let spent = condemnations.filter(|it| ripe.contains(&it.name()) && now - it.stored_at >= LEAST_LIFE);
    let claims = objects.list(Section::Claims)?.into_iter().filter(|it| now - it.stored_at > CLAIM_LIFE);
    objects.each(spent.chain(claims).collect(), |listed| objects.remove(listed.object))?;
    Ok(survey)
}
