//! Linear prediction: finds the weights with which some samples best predict the next, and applies them.
//!
//! The search uses floats, but only the basic operations and in a fixed order, which every platform rounds alike.

use lzar_base::vectorised;

use crate::estimate::{UNIT, log2};

/// The most samples that predict one. Every signal here starts with this many of history.
pub const HISTORY: usize = 32;
const LANES: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Predictor {
    pub order: usize,
    pub shift: u32,
    /// The first is for the newest sample. Those past `order` are 0.
    pub weights: [i32; HISTORY],
}

/// The part of a frame that the weights are fitted to, in 12ths, and the share of that part that fades in and out.
#[derive(Clone, Copy)]
pub struct Window {
    pub from: usize,
    pub to: usize,
    pub fading: usize,
}

#[inline(always)]
fn autocorrelate(samples: &[i32], window: Window, most: usize, scratch: &mut Vec<f64>) -> [f64; HISTORY + 1] {
    let samples = &samples[samples.len() * window.from / 12..samples.len() * window.to / 12];
    scratch.clear();
    scratch.extend(samples.iter().map(|&sample| f64::from(sample)));
    let fade = samples.len() * window.fading / 24;
    let gain = |at: usize| {
        let share = (f64::from(at as i32) + 0.5) * (1.0 / fade as f64);
        share * share * (3.0 - 2.0 * share)
    };
    scratch[..fade].iter_mut().enumerate().for_each(|(at, value)| *value *= gain(at));
    scratch[samples.len() - fade..]
        .iter_mut()
        .enumerate()
        .for_each(|(at, value)| *value *= gain(fade - 1 - at));
    let len = samples.len().next_multiple_of(LANES);
    scratch.resize(len + HISTORY + 4, 0.0);
    let mut sums = [0.0; HISTORY + 4];
    for first in (0..=most).step_by(4) {
        let mut lanes = [[0.0; LANES]; 4];
        for (at, now) in scratch[..len].as_chunks::<LANES>().0.iter().enumerate() {
            let later: &[f64; LANES + 3] = scratch[at * LANES + first..].first_chunk().expect("it is padded");
            for (lag, lanes) in lanes.iter_mut().enumerate() {
                for lane in 0..LANES {
                    lanes[lane] += now[lane] * later[lane + lag];
                }
            }
        }
        for (sum, lanes) in sums[first..].iter_mut().zip(lanes) {
            *sum = lanes.iter().sum();
        }
    }
    std::array::from_fn(|lag| sums[lag])
}

/// `log2` of a positive float, in units, plus a constant.
fn log2_of(value: f64) -> u64 {
    (value.to_bits() >> 52) * UNIT + log2(value.to_bits() & ((1 << 52) - 1) | 1 << 52)
}

impl Predictor {
    /// The predictor of up to `most` weights that promises the fewest bits for `samples`, its own included.
    pub fn fit(samples: &[i32], window: Window, most: usize, scratch: &mut Vec<f64>) -> Self {
        let sums = vectorised!(autocorrelate(samples, window, most, scratch));
        let len = samples.len() as u64;
        // Levinson and Durbin's recursion gives each order from the one before.
        let (mut weights, mut error) = ([0.0; HISTORY], sums[0] * (1.0 + 1e-13));
        let (mut best, mut least) = ((0, weights, error), log2_of(error) * len / 2);
        for order in 1..=most {
            let explained: f64 = (1..order).map(|lag| weights[lag - 1] * sums[order - lag]).sum();
            let (reflection, before) = ((sums[order] - explained) / error, weights);
            error *= 1.0 - reflection * reflection;
            if error.is_nan() || error <= 0.0 {
                break;
            }
            (1..order).for_each(|lag| weights[lag - 1] -= reflection * before[order - lag - 1]);
            weights[order - 1] = reflection;
            let bits = log2_of(error) * len / 2 + order as u64 * 11 * UNIT;
            if bits < least {
                (best, least) = ((order, weights, error), bits);
            }
        }
        let (order, weights, error) = best;
        // A rounded weight lets some of the signal through, so the more there is to remove, the finer they must be.
        let gain = (log2_of(sums[0]).saturating_sub(log2_of(error)) / 2 / UNIT) as u32;
        Self::rounded(&weights[..order], (gain + 6).min(24))
    }

    fn rounded(exact: &[f64], shift: u32) -> Self {
        let (mut weights, mut carried) = ([0; HISTORY], 0.0);
        for (weight, exact) in weights.iter_mut().zip(exact) {
            let scaled = exact * f64::from(1 << shift) + carried;
            *weight = (scaled + 0.5f64.copysign(scaled)) as i32;
            carried = scaled - f64::from(*weight);
        }
        Self { order: exact.len(), shift, weights }
    }

    /// The errors of its predictions for `signal`, as unsigned numbers.
    pub fn residuals(&self, signal: &[i32], residuals: &mut Vec<u64>) {
        residuals.clear();
        residuals.resize(signal.len() - HISTORY, 1 << self.shift >> 1);
        vectorised!(self.subtract(signal, residuals));
    }

    #[inline(always)]
    fn subtract(&self, signal: &[i32], sums: &mut [u64]) {
        for (at, weights) in
            self.weights[..self.order.next_multiple_of(4)].as_chunks::<4>().0.iter().enumerate()
        {
            let [a, b, c, d] = [1, 2, 3, 4].map(|lag| &signal[HISTORY - 4 * at - lag..][..sums.len()]);
            let term = |weight: usize, sample: i32| (i64::from(weights[weight]) * i64::from(sample)) as u64;
            for (i, sum) in sums.iter_mut().enumerate() {
                let first = term(0, a[i]).wrapping_add(term(1, b[i]));
                *sum = sum.wrapping_add(first).wrapping_add(term(2, c[i]).wrapping_add(term(3, d[i])));
            }
        }
        for (sum, sample) in sums.iter_mut().zip(&signal[HISTORY..]) {
            let error = sample.wrapping_sub((*sum >> self.shift) as i32);
            *sum = ((error << 1 ^ error >> 31) as u32).into();
        }
    }

    /// Reverses [`Self::residuals`]. `signal` has its history.
    pub fn restore(&self, signal: &mut [i32], residuals: &[u64]) {
        match self.order {
            ..=4 => self.add::<4>(signal, residuals),
            5..=8 => self.add::<8>(signal, residuals),
            9..=12 => self.add::<12>(signal, residuals),
            13..=16 => self.add::<16>(signal, residuals),
            17..=24 => self.add::<24>(signal, residuals),
            _ => self.add::<32>(signal, residuals),
        }
    }

    fn add<const ORDER: usize>(&self, signal: &mut [i32], residuals: &[u64]) {
        let weights: [i64; ORDER] = std::array::from_fn(|lag| self.weights[lag].into());
        let (signal, half) = (&mut signal[HISTORY - ORDER..], 1i64 << self.shift >> 1);
        let mut last = signal[ORDER - 1];
        for (at, &residual) in residuals.iter().enumerate() {
            let window = &mut signal[at..][..ORDER + 1];
            // The newest sample comes last, since all the rest can be summed while it is still being computed.
            let older = (1..ORDER)
                .rev()
                .fold(half, |sum, lag| sum.wrapping_add(weights[lag] * i64::from(window[ORDER - 1 - lag])));
            let error = (residual as u32 >> 1) as i32 ^ (residual as i32 & 1).wrapping_neg();
            last =
                error.wrapping_add((older.wrapping_add(weights[0] * i64::from(last)) >> self.shift) as i32);
            window[ORDER] = last;
        }
    }
}
