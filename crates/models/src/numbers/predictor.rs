//! Predicts an element from a weighted sum of earlier ones: its neighbours in its row, the row before and the layer before.

use std::ops::Range;

use lzar_base::codec::Level;
use lzar_base::{Put, Result, unzigzag, vectorised, zigzag};

use crate::bitmap;
use crate::streams::{StreamReader, require};

const MOST_TAPS: usize = 16;
/// A weight of 1 takes this many bits.
const SHIFT: u32 = 8;
/// The decoder sums taps of this distance or more for many elements at once.
const FAR: usize = 16;
pub const CHUNK: usize = 256;

#[derive(Clone, Copy)]
struct Tap {
    distance: usize,
    weight: i64,
}

/// The prediction is the element before, plus the weighted amounts by which some earlier ones differ from that.
#[derive(Default)]
pub struct Predictor {
    /// By ascending distance, from 2 on.
    taps: Vec<Tap>,
}

/// Adds the taps' terms for the elements from `at` on.
#[inline(always)]
fn accumulate(sums: &mut [i64], values: &[i64], at: usize, taps: &[Tap]) {
    for &Tap { distance, weight } in taps {
        for (sum, value) in sums.iter_mut().zip(&values[at - distance..]) {
            *sum = sum.wrapping_add(value.wrapping_mul(weight));
        }
    }
}

impl Predictor {
    /// The distances that are worth a weight, in an array whose rows and layers have these lengths.
    pub fn distances([row, layer]: [usize; 2], count: usize, level: Level) -> Vec<usize> {
        // How far back each tap lies in layers, rows and elements. A level takes the first few.
        let taps = [
            [0, 1, 0],
            [0, 1, 1],
            [0, 1, -1],
            [0, 0, 2],
            [1, 0, 0],
            [1, 0, 1],
            [0, 2, 0],
            [1, 1, 0],
            [1, 1, 1],
            [1, 0, -1],
            [0, 1, 2],
            [1, -1, 0],
            [0, 2, 1],
            [0, 0, 3],
            [0, 1, -2],
            [0, 2, -1],
        ];
        let taken = [6, 7, 9, 11, 13, 15, MOST_TAPS][usize::from(level.get()).min(7) - 1];
        let exists =
            |[layers, rows, _]: &&[isize; 3]| (*layers == 0 || layer > row) && (*rows == 0 || row > 1);
        let distance = |[layers, rows, elements]: &[isize; 3]| {
            (layers * layer as isize + rows * row as isize + elements) as usize
        };
        let mut distances = Vec::from_iter(taps[..taken].iter().filter(exists).map(distance));
        distances.retain(|distance| (2..=count / 2).contains(distance));
        distances.sort_unstable();
        distances.dedup();
        distances
    }

    /// The weights with the least absolute error at `places`, by least squares that are weighted again a few times.
    /// Only the basic operations on floats are used, which every platform rounds alike.
    pub fn fit(values: &[i64], distances: &[usize], places: &[usize]) -> Self {
        let (size, mut weights) = (distances.len(), [0.0; MOST_TAPS]);
        let step = |at: usize, distance: usize| values[at - distance].wrapping_sub(values[at - 1]) as f64;
        let row = |&at: &usize| distances.iter().chain(&[0]).map(move |&distance| step(at, distance));
        let rows = Vec::from_iter(places.iter().flat_map(row));
        for _ in 0..4 {
            let mut system = [[0.0; MOST_TAPS + 1]; MOST_TAPS];
            for row in rows.chunks(size + 1) {
                let error = row[size]
                    - row.iter().zip(&weights[..size]).map(|(step, weight)| step * weight).sum::<f64>();
                let trust =
                    1.0 / (error.abs() + 1.0 + row[..size].iter().map(|step| step.abs()).sum::<f64>() / 32.0);
                let trust = trust * trust;
                for (equation, step) in system[..size].iter_mut().zip(row) {
                    equation.iter_mut().zip(row).for_each(|(sum, other)| *sum += trust * step * other);
                }
            }
            (0..size).for_each(|i| system[i][i] = system[i][i] * 1.0001 + 1e-9);
            for i in 0..size {
                let pivot = system[i];
                for (_, equation) in system[..size].iter_mut().enumerate().filter(|(other, _)| *other != i) {
                    let share = equation[i] / pivot[i];
                    equation.iter_mut().zip(pivot).for_each(|(sum, pivot)| *sum -= share * pivot);
                }
            }
            (0..size).for_each(|i| weights[i] = system[i][size] / system[i][i]);
        }
        let tap = |(&distance, weight): (&usize, f64)| {
            let scaled = weight * f64::from(1 << SHIFT);
            Tap { distance, weight: ((scaled + 0.5f64.copysign(scaled)) as i16).into() }
        };
        Self { taps: distances.iter().zip(weights).map(tap).filter(|tap| tap.weight != 0).collect() }
    }

