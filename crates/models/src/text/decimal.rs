//! Integers and decimals as programs print them, between a prefix and a suffix that all of them share.

use lzar_base::{Put, Result};

use super::list::Format;
use crate::streams::{StreamReader, require};

const LIMIT: u64 = 10u64.pow(18);
const MOST_SCALE: usize = 18;
const MOST_PLACES: usize = 40;
const LONGEST_AFFIX: usize = 64;
/// The form of a number that is printed without the zeros at the end of its fraction. Form `2 + n` has `n` places.
const TRIMMED: u8 = 1;

const POWERS: [u64; MOST_SCALE + 1] = {
    let (mut powers, mut i) = ([1; MOST_SCALE + 1], 1);
    while i <= MOST_SCALE {
        powers[i] = powers[i - 1] * 10;
        i += 1;
    }
    powers
};

/// `digits / 10^places`.
#[derive(Clone, Copy)]
pub struct Decimal {
    digits: i64,
    places: usize,
}

impl Decimal {
    /// Takes only what has one spelling for its digits and places, so not `007`, `-0.0`, `+1`, `.5` or `1e3`.
    #[inline(always)]
    fn parse(text: &[u8], point: u8) -> Option<Self> {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        let (mut digits, mut whole) = (0u64, unsigned.len());
        for (at, &byte) in unsigned.iter().enumerate() {
            match byte.wrapping_sub(b'0') {
                digit @ ..=9 if digits < LIMIT / 10 => digits = digits * 10 + u64::from(digit),
                _ if byte == point && whole == unsigned.len() && at + 1 < whole => whole = at,
                _ => return None,
            }
        }
        let (is_negative, places) = (unsigned.len() < text.len(), unsigned.len().saturating_sub(whole + 1));
        let is_usual = whole == 1 || (whole > 1 && unsigned[0] != b'0');
        (is_usual && places <= MOST_PLACES && !(is_negative && digits == 0))
            .then_some(Self { digits: if is_negative { -(digits as i64) } else { digits as i64 }, places })
    }

    /// Orders numbers by value, before all other text.
    pub fn sort_key(text: &[u8]) -> i128 {
        let text = text.trim_ascii();
        let text = text.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(text);
        let decimal =
            Self::parse(text, b'.').or_else(|| Self::parse(text, b',')).filter(|it| it.places <= MOST_SCALE);
        decimal.map_or(i128::MAX, |it| i128::from(it.digits) * i128::from(POWERS[MOST_SCALE - it.places]))
    }
}

pub struct DecimalFormat {
    prefix: Vec<u8>,
    suffix: Vec<u8>,
    point: u8,
    /// Numbers with fewer places than this are multiplied up to it, so that they can be compared with the others.
    scale: usize,
    /// The encoder's choice for a number that both forms would print alike.
    trims: bool,
}

impl DecimalFormat {
    /// The format of the last number in `value`, with the places that are usual in `sample`.
    pub fn like(value: &[u8], sample: &[&[u8]]) -> Option<Self> {
        let (front, suffix) = value.split_at(value.iter().rposition(u8::is_ascii_digit)? + 1);
        let digits_from =
            |end: usize| front[..end].iter().rposition(|byte| !byte.is_ascii_digit()).map_or(0, |at| at + 1);
        let (mut start, mut point) = (digits_from(front.len()), b'.');
        if let [.., b'0'..=b'9', mark @ (b'.' | b',')] = front[..start] {
            (start, point) = (digits_from(start - 1), mark);
        }
        let prefix = front[..start].strip_suffix(b"-").unwrap_or(&front[..start]);
        if prefix.len().max(suffix.len()) > LONGEST_AFFIX {
            return None;
        }
        let mut format = Self { prefix: prefix.into(), suffix: suffix.into(), point, scale: 0, trims: false };
        let mut decimals = Vec::from_iter(sample.iter().filter_map(|value| format.decimal(value)));
        decimals.sort_by_key(|decimal| decimal.places);
        format.scale = decimals.get(decimals.len() / 2)?.places.min(MOST_SCALE);
        let shorter = decimals.iter().filter(|it| it.places < format.scale).count();
        let padded = decimals.iter().filter(|it| it.places == format.scale && it.digits % 10 == 0).count();
        format.trims = shorter > padded;
        Some(format)
    }

    #[inline(always)]
    fn decimal(&self, mut value: &[u8]) -> Option<Decimal> {
        if !self.prefix.is_empty() || !self.suffix.is_empty() {
            value = value.strip_prefix(&self.prefix[..])?.strip_suffix(&self.suffix[..])?;
        }
        Decimal::parse(value, self.point)
    }
}

impl Format for DecimalFormat {
    #[inline(always)]
    fn parse(&self, value: &[u8]) -> Option<(i64, u8)> {
        let Decimal { digits, places } = self.decimal(value)?;
        let number = digits.checked_mul(POWERS[self.scale.saturating_sub(places)] as i64);
        let is_trimmed = self.trims && places <= self.scale && (places == 0 || digits % 10 != 0);
        Some((
            number.filter(|number| number.unsigned_abs() < LIMIT)?,
            if is_trimmed { TRIMMED } else { 2 + places as u8 },
        ))
    }

    #[inline(always)]
    fn print(&self, number: i64, form: u8, to: &mut Vec<u8>) -> Option<()> {
        let (mut digits, mut places) = (number.unsigned_abs(), self.scale);
        if form == TRIMMED {
            while places > 0 && digits % 10 == 0 {
                (digits, places) = (digits / 10, places - 1);
            }
        } else {
            places = Some(usize::from(form - 2)).filter(|&places| places <= MOST_PLACES)?;
            if places < self.scale {
                digits /= POWERS[self.scale - places];
            }
        }
        // The text ends in the middle of the buffer, so that a copy of fixed length can start anywhere in it.
        let (mut buffer, len) = ([b'0'; 96], (digits.checked_ilog10().unwrap_or(0) as usize).max(places) + 1);
        let mut at = 48;
        while digits > 0 {
            at -= 2;
            let pair = (digits % 100) as u8;
            buffer[at..at + 2].copy_from_slice(&[b'0' + pair / 10, b'0' + pair % 10]);
            digits /= 100;
        }
        let put = |from: usize, len: usize, to: &mut Vec<u8>| {
            let end = to.len() + len;
            to.extend_from_slice(&buffer[from..from + 48]);
            to.truncate(end);
        };
        if !self.prefix.is_empty() {
            to.extend_from_slice(&self.prefix);
        }
        to.extend((number < 0).then_some(b'-'));
        put(48 - len, len - places, to);
        if places > 0 {
            to.push(self.point);
            put(48 - places, places, to);
        }
        if !self.suffix.is_empty() {
            to.extend_from_slice(&self.suffix);
        }
        Some(())
    }

    fn write(&self, header: &mut Vec<u8>) {
        header.string(&self.prefix);
        header.string(&self.suffix);
        header.extend([self.point, self.scale as u8]);
    }

    fn read(streams: &mut StreamReader<'_>) -> Result<Self> {
        let (prefix, suffix) = (streams.header.string()?, streams.header.string()?);
        require(prefix.len().max(suffix.len()) <= LONGEST_AFFIX, "a prefix or a suffix is too long")?;
        let (point, scale) = (streams.header.byte()?, streams.number(MOST_SCALE)?);
        Ok(Self { prefix: prefix.into(), suffix: suffix.into(), point, scale, trims: false })
    }
}
