//! Where bytes lie: ranges come in from a file, a map, a pipe or any [`ReadAt`], and an output goes out.

mod map;
mod output;
mod pipe;
mod read_at;
mod source;
mod windows;

pub use map::MappedFile;
pub use output::{Filler, Output, Plain};
pub use pipe::Pipe;
pub use read_at::ReadAt;
pub use source::Source;
