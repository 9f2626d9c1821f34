//! Arrays whose elements resemble their neighbours: each becomes an integer, and only the error of its prediction is coded.

use lzar_base::codec::Level;
use lzar_base::{Put, Result, unzigzag, vectorised, zigzag};

use super::element::{Element, Sort, by_width};
use super::layout::Shape;
use super::predictor::{CHUNK, Predictor};
use super::scale::Scale;
use super::{planes, stride};
use crate::back_ends::Nature;
use crate::bitmap;
use crate::estimate::{UNIT, integer_bits};
use crate::integers::{IntegerReader, IntegerWriter};
use crate::streams::{StreamReader, StreamWriter, damaged};

/// Elements are handled this many at a time, which stay in the processor's nearest cache.
const BATCH: usize = 4 * CHUNK;
const SHORTEST: usize = 64;

pub struct Grid {
    /// The ordinal of the value that stands for "no data", and a bitmap of the gaps where it is.
    fill: Option<(i64, Vec<u8>)>,
    /// With a scale, the corrections say how far each float is from its numerator's.
    scale: Option<(Scale, IntegerWriter)>,
    /// Each gap has the value before it.
    values: Vec<i64>,
    predictor: Predictor,
}

/// About `wanted` places from `first` to `count`, in step with no period of the data.
pub fn places(first: usize, count: usize, wanted: usize) -> impl Iterator<Item = usize> + Clone {
    let step = ((count - first) / wanted).max(1);
    let jitter = move |at: usize| ((at as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40) as usize % step;
    (first..count + 1 - step).step_by(step).map(move |at| at + jitter(at))
}

/// The commonest ordinal of a sample, if it is common enough to be marked apart.
fn find_fill(element: Element, sample: &[i64]) -> Option<i64> {
    let mut sorted = sample.to_vec();
    sorted.sort_unstable();
    let run = sorted.chunk_by(i64::eq).max_by_key(|run| run.len())?;
    // "No data" lies beyond all real values, and far from them.
    let (low, high) = (sorted[0], sorted[sorted.len() - 1]);
    let others = if run[0] == low { &sorted[run.len()..] } else { &sorted[..sorted.len() - run.len()] };
    let inner =
        others.get(others.len() / 4).zip(others.get(others.len() * 3 / 4)).map_or(0, |(a, b)| a.abs_diff(*b));
    let nearest = others.iter().map(|other| other.abs_diff(run[0])).min().unwrap_or(0);
    let is_apart =
        (run[0] == low || run[0] == high) && (element.sort == Sort::Float || nearest > inner.max(8));
    let is_common = element.sort == Sort::Float && run.len() > sample.len() / 4;
    ((is_apart && run.len() > sample.len() / 100 + 2) || is_common).then_some(run[0])
}

#[inline(always)]
fn load<const WIDTH: usize>(bytes: &[u8], element: Element, ordinals: &mut [i64]) {
    let element = Element { width: WIDTH, ..element };
    for (ordinal, bytes) in ordinals.iter_mut().zip(bytes.as_chunks::<WIDTH>().0) {
        *ordinal = element.ordinal(element.load(bytes));
    }
}

#[inline(always)]
fn store<const WIDTH: usize>(ordinals: &[i64], element: Element, bytes: &mut [u8]) {
    let element = Element { width: WIDTH, ..element };
    for (&ordinal, bytes) in ordinals.iter().zip(bytes.as_chunks_mut::<WIDTH>().0) {
        *bytes = element.store(element.ordinal(ordinal as u64) as u64);
    }
}

/// Drops the items that stand for gaps. The first item is for element number `first`.
fn drop_gaps(items: &mut Vec<u64>, gaps: &[u8], first: usize) {
    let mut kept = 0;
    for at in 0..items.len() {
        items[kept] = items[at];
        kept += usize::from(!bitmap::is_set(gaps, first + at));
    }
    items.truncate(kept);
}

impl Grid {
    /// Prepares an array for prediction, unless a sample says that its planes take less.
    pub fn plan(bytes: &[u8], shape: Shape, level: Level) -> Option<Self> {
        let (element, count) = (shape.element, bytes.len() / shape.element.width);
        if count < SHORTEST {
            return None;
        }
        let ordinal = |at: usize| element.ordinal(element.get(bytes, at));
        let glance = places(stride::NEAR, count, (count / 64).clamp(32, 400));
        let mut sample = Vec::from_iter(glance.clone().map(ordinal));
        let fill = find_fill(element, &sample);
        sample.retain(|&ordinal| Some(ordinal) != fill);
        let scale = Scale::find(element, &sample);
        let cost = |distance: usize| {
            let step = |at: usize| {
                zigzag(ordinal(at).wrapping_sub(ordinal((at + count - distance % count) % count)))
            };
            integer_bits(glance.clone().map(step))
        };
        // A neighbour must say clearly more about an element than a distant one does.
        let is_smooth = || {
            let distances =
                shape.strides.map_or((1..=stride::NEAR).collect(), |[row, _]| vec![1, row.max(1)]);
            let most = cost(count * 3 / 8 + 1).saturating_sub(sample.len() as u64 * UNIT / 2);
            distances.into_iter().any(|distance| cost(distance) < most)
        };
        if fill.is_none() && scale.is_none() && !is_smooth() {
            return None;
        }
        let mut grid = Self::load(bytes, element, fill, scale);
        let strides = shape.strides.unwrap_or_else(|| stride::find_strides(&grid.values));
        let (predictor, bits, places) = grid.fit(strides, level.min(Level::DEFAULT));
        let sample = Vec::from_iter(places.iter().map(|&at| element.get(bytes, at)));
        if bits > planes::bits(&sample, element) {
            return None;
        }
        // More taps and a larger sample do not always gain, so those of each level are tried on the whole array.
        let higher = (Level::DEFAULT.get() + 1..=level.get().min(7)).filter_map(Level::new);
        let others = Vec::from_iter(higher.map(|level| grid.fit(strides, level).0));
        grid.predictor = match others.is_empty() {
            true => predictor,
            false => others.into_iter().chain([predictor]).min_by_key(|it| grid.residuals(it).bits())?,
        };
        Some(grid)
    }

    fn load(bytes: &[u8], element: Element, fill: Option<i64>, scale: Option<Scale>) -> Self {
        let (mut values, mut gaps) = (Vec::with_capacity(bytes.len() / element.width), Vec::new());
        let (mut corrections, mut errors, mut batch) = (IntegerWriter::default(), Vec::new(), [0; BATCH]);
        for bytes in bytes.chunks(BATCH * element.width) {
            let (first, batch) = (values.len(), &mut batch[..bytes.len() / element.width]);
            by_width!(element, load(bytes, element, batch));
            gaps.extend(
                fill.map(|fill| bitmap::pack(batch.iter().map(|&ordinal| ordinal == fill)))
                    .unwrap_or_default(),
            );
            let has_gaps = gaps.iter().skip(first / 8).any(|&byte| byte != 0);
            if let Some(scale) = scale {
                errors.resize(batch.len(), 0);
                vectorised!(for (value, error) in batch.iter_mut().zip(&mut errors) {
                    let numerator = scale.numerator(*value);
                    (*value, *error) = (numerator, zigzag(value.wrapping_sub(scale.ordinal(numerator))));
                });
                if has_gaps {
                    drop_gaps(&mut errors, &gaps, first);
                }
                corrections.extend(&errors);
            }
            if has_gaps {
                let mut last = values.last().copied().unwrap_or(0);
                for (at, value) in batch.iter_mut().enumerate() {
                    last = if bitmap::is_set(&gaps, first + at) { last } else { *value };
                    *value = last;
                }
            }
            values.extend_from_slice(batch);
        }
        let (fill, scale) = (fill.map(|fill| (fill, gaps)), scale.map(|scale| (scale, corrections)));
        Self { fill, scale, values, predictor: Predictor::default() }
    }

    /// A predictor that suits a sample, about the size that it gives the sample, and the sample's places.
    fn fit(&self, strides: [usize; 2], level: Level) -> (Predictor, u64, Vec<usize>) {
        let (count, distances) = (self.values.len(), Predictor::distances(strides, self.values.len(), level));
        let first = distances.last().copied().unwrap_or(1);
        let effort = [1, 2, 3, 8, 16, 32, 64][usize::from(level.get()).min(7) - 1];
        let all = Vec::from_iter(places(first, count, (count / 96).clamp(48, 256) * effort));
        let is_data = |at: &usize| self.fill.as_ref().is_none_or(|(_, gaps)| !bitmap::is_set(gaps, *at));
        let data = Vec::from_iter(all.iter().copied().filter(is_data));
        let bits = |predictor: &Predictor| {
            let mut residuals = Vec::new();
            data.iter().for_each(|&at| predictor.residuals(&self.values, at..at + 1, &mut residuals));
            integer_bits(residuals)
        };
        let (plain, fitted) = (Predictor::default(), Predictor::fit(&self.values, &distances, &data));
        let (plain_bits, fitted_bits) = (bits(&plain), bits(&fitted));
        if fitted_bits < plain_bits { (fitted, fitted_bits, all) } else { (plain, plain_bits, all) }
    }

    fn residuals(&self, predictor: &Predictor) -> IntegerWriter {
        let (mut writer, mut residuals) = (IntegerWriter::default(), Vec::new());
        for first in (0..self.values.len()).step_by(BATCH) {
            residuals.clear();
            predictor.residuals(&self.values, first..self.values.len().min(first + BATCH), &mut residuals);
            self.fill.iter().for_each(|(_, gaps)| drop_gaps(&mut residuals, gaps, first));
            writer.extend(&residuals);
        }
        writer
    }

    pub fn split(self, streams: &mut StreamWriter) {
        streams.header.varint(self.scale.as_ref().map_or(0, |(scale, _)| scale.divisor));
        streams.header.push(self.fill.is_some().into());
        self.fill.iter().for_each(|(fill, _)| streams.header.signed(*fill));
        self.predictor.write(&mut streams.header);
        let writer = self.residuals(&self.predictor);
        self.fill.into_iter().for_each(|(_, gaps)| streams.push(Nature::Indexes, gaps));
        writer.finish(streams);
        self.scale.into_iter().for_each(|(_, corrections)| corrections.finish(streams));
    }
}

pub fn join(element: Element, streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()> {
    let count = output.len() / element.width;
    let scale = match streams.header.varint()? {
        0 => None,
        divisor => {
            Some(Scale::new(element, divisor).ok_or_else(|| damaged("an array cannot have this divisor"))?)
        }
    };
    let fill = (streams.number(1)? == 1).then(|| streams.header.signed()).transpose()?;
    let predictor = Predictor::read(streams, count)?;
    let (gaps, gap_count) = if fill.is_some() { bitmap::read(streams, count)? } else { Default::default() };
    let mut residuals = IntegerReader::new(streams, count - gap_count)?;
    let mut corrections = scale.map(|_| IntegerReader::new(streams, count - gap_count)).transpose()?;
    let (mut values, mut errors, mut batch) = (Vec::with_capacity(count), [0; BATCH + 1], [0; BATCH]);
    for bytes in output.chunks_mut(BATCH * element.width) {
        let (first, batch) = (values.len(), &mut batch[..bytes.len() / element.width]);
        let own_gaps = gaps.iter().skip(first / 8).take(BATCH / 8);
        let data = batch.len() - own_gaps.map(|byte| byte.count_ones() as usize).sum::<usize>();
        residuals.read(&mut errors[..data])?;
        predictor.restore(
            &mut values,
            batch.len(),
            if data < batch.len() { gaps } else { &[] },
            &errors[..data],
        );
        batch.copy_from_slice(&values[first..]);
        errors.fill(0);
        if let Some((scale, corrections)) = scale.zip(corrections.as_mut()) {
            vectorised!(batch.iter_mut().for_each(|value| *value = scale.ordinal(*value)));
            corrections.read(&mut errors[..data])?;
        }
        if let Some(fill) = fill.filter(|_| data < batch.len()) {
            let mut next = 0;
            for (at, value) in batch.iter_mut().enumerate() {
                let is_gap = bitmap::is_set(gaps, first + at);
                *value = if is_gap { fill } else { value.wrapping_add(unzigzag(errors[next])) };
                next += usize::from(!is_gap);
            }
        } else {
            vectorised!(
                batch
                    .iter_mut()
                    .zip(&errors)
                    .for_each(|(value, &error)| *value = value.wrapping_add(unzigzag(error)))
            );
        }
        by_width!(element, store(batch, element, bytes));
    }
    residuals.finish().and_then(|()| corrections.map_or(Ok(()), IntegerReader::finish))
}
