//! Seeded histories of changes and commands, each checked against what the states must hold.
//!
//! The trees lie in the build directory, which must be on a disk. What a history prints is shown if it fails.

mod additions;
mod jobs;
mod ledger;
mod machine;
mod mishaps;
mod tree;
