//! Estimates of coded size. They use integers alone, so that every platform makes the same choices.

/// Estimates count bits in this many parts.
pub const UNIT: u64 = 256;

/// `log2(1 + i / 256)` in units, by repeated squaring.
const FRACTIONS: [u8; 256] = {
    let (mut table, mut i) = ([0; 256], 0);
    while i < 256 {
        let (mut value, mut bit) = ((256 + i as u64) << 22, 0);
        while bit < 8 {
            value = (value * value) >> 30;
            let carry = value >> 31;
            table[i] = table[i] << 1 | carry as u8;
            value >>= carry;
            bit += 1;
        }
        i += 1;
    }
    table
};

/// `log2(value)` in units, or 0 for 0.
#[inline(always)]
pub fn log2(value: u64) -> u64 {
    let whole = (value | 1).ilog2();
    u64::from(whole) * UNIT + u64::from(FRACTIONS[(value << (63 - whole) >> 55) as usize & 255])
}

/// The size of all the symbols, given how often each occurs.
pub fn entropy(counts: impl IntoIterator<Item = u32>) -> u64 {
    let (mut total, mut sum) = (0, 0);
    for count in counts.into_iter().map(u64::from) {
        (total, sum) = (total + count, sum + count * log2(count));
    }
    total * log2(total) - sum
}

/// About what the [integer coder](crate::integers) takes for these values.
pub fn integer_bits(values: impl IntoIterator<Item = u64>) -> u64 {
    let (mut lens, mut below_the_top) = ([0; 65], 0);
    for len in values.into_iter().map(|value| 64 - value.leading_zeros()) {
        lens[len as usize] += 1;
        below_the_top += u64::from(len.saturating_sub(1));
    }
    entropy(lens) + below_the_top * UNIT
}

pub struct Histogram(pub [u32; 256]);

impl Histogram {
    pub fn of<'a>(bytes: impl IntoIterator<Item = &'a u8>) -> Self {
        let mut counts = [0; 256];
        bytes.into_iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        Self(counts)
    }

    pub fn total(&self) -> u64 {
        self.0.iter().map(|&count| u64::from(count)).sum()
    }

    /// The entropy of the bytes, plus the amount by which a small sample understates it.
    pub fn bits(&self) -> u64 {
        entropy(self.0)
            + self.0.iter().filter(|&&count| count > 0).count().saturating_sub(1) as u64 * UNIT * 18 / 25
    }

    /// Like [`Self::bits`], but at least a bit for each byte.
    pub fn huffman_bits(&self) -> u64 {
        self.bits().max(self.total() * UNIT)
    }
}
