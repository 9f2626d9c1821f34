//! The one serial step of writing, which fixes the order: duplicates, blocks and catalogs.

mod blocks;
mod catalogs;
mod dedup;
mod feed;
mod held_back;
mod packer;

pub use blocks::Provenance;
pub use feed::Feed;
pub use packer::{Op, Packer};
