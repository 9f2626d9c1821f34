//! Stores the live chunks of some blocks as thinned blocks.

use std::collections::HashSet;
use std::sync::Arc;

use lzar_base::work::Pool;
use lzar_base::{BlockId, Result};
use lzar_format::Losses;
use lzar_format::repository::Portion;

use super::deposit::Intent;
use super::revise::{move_blocks, packer};
use super::survey::Survey;
use crate::read::layout::State;
use crate::write::live_set::LiveSet;
use crate::write::prune::Fates;

/// Stores blocks of `survey` in `to`, and gives the bytes. `live` has what stays of each, and `kept` the states that use those.
pub fn thin((survey, to): (&Arc<Survey>, &Arc<Survey>), kept: &[&State], live: LiveSet) -> Result<u64> {
    if live.0.is_empty() {
        return Ok(0);
    }
    let (archive, blocks) = (survey.as_archive(), Vec::from_iter(live.0.keys().copied()));
    let portion = |&block: &BlockId| {
        let item = survey.stock.item(block);
        let whole = item.thinned.as_ref().map_or(item.hash, |thinned| thinned.of);
        let ranges = live.ranges(block).flat_map(|range| item.origins(range));
        (item.table.expect("a block has a table"), Portion::new(whole, ranges))
    };
    let pool = Pool::new(archive.reader.options.thread_count());
    let mut packer = packer((&archive, to), Intent::Thinning(blocks.iter().map(portion).collect()), &pool)?;
    // The chunks of a block that holds a base stay together, and so must these.
    let fates = Fates { live, bases: HashSet::from_iter(blocks.iter().copied()), ..Fates::default() };
    move_blocks(&archive, kept, (&blocks, fates), &mut packer)?;
    packer.end([&Losses::default(); 2], None).and_then(|()| packer.commit()).map(|(_, bytes)| bytes)
}
