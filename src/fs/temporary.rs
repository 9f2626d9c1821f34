//! Names for files that are not complete.

use std::sync::atomic::{AtomicU64, Ordering};

/// A name for a file that is not complete, and says so.
pub fn temporary_name() -> Vec<u8> {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let unguessable = std::hash::BuildHasher::hash_one(
        &std::hash::RandomState::new(),
        COUNT.fetch_add(1, Ordering::Relaxed),
    );
    format!(".lzar-{unguessable:016x}.partial").into_bytes()
}
