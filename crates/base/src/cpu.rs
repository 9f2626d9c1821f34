//! Vector instructions, chosen at run time.
#![allow(unsafe_code)]

use std::sync::LazyLock;

/// Whether to use AVX2 and the bit instructions that came with it. `LZAR_NO_SIMD` turns them off.
#[inline]
pub fn has_avx2() -> bool {
    static FOUND: LazyLock<bool> = LazyLock::new(|| {
        #[cfg(target_arch = "x86_64")]
        let is_there = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt");
        #[cfg(not(target_arch = "x86_64"))]
        let is_there = false;
        is_there && std::env::var_os("LZAR_NO_SIMD").is_none_or(|value| value.is_empty())
    });
    *FOUND
}

/// Runs `work`, which is compiled twice: for any processor, and for one with AVX2. Both give the same result.
///
/// Only what is inlined is compiled twice, so `work` and the hot functions that it calls are `#[inline(always)]`.
/// [`vectorised!`](crate::vectorised) does that for one function.
#[inline]
pub fn with_vectors<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has these features.
        return unsafe { with_avx2(work) };
    }
    work()
}

/// Evaluates an expression through [`with_vectors`](crate::cpu::with_vectors).
#[macro_export]
macro_rules! vectorised {
    ($work:expr) => {
        $crate::cpu::with_vectors(
            #[inline(always)]
            || $work,
        )
    };
}

/// A mask with bit `i` set if `test(i)`, for `i` below 64. A simple test of bytes is compiled to vector code.
#[inline(always)]
pub fn mask(test: impl Fn(usize) -> bool) -> u64 {
    let mut flags = [0u8; 64];
    for (i, flag) in flags.iter_mut().enumerate() {
        *flag = u8::from(test(i)).wrapping_neg();
    }
    top_bits(&flags)
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn top_bits(flags: &[u8; 64]) -> u64 {
    use std::arch::x86_64::{__m128i, _mm_movemask_epi8};
    // SAFETY: every x86-64 processor has SSE2, and any 16 bytes are a vector.
    let quarter =
        |bytes| unsafe { _mm_movemask_epi8(std::mem::transmute::<[u8; 16], __m128i>(bytes)) } as u64;
    let quarters = flags.as_chunks().0;
    quarter(quarters[0])
        | quarter(quarters[1]) << 16
        | quarter(quarters[2]) << 32
        | quarter(quarters[3]) << 48
}

#[cfg(not(target_arch = "x86_64"))]
use plain_top_bits as top_bits;

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn plain_top_bits(flags: &[u8; 64]) -> u64 {
    // The product gathers the top bit of each byte.
    let gather =
        |eight| (u64::from_le_bytes(eight) & 0x8080_8080_8080_8080).wrapping_mul(0x0002_0408_1020_4081) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |bits, &eight| bits << 8 | gather(eight))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_of_a_mask_give_the_bits_that_were_tested() {
        for seed in 0..500u64 {
            let bits = seed.wrapping_mul(0x9E37_79B9_7F4A_7C15);
            assert_eq!(vectorised!(mask(|i| bits >> i & 1 == 1)), bits);
            assert_eq!(plain_top_bits(&std::array::from_fn(|i| (bits >> i & 1) as u8 * 0xFF)), bits);
        }
    }
}
