//! Claims and hints as the ABI passes them.

use lzar_base::Result;
use lzar_base::codec::{Claim, FileStart, Hint};

use crate::abi::{Direction, GUARD};

/// `LZAR_NOTE_MAX`.
pub(crate) const MAX_NOTE: usize = 64;
/// Of a longer path, a plugin sees the end.
pub(crate) const MAX_PATH: usize = 4096;
/// The size of `struct lzar_hint`.
pub(crate) const HINT_LEN: usize = 4 * 8 + MAX_NOTE;
const NO_CLAIM: i64 = -1;

/// The path and the first bytes that a plugin sees.
pub(crate) fn shown<'a>(file: &FileStart<'a>) -> (&'a [u8], &'a [u8]) {
    let (path, bytes) = (file.path(), file.bytes());
    (&path[path.len().saturating_sub(MAX_PATH)..], &bytes[..bytes.len().min(FileStart::LEN)])
}

/// The buffer for a note, with its guard.
pub(crate) fn empty_note() -> [u8; MAX_NOTE + GUARD.len()] {
    std::array::from_fn(|at| at.checked_sub(MAX_NOTE).map_or(0, |at| GUARD[at]))
}

/// What `lzar_codec_claim` means by `status`, given the buffer for its note.
pub(crate) fn answer(status: i64, buffer: &[u8]) -> Result<Option<Claim>> {
    let (note, guard) = buffer.split_at(MAX_NOTE);
    let len = Direction::Encoding.written(if status == NO_CLAIM { 0 } else { status }, MAX_NOTE, guard)?;
    Ok((status != NO_CLAIM).then(|| Claim::new(&note[..len])))
}

/// An array of `struct lzar_hint` for an input of `len` bytes. Its runs are in order, apart, and within the input,
/// whatever `hints` say. A block of tiny files has hints only for the first ones, so that the array fits in the sandbox.
pub(crate) fn hint_table(hints: &[Hint], len: usize, bytes_of: fn(u64) -> [u8; 8]) -> Vec<u8> {
    let (mut table, mut end) = (Vec::new(), 0);
    for Hint { range, file_offset, claim, .. } in hints.iter().take(4096 + len / 128) {
        if end <= range.start && range.start < range.end.min(len) {
            end = range.end.min(len);
            let note = &claim.note()[..claim.note().len().min(MAX_NOTE)];
            let numbers = [range.start as u64, (end - range.start) as u64, *file_offset, note.len() as u64];
            table.extend(numbers.into_iter().flat_map(bytes_of));
            table.extend(note.iter().chain(&[0; MAX_NOTE]).take(MAX_NOTE));
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plugin_gets_only_runs_that_are_in_order_and_within_its_input() {
        let hints = [2..5, 4..6, 7..7, 8..99, 99..100].map(|range| Hint::new(range, 7, Claim::new(&[1; 70])));
        let table = hint_table(&hints, 10, u64::to_le_bytes);
        let runs = table.chunks(HINT_LEN).map(|hint| [0, 8, 16, 24, HINT_LEN - 1].map(|at| hint[at]));
        assert_eq!(Vec::from_iter(runs), [[2, 3, 7, 64, 1], [8, 2, 7, 64, 1]]);
    }
}