    pub fn write(&self, header: &mut Vec<u8>) {
        header.varint(self.taps.len() as u64);
        for tap in &self.taps {
            header.varint(tap.distance as u64);
            header.signed(tap.weight);
        }
    }

    pub fn read(streams: &mut StreamReader<'_>, count: usize) -> Result<Self> {
        let mut taps = Vec::<Tap>::new();
        for _ in 0..streams.number(MOST_TAPS)? {
            let tap = Tap { distance: streams.number(count)?, weight: streams.header.signed()? };
            require(tap.distance > taps.last().map_or(1, |last| last.distance), "the taps are out of order")?;
            taps.push(tap);
        }
        Ok(Self { taps })
    }

    /// The taps that reach no further back than the array's start, the sum of their weights, and how many elements
    /// from `at` on have the same ones.
    fn taps_at(&self, at: usize) -> (&[Tap], i64, usize) {
        let (taps, later) = self.taps.split_at(self.taps.partition_point(|tap| tap.distance <= at));
        let total = taps.iter().fold(0i64, |total, tap| total.wrapping_add(tap.weight));
        (taps, total, later.first().map_or(CHUNK, |tap| CHUNK.min(tap.distance - at)))
    }

    /// Appends the errors of the predictions for a range of `values`, as unsigned numbers.
    pub fn residuals(&self, values: &[i64], mut range: Range<usize>, residuals: &mut Vec<u64>) {
        if range.start == 0 {
            residuals.extend(range.next().map(|_| zigzag(values[0])));
        }
        let mut sums = [0; CHUNK];
        vectorised!(while !range.is_empty() {
            let (at, (taps, total, len)) = (range.start, self.taps_at(range.start));
            let sums = &mut sums[..len.min(range.len())];
            sums.fill(1 << SHIFT >> 1);
            accumulate(sums, values, at, taps);
            for ((sum, last), value) in sums.iter_mut().zip(&values[at - 1..]).zip(&values[at..]) {
                let step = sum.wrapping_sub(last.wrapping_mul(total)) >> SHIFT;
                *sum = zigzag(value.wrapping_sub(*last).wrapping_sub(step)) as i64;
            }
            residuals.extend(sums.iter().map(|&sum| sum as u64));
            range.start += sums.len();
        });
    }

    /// Appends `count` values. One that is marked in `gaps` repeats the one before, and takes no residual.
    pub fn restore(&self, values: &mut Vec<i64>, count: usize, gaps: &[u8], residuals: &[u64]) {
        let (mut at, mut residuals, mut sums) = (values.len(), residuals.iter(), [0; CHUNK]);
        let mut last = values.last().copied().unwrap_or(0);
        values.resize(at + count, 0);
        vectorised!(while at < values.len() {
            let (taps, total, len) = self.taps_at(at);
            let (near, far) = taps.split_at(taps.partition_point(|tap| tap.distance < FAR));
            let sums =
                &mut sums[..len.min(values.len() - at).min(far.first().map_or(CHUNK, |tap| tap.distance))];
            sums.fill(1 << SHIFT >> 1);
            accumulate(sums, values, at, far);
            for &sum in &*sums {
                if gaps.is_empty() || !bitmap::is_set(gaps, at) {
                    let term = |tap: &Tap| values[at - tap.distance].wrapping_mul(tap.weight);
                    let sum = near.iter().map(term).fold(sum, i64::wrapping_add);
                    let known = last.wrapping_add(residuals.next().map_or(0, |&residual| unzigzag(residual)));
                    last = known.wrapping_add(sum.wrapping_sub(last.wrapping_mul(total)) >> SHIFT);
                }
                values[at] = last;
                at += 1;
            }
        });
    }
}
