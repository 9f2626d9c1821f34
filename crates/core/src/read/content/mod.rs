//! Reads the content of entries, through one cache of decoded blocks.

mod bases;
mod blocks;
mod cache;
mod chunk_hashes;
pub mod entry_reader;
mod schedule;
pub mod sequence;

pub use bases::{Bases, Nearby, join};
pub use blocks::Blocks;
pub use chunk_hashes::ChunkHashes;
pub use entry_reader::{EntryReader, lost};
pub use schedule::{Decode, Reservation, Schedule};
pub use sequence::{InTurn, Sequence};
