//! Values of one length with digits in fixed places, such as dates, times and padded ids. All of a value's digits make one number.

use lzar_base::{Put, Result};

use super::list::Format;
use crate::streams::{StreamReader, require};

const LONGEST: usize = 64;
const MOST_DIGITS: usize = 18;

/// Some digits, whose value is below `radix`. With a radix of 60 for seconds, 00:59 and 01:00 are one apart.
struct Group {
    start: usize,
    len: usize,
    radix: u64,
}

pub struct Pattern {
    /// A value, with 0 for each digit of a group.
    template: Vec<u8>,
    groups: Vec<Group>,
}

impl Pattern {
    /// The pattern of the last 18 digits of `value`.
    pub fn like(value: &[u8]) -> Option<Self> {
        let (mut groups, mut left, mut end) = (Vec::new(), MOST_DIGITS, value.len());
        while let Some(last) =
            value[..end].iter().rposition(u8::is_ascii_digit).filter(|_| left > 0 && value.len() <= LONGEST)
        {
            let len = value[..=last].iter().rev().take_while(|byte| byte.is_ascii_digit()).count().min(left);
            let start = last + 1 - len;
            let radix = match (&value[..start], &value[start..]) {
                (_, [b'0'..=b'2', _, b':', _, _, b':', ..])
                    if len == 2 && !matches!(value.get(start + 8), Some(b':')) =>
                {
                    24
                }
                ([.., b'0'..=b'9', b':'], [b'0'..=b'5', ..]) if len == 2 => 60,
                ([.., b'0'..=b'9', b'-' | b'/'], [b'0'..=b'3', ..]) if len == 2 => 32,
                _ => 10u64.pow(len as u32),
            };
            groups.insert(0, Group { start, len, radix });
            (left, end) = (left - len, start);
        }
        let mut template = value.get(..value.len().min(LONGEST))?.to_vec();
        groups.iter().for_each(|group| template[group.start..][..group.len].fill(0));
        (!groups.is_empty()).then_some(Self { template, groups })
    }
}

impl Format for Pattern {
    #[inline(always)]
    fn parse(&self, value: &[u8]) -> Option<(i64, u8)> {
        let (mut number, mut at, mut fits) = (0u64, 0, value.len() == self.template.len());
        let is_literal =
            |range: std::ops::Range<usize>| value[range.clone()].iter().eq(&self.template[range]);
        for group in &self.groups {
            let digits = value.get(group.start..group.start + group.len).filter(|_| fits)?;
            let own =
                digits.iter().fold(0, |sum, digit| sum * 10 + u64::from(digit.wrapping_sub(b'0').min(9)));
            fits = is_literal(at..group.start) && digits.iter().all(u8::is_ascii_digit) && own < group.radix;
            (number, at) = (number * group.radix + own, group.start + group.len);
        }
        (fits && is_literal(at..value.len())).then_some((number as i64, 1))
    }

    #[inline(always)]
    fn print(&self, number: i64, form: u8, to: &mut Vec<u8>) -> Option<()> {
        let (start, mut rest) = (to.len(), number as u64);
        to.extend_from_slice(&self.template);
        for group in self.groups.iter().rev() {
            let mut own = rest % group.radix;
            rest /= group.radix;
            for digit in to[start + group.start..][..group.len].iter_mut().rev() {
                (*digit, own) = (b'0' + (own % 10) as u8, own / 10);
            }
        }
        (form == 1 && rest == 0).then_some(())
    }

    fn write(&self, header: &mut Vec<u8>) {
        header.string(&self.template);
        header.varint(self.groups.len() as u64);
        for group in &self.groups {
            [group.start as u64, group.len as u64, group.radix]
                .into_iter()
                .for_each(|field| header.varint(field));
        }
    }

    fn read(streams: &mut StreamReader<'_>) -> Result<Self> {
        let (template, mut groups, mut end) = (streams.header.string()?, Vec::new(), 0);
        require(template.len() <= LONGEST, "a pattern is too long")?;
        for _ in 0..streams.number(MOST_DIGITS)? {
            let (start, len, radix) =
                (streams.number(LONGEST)?, streams.number(MOST_DIGITS)?, streams.header.varint()?);
            let is_in_place = start >= end && len > 0 && start + len <= template.len();
            require(
                is_in_place && (1..=10u64.pow(len as u32)).contains(&radix),
                "a pattern has a wrong group",
            )?;
            end = start + len;
            groups.push(Group { start, len, radix });
        }
        Ok(Self { template: template.into(), groups })
    }
}
