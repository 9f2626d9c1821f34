//! Writes blocks and states of a repository again, for a prune or a repair.

use std::collections::HashSet;
use std::sync::Arc;

use lzar_base::work::Spawner;
use lzar_base::{BlockId, Entry, Result};
use lzar_format::{Begin, Losses, Standing};

use super::deposit::Intent;
use super::survey::Survey;
use crate::read::Archive;
use crate::read::layout::State;
use crate::write::copy::Copier;
use crate::write::pack::{Packer, Target};
use crate::write::prune::{Fates, Moves};
use crate::write::{WritePlan, protection};

/// A packer for the repository `to`, with the settings of the last state of `archive`, which has the same secrets.
pub fn packer(
    (archive, to): (&Archive, &Arc<Survey>),
    intent: Intent,
    pool: &Spawner,
) -> Result<Packer<'static>> {
    let (options, last) = (&archive.reader.options, archive.finished().last());
    let (begin, thins) =
        (last.map(|it| it.begin.clone()).unwrap_or_default(), matches!(intent, Intent::Thinning(_)));
    // Small blocks would come with a dictionary, and a thinned block has no base.
    let plan = WritePlan::like(&Begin { is_seekable: begin.is_seekable && !thins, ..begin }, options)?;
    let (target, events) = (Target::Repository(to.clone(), intent), options.events().progress_only());
    Packer::new(target, None, plan, protection::in_place(archive, !thins)?, pool.clone(), events)
}

/// Packs the live bytes of `blocks`, each with the codec for the file that `states` have it in.
pub fn move_blocks(
    archive: &Archive,
    states: &[&State],
    (blocks, mut fates): (&[BlockId], Fates),
    packer: &mut Packer,
) -> Result<Moves> {
    let (survey, mut moves) = (archive.own_survey(), Moves::default());
    let (moving, mut owners) = (HashSet::<_>::from_iter(blocks.iter().copied()), Vec::new());
    let (events, mut met) = (archive.reader.options.events().silent(), HashSet::new());
    survey.each_entry(states.iter().copied().filter(|_| !blocks.is_empty()), &events, |entry| {
        let news = entry.slices().filter(|slice| moving.contains(&slice.block) && met.insert(*slice)).count();
        owners.extend((news > 0).then_some(entry));
    })?;
    let has_shrunk =
        |&block: &BlockId| 2 * survey.stock.item(block).size < survey.stock.item(block).len as u64;
    fates
        .shrunk
        .extend(blocks.iter().copied().filter(has_shrunk).filter(|&it| survey.stock.base(it).is_none()));
    moves.pack(blocks, owners.iter(), &fates, &Copier::new(archive, &HashSet::new())?, packer).map(|()| moves)
}

/// Writes the next revision of a state.
pub fn revise(
    state: &State,
    mut entries: impl Iterator<Item = Entry>,
    (losses, scope): (&Losses, Option<Vec<u8>>),
    packer: &mut Packer,
) -> Result<()> {
    let revision = state.standing().revision.get().saturating_add(1).into();
    packer
        .begin(&Begin { standing: Some(Standing { revision, ..state.standing() }), ..state.begin.clone() })?;
    entries.try_for_each(|entry| packer.record(entry))?;
    packer.end([losses, &Losses::default()], scope)
}
