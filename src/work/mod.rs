//! What parallel work is built from: a thread pool, reusable buffers, and the memory that the system allows.

mod buffer;
mod locks;
mod memory;
mod pool;

pub use buffer::{Buffer, Buffers};
pub use locks::lock;
pub use memory::CgroupMemory;
pub use pool::{Gauge, Held, Pool, Spawner, Ticket};
