//! Entries into records: chunks, duplicates, blocks, parallel encoding, and parity.

pub mod base;
pub mod batch;
mod blocks;
mod compare;
pub mod content;
mod dedup;
pub mod emit;
mod encode;
mod options;
pub mod order;
mod pack;
mod plan;
mod repack;
mod repair;
mod stripes;
mod writer;

pub use options::{Preset, WriteOptions};
pub use writer::{OwnFile, Summary, Writer};
