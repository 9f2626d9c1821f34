//! Adds trees on disk to a new state.

mod advice;
mod large;
mod load;
mod paths;
mod removals;
mod scanner;
mod stamps;

pub use paths::add_paths;
pub use stamps::Stamps;
