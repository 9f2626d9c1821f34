//! Finds from a sample what the elements of a raw array are, and how long its rows are.

use lzar_base::codec::FileStart;
use lzar_base::{vectorised, zigzag};

use super::element::{Element, Sort};
use super::grid::places;
use crate::estimate::{Histogram, UNIT};

/// A multiple of the usual widths.
const PERIOD: usize = 24;
const WINDOW: usize = 256 * PERIOD;
/// The most values that are taken for one point, such as a pixel's colours.
pub const NEAR: usize = 8;
const LONGEST_ROW: usize = 16384;

/// The element of the array that `bytes` are a part of, and how many bytes come before the first whole one. If in
/// doubt, elements are aligned in their file, where `bytes` lie at `offset`.
pub fn find_element(bytes: &[u8], offset: u64) -> Option<(Element, usize)> {
    let start = bytes.len().checked_sub(WINDOW / 2)?.saturating_sub(WINDOW / 2) / 2 / PERIOD * PERIOD;
    let window = &bytes[start..bytes.len().min(start + WINDOW)];
    let mut counts = [[0; 256]; PERIOD];
    for period in window.chunks_exact(PERIOD) {
        counts.iter_mut().zip(period).for_each(|(counts, &byte)| counts[usize::from(byte)] += 1);
    }
    let planes = |width: usize| {
        let count = |plane: usize, byte: usize| {
            counts[plane..].iter().step_by(width).map(|counts| counts[byte]).sum()
        };
        Vec::from_iter((0..width).map(|plane| Histogram(std::array::from_fn(|byte| count(plane, byte)))))
    };
    let per_byte =
        |planes: &[Histogram]| planes.iter().map(Histogram::bits).sum::<u64>() / window.len() as u64;
    let costs = [1, 2, 3, 4, 6, 8].map(|width| (width, per_byte(&planes(width))));
    let least = costs.iter().map(|(_, cost)| *cost).min()?;
    let width = costs.iter().find(|(_, cost)| *cost <= least + UNIT / 8)?.0;
    if least + UNIT / 3 > costs[0].1 || least < UNIT / 2 {
        return None;
    }
    // An element's lowest byte varies most and its highest least, so there is a leap where two elements meet.
    let planes = planes(width);
    let bits = |at: usize| (planes[at % width].bits() / planes[at % width].total()) as i64;
    let leap = |at: usize| bits(at) - bits(at + width - 1);
    let steepest = (0..width).max_by_key(|&at| leap(at))?;
    let aligned = (width - (offset % width as u64) as usize) % width;
    let first = if leap(aligned).abs() * 3 >= leap(steepest) * 2 { aligned } else { steepest };
    let is_big_endian = leap(first) < 0;
    let top = &planes[if is_big_endian { first } else { (first + width - 1) % width }];
    let share = |test: &dyn Fn(u8) -> bool| {
        (0..=255).filter(|&byte| test(byte)).map(|byte| u64::from(top.0[usize::from(byte)])).sum::<u64>()
            * 100
            / top.total()
    };
    // Most floats lie between a billionth and a trillion.
    let usual = share(&|byte| (if width == 2 { 0x20 } else { 0x30 }..0x54).contains(&(byte & 0x7F)));
    let sort = match width {
        2 | 4 | 8 if usual * 10 > 8 * share(&|byte| byte != 0) => Sort::Float,
        _ if share(&|byte| byte >= 0xF0) > share(&|byte| (0x78..0x88).contains(&byte)) => Sort::Signed,
        _ => Sort::Unsigned,
    };
    Some((Element::new(sort, width, is_big_endian)?, first))
}

/// Whether a large file without a known header is an array from its start on.
pub fn is_raw_array(start: &[u8]) -> bool {
    const OTHERS: [&[u8]; 5] = [b"\x7FELF", b"!<arch>", b"MZ", b"\xFF\xFE", b"\xFE\xFF"];
    let Some(start) = start.get(..FileStart::LEN) else { return false };
    let is_control = |byte: &&u8| matches!(byte, 0..=8 | 14..=26 | 28..=31);
    let width = |third: usize| {
        find_element(&start[third * FileStart::LEN / 3..], 0).map(|(element, _)| element.width)
    };
    start[FileStart::LEN - 512..].iter().filter(is_control).count() > 8
        && !OTHERS.iter().any(|magic| start.starts_with(magic))
        && width(0).is_some_and(|first| width(2) == Some(first))
}

/// The distances at which values are most alike: that of a point's next value, if points have several, and that of a row.
pub fn find_strides(values: &[i64]) -> [usize; 2] {
    let longest = (values.len() / 32).clamp(2 * NEAR, LONGEST_ROW);
    let mut costs = vec![0u32; longest + 1];
    vectorised!(for at in places(longest, values.len(), 128) {
        for (cost, earlier) in costs.iter_mut().rev().zip(&values[at - longest..at]) {
            *cost += 64 - zigzag(values[at].wrapping_sub(*earlier)).leading_zeros();
        }
    });
    let point = (1..=NEAR).min_by_key(|&distance| costs[distance]).unwrap_or(1);
    // Costs rise with the distance, and fall again as the same place in the row before comes near.
    let is_a_dip = |&distance: &usize| costs[distance] < costs[distance / 2 / point * point];
    let row = (NEAR + 1..=longest).filter(is_a_dip).min_by_key(|&distance| costs[distance]).unwrap_or(0);
    if point == 1 { [row, 0] } else { [point, row] }
}
