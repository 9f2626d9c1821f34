//! Seeded random numbers.

use crate::cli::support::{noise, prose};

pub struct Dice(pub u64);

impl Dice {
    pub fn seed(&mut self) -> u64 {
        self.0 = u64::from_le_bytes(noise(self.0, 8).try_into().unwrap());
        self.0
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.seed() % limit as u64) as usize
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> Option<T> {
        (!choices.is_empty()).then(|| choices[self.below(choices.len())].clone())
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        if self.below(2) == 0 { noise(self.seed(), len) } else { prose(self.seed(), len) }
    }
}
