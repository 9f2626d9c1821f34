//! What all of lzar's crates share: errors, events, entries, text, threads, platform calls, and the codec interface.

mod advice;
mod bytes;
mod checksum;
pub mod codec;
pub mod cpu;
mod entry;
mod error;
mod events;
pub mod folders;
pub mod limits;
mod location;
mod memory;
pub mod sys;
mod temporary;
pub mod text;
pub mod work;

pub use advice::Advice;
pub use bytes::{Cursor, Put, newer, unzigzag, zigzag};
pub use checksum::{Hash, crc, hash};
pub use entry::{BlockId, Entry, EntryKind, Extent, Owner, Slice, Xattr, first_names};
pub use error::{Error, ErrorKind, Optional, Result};
pub use events::{Event, Events, Handler};
pub use location::Location;
pub use memory::afford;
pub use temporary::{aside_name, is_temporary_name, temporary_name};
pub use text::escape;
pub use work::lock;
