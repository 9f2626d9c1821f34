//! NumPy's `.npy`: a Python dictionary that describes one array.

use super::product;
use crate::numbers::element::{Element, Sort};
use crate::numbers::layout::{Region, Shape};

pub const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 4096;

pub fn region(file: &[u8]) -> Option<Region> {
    let (start, len) = match *file.strip_prefix(MAGIC)? {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, 0, 0, ..] => (12, usize::from(u16::from_le_bytes([a, b]))),
        _ => return None,
    };
    let header = str::from_utf8(file.get(start..start + len.min(LONGEST_HEADER))?).ok()?;
    let value = |key: &str| Some(header.split_once(key)?.1.trim_start_matches(['\'', '"', ':', ' ']));
    let shape = value("shape")?.strip_prefix('(')?.split_once(')')?.0;
    let lengths = shape.split([',', ' ', 'L']).filter(|word| !word.is_empty()).map(|word| word.parse().ok());
    let mut lengths: Vec<u64> = lengths.collect::<Option<_>>()?;
    if !value("fortran_order")?.starts_with("True") {
        lengths.reverse();
    }
    let (order, kind, width) = match value("descr")?.as_bytes() {
        [order, kind, b'1', b'6', ..] => (*order, *kind, 16),
        [order, kind, width @ b'1'..=b'8', ..] => (*order, *kind, usize::from(width - b'0')),
        _ => return None,
    };
    let (sort, parts) = match kind {
        b'f' => (Sort::Float, 1),
        b'c' => (Sort::Float, 2),
        b'i' | b'm' | b'M' => (Sort::Signed, 1),
        b'u' | b'b' => (Sort::Unsigned, 1),
        _ => return None,
    };
    lengths.insert(0, parts as u64);
    let element = Element::new(sort, width / parts, order == b'>')?;
    Some(Region::new(
        (start + len) as u64,
        product(&lengths, element.width)?,
        Shape::new(element, lengths.into_iter()),
    ))
}
