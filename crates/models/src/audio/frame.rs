//! Codes clips frame by frame. Each channel of a frame has a predictor of its own, and may lean on the channel before.

use lzar_base::codec::Level;
use lzar_base::{Cursor, Put, Result, unzigzag, vectorised, zigzag};

use super::header::Pcm;
use super::lpc::{HISTORY, Predictor, Window};
use crate::back_ends::Nature;
use crate::estimate::{UNIT, log2};
use crate::integers::{IntegerReader, IntegerWriter};
use crate::streams::{StreamReader, StreamWriter, require};

const LONGEST_FRAME: usize = 8192;
/// A coupling of 1 takes this many bits.
const COUPLING_SHIFT: u32 = 5;

const WHOLE: Window = Window { from: 0, to: 12, fading: 6 };
const OTHER_WINDOWS: [Window; 4] = [
    Window { from: 0, to: 12, fading: 12 },
    Window { from: 0, to: 12, fading: 1 },
    Window { from: 0, to: 6, fading: 6 },
    Window { from: 6, to: 12, fading: 6 },
];

/// What is flipped to make a sample signed, once it stands in the top of 32 bits.
fn sign_flip(pcm: Pcm) -> u32 {
    u32::from(pcm.is_unsigned) << 31
}

/// Reads one channel's samples from `first` on, after their history. Before the clip's start, all samples are 0.
fn load(clip: &[u8], pcm: Pcm, channel: usize, first: usize, len: usize, signal: &mut Vec<i32>) {
    #[inline(always)]
    fn each<const WIDTH: usize>(bytes: &[u8], pcm: Pcm, samples: &mut [i32]) {
        for (sample, bytes) in samples.iter_mut().zip(bytes.chunks(pcm.stride())) {
            let mut word = [0; 4];
            word[..WIDTH].copy_from_slice(&bytes[..WIDTH]);
            let word = u32::from_le_bytes(word);
            let top = if pcm.is_big_endian { word.swap_bytes() } else { word << (32 - 8 * WIDTH) };
            *sample = (top ^ sign_flip(pcm)) as i32 >> (32 - 8 * WIDTH);
        }
    }
    let known = first.min(HISTORY);
    signal.clear();
    signal.resize(HISTORY + len, 0);
    let bytes = &clip[(first - known) * pcm.stride() + channel * pcm.width..];
    [each::<1>, each::<2>, each::<3>, each::<4>][pcm.width - 1](bytes, pcm, &mut signal[HISTORY - known..]);
}

/// Writes one channel's samples from `first` on.
fn store(samples: &[i32], pcm: Pcm, channel: usize, first: usize, clip: &mut [u8]) {
    fn each<const WIDTH: usize>(samples: &[i32], pcm: Pcm, bytes: &mut [u8]) {
        for (&sample, bytes) in samples.iter().zip(bytes.chunks_mut(pcm.stride())) {
            let top = (sample as u32) << (32 - 8 * WIDTH) ^ sign_flip(pcm);
            let word = if pcm.is_big_endian { top.swap_bytes() } else { top >> (32 - 8 * WIDTH) };
            bytes[..WIDTH].copy_from_slice(&word.to_le_bytes()[..WIDTH]);
        }
    }
    let bytes = &mut clip[first * pcm.stride() + channel * pcm.width..];
    [each::<1>, each::<2>, each::<3>, each::<4>][pcm.width - 1](samples, pcm, bytes);
}

/// How one channel of a frame is coded.
#[derive(Clone, Copy, Default)]
struct Subframe {
    /// The low bits that are 0 in every sample.
    wasted: u32,
    /// How much of the channel before is subtracted.
    coupling: i8,
    predictor: Predictor,
}

impl Subframe {
    /// The share of a sample of the channel before.
    #[inline(always)]
    fn coupled(&self, other: i32) -> i32 {
        ((i64::from(other) * i64::from(self.coupling)) >> (COUPLING_SHIFT + self.wasted)) as i32
    }

    /// What is left of `samples` for the predictor.
    #[inline(always)]
    fn reduce(&self, samples: &[i32], before: &[i32], signal: &mut Vec<i32>) {
        signal.clear();
        signal.extend(
            samples
                .iter()
                .zip(before)
                .map(|(sample, &other)| (sample >> self.wasted).wrapping_sub(self.coupled(other))),
        );
    }
}

