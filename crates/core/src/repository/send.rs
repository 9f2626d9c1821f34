//! Copies states between repositories that have the same secrets, or none. Blocks keep their addresses, so signatures stay.

use std::collections::HashSet;
use std::sync::Arc;

use lzar_base::{BlockId, Error, Event, Events, Optional, Result};
use lzar_format::Kind;
use lzar_format::repository::RangeSet;

use super::commit::{carry, commit, publish};
use super::needs::{Needs, Usage};
use super::new_object::ObjectMaker;
use super::packs::{PackWriter, item_of};
use super::stock::Stock;
use super::survey::Survey;
use super::thin::thin;
use super::verify::known_damage;
use crate::read::layout::State;
use crate::write::live_set::LiveSet;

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

/// The records that would bring along bytes which `missing` does not name: in themselves, or in a base that `to` lacks.
/// Each comes with what is used of it. `None` if that is not whole chunks.
fn overfull(missing: &Needs, from: &Survey, to: &Stock) -> Result<Option<LiveSet>> {
    let (stock, mut direct) = (&from.stock, missing.usage_with_bases(&from.stock, |_| false).used);
    let full = HashSet::<_>::from_iter(
        direct.iter().filter(|(it, used)| used.len() == stock.item(**it).len).map(|it| *it.0),
    );
    let has_base = |user: BlockId| {
        let item = stock.item(user);
        let theirs = item.base.as_ref().and_then(|base| to.holder_of_base(item.kind, base.of, base.ranges()));
        stock.base(user).is_none_or(|base| full.contains(&base.block))
            || theirs.is_some_and(|it| to.is_safe(it.block))
    };
    direct.retain(|&number, _| !full.contains(&number) || !has_base(number));
    for (&block, used) in direct.iter().filter(|(it, _)| stock.item(**it).kind == Kind::BLOCK) {
        let list = stock
            .place_of_table(block)
            .map(|it| from.reader.hash_list(&it))
            .transpose()
            .optional()?
            .flatten();
        let chunks = list.iter().flat_map(|list| &list.chunks).map(|(slice, _)| slice.range());
        if RangeSet::from_iter(chunks.filter(|chunk| used.overlaps(chunk.clone()))) != *used {
            return Ok(None);
        }
    }
    Ok(Some(LiveSet(direct)))
}

/// Adds what `to` has lost of the states that both have, if `from` has all of that.
fn add_lost(needs: &mut Needs, from: &Survey, to: &Survey, events: &Events) -> Result<()> {
    let theirs = HashSet::<_>::from_iter(to.states.iter().map(State::object));
    let mut shared = Needs::default();
    let is_read =
        shared.add_states(from, from.states.iter().filter(|it| theirs.contains(&it.object()))).optional()?;
    let lost = shared.beyond(&to.stock);
    if is_read.is_none() || lost.usage(&from.stock).is_short {
        events.fail(Error::damaged("a state that both have is not whole in the source (see `lzar verify`)"));
    } else if lost.usage(&to.stock).is_short {
        events.note("the destination has lost some content, which is sent again");
        needs.pages.extend(lost.pages);
        lost.blocks
            .into_iter()
            .for_each(|(block, ranges)| needs.blocks.entry(block).or_default().extend(ranges.iter()));
    }
    Ok(())
}

/// Sends `states`, and gives the number of bytes. If it must be `exact`, no byte of any other state comes along, and it gives
/// `None` where that cannot be done.
pub fn send(
    from: &Arc<Survey>,
    states: &[&State],
    (to, exact): (&Arc<Survey>, bool),
    events: &Events,
) -> Result<Option<u64>> {
    let (repository, mut needs) = (&to.repository, Needs::default());
    let to = &Arc::new(to.without(&known_damage(&to.as_archive())));
    add_lost(&mut needs, from, to, events)?;
    needs.add_states(from, states.iter().copied())?;
    let missing = needs.clone().beyond(&to.stock);
    let Some(mut anew) =
        (if exact { overfull(&missing, from, &to.stock)? } else { Some(LiveSet::default()) })
    else {
        return Ok(None);
    };
    let usage = missing.usage_with_bases(&from.stock, |user| !anew.0.contains_key(&user));
    if usage.is_short {
        return Err(Error::damaged(
            "a pack that the states need is missing, so nothing was copied (see `lzar verify`)",
        ));
    }
    let is_carried =
        |it: &BlockId| !anew.0.contains_key(it) && !is_covered(*it, &usage, &from.stock, &to.stock);
    let carried = Vec::from_iter(usage.used.keys().copied().filter(is_carried));
    let size = carried.iter().map(|&number| from.stock.item(number).size).sum();
    events.send(Event::Total(size));
    if repository.options.dry_run || (states.is_empty() && needs.pages.is_empty() && needs.blocks.is_empty())
    {
        return Ok(Some(0));
    }
    let objects =
        from.repository.objects.each(states.to_vec(), |it| Ok((it.object(), from.sound_object(it)?)))?;
    let mut bytes = objects.iter().map(|(_, bytes)| bytes.len() as u64).sum::<u64>();
    let mut packs = PackWriter::new(to, ObjectMaker::like(from.states.last(), repository)?);
    for (page, _) in anew.0.extract_if(.., |&number, _| from.stock.item(number).kind == Kind::PAGE) {
        let record =
            packs.maker.encoder.table(Kind::PAGE, from.reader.content(&from.stock.place(page))?.to_vec())?;
        item_of(&record).and_then(|item| packs.add(record, item))?;
    }
    carry(from, &carried, &mut packs)?;
    bytes += thin((from, to), states, anew)?;
    commit(objects, &needs, &mut packs, |_| Ok(()))?;
    publish(repository);
    Ok(Some(packs.written + bytes))
}
