//! How a codec asks for the files that it suits, and learns where they lie in a block.

use std::ops::Range;
use std::sync::Arc;

/// What a codec sees of a file when it is asked to [claim](super::Codec::claim) it.
#[derive(Clone, Copy, Debug)]
pub struct FileStart<'a> {
    path: &'a [u8],
    bytes: &'a [u8],
}

impl<'a> FileStart<'a> {
    /// The fewest bytes that are shown, unless the file or a block is shorter, or the file has a hole there.
    pub const LEN: usize = 48 << 10;

    /// The start of the file with this stored path.
    pub fn new(path: &'a [u8], bytes: &'a [u8]) -> Self {
        Self { path, bytes }
    }

    /// The path that the file has in the archive.
    pub fn path(&self) -> &'a [u8] {
        self.path
    }

    /// The file's first bytes: see [`Self::LEN`].
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Whether the name ends in a dot and `extension`, in any case.
    pub fn has_extension(&self, extension: &str) -> bool {
        let end = self.path.len().checked_sub(extension.len() + 1).map(|at| &self.path[at..]);
        matches!(end, Some([b'.', rest @ ..]) if rest.eq_ignore_ascii_case(extension.as_bytes()))
    }
}

/// A codec's request for a file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Claim {
    note: Arc<[u8]>,
    /// The note of the built-in codec that would otherwise get the file.
    rivals_note: Arc<[u8]>,
}

impl Claim {
    /// `note` is whatever the codec has found in the file's header. It comes back in each [`Hint`] for the file.
    pub fn new(note: &[u8]) -> Self {
        Self { note: note.into(), rivals_note: Arc::default() }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn against(self, rival: Option<Self>) -> Self {
        Self { rivals_note: rival.unwrap_or_default().note, ..self }
    }

    /// The bytes that were given to [`Self::new`].
    pub fn note(&self) -> &[u8] {
        &self.note
    }
}

/// Tells an encoder where a run of its input comes from. A block may begin in the middle of a file, and duplicates
/// leave gaps at any byte. Decoders get no hints, and a wrong hint may cost size but never correctness.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hint {
    /// The run's place in the encoder's input.
    pub range: Range<usize>,
    /// Where the run starts in its file.
    pub file_offset: u64,
    /// The codec's claim of that file. Its note is empty if the codec was given the file without claiming it.
    pub claim: Claim,
}

impl Hint {
    /// Makes a hint, as a codec's tests may need.
    pub fn new(range: Range<usize>, file_offset: u64, claim: Claim) -> Self {
        Self { range, file_offset, claim }
    }

    /// The hints that the built-in codec would have got.
    #[doc(hidden)]
    pub fn for_rival(hints: &[Self]) -> Vec<Self> {
        let swap = |hint: &Self| Claim { note: hint.claim.rivals_note.clone(), ..Claim::default() };
        hints.iter().map(|hint| Self::new(hint.range.clone(), hint.file_offset, swap(hint))).collect()
    }

    /// The hints for the part of an input that lies `within` a range, if that part is moved `to` another position.
    /// `hints` are in order.
    #[doc(hidden)]
    pub fn cut(hints: &[Self], within: Range<usize>, to: usize) -> impl Iterator<Item = Self> {
        let first = hints.partition_point(|hint| hint.range.end <= within.start);
        hints[first..].iter().take_while(move |hint| hint.range.start < within.end).filter_map(move |hint| {
            let (start, end) = (hint.range.start.max(within.start), hint.range.end.min(within.end));
            let file_offset = hint.file_offset.saturating_add((start - hint.range.start) as u64);
            let moved = |at| at - within.start + to;
            (start < end).then(|| Self::new(moved(start)..moved(end), file_offset, hint.claim.clone()))
        })
    }
}
