//! The one serial step of writing, which fixes the order: duplicates, blocks and catalogs.

mod blocks;
mod catalog_bases;
mod catalogs;
mod dedup;
mod deltas;
mod dispatch;
mod feed;
mod held_back;
mod packer;
mod small_blocks;
mod target;

pub use blocks::Provenance;
pub use feed::{Feed, Piece};
pub use packer::{Op, Packer};
pub use target::Target;
