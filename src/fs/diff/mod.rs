//! Compares a state of an archive with the disk, or with another state.

mod difference;
mod disk;
mod states;

pub use difference::Difference;
