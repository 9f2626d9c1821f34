//! What a plugin learns about the files that it is offered and given.

use std::ops::Range;

/// The most bytes in the note of a claim.
pub const NOTE_MAX: usize = 64;

/// What [`Codec::claim`](crate::Codec::claim) sees of a file.
#[derive(Clone, Copy, Debug)]
pub struct FileStart<'a> {
    /// Its path in the archive, with `/` between the names. It may be any bytes.
    pub path: &'a [u8],
    /// Its first bytes, up to 48 KiB.
    pub bytes: &'a [u8],
}

impl FileStart<'_> {
    /// Whether the name ends in a dot and `extension`, in any case.
    pub fn has_extension(&self, extension: &str) -> bool {
        let end = self.path.len().checked_sub(extension.len() + 1).map(|at| &self.path[at..]);
        matches!(end, Some([b'.', rest @ ..]) if rest.eq_ignore_ascii_case(extension.as_bytes()))
    }
}

/// Tells an encoder where a run of its input comes from. A wrong hint may cost size, but never correctness.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct Hint {
    start: u64,
    len: u64,
    file_offset: u64,
    note_len: u64,
    note: [u8; NOTE_MAX],
}

impl Hint {
    /// Makes a hint, as a codec's tests may need.
    ///
    /// # Panics
    /// If `note` is longer than [`NOTE_MAX`].
    pub fn new(range: Range<usize>, file_offset: u64, note: &[u8]) -> Self {
        let mut padded = [0; NOTE_MAX];
        padded[..note.len()].copy_from_slice(note);
        Self {
            start: range.start as u64,
            len: range.len() as u64,
            file_offset,
            note_len: note.len() as u64,
            note: padded,
        }
    }

    /// The run's place in the encoder's input.
    pub fn range(&self) -> Range<usize> {
        self.start as usize..(self.start + self.len) as usize
    }

    /// Where the run starts in its file.
    pub fn file_offset(&self) -> u64 {
        self.file_offset
    }

    /// The note from the claim of that file. It is empty if the codec was given the file without claiming it.
    pub fn note(&self) -> &[u8] {
        &self.note[..self.note_len as usize]
    }
}