/// The coupling that leaves the least of a channel's quick changes, which are what a predictor cannot remove.
fn coupling(samples: &[i32], before: &[i32]) -> i8 {
    let bend = |three: &[i32]| i64::from(three[0]) - 2 * i64::from(three[1]) + i64::from(three[2]);
    let (mut own, mut shared, mut other) = (0.0, 0.0, 0.0);
    for (a, b) in samples.chunks_exact(4).map(bend).zip(before.chunks_exact(4).map(bend)) {
        let (a, b) = (a as f64, b as f64);
        (own, shared, other) = (own + a * a, shared + a * b, other + b * b);
    }
    let share = shared / other * f64::from(1 << COUPLING_SHIFT);
    if shared * shared > own * other / 16.0 { (share + 0.5f64.copysign(share)) as i8 } else { 0 }
}

/// About the bits of some residuals, given that each group has a scale of its own.
fn residual_bits(residuals: &[u64]) -> u64 {
    residuals
        .chunks(64)
        .map(|group| group.len() as u64 * log2(group.iter().sum::<u64>() * 64 / group.len() as u64 + 32))
        .sum()
}

/// A frame that has been coded but not yet written.
#[derive(Default)]
struct Frame {
    len: usize,
    subframes: Vec<Subframe>,
    residuals: Vec<u64>,
    bits: u64,
}

pub struct FrameWriter {
    level: Level,
    fields: Vec<u8>,
    weights: IntegerWriter,
    weight_count: usize,
    residuals: IntegerWriter,
    scratch: ([Vec<i32>; 3], Vec<f64>, [Vec<u64>; 2]),
}

impl FrameWriter {
    pub fn new(level: Level) -> Self {
        let (fields, weights, weight_count, residuals, scratch) = Default::default();
        Self { level, fields, weights, weight_count, residuals, scratch }
    }

    pub fn clip(&mut self, clip: &[u8], pcm: Pcm) {
        let (longest, halvings) = match self.level.get() {
            ..=5 => (4096, 0),
            6 | 7 => (4096, 1),
            8 => (LONGEST_FRAME, 3),
            _ => (LONGEST_FRAME, 4),
        };
        // With very many channels, shorter frames keep the memory down.
        let (count, longest) = (clip.len() / pcm.stride(), longest.min(((1 << 16) / pcm.channels).max(1)));
        for first in (0..count).step_by(longest) {
            for frame in self.frames(clip, pcm, first, longest.min(count - first), halvings) {
                self.write(&frame);
            }
        }
    }

    /// Codes `len` samples as one frame, or as two halves if those take less.
    fn frames(&mut self, clip: &[u8], pcm: Pcm, first: usize, len: usize, halvings: u32) -> Vec<Frame> {
        let whole = self.frame(clip, pcm, first, len);
        if halvings > 0 && len >= 512 {
            let mut halves = self.frames(clip, pcm, first, len / 2, halvings - 1);
            halves.append(&mut self.frames(clip, pcm, first + len / 2, len - len / 2, halvings - 1));
            if halves.iter().map(|half| half.bits).sum::<u64>() < whole.bits {
                return halves;
            }
        }
        vec![whole]
    }

    fn frame(&mut self, clip: &[u8], pcm: Pcm, first: usize, len: usize) -> Frame {
        let level = usize::from(self.level.get());
        let (most, windows) =
            [(4, 0), (7, 0), (11, 0), (15, 0), (32, 0), (32, 0), (32, 1), (32, 2), (32, 4)][level.min(9) - 1];
        let ([samples, before, signal], floats, [best, tried]) = &mut self.scratch;
        let mut frame = Frame { len, residuals: Vec::with_capacity(len * pcm.channels), ..Frame::default() };
        for channel in 0..pcm.channels {
            std::mem::swap(samples, before);
            load(clip, pcm, channel, first, len, samples);
            let wasted = samples[HISTORY..].iter().fold(0, |all, sample| all | sample).trailing_zeros() % 32;
            let coupling = if channel == 0 { 0 } else { coupling(samples, before) };
            let mut subframe = Subframe { wasted, coupling, ..Subframe::default() };
            vectorised!(subframe.reduce(samples, if channel == 0 { samples } else { before }, signal));
            let mut least = u64::MAX;
            for &window in [WHOLE].iter().chain(&OTHER_WINDOWS[..windows]) {
                let predictor = Predictor::fit(&signal[HISTORY..], window, most, floats);
                predictor.residuals(signal, tried);
                let own = (predictor.order as u64 * u64::from(predictor.shift + 1) + 16) * UNIT;
                let bits = if level > 5 { residual_bits(tried) + own } else { 0 };
                if bits < least {
                    (subframe.predictor, least) = (predictor, bits);
                    std::mem::swap(best, tried);
                }
            }
            frame.bits += least;
            frame.subframes.push(subframe);
            frame.residuals.extend_from_slice(best);
        }
        frame
    }

