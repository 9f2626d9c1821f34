//! Text that people type or read: sizes, and names made safe to print.

mod names;
mod size;

pub use names::escape;
pub(crate) use names::{some_of, suggest};
pub(crate) use size::format_size;
pub use size::parse_size;
