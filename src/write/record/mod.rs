//! Blocks and tables into stored records: encoding, headers, parity and output.

mod emit;
mod encode;
mod queue;
mod sink;
mod stripes;

pub use emit::{Anchor, Emitter};
pub use encode::{Encoder, NewRecord};
pub use queue::Queue;
pub use sink::Sink;