    fn write(&mut self, frame: &Frame) {
        self.fields.varint(frame.len as u64);
        for Subframe { wasted, coupling, predictor } in &frame.subframes {
            self.fields.extend([
                *wasted as u8,
                *coupling as u8,
                predictor.order as u8,
                predictor.shift as u8,
            ]);
            self.weights.extend(&predictor.weights.map(|weight| zigzag(weight.into()))[..predictor.order]);
            self.weight_count += predictor.order;
        }
        self.residuals.extend(&frame.residuals);
    }

    pub fn finish(self, streams: &mut StreamWriter) {
        streams.header.varint(self.weight_count as u64);
        streams.push(Nature::Indexes, self.fields);
        self.weights.finish(streams);
        self.residuals.finish(streams);
    }
}

pub struct FrameReader<'a> {
    fields: Cursor<'a>,
    weights: IntegerReader<'a>,
    residuals: IntegerReader<'a>,
}

impl<'a> FrameReader<'a> {
    pub fn new(streams: &mut StreamReader<'a>, samples: usize) -> Result<Self> {
        let (weight_count, fields) = (streams.number(HISTORY * samples)?, Cursor(streams.next()?));
        let weights = IntegerReader::new(streams, weight_count)?;
        Ok(Self { fields, weights, residuals: IntegerReader::new(streams, samples)? })
    }

    fn subframe(&mut self, channel: usize) -> Result<Subframe> {
        let [wasted, coupling, order, shift] = self.fields.array()?;
        let (order, mut weights) = (usize::from(order), [0; HISTORY]);
        require(
            wasted < 32 && order <= HISTORY && shift < 32 && (channel > 0 || coupling == 0),
            "a frame is invalid",
        )?;
        self.weights.read(&mut weights[..order])?;
        let predictor =
            Predictor { order, shift: shift.into(), weights: weights.map(|weight| unzigzag(weight) as i32) };
        Ok(Subframe { wasted: wasted.into(), coupling: coupling as i8, predictor })
    }

    pub fn clip(&mut self, clip: &mut [u8], pcm: Pcm) -> Result<()> {
        let ([mut samples, mut before, mut signal], mut residuals) = (<[Vec<i32>; 3]>::default(), Vec::new());
        let (mut first, count, unused) = (0, clip.len() / pcm.stride(), 32 - 8 * pcm.width);
        while first < count {
            let len: usize = self.fields.narrow("a frame's length")?;
            require((1..=LONGEST_FRAME.min(count - first)).contains(&len), "a frame has a wrong length")?;
            residuals.resize(len, 0);
            before.resize(HISTORY + len, 0);
            for channel in 0..pcm.channels {
                let subframe = self.subframe(channel)?;
                self.residuals.read(&mut residuals)?;
                load(clip, pcm, channel, first, 0, &mut samples);
                subframe.reduce(&samples, &before, &mut signal);
                signal.resize(HISTORY + len, 0);
                subframe.predictor.restore(&mut signal, &residuals);
                let sample = |(value, &other): (&i32, _)| {
                    (value.wrapping_add(subframe.coupled(other)) << subframe.wasted) << unused >> unused
                };
                vectorised!(samples.extend(signal[HISTORY..].iter().zip(&before[HISTORY..]).map(sample)));
                store(&samples[HISTORY..], pcm, channel, first, clip);
                std::mem::swap(&mut samples, &mut before);
            }
            first += len;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.fields.finish().and_then(|()| self.weights.finish()).and_then(|()| self.residuals.finish())
    }
}
