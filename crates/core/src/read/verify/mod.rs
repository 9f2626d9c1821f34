//! Checks every byte of an archive, and that facts stored twice agree, such as an index and the records it lists.

mod check;
mod entries;
mod histories;
mod parity;
mod records;
mod report;
mod sample;
mod signatures;
mod states;

pub use check::{Verdict, check};
pub use entries::{check_entries, check_memory};
pub use report::Report;
pub use sample::sample;
pub use signatures::covered;
