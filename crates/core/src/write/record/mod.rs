//! Blocks and tables into stored records: encoding, sealing, headers, signatures, parity and output.

mod emit;
mod encode;
mod outlet;
mod queue;
mod sealing;
mod signing;
mod sink;
mod stripes;

pub use emit::{Anchor, Begun, Emitter, Protection};
pub use encode::{Encoder, NewRecord};
pub use outlet::Outlet;
pub use queue::Queue;
pub use sealing::Sealing;
pub use signing::Signing;
pub use sink::Sink;
