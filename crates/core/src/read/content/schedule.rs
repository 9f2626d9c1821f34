//! Paces one caller's blocks. The caller may always have one in flight, and more while the budget has room.

use std::collections::HashSet;
use std::sync::Arc;

use lzar_base::work::{Buffer, Gauge, Held, Spawner};
use lzar_base::{BlockId, Result};
use lzar_store::Prefetch;

use super::bases::Bases;
use crate::read::layout::Layout;
use crate::read::record::Reader;

/// A block counts for its memory within this range. So small ones, which are soon done, wait in greater numbers.
const WEIGHT: (u64, u64) = (256 << 10, 4 << 20);

pub struct Schedule {
    bases: Bases,
    prefetch: Option<Prefetch>,
    /// The announced blocks' bases, which stay in the cache.
    shared: HashSet<BlockId>,
    in_flight: Gauge,
    most: u64,
}

/// A block's place in the budget. It must be dropped before the job that has it ends.
pub type Reservation = [Held; 2];

/// Decodes a block that has been started, on any thread.
pub type Decode = Box<dyn FnOnce() -> Result<Arc<Buffer>> + Send>;

impl Schedule {
    pub(super) fn new(bases: Bases, prefetch: Option<Prefetch>, shared: HashSet<BlockId>) -> Self {
        let most = (bases.reader.options.thread_count() as u64 + 1) * WEIGHT.1;
        Self { bases, prefetch, shared, in_flight: Gauge::default(), most }
    }

    /// For blocks that are started as a scan meets them.
    pub fn unannounced(reader: &Arc<Reader>) -> Self {
        Self::new(Bases::of(reader), None, HashSet::new())
    }

    pub fn bases(&self) -> &Bases {
        &self.bases
    }

    /// Whether an announced block has its base in this one.
    pub fn is_a_base(&self, block: BlockId) -> bool {
        self.shared.contains(&block)
    }

    fn has_room(&self, memory: u64, kept: u64) -> bool {
        let (reader, weight) = (&self.bases.reader, memory.clamp(WEIGHT.0, WEIGHT.1));
        self.in_flight.level() == 0
            || (self.in_flight.has_room(weight, self.most) && reader.throttle.has_room(memory + kept))
    }

    fn hold(&self, memory: u64) -> Reservation {
        [self.bases.reader.throttle.hold(memory), self.in_flight.hold(memory.clamp(WEIGHT.0, WEIGHT.1))]
    }

    /// Waits until there is room for a job of `pool` that needs `memory`.
    pub fn reserve(&self, pool: &Spawner, memory: u64) -> Reservation {
        pool.wait_until(|| self.has_room(memory, 0));
        self.hold(memory)
    }

    /// Starts a block once there is room. Bytes that a pipe or a server will not keep are read now.
    pub fn start(&self, block: BlockId, layout: &Layout, pool: &Spawner) -> Result<(Decode, Reservation)> {
        let started =
            self.start_if(block, layout, self.is_a_base(block), |memory| Some(self.reserve(pool, memory)))?;
        Ok(started.expect("it has waited for room"))
    }

    /// Like [`Self::start`], but gives `None` if there is no room now beside the `kept` bytes that the caller holds. The
    /// block goes to the cache.
    pub fn try_start(
        &self,
        block: BlockId,
        layout: &Layout,
        kept: u64,
    ) -> Result<Option<(Decode, Reservation)>> {
        self.start_if(block, layout, true, |memory| self.has_room(memory, kept).then(|| self.hold(memory)))
    }

    fn start_if(
        &self,
        block: BlockId,
        layout: &Layout,
        stays: bool,
        reserve: impl FnOnce(u64) -> Option<Reservation>,
    ) -> Result<Option<(Decode, Reservation)>> {
        let (bases, place) = (self.bases.clone(), layout.block(block)?);
        self.prefetch.iter().for_each(|prefetch| prefetch.skip_to(place.position));
        if bases.reader.stock().is_some_and(|stock| stock.stand_ins(block).next().is_some()) {
            // Which record will do shows only when one has been decoded.
            let place = place.clone();
            let decode = move || bases.cache.get(block, || bases.demand(block, &place, &Layout::default()));
            return Ok(reserve(WEIGHT.1).map(|reservation| (Box::new(decode) as Decode, reservation)));
        }
        let opened = bases.open(place, layout)?;
        let Some(reservation) = reserve(opened.unpack.memory) else { return Ok(None) };
        let body = bases.reader.body_in_turn(&opened.unpack)?;
        if !stays {
            return Ok(Some((Box::new(move || bases.decode(&opened, body).map(Arc::new)), reservation)));
        }
        Ok(Some((Box::new(bases.promise(block, opened, body)), reservation)))
    }
}
