//! The one memory budget for all that is being decoded of an archive.

use lzar_base::lock;
use lzar_base::sys::{self, CgroupMemory};
use lzar_base::work::{Gauge, Held};

use std::sync::{Mutex, MutexGuard};

use crate::options::Options;

/// What blocks in flight may take together when no limit is given: this, or half the machine's memory if that is more.
const IN_FLIGHT: u64 = 2560 << 20;

/// The memory that the blocks in flight may take together.
pub fn in_flight(options: &Options) -> u64 {
    let wanted = options.memory_limit.unwrap_or_else(|| IN_FLIGHT.max(sys::installed_memory() / 2));
    wanted.min(sys::memory_limit() / 2).min(CgroupMemory::get().ceiling).min(CgroupMemory::get().target) / 8
        * 7
}

pub struct Throttle {
    bytes: Gauge,
    most: u64,
    /// Held while decoding a block that is wanted at once and does not fit, so that only one such block is decoded.
    overdraft: Mutex<()>,
}

impl Throttle {
    pub fn new(options: &Options) -> Self {
        Self { bytes: Gauge::default(), most: in_flight(options), overdraft: Mutex::default() }
    }

    pub fn has_room(&self, memory: u64) -> bool {
        self.bytes.has_room(memory, self.most)
    }

    pub fn hold(&self, memory: u64) -> Held {
        self.bytes.hold(memory)
    }

    /// Holds `memory` for a thread that cannot do anything else meanwhile.
    pub fn demand(&self, memory: u64) -> (Held, Option<MutexGuard<'_, ()>>) {
        let turn = (!self.has_room(memory)).then(|| lock(&self.overdraft));
        (self.hold(memory), turn)
    }
}
