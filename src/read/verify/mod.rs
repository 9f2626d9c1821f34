//! Checks every byte of an archive, and that all it says twice agrees.

mod check;
mod histories;
mod parity;
mod records;
mod report;
mod signatures;
mod states;

pub use check::{Verdict, check};
pub use report::Report;
pub use signatures::covered;
