//! The container of `spec/FORMAT.md`: bytes in, values out, and no I/O.

mod base;
mod catalog;
mod chunks;
mod fidelity;
mod hashes;
pub mod history;
pub mod index;
mod job;
mod losses;
mod packed;
mod parity;
pub mod path;
mod record;
pub mod repository;
mod scope;
pub mod sealed;
pub mod slots;
mod state;
pub mod statement;

pub use base::{BaseCatalog, BaseRef, BlockBase};
pub use catalog::{Catalog, Part, Removal};
pub use chunks::{ChunkCrcs, ChunkList, HintKind};
pub use fidelity::Fidelity;
pub use hashes::{HashList, chunks_in};
pub use job::Job;
pub use losses::{Gap, Losses};
pub use packed::{Packed, PackedStage};
pub use parity::{Group, Parity};
pub use record::{
    ArchiveId, Digest, FileHeader, Kind, MAGIC, MARK, RecordHeader, SEALED, Slot, VERSION, foreign_format,
};
pub use scope::{Followed, Scope};
pub use state::{Begin, DATES, Descent, End, Standing};
