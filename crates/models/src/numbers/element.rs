//! The type of an array's elements.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sort {
    Unsigned,
    Signed,
    /// A sign bit, then an exponent, then a fraction.
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Element {
    /// 1 to 8 bytes.
    pub width: usize,
    pub sort: Sort,
    pub is_big_endian: bool,
}

/// Calls a function with an element's width as its constant parameter, compiled for vectors too.
macro_rules! by_width {
    ($element:expr, $function:ident($($argument:expr),*)) => {
        match $element.width {
            1 => lzar_base::vectorised!($function::<1>($($argument),*)),
            2 => lzar_base::vectorised!($function::<2>($($argument),*)),
            3 => $function::<3>($($argument),*),
            4 => lzar_base::vectorised!($function::<4>($($argument),*)),
            5 => $function::<5>($($argument),*),
            6 => $function::<6>($($argument),*),
            7 => $function::<7>($($argument),*),
            _ => lzar_base::vectorised!($function::<8>($($argument),*)),
        }
    };
}
pub(super) use by_width;

impl Element {
    pub fn new(sort: Sort, width: usize, is_big_endian: bool) -> Option<Self> {
        (1..=8).contains(&width).then_some(Self { width, sort, is_big_endian })
    }

    pub fn byte(self) -> u8 {
        (self.width as u8 - 1) | (self.sort as u8) << 3 | u8::from(self.is_big_endian) << 5
    }

    pub fn of_byte(byte: u8) -> Option<Self> {
        let sort = [Sort::Unsigned, Sort::Signed, Sort::Float]
            .get(usize::from(byte >> 3 & 3))
            .filter(|_| byte < 64)?;
        Self::new(*sort, usize::from(byte & 7) + 1, byte & 32 != 0)
    }

    /// The bits of one element.
    #[inline(always)]
    pub fn load<const WIDTH: usize>(self, bytes: &[u8; WIDTH]) -> u64 {
        let mut word = [0; 8];
        word[..WIDTH].copy_from_slice(bytes);
        if self.is_big_endian {
            u64::from_be_bytes(word) >> (64 - 8 * WIDTH)
        } else {
            u64::from_le_bytes(word)
        }
    }

    #[inline(always)]
    pub fn store<const WIDTH: usize>(self, bits: u64) -> [u8; WIDTH] {
        let word =
            if self.is_big_endian { (bits << (64 - 8 * WIDTH)).to_be_bytes() } else { bits.to_le_bytes() };
        *word.first_chunk().expect("an element has at most 8 bytes")
    }

    /// The bits of element number `at`, for samples.
    pub fn get(self, array: &[u8], at: usize) -> u64 {
        let (bytes, push) = (array[at * self.width..][..self.width].iter(), |sum: u64, byte: &u8| {
            sum << 8 | u64::from(*byte)
        });
        if self.is_big_endian { bytes.fold(0, push) } else { bytes.rev().fold(0, push) }
    }

    /// An integer that is greater for a greater element. For an integer, it is its value. The low bytes of
    /// `ordinal(ordinal(bits))` are `bits` again.
    #[inline(always)]
    pub fn ordinal(self, bits: u64) -> i64 {
        let unused = 64 - 8 * self.width;
        let signed = (bits << unused) as i64 >> unused;
        match self.sort {
            Sort::Unsigned => bits as i64,
            Sort::Signed => signed,
            Sort::Float => signed ^ (signed >> 63 & i64::MAX >> unused),
        }
    }
}
