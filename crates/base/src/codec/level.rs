//! The scale on which speed is traded for size.

/// 1 to 9, and one more for context mixing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(u8);

impl Level {
    pub const FAST: Self = Self(1);
    pub const DEFAULT: Self = Self(3);
    pub const BEST: Self = Self(9);
    pub const ULTRA: Self = Self(10);

    pub fn new(number: u8) -> Option<Self> {
        (1..=10).contains(&number).then_some(Self(number))
    }

    pub fn get(self) -> u8 {
        self.0
    }

    /// Whether block sorting and LZMA take the place of zstd.
    pub fn is_strong(self) -> bool {
        self.0 >= 8
    }

    /// The spec with which zstd is used at this level.
    pub fn zstd(self) -> &'static str {
        match self.0 {
            1 => "zstd:level=1",
            2 => "zstd:level=2",
            3 => "zstd",
            4 => "zstd:level=6",
            5 => "zstd:level=7,long=true",
            6 => "zstd:level=9,long=true",
            _ => "zstd:level=12,long=true",
        }
    }
}
