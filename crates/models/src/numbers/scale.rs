//! Floats that are really integers over a divisor, such as temperatures in hundredths of a degree.

use super::element::{Element, Sort};

/// The largest numerator or divisor. A float of 8 bytes holds these exactly.
pub const LARGEST: u64 = 1 << 50;

#[derive(Clone, Copy)]
pub struct Scale {
    element: Element,
    pub divisor: u64,
}

impl Scale {
    pub fn new(element: Element, divisor: u64) -> Option<Self> {
        let is_valid =
            element.sort == Sort::Float && matches!(element.width, 4 | 8) && (1..=LARGEST).contains(&divisor);
        is_valid.then_some(Self { element, divisor })
    }

    /// The least divisor that fits nearly all of a sample of ordinals, and is far coarser than the floats themselves.
    pub fn find(element: Element, sample: &[i64]) -> Option<Self> {
        let mut divisors =
            Vec::from_iter((0..10).map(|power| 10u64.pow(power)).chain((1..17).map(|power| 1 << power)));
        divisors.sort_unstable();
        let fits = |scale: &Self| {
            let misses = sample.iter().filter(|&&ordinal| {
                let numerator = scale.numerator(ordinal);
                let step = scale.ordinal(numerator + 1).abs_diff(scale.ordinal(numerator));
                let error = ordinal.abs_diff(scale.ordinal(numerator));
                error > 2 || 8 * error + 2 >= step
            });
            misses.take(sample.len() / 8 + 1).count() <= sample.len() / 8
        };
        divisors.into_iter().filter_map(|divisor| Self::new(element, divisor)).find(fits)
    }

    /// The integer that comes nearest, or 0 for a float that is too large or is no number.
    #[inline(always)]
    pub fn numerator(self, ordinal: i64) -> i64 {
        let bits = self.element.ordinal(ordinal as u64) as u64;
        let value =
            if self.element.width == 4 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) };
        let scaled = value * self.divisor as f64;
        let scaled = if scaled.abs() < LARGEST as f64 { scaled } else { 0.0 };
        (scaled + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i64
    }

    /// The ordinal of the float that stands for `numerator`. Only its low 52 bits count, as a signed number.
    #[inline(always)]
    pub fn ordinal(self, numerator: i64) -> i64 {
        let exact = f64::from_bits(ROUNDER.to_bits() ^ (numerator as u64 & ((1 << 52) - 1))) - ROUNDER;
        let value = exact / self.divisor as f64;
        self.element.ordinal(if self.element.width == 4 {
            (value as f32).to_bits().into()
        } else {
            value.to_bits()
        })
    }
}

/// Adding this rounds a float to an integer, which then stands in the sum's low bits. Unlike a cast, it has a vector form.
const ROUNDER: f64 = (3u64 << 51) as f64;
