//! Verifies all entries of a single archive, and a share of its blocks.

use std::collections::HashSet;

use lzar_base::work::side_by_side;
use lzar_base::{BlockId, ErrorKind, Event, Result};

use super::entries::{check_entries, check_memory};
use super::report::Report;
use crate::read::Archive;
use crate::read::memory::{KnownDamage, Turn};

pub fn sample(whole: &Archive, share: f64) -> Result<Report> {
    let (archive, location) = (&whole.unabridged()?, whole.location.as_ref());
    let (reader, events) = (&archive.reader, archive.reader.options.events());
    archive.finished_and_readable()?;
    let mut turn = Turn::of("sample", location, &reader.options)?;
    // The factor spreads the numbers over all keys, so that a random start is a random block.
    let keyed = archive
        .block_places()
        .map(|(&block, it)| (block.0.wrapping_mul(0x9e37_79b9_7f4a_7c15), it.row.size, (block, it)));
    let mut due = turn.take(keyed.collect(), share);
    due.sort_by_key(|(_, place)| (place.row.base, place.position));
    events.send(Event::Total(due.iter().map(|(_, place)| place.row.size).sum()));
    let check = |(block, place)| {
        let outcome = events.proceed().and_then(|()| match reader.keyring.may_read_blocks() {
            Ok(()) => archive.blocks().get_once(block).map(drop),
            Err(_) => {
                reader.locate(place).and_then(|it| reader.stored_body(&it)).map(drop).map_err(place.about())
            }
        });
        events.send(Event::Progress(place.row.size));
        outcome.err().map(|fault| (block, place, fault))
    };
    let faults =
        Vec::from_iter(side_by_side(due, reader.options.thread_count(), check).into_iter().flatten());
    faults
        .iter()
        .find(|(.., fault)| fault.is_failed_read())
        .map_or_else(|| events.proceed(), |it| Err(it.2.clone()))?;
    let damaged = faults.iter().filter(|(.., fault)| fault.kind() == ErrorKind::Damaged);
    let mut known = KnownDamage::of(archive.id(), location, &reader.options);
    let ranges =
        HashSet::<_>::from_iter(known.ranges().chain(damaged.clone().map(|(_, place, _)| place.range())));
    known.replace(ranges.into_iter(), &events);
    let damaged = HashSet::<BlockId>::from_iter(damaged.map(|(block, ..)| *block));
    let is_lost = |block| {
        archive.place_of(block).is_err()
            || archive.layout().with_its_base(block).any(|it| damaged.contains(&it))
    };
    let mut report = check_entries(archive, |entry| entry.slices().any(|slice| is_lost(slice.block)))?;
    report.problems.splice(..0, faults.into_iter().map(|(.., fault)| fault));
    if !report.is_damaged() {
        check_memory(archive, location, &mut report)?;
    }
    turn.pass();
    Ok(report)
}
