//! What parallel work is built from: a thread pool, reusable buffers, the guarded memory map, and the
//! memory that the system allows.

mod buffer;
mod map;
mod memory;
mod pool;

pub use buffer::{Buffer, Buffers};
pub use map::MappedFile;
pub use memory::CgroupMemory;
pub use pool::{Gauge, Held, Pool, Spawner, Ticket};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex. A panic under a lock reaches the caller through the pool, so poison adds nothing.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
