//! Output in several streams, which lzar compresses apart with its own codecs.
//!
//! Set [`Codec::STREAMS`](crate::Codec::STREAMS), end `encode` with [`write()`], and begin `decode` with [`read`].
//!
//! ```
//! use lzar_plugin::streams::{self, Nature};
//!
//! let mut output = [0; 32];
//! let len = streams::write(&mut output, &[(Nature::Text, &b"words"[..]), (Nature::Symbols, &[1, 0, 2])])?;
//! assert_eq!(len as u64, streams::overhead(2) + 8);
//! assert_eq!(streams::read(&output[..len])?, [&b"words"[..], &[1, 0, 2]]);
//! assert!(streams::read::<2>(&output[..len - 1]).is_err() && streams::read::<1>(&output[..len]).is_err());
//! # Ok::<(), lzar_plugin::Error>(())
//! ```

use std::io::Write;

use crate::{Error, Result};

/// What a stream is like. It steers lzar's choice of a codec.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nature {
    /// Words and phrases that repeat.
    Text = 0,
    /// Bytes that are mostly independent of each other, such as the errors of a prediction.
    Symbols = 1,
    /// Bytes that may repeat in runs or phrases, or may not.
    Indexes = 2,
}

/// The bytes that [`write()`] adds to `count` streams.
pub const fn overhead(count: usize) -> u64 {
    1 + 5 * count as u64
}

/// Writes up to 255 streams, and says how many bytes they have taken.
pub fn write(mut output: &mut [u8], streams: &[(Nature, impl AsRef<[u8]>)]) -> Result<usize> {
    let room = output.len();
    let mut put = |bytes: &[u8]| output.write_all(bytes).map_err(|_| Error::Failed);
    put(&[u8::try_from(streams.len()).map_err(|_| Error::Failed)?])?;
    for (nature, stream) in streams {
        put(&[*nature as u8])?;
        put(&u32::try_from(stream.as_ref().len()).map_err(|_| Error::Failed)?.to_le_bytes())?;
    }
    streams.iter().try_for_each(|(_, stream)| put(stream.as_ref()))?;
    Ok(room - output.len())
}

/// The streams that [`write()`] was given, of which there must be `N`.
pub fn read<const N: usize>(input: &[u8]) -> Result<[&[u8]; N]> {
    read_all(input)?.try_into().map_err(|_| Error::Damaged)
}

/// Like [`read`], for any number of streams.
pub fn read_all(input: &[u8]) -> Result<Vec<&[u8]>> {
    let (&count, rest) = input.split_first().ok_or(Error::Damaged)?;
    let (table, mut rest) = rest.split_at_checked(5 * usize::from(count)).ok_or(Error::Damaged)?;
    let mut streams = Vec::new();
    for entry in table.chunks_exact(5) {
        let len = u32::from_le_bytes([entry[1], entry[2], entry[3], entry[4]]);
        let stream;
        (stream, rest) = rest.split_at_checked(len as usize).ok_or(Error::Damaged)?;
        streams.push(stream);
    }
    if rest.is_empty() { Ok(streams) } else { Err(Error::Damaged) }
}
