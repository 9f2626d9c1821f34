//! What the models for text share: columns of values, each stored in the form that suits it.

mod collector;
mod column;
mod decimal;
mod escapes;
mod list;
mod output;
mod pattern;
mod sequence;
pub mod wide;

pub use collector::{Collector, MemoryGuard};
pub use column::{Column, MOST_COLUMNS, read_columns, read_indexes, write_columns, write_indexes};
pub use list::{List, write_text};
pub use output::Output;
