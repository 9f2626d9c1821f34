//! Writes the kept states again without some paths, so that nothing needs the blocks that have held those.

use std::collections::{HashMap, HashSet};

use lzar_base::work::Pool;
use lzar_base::{BlockId, Error, ErrorKind, Hash, Result, Slice};
use lzar_format::{Job, Kind};

use crate::read::entries::{Selection, losses};
use crate::read::{Archive, lookup};
use crate::repository::deposit::Intent;
use crate::repository::revise::{move_blocks, packer, revise};
use crate::repository::stock::Stock;
use crate::repository::survey::Survey;
use crate::write::live_set::{LiveSet, Unwanted};
use crate::write::protection::{CopyKind, may_rewrite};
use crate::write::prune::{Fate, Fates, scope_without};

/// Gives the addresses of the blocks that may hold removed bytes.
pub fn scrub(
    archive: &Archive,
    (fates, jobs): (&[Fate], &[Job]),
    (selection, purges): (&Selection, bool),
) -> Result<HashSet<Hash>> {
    let (survey, options) = (archive.own_survey(), &archive.reader.options);
    let (stock, exclude, events) = (&survey.stock, selection.matcher()?, options.events());
    may_rewrite(archive, options, CopyKind::Sealed)?;
    let unwanted =
        (selection.exclusions().len() > 0).then(|| Unwanted::find(archive, &exclude, &events)).transpose()?;
    let positions = Vec::from_iter((0..fates.len()).filter(|&at| fates[at].number.is_some()));
    let kept = Vec::from_iter(positions.iter().map(|&at| &survey.states[at]));
    let (mut live, mut has_entries, strict) = (LiveSet::default(), false, events.silent());
    survey.each_entry(kept.iter().copied(), &strict, |entry| {
        if !exclude.excludes_entry(&entry) {
            has_entries = true;
            live.add(&entry);
            unwanted.iter().for_each(|unwanted| unwanted.warn_if_shared(&entry, &events));
        }
    })?;
    strict.outcome()?;
    if live.0.keys().any(|&block| Stock::is_missing(block)) {
        return Err(super::not_whole());
    }
    if unwanted.is_some() && !has_entries {
        return Err(Error::new(ErrorKind::Io, "no entry would be left in any state"));
    }
    let unwanted = purges.then(|| Unwanted::all_but(live.clone())).or(unwanted);
    if options.dry_run {
        return Ok(HashSet::new());
    }
    // The table of a thinned block has the hashes of chunks that are gone.
    let is_tainted = |block: BlockId| {
        let (item, unwanted) = (stock.item(block), unwanted.as_ref());
        let all = Slice { block, offset: 0, len: item.len as u32 };
        unwanted.is_some_and(|unwanted| item.thinned.is_some() || !unwanted.is_absent_from(all))
    };
    let base_of = |block| stock.base(block).map(|base| (base.block, base.ranges[0].start));
    let mut moving = Vec::from_iter(live.0.keys().copied());
    moving.retain(|&block| is_tainted(block) || base_of(block).is_some_and(|(base, _)| is_tainted(base)));
    // Versions of one file take little room if they lie side by side.
    moving.sort_by_key(|&block| base_of(block));
    let runs = moving.chunk_by(|a, b| base_of(*a) == base_of(*b)).filter(|run| run.len() > 1).flatten();
    let versions = HashMap::from_iter(runs.filter_map(|&block| Some((block, base_of(block)?))));
    let pool = Pool::new(options.thread_count());
    let mut packer = packer((archive, survey), Intent::Revision { scrubs: unwanted.is_some() }, &pool)?;
    let moves =
        move_blocks(archive, &kept, (&moving, Fates { live, versions, ..Fates::default() }), &mut packer)?;
    for at in positions {
        let states = &survey.states[..=at];
        let (mut entries, mut lost) =
            (lookup::load(archive, states, &strict)?, losses::in_force(&archive.reader, states)?);
        strict.outcome()?;
        entries.retain(|entry| !exclude.excludes_entry(entry));
        lost.retain(|path| !exclude.excludes(path));
        let scope = scope_without(archive, (&states[at], &jobs[at]), selection)?;
        revise(
            &states[at],
            entries.into_iter().map(|entry| moves.follow(entry)),
            (&lost, scope),
            &mut packer,
        )?;
    }
    packer.commit()?;
    Ok(stock
        .of_kind(Kind::BLOCK)
        .filter(|&block| is_tainted(block))
        .map(|block| stock.address(block))
        .collect())
}

/// Fails if a state that another writer has stored meanwhile has some of the paths.
pub fn require_absent(survey: &Survey, selection: &Selection) -> Result<()> {
    let (exclude, mut found) = (selection.matcher()?, None);
    survey.each_entry(survey.all_states(), &survey.reader.options.events(), |entry| {
        found = found.take().or(exclude.excludes_entry(&entry).then_some(entry.path));
    })?;
    let why = "a backup has saved it again meanwhile; exclude it there, and prune again";
    found.map_or(Ok(()), |path| Err(Error::new(ErrorKind::Exists, why).at(path)))
}
