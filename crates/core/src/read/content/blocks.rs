//! Gives an archive's verified blocks: one on demand, or many in an order that the caller announces.
//!
//! Every reader of content comes here, so all share one cache and one memory budget.

use std::collections::HashMap;
use std::sync::Arc;

use lzar_base::work::Buffer;
use lzar_base::{BlockId, Result};

use super::bases::{Bases, Nearby};
use super::cache::BlockCache;
use super::schedule::Schedule;
use crate::read::layout::Layout;

#[derive(Clone)]
pub struct Blocks {
    pub(crate) bases: Bases,
    pub layout: Arc<Layout>,
}

/// A block without a base, and the wanted blocks whose base it holds.
struct Family {
    head: BlockId,
    is_wanted: bool,
    users: Vec<BlockId>,
}

impl Blocks {
    /// The same blocks, with a cache of their own that holds `capacity` bytes.
    pub fn with_cache(self, capacity: u64) -> Self {
        Self { bases: Bases::new(&self.bases.reader, capacity), ..self }
    }

    /// The same blocks, which take their bases from `nearby` where it has them.
    pub fn with_nearby(mut self, nearby: Option<Arc<dyn Nearby>>) -> Self {
        self.bases.nearby = nearby;
        self
    }

    pub fn cache(&self) -> &BlockCache {
        &self.bases.cache
    }

    /// A block, which then stays in the cache.
    pub fn get(&self, block: BlockId) -> Result<Arc<Buffer>> {
        self.cache().get(block, || self.get_once(block))
    }

    /// A block that will not be wanted again.
    pub fn get_once(&self, block: BlockId) -> Result<Buffer> {
        self.bases.demand(block, self.layout.block(block)?, &self.layout)
    }

    /// In the order in which each is first wanted.
    fn families(&self, wanted: impl Iterator<Item = BlockId>) -> Vec<Family> {
        let (mut families, mut positions) = (Vec::new(), HashMap::new());
        for block in wanted {
            let base = self.layout.base_of(block).filter(|&base| self.layout.base_of(base).is_none());
            let head = base.unwrap_or(block);
            let at = *positions.entry(head).or_insert(families.len());
            families.extend((at == families.len()).then_some(Family {
                head,
                is_wanted: false,
                users: Vec::new(),
            }));
            families[at].is_wanted |= base.is_none();
            families[at].users.extend(base.map(|_| block));
        }
        families
    }

    /// The `wanted` blocks as nearly in their order as can be, if each base is to be decoded only once.
    pub fn by_first_use(&self, wanted: impl Iterator<Item = BlockId>) -> Vec<BlockId> {
        let members = |it: Family| it.is_wanted.then_some(it.head).into_iter().chain(it.users);
        self.families(wanted).into_iter().flat_map(members).collect()
    }

    /// The `wanted` blocks and their bases, in the order that is quickest.
    pub fn in_any_order(&self, wanted: impl Iterator<Item = BlockId>) -> Vec<BlockId> {
        let (mut families, mut order, mut late) = (self.families(wanted), Vec::new(), Vec::new());
        families
            .sort_by_cached_key(|family| self.layout.block(family.head).map_or(0, |place| place.position));
        for Family { head, is_wanted, mut users } in families {
            order.extend((is_wanted || self.bases.nearby.is_none()).then_some(head));
            order.append(&mut late);
            // Users that come after the next base need not wait for their own, if the cache has room for both.
            let len = || self.bases.len_as_a_base(head, self.layout.block(head).ok()?).ok().flatten();
            let may_lag = !users.is_empty()
                && !self.bases.reader.source.is_remote()
                && len().is_some_and(|len| 4 * len as u64 <= self.cache().capacity());
            if may_lag { &mut late } else { &mut order }.append(&mut users);
        }
        [order, late].concat()
    }

    /// Announces the order in which blocks will be started. A remote archive's are fetched from now on.
    pub fn announce(&self, order: &[BlockId]) -> Schedule {
        let uncached = order.iter().filter(|&&block| !self.cache().has(block));
        let prefetch = self.bases.reader.prefetch(uncached.filter_map(|&it| self.layout.block(it).ok()));
        Schedule::new(
            self.bases.clone(),
            prefetch,
            order.iter().filter_map(|&it| self.layout.base_of(it)).collect(),
        )
    }
}
