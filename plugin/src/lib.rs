//! Write a codec plugin for lzar in safe Rust: implement [`Codec`], and call [`export!`].
//!
//! Build the crate as a `cdylib`. For the host that gives the native plugin, and for `wasm32-unknown-unknown` the
//! module that archives carry as their decoder.
//!
//! ```
//! use lzar_plugin::{Codec, Error, Param, Params, Result};
//!
//! struct Mask;
//!
//! impl Codec for Mask {
//!     const NAME: &str = "acme.mask";
//!     const VERSION: u32 = 1;
//!     const PARAMS: &[Param] = &[Param::int("bits", 0..=255, 32, "the bits to flip in each byte")];
//!
//!     fn bound(_: Params, len: u64) -> u64 {
//!         len
//!     }
//!
//!     fn encode(params: Params, input: &[u8], output: &mut [u8]) -> Result<usize> {
//!         let bits = params.int("bits") as u8;
//!         output.iter_mut().zip(input).for_each(|(to, from)| *to = from ^ bits);
//!         Ok(input.len())
//!     }
//!
//!     fn decode(params: Params, input: &[u8], output: &mut [u8]) -> Result<usize> {
//!         if input.len() == output.len() { Self::encode(params, input, output) } else { Err(Error::Damaged) }
//!     }
//! }
//!
//! lzar_plugin::export!(Mask);
//! ```

mod claims;
mod codec;
#[doc(hidden)]
pub mod glue;
mod params;
pub mod streams;

pub use claims::{FileStart, Hint, NOTE_MAX};
pub use codec::{Codec, Direction, Error, Result};
pub use params::{Param, Params};
