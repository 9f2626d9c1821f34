//! The trait that a plugin implements.

use std::ffi::CStr;

use crate::claims::{FileStart, Hint};
use crate::params::{Param, Params};

/// Why a block could not be encoded or decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The input is not a stream of this codec, or not one of this length.
    Damaged = -1,
    /// An allocation has failed.
    Memory = -2,
    /// Anything else.
    Failed = -3,
}

/// A result whose error is an [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Which call a question about memory concerns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// [`Codec::encode`].
    Encoding,
    /// [`Codec::decode`].
    Decoding,
}

/// A codec turns one buffer into another, and keeps no state. Calls come from many threads at once.
///
/// A panic fails the block, and `lzar codecs --check` reports it. `usize` has 32 bits in WebAssembly, so nothing in a
/// stream may depend on its width.
pub trait Codec {
    /// Lower-case words joined by dots, at least two: `acme.squeeze`.
    const NAME: &'static str;
    /// Raise it when old streams would no longer decode, or when a parameter that is not for tuning comes or goes.
    const VERSION: u32;
    /// One line on what the codec is for.
    const SUMMARY: &'static str = "";
    /// What users may set, as in `acme.squeeze:level=3`.
    const PARAMS: &'static [Param] = &[];
    /// Whether the encoder's output is written by [`streams::write`](crate::streams::write).
    const STREAMS: bool = false;

    /// The most bytes that encoding `len` bytes can give; at most 16 times as many, and 1 MiB.
    fn bound(params: Params, len: u64) -> u64;

    /// Encodes a block, which may be empty, and says how many bytes it has written. `output` is as long as
    /// [`bound`](Self::bound) has asked for. The same input must always give the same bytes.
    fn encode(params: Params, input: &[u8], output: &mut [u8]) -> Result<usize>;

    /// Decodes a block, and says how many bytes it has written. `output` has the block's exact length, and `input` may
    /// be any bytes at all. lzar checks the result against a hash, so a stream needs no checksum.
    fn decode(params: Params, input: &[u8], output: &mut [u8]) -> Result<usize>;

    /// Asks for a file, with a note of up to [`NOTE_MAX`](crate::NOTE_MAX) bytes on what its header says. It is called
    /// for every file, so it should refuse quickly.
    ///
    /// The files that a codec has claimed share blocks. It gets the blocks on which it beats lzar's own choice.
    fn claim(_file: FileStart) -> Option<Vec<u8>> {
        None
    }

    /// What lzar calls to encode. `hints` say where runs of `input` come from. They are in order and apart, and may
    /// leave gaps. The decoder gets none, so store what it needs.
    fn encode_hinted(params: Params, input: &[u8], _hints: &[Hint], output: &mut [u8]) -> Result<usize> {
        Self::encode(params, input, output)
    }

    /// The most bytes that a call allocates for a block of `len` bytes, so that lzar can keep to a memory limit.
    fn memory(_params: Params, _len: u64, _direction: Direction) -> u64 {
        0
    }

    /// Says why these values do not work together, if they do not. Each is within its range already.
    fn objection(_params: Params) -> Option<&'static CStr> {
        None
    }
}
