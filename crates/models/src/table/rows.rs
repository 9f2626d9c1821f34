//! Cuts text into rows and fields.

use lzar_base::cpu::mask;

use super::dialect::Dialect;

pub struct Rows<'a> {
    text: &'a [u8],
    dialect: Dialect,
    /// Where the next row starts.
    pub at: usize,
    /// A bit for each separator and terminator that has not been passed, among the 64 bytes before `scanned`.
    marks: u64,
    scanned: usize,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a [u8], at: usize, dialect: Dialect) -> Self {
        Self { text, dialect, at, marks: 0, scanned: at }
    }

    #[inline(always)]
    fn next_mark(&mut self) -> Option<usize> {
        let is_mark = |byte: u8| (byte == self.dialect.separator) | (byte == self.dialect.terminator);
        while self.marks == 0 {
            let rest = self.text.get(self.scanned..)?;
            self.marks = match rest.first_chunk::<64>() {
                Some(block) => mask(|at| is_mark(block[at])),
                None => rest.iter().rev().fold(0, |marks, &byte| marks << 1 | u64::from(is_mark(byte))),
            };
            self.scanned += 64;
        }
        let at = self.scanned - 64 + self.marks.trailing_zeros() as usize;
        self.marks &= self.marks - 1;
        Some(at)
    }

    /// The quote that closes the one at `start`. A doubled quote does not close, nor one after a backslash unless a field ends there.
    fn closing_quote(&self, start: usize) -> Option<usize> {
        let Dialect { separator, terminator, quote, .. } = self.dialect;
        let mut quotes = memchr::memchr_iter(quote, &self.text[start + 1..]).map(|at| start + 1 + at);
        loop {
            let at = quotes.next()?;
            match *self.text.get(at + 1)? {
                next if next == separator || next == terminator || next == b'\r' => return Some(at),
                _ if self.text[at - 1] == b'\\' => {}
                next if next == quote => drop(quotes.next()),
                // A quote that opens nothing must not swallow the lines up to the next one.
                _ => return Some(at).filter(|&at| !self.text[start..at].contains(&terminator)),
            }
        }
    }

    /// Finds where each field of the next row ends, and gives the row's start. `None` if no whole row is left.
    #[inline(always)]
    pub fn next(&mut self, ends: &mut Vec<usize>) -> Option<usize> {
        ends.clear();
        let mut start = self.at;
        loop {
            let mut end = self.next_mark()?;
            // Further spaces are padding, which belongs to the field after them.
            if self.dialect.separator == b' ' {
                while end == start && self.text[end] == b' ' {
                    (start, end) = (end + 1, self.next_mark()?);
                }
            }
            if self.text[start] == self.dialect.quote {
                let inside = self.closing_quote(start).unwrap_or(start);
                while end < inside {
                    end = self.next_mark()?;
                }
            }
            while ends.len() + 1 == self.dialect.most_fields && self.text[end] != self.dialect.terminator {
                end = self.next_mark()?;
            }
            ends.push(end);
            start = end + 1;
            if self.text[end] == self.dialect.terminator {
                return Some(std::mem::replace(&mut self.at, start));
            }
        }
    }
}
