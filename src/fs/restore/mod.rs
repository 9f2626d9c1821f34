//! Restores entries below a target directory: never outside it, never through a symlink, and never
//! with a byte that has not been verified.

mod births;
mod file;
mod metadata;
mod namesakes;
mod options;
mod piped;
mod schedule;
mod target;
mod whole;

pub use options::{Existing, ExtractOptions};
