//! The decoded blocks that all readers of one archive share.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, OnceLock};

use lzar_base::work::Buffer;
use lzar_base::{BlockId, ErrorKind, Result, lock};

/// Filled by the first thread that asks for the block, while the others wait.
type Decoded = Arc<OnceLock<Result<Arc<Buffer>>>>;

#[derive(Default)]
struct CachedBlock {
    decoded: Decoded,
    /// 0 until it is decoded.
    bytes: u64,
    last_use: u64,
}

#[derive(Default)]
struct Cached {
    by_block: HashMap<BlockId, CachedBlock>,
    /// The blocks that are decoded, by their last use.
    by_use: BTreeMap<u64, BlockId>,
    bytes: u64,
    clock: u64,
}

impl Cached {
    fn remove(&mut self, block: BlockId) {
        if let Some(slot) = self.by_block.remove(&block) {
            self.by_use.remove(&slot.last_use);
            self.bytes -= slot.bytes;
        }
    }
}

pub struct BlockCache {
    slots: Mutex<Cached>,
    capacity: u64,
}

impl BlockCache {
    pub fn new(capacity: u64) -> Self {
        Self { slots: Mutex::default(), capacity }
    }

    /// Whether a block is here, or is being decoded.
    pub fn has(&self, block: BlockId) -> bool {
        lock(&self.slots).by_block.contains_key(&block)
    }

    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    /// A block's bytes. `decode` runs unless they are here, or another thread is decoding them. The block
    /// that was decoded last stays even if it alone is over the capacity.
    pub fn get(&self, block: BlockId, decode: impl FnOnce() -> Result<Buffer>) -> Result<Arc<Buffer>> {
        let decoded = {
            let Cached { by_block, by_use, clock, .. } = &mut *lock(&self.slots);
            *clock += 1;
            let slot = by_block.entry(block).or_default();
            if by_use.remove(&std::mem::replace(&mut slot.last_use, *clock)).is_some() {
                by_use.insert(*clock, block);
            }
            slot.decoded.clone()
        };
        let decode_and_count = || {
            let outcome = decode().map(Arc::new);
            self.count(block, &outcome);
            outcome
        };
        decoded.get_or_init(decode_and_count).clone()
    }

    fn count(&self, block: BlockId, outcome: &Result<Arc<Buffer>>) {
        let slots = &mut *lock(&self.slots);
        let bytes = match outcome {
            Ok(buffer) => buffer.len() as u64,
            // A damaged block is cached as an error. Other errors are not, since a second try may succeed.
            Err(error) if error.kind() == ErrorKind::Damaged => 0,
            Err(_) => return slots.remove(block),
        };
        if let Some(slot) = slots.by_block.get_mut(&block) {
            // Counting each block as at least 16 KiB also bounds the number of cached blocks.
            slot.bytes = bytes.max(16 << 10);
            slots.bytes += slot.bytes;
            slots.by_use.insert(slot.last_use, block);
        }
        while slots.bytes > self.capacity {
            let Some(&oldest) = slots.by_use.values().find(|&&other| other != block) else { break };
            slots.remove(oldest);
        }
    }

    /// Lets go of a block that its reader has no more use for.
    pub fn forget(&self, block: BlockId) {
        let mut slots = lock(&self.slots);
        if slots.by_block.get(&block).is_some_and(|slot| slot.bytes > 0) {
            slots.remove(block);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;
    use lzar_base::Error;

    #[test]
    fn a_block_is_decoded_once_for_all_who_wait_and_the_oldest_goes_first() {
        let (cache, decodings) = (BlockCache::new(40 << 10), AtomicUsize::new(0));
        let get = |block: u8| {
            let decode = || {
                decodings.fetch_add(1, SeqCst);
                std::thread::yield_now();
                Ok(vec![block; 20 << 10].into())
            };
            assert_eq!(cache.get(BlockId(block.into()), decode).unwrap()[0], block);
            decodings.load(SeqCst)
        };
        std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(|| get(1)))));
        assert_eq!([1, 2, 1, 3, 1, 2].map(get), [1, 2, 2, 3, 3, 4]);
        assert!(cache.get(BlockId(9), || Err(Error::new(ErrorKind::Io, "once"))).is_err());
        assert_eq!(get(9), 5);
    }
}
