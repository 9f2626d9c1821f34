//! An archive format with plugin codecs.

mod codec;
mod error;
mod plugin;
mod text;

pub use codec::{Analysis, Chain, Codec, CodecInfo, Encoded, Origin, Param, Params, Registry};
pub use error::{Error, ErrorKind, Result};
pub use text::{escape, parse_size};
