//! Records into entries and verified content: by the index, by a scan, or from a stream.

mod archive;
pub mod content;
mod decoders;
pub mod heal;
mod info;
pub mod layout;
pub mod listing;
pub mod losses;
mod pattern;
pub mod pipe;
pub mod reader;
pub mod scan;
pub mod select;
pub mod sequence;
pub mod source;
mod stream;
mod survey;
pub mod table;
pub mod verify;

pub use archive::Archive;
pub use content::EntryReader;
pub use info::{Info, StateInfo};
pub use select::Selection;
pub use sequence::Sequence;
pub use source::ReadAt;
pub use stream::Stream;
pub use verify::Report;
