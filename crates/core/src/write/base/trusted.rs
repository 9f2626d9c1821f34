//! The hash lists of earlier states, which an addition believes without reading their blocks.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use lzar_base::{BlockId, lock};
use lzar_format::HashList;

use super::{Base, Tree};
use crate::read::layout::State;
use crate::read::record::Place;

#[derive(Default)]
pub struct Trusted {
    places: OnceLock<HashMap<BlockId, Place>>,
    is_doubted: AtomicBool,
    /// The blocks of a repository whose tables have been found true, or are named by a trusted state, and those found false.
    verdicts: Mutex<HashMap<BlockId, bool>>,
}

impl Trusted {
    /// From now on, blocks are read instead.
    pub fn doubt(&self) {
        self.is_doubted.store(true, Relaxed);
    }

    /// Believes the tables of the blocks that `entries` of `state` use, if a trusted signer has signed that.
    pub fn vouch_for(&self, base: &Base, state: &State, entries: &Tree) {
        if state.is_vouched_for && base.archive.survey.is_some() {
            let mut verdicts = lock(&self.verdicts);
            entries
                .entries()
                .for_each(|entry| verdicts.extend(entry.slices().map(|slice| (slice.block, true))));
        }
    }

    /// Whether new entries may point into a block. Anyone who can write to a repository can put a false table there, and a
    /// signature would vouch for it.
    pub fn admits(&self, base: &Base, block: BlockId) -> bool {
        let reader = &base.archive.reader;
        let Some(stock) = reader.stock().filter(|_| reader.options.keys.demand_signatures()) else {
            return true;
        };
        if let Some(&verdict) = lock(&self.verdicts).get(&block) {
            return verdict;
        }
        let can_tell = stock.has(block)
            && stock.item(block).thinned.is_none()
            && reader.keyring.may_read_blocks().is_ok();
        let list = can_tell.then(|| self.stored(base, block)).flatten();
        let verdict =
            list.is_some_and(|list| base.health.decode(block).is_some_and(|bytes| list.is_true_of(&bytes)));
        *lock(&self.verdicts).entry(block).or_insert(verdict)
    }

    fn stored(&self, base: &Base, block: BlockId) -> Option<HashList> {
        let place = self
            .places
            .get_or_init(|| base.archive.layout().hash_lists().into_iter().collect())
            .get(&block)?;
        base.optional(base.archive.reader.hash_list(place)).filter(|list| list.block == block)
    }

    /// A block's list, if it has one that can be read and is not in doubt.
    pub fn list(&self, base: &Base, block: BlockId) -> Option<HashList> {
        (!self.is_doubted.load(Relaxed)).then(|| self.stored(base, block)).flatten()
    }
}
