//! Stores numbers as multiples of a common unit, counted from the least of them or from the one before.

use lzar_base::{Put, Result, unzigzag, zigzag};

use crate::estimate::integer_bits;
use crate::integers::{IntegerReader, IntegerWriter};
use crate::streams::{StreamReader, StreamWriter};

const BATCH: usize = 256;

fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// The numbers lie within 10^18 of zero.
pub fn write(mut numbers: Vec<i64>, streams: &mut StreamWriter) {
    let least = numbers.iter().copied().min().unwrap_or(0);
    let common = |unit, number: &i64| Some(gcd(number.abs_diff(least), unit)).filter(|&unit| unit != 1);
    let unit = numbers.iter().try_fold(0, common).unwrap_or(1).max(1);
    numbers.iter_mut().for_each(|number| *number -= least);
    if unit > 1 {
        numbers.iter_mut().for_each(|number| *number /= unit as i64);
    }
    let pairs = numbers.windows(2).step_by((numbers.len() / 1024) | 1);
    let are_steps = integer_bits(pairs.clone().map(|pair| zigzag(pair[1] - pair[0])))
        < integer_bits(pairs.map(|pair| pair[1] as u64));
    streams.header.push(are_steps.into());
    streams.header.signed(least);
    streams.header.varint(unit);
    let (mut writer, mut last) = (IntegerWriter::default(), 0);
    for numbers in numbers.chunks(BATCH) {
        let stored = |&number: &i64| {
            if are_steps { zigzag(number - std::mem::replace(&mut last, number)) } else { number as u64 }
        };
        writer.extend(&Vec::from_iter(numbers.iter().map(stored)));
    }
    writer.finish(streams);
}

pub struct Reader<'a> {
    integers: IntegerReader<'a>,
    are_steps: bool,
    least: i64,
    unit: i64,
    last: i64,
    /// The numbers that have not been given out. Those from `at` on in `batch` are among them.
    left: usize,
    batch: Vec<u64>,
    at: usize,
}

impl<'a> Reader<'a> {
    pub fn new(streams: &mut StreamReader<'a>, count: usize) -> Result<Self> {
        let (are_steps, least, unit) =
            (streams.number(1)? == 1, streams.header.signed()?, streams.header.varint()? as i64);
        let integers = IntegerReader::new(streams, count)?;
        Ok(Self { integers, are_steps, least, unit, last: 0, left: count, batch: Vec::new(), at: 0 })
    }

    /// It is called at most `count` times.
    #[inline(always)]
    pub fn next(&mut self) -> Result<i64> {
        if self.at == self.batch.len() {
            self.batch.resize(self.left.min(BATCH), 0);
            self.integers.read(&mut self.batch)?;
            self.at = 0;
        }
        let stored = self.batch[self.at];
        (self.at, self.left) = (self.at + 1, self.left - 1);
        self.last = if self.are_steps { self.last.wrapping_add(unzigzag(stored)) } else { stored as i64 };
        Ok(self.last.wrapping_mul(self.unit).wrapping_add(self.least))
    }

    pub fn finish(self) -> Result<()> {
        self.integers.finish()
    }
}
