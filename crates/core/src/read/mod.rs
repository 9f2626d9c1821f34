//! Reads entries and verified content from an archive's records: by the index, by a scan, or from a stream.

mod archive;
pub mod content;
pub mod entries;
pub mod info;
pub mod jobs;
pub mod layout;
pub mod log;
pub mod lookup;
pub mod memory;
pub mod open;
pub mod record;
pub mod slots;
mod strands;

pub mod timeline;
pub mod verify;

pub use archive::Archive;
pub use info::{Info, KindInfo, StateInfo};
pub use log::{Change, PathLog, StateLog};
pub use lookup::Entries;
pub use open::{Found, Opened};
pub use slots::SlotInfo;
