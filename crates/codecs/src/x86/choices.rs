//! Whether each site's operand was moved, as the lengths of alternating runs, a byte each.

use lzar_base::cpu::mask;
use lzar_base::{Error, Result};

use super::sites::WINDOW;

#[derive(Default)]
pub struct ChoiceWriter {
    /// Runs at even positions are of moved operands. The last is still growing.
    pub runs: Vec<u8>,
}

impl ChoiceWriter {
    #[inline(always)]
    pub fn extend(&mut self, mut flags: &[bool]) {
        while let Some(&moved) = flags.first() {
            let same = (self.runs.len() % 2 == 1) == moved;
            match self.runs.last_mut() {
                Some(run) if same && *run < u8::MAX => {
                    let len = match flags.first_chunk::<64>() {
                        Some(flags) => mask(|at| flags[at] != moved).trailing_zeros() as usize,
                        None => flags.iter().take_while(|&&flag| flag == moved).count(),
                    };
                    let len = (len as u8).min(u8::MAX - *run);
                    (*run, flags) = (*run + len, &flags[usize::from(len)..]);
                }
                _ => self.runs.push(0),
            }
        }
    }
}

pub struct ChoiceReader<'a> {
    bytes: &'a [u8],
    moved: bool,
    left: u8,
}

impl<'a> ChoiceReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, moved: false, left: 0 }
    }

    pub fn is_used_up(&self) -> bool {
        self.left == 0 && self.bytes.is_empty()
    }

    /// Puts `count` choices at the start of `flags`.
    #[inline(always)]
    pub fn read(&mut self, flags: &mut [bool; WINDOW + 256], count: usize) -> Result<()> {
        let mut at = 0;
        while at < count {
            if self.left == 0 {
                let Some(&run) = self.bytes.split_off_first() else {
                    return Err(Error::damaged("the choices run out"));
                };
                self.left = run;
                self.moved = !self.moved;
            }
            flags[at..][..256].fill(self.moved);
            let len = usize::from(self.left).min(count - at);
            (at, self.left) = (at + len, self.left - len as u8);
        }
        Ok(())
    }
}
