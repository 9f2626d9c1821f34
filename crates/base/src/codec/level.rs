//! The scale on which speed is traded for size.

/// 1 to 9, and one more for context mixing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(u8);

impl Level {
    pub const FAST: Self = Self(1);
    pub const DEFAULT: Self = Self(3);
    /// The highest that is not [strong](Self::is_strong).
    pub const LAST_QUICK: Self = Self(7);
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

    /// The spec for a delta.
    pub fn zstd_for_deltas(self) -> String {
        format!("zstd:level={}", [3, 3, 3, 6, 7, 9, 12, 15, 17, 19][usize::from(self.0) - 1])
    }

    /// The spec for small blocks that share a dictionary. They make up for their size with more effort.
    pub fn zstd_for_small_blocks(self) -> String {
        format!("zstd:level={}", [2, 4, 6, 8, 10, 12, 14, 16, 19, 19][usize::from(self.0) - 1])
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
