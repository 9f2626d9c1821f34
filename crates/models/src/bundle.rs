//! `bundle`: codes each of the streams that a plugin has written apart.

use lzar_base::codec::{FileStart, Hint};
use lzar_base::{Put, Result};

use crate::back_ends::Nature;
use crate::model::Model;
use crate::streams::{StreamReader, StreamWriter, damaged, require};

/// A stream's nature and length, in the table that a bundle starts with.
const ENTRY: usize = 5;
/// The table, and 255 streams.
const MOST_PIECES: usize = 256;

pub struct Bundle;

impl Model for Bundle {
    const NAME: &str = "bundle";
    const SUMMARY: &str = "The streams that a plugin has split its input into, each coded apart";
    const MEMORY: [u64; 2] = [3, 4];

    fn claim(_: &FileStart<'_>) -> Option<Vec<u8>> {
        None
    }

    fn guess(bytes: &[u8]) -> Vec<u8> {
        bytes[..bytes.len().min(MOST_PIECES * ENTRY)].to_vec()
    }

    fn split(mut input: &[u8], hints: &[Hint], streams: &mut StreamWriter) -> Option<()> {
        let [hint] = hints else { return None };
        let (&count, rest) = hint.claim.note().split_first()?;
        let table = rest.as_chunks::<ENTRY>().0.get(..count.into())?;
        let entry = |&[nature, len @ ..]: &[u8; ENTRY]| match (nature, u64::from(u32::from_le_bytes(len))) {
            (1, len) => (Nature::Symbols, len),
            (2, len) => (Nature::Indexes, len),
            (_, len) => (Nature::Text, len),
        };
        // A long bundle has several parts, and each holds only some of the pieces.
        let mut before = hint.file_offset;
        for (nature, len) in
            [(Nature::Indexes, 1 + size_of_val(table) as u64)].into_iter().chain(table.iter().map(entry))
        {
            let passed = before.min(len);
            before -= passed;
            streams
                .push(nature, input.split_off(..(len - passed).min(input.len() as u64) as usize)?.to_vec());
        }
        streams.header.varint(u64::from(count) + 1);
        input.is_empty().then_some(())
    }

    fn join(streams: &mut StreamReader<'_>, mut output: &mut [u8]) -> Result<()> {
        for _ in 0..streams.number(MOST_PIECES)? {
            let piece = streams.next()?;
            let place =
                output.split_off_mut(..piece.len()).ok_or_else(|| damaged("the streams are too long"))?;
            place.copy_from_slice(piece);
        }
        require(output.is_empty(), "the streams are too short")
    }
}
