//! What parallel work is built from: a thread pool, scoped threads within a budget, and reusable buffers.

mod budget;
mod buffer;
mod locks;
mod pages;
mod per_process;
mod pool;

pub use budget::{ThreadBudget, side_by_side};
pub use buffer::{Buffer, Buffers};
pub use locks::lock;
pub use pages::Pages;
pub use per_process::PerProcess;
pub use pool::{Gauge, Held, Pool, Spawner, Ticket};
