//! Where an archive's bytes lie. They are read by range from a file, a map, a pipe, a [`Store`] or any [`ReadAt`], and
//! written to an [`Output`].

mod appending;
mod cache;
mod folder;
mod joined;
pub mod lock;
mod map;
mod medium;
mod new_file;
mod output;
mod pace;
mod paced;
mod pipe;
mod prefetch;
mod read_ahead;
mod read_at;
mod readers;
mod series;
mod source;
mod store;
mod undo;

pub use appending::{Addition, cutting_back};
pub use cache::Cache;
pub use folder::Folder;
pub use map::MappedFile;
pub use new_file::NewFile;
pub use output::{Filler, Output, Plain};
pub use pace::Pace;
pub use paced::Paced;
pub use pipe::Pipe;
pub use prefetch::Prefetch;
pub use read_at::ReadAt;
pub use readers::Readers;
pub use series::{joined, missing_parts, part_name, part_number};
pub use source::Source;
pub use store::{Access, Creation, FolderListing, Object, Store};
pub use undo::Undo;
