//! The text that a decoder puts together from short pieces.

use std::ops::Range;

/// A copy of this fixed length needs no call. Later bytes overwrite the excess.
const WIDE: usize = 32;

pub struct Output<'a> {
    bytes: &'a mut [u8],
    at: usize,
}

impl<'a> Output<'a> {
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    pub fn len(&self) -> usize {
        self.at
    }

    pub fn is_full(&self) -> bool {
        self.at == self.bytes.len()
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) -> Option<()> {
        *self.bytes.get_mut(self.at)? = byte;
        self.at += 1;
        Some(())
    }

    /// Appends `len` bytes of `from`.
    #[inline(always)]
    pub fn copy(&mut self, from: &[u8], start: usize, len: usize) -> Option<()> {
        match (self.bytes.get_mut(self.at..self.at + WIDE), from.get(start..start + WIDE)) {
            (Some(to), Some(from)) if len <= WIDE => to.copy_from_slice(from),
            _ => self.bytes.get_mut(self.at..self.at + len)?.copy_from_slice(from.get(start..start + len)?),
        }
        self.at += len;
        Some(())
    }

    /// Appends the lowest `len` bytes of `word`, the lowest first.
    #[inline(always)]
    pub fn word(&mut self, word: u64, len: usize) -> Option<()> {
        match self.bytes.get_mut(self.at..self.at + 8) {
            Some(to) => to.copy_from_slice(&word.to_le_bytes()),
            None => self.bytes.get_mut(self.at..self.at + len)?.copy_from_slice(&word.to_le_bytes()[..len]),
        }
        self.at += len;
        Some(())
    }

    /// Appends bytes that it has already.
    pub fn repeat(&mut self, range: Range<usize>) -> Option<()> {
        let at = self.at;
        self.at = Some(at + range.len()).filter(|&end| end <= self.bytes.len())?;
        self.bytes.copy_within(range, at);
        Some(())
    }
}
