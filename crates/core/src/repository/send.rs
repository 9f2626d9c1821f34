//! Copies states between repositories that have the same secrets, or none. Nothing is decoded, and signatures stay.

use lzar_base::{BlockId, Error, Event, Result};

use super::commit::{carry, commit, publish};
use super::needs::{Needs, Usage};
use super::new_object::ObjectMaker;
use super::packs::PackWriter;
use super::stock::Stock;
use super::survey::Survey;
use crate::read::layout::State;

/// Whether `to` has a safe record that gives all that is used of one in `from`.
fn is_covered(number: BlockId, usage: &Usage, from: &Stock, to: &Stock) -> bool {
    let item = from.item(number);
    let covers = |&other: &BlockId| {
        let (mut ranges, its) = (usage.used[&number].iter().flat_map(|it| item.origins(it)), to.item(other));
        to.is_safe(other)
            && (its.base.is_none() || !usage.bases.contains(&number))
            && ranges.all(|range| its.find_all(range).is_some())
    };
    to.holders(item.kind, from.address(number)).iter().any(covers)
}

/// Gives the number of bytes that were sent.
pub fn send(from: &Survey, states: &[&State], to: &Survey) -> Result<u64> {
    let (Some(last), mut needs) = (states.last(), Needs::default()) else { return Ok(0) };
    let (repository, events) = (&to.repository, to.repository.options.events());
    needs.add_states(from, states.iter().copied())?;
    let usage = needs.clone().beyond(&to.stock).usage(&from.stock);
    if usage.is_short {
        return Err(Error::damaged(
            "a pack that the states need is missing, so nothing was copied (see `lzar verify`)",
        ));
    }
    let missing = Vec::from_iter(
        usage.used.keys().copied().filter(|&it| !is_covered(it, &usage, &from.stock, &to.stock)),
    );
    let size = missing.iter().map(|&number| from.stock.item(number).size).sum();
    events.send(Event::Total(size));
    if repository.options.dry_run {
        return Ok(size);
    }
    let objects = from
        .repository
        .objects
        .each(states.to_vec(), |state| Ok((state.object(), from.sound_object(state)?)))?;
    let len = objects.iter().map(|(_, bytes)| bytes.len() as u64).sum::<u64>();
    let mut packs = PackWriter::new(to, ObjectMaker::like(&last.begin, repository)?);
    carry(from, &missing, &mut packs)?;
    commit(objects, &needs, &mut packs, |_| Ok(()))?;
    publish(repository);
    Ok(packs.written + len)
}
