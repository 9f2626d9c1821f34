//! What a processor offers beyond plain Rust: prefetching, and vectors that are chosen at run time.
#![allow(unsafe_code)]

use super::lanes::{Plain, Vectorised};

/// Asks for the cache line of `items[at]`. Any `at` will do.
#[inline(always)]
pub fn prefetch<T>(items: &[T], at: usize) {
    let address = items.as_ptr().wrapping_add(at);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it faults on no address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Runs `work` with the widest lanes that this processor has.
pub fn vectorised<W: Vectorised>(work: W) -> W::Output {
    #[cfg(target_arch = "x86_64")]
    if lzar_base::cpu::has_avx2() {
        // SAFETY: the processor has the features.
        return unsafe { avx2::run(work) };
    }
    work.run::<Plain>()
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use crate::parts::lanes::{Lanes, Row, Vectorised};

    #[target_feature(enable = "avx2,bmi2,lzcnt,popcnt")]
    pub fn run<W: Vectorised>(work: W) -> W::Output {
        work.run::<Avx2>()
    }

    #[derive(Clone, Copy)]
    struct Avx2(__m256i);

    /// The compiler turns a series of `_mm256_mulhi_epu16` into much slower 32-bit code.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn high_halves(a: __m256i, b: __m256i) -> __m256i {
        let product;
        // SAFETY: the instruction is AVX2's, and touches only these registers.
        unsafe {
            std::arch::asm!("vpmulhuw {}, {}, {}", lateout(ymm_reg) product, in(ymm_reg) a, in(ymm_reg) b, options(pure, nomem, nostack, preserves_flags));
        }
        product
    }

    macro_rules! methods {
        ($(fn $name:ident $(<const $bits:ident>)? ($($arguments:tt)*) -> $result:ty $body:block)*) => {$(
            #[inline(always)]
            fn $name $(<const $bits: i32>)? ($($arguments)*) -> $result {
                // SAFETY: only `run` names this type, so the processor has AVX2. No body takes a pointer,
                // and any 32 bytes are both a row and a vector.
                unsafe { $body }
            }
        )*};
    }

    impl Lanes for Avx2 {
        methods! {
            fn load(row: &Row) -> Self { Self(transmute::<Row, __m256i>(*row)) }
            fn row(self) -> Row { transmute::<__m256i, Row>(self.0) }
            fn splat(value: i16) -> Self { Self(_mm256_set1_epi16(value)) }
            fn add(self, other: Self) -> Self { Self(_mm256_add_epi16(self.0, other.0)) }
            fn sub(self, other: Self) -> Self { Self(_mm256_sub_epi16(self.0, other.0)) }
            fn saturating_add(self, other: Self) -> Self { Self(_mm256_adds_epi16(self.0, other.0)) }
            fn max(self, other: Self) -> Self { Self(_mm256_max_epi16(self.0, other.0)) }
            fn times(self, other: Self) -> Self { Self(_mm256_mullo_epi16(self.0, other.0)) }
            fn high(self, other: Self) -> Self { Self(high_halves(self.0, other.0)) }
            fn scale(self, other: Self) -> Self { Self(_mm256_mulhrs_epi16(self.0, other.0)) }
            fn shift<const BITS>(self) -> Self { Self(_mm256_srai_epi16::<BITS>(self.0)) }
            fn greatest(self) -> Self {
                // The flip turns the greatest signed number into the least unsigned one.
                let flip = _mm_set1_epi16(i16::MAX);
                let eight = _mm_max_epi16(_mm256_castsi256_si128(self.0), _mm256_extracti128_si256::<1>(self.0));
                Self(_mm256_broadcastw_epi16(_mm_xor_si128(_mm_minpos_epu16(_mm_xor_si128(eight, flip)), flip)))
            }
            fn running_sums(self) -> Self {
                let twos = _mm256_add_epi16(self.0, _mm256_slli_si256::<2>(self.0));
                let fours = _mm256_add_epi16(twos, _mm256_slli_si256::<4>(twos));
                let eights = _mm256_add_epi16(fours, _mm256_slli_si256::<8>(fours));
                let totals = _mm256_shuffle_epi8(eights, _mm256_set1_epi16(0x0F0E));
                Self(_mm256_add_epi16(eights, _mm256_permute2x128_si256::<0x08>(totals, totals)))
            }
            fn count_greater(self, other: Self) -> usize {
                _mm256_movemask_epi8(_mm256_cmpgt_epi16(self.0, other.0)).count_ones() as usize / 2
            }
            fn dot(a: [Self; 2], b: [Self; 2]) -> i32 {
                let eight = _mm256_add_epi32(_mm256_madd_epi16(a[0].0, b[0].0), _mm256_madd_epi16(a[1].0, b[1].0));
                let four = _mm_add_epi32(_mm256_castsi256_si128(eight), _mm256_extracti128_si256::<1>(eight));
                let two = _mm_add_epi32(four, _mm_shuffle_epi32::<0x4E>(four));
                _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32::<0xB1>(two)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parts::lanes::{Lanes, Row};
    use crate::samples::noise;

    #[derive(Clone, Copy)]
    struct EveryOperation(Row, Row);

    impl Vectorised for EveryOperation {
        type Output = ([Row; 11], usize, i32);

        #[inline(always)]
        fn run<L: Lanes>(self) -> Self::Output {
            let (a, b) = (L::load(&self.0), L::load(&self.1));
            let pairs = [L::add, L::sub, L::saturating_add, L::max, L::times, L::high, L::scale];
            let singles = [a.shift::<3>(), a.greatest(), a.running_sums(), L::splat(self.0.0[0])];
            let rows = std::array::from_fn(|i| if i < 7 { pairs[i](a, b) } else { singles[i - 7] }.row());
            (rows, a.count_greater(b), L::dot([a, b], [a, a]))
        }
    }

    #[test]
    fn vectors_give_what_their_plain_twins_give() {
        for bytes in noise(96 * 2000, 1).chunks(96) {
            let lane = |i: usize| match bytes[64 + i] % 8 {
                0 | 1 => i16::MIN,
                2 => i16::MAX,
                3 => i16::from(bytes[2 * i] % 3) - 1,
                _ => i16::from_le_bytes([bytes[2 * i], bytes[2 * i + 1]]),
            };
            let work =
                EveryOperation(Row(std::array::from_fn(lane)), Row(std::array::from_fn(|i| lane(16 + i))));
            assert_eq!(vectorised(work), work.run::<Plain>());
        }
    }
}
