//! Zips whose members are stored arrays: PyTorch's checkpoints and NumPy's `.npz`.

use std::collections::HashMap;

use lzar_base::Cursor;

use super::{Container, npy};
use crate::numbers::element::{Element, Sort};
use crate::numbers::layout::{Layout, Region, Shape};

const SIGNATURE: &[u8] = b"PK\x03\x04";

/// The name of the stored member whose header starts `bytes`, and where its content starts.
fn member(bytes: &[u8]) -> Option<(&[u8], usize)> {
    let half = |at: usize| Some(usize::from(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?)));
    let (name, start) = (bytes.get(30..30 + half(26)?)?, 30 + half(26)? + half(28)?);
    (bytes.starts_with(SIGNATURE) && half(8)? == 0 && start <= bytes.len()).then_some((name, start))
}

pub fn layout(file: &[u8]) -> Option<Layout> {
    let (name, start) = member(file)?;
    let mut layout = Layout { container: Container::Zip, ..Layout::default() };
    if name.ends_with(b"/data.pkl") {
        // A long pickle is cut short. The storages that it has named until then still count.
        let _ = storages(Cursor(&file[start..]), &mut layout.members);
    } else {
        layout
            .regions
            .push(npy::region(&file[start..]).map(|it| Region { start: it.start + start as u64, ..it })?);
    }
    Some(layout)
}

/// The arrays of the members that start in `run`. `storages` are sorted by name.
pub fn members(run: &[u8], storages: &[(Vec<u8>, Region)]) -> Vec<Region> {
    let region = |at: usize| {
        let (name, start) = member(&run[at..])?;
        let key = name.rsplit(|&byte| byte == b'/').next()?;
        let storage = storages.binary_search_by(|(name, _)| name[..].cmp(key)).ok().map(|at| storages[at].1);
        let region = storage.or_else(|| npy::region(&run[at + start..]))?;
        Some(Region { start: region.start.checked_add((at + start) as u64)?, ..region })
    };
    memchr::memmem::find_iter(run, SIGNATURE).filter_map(region).collect()
}

fn element(class: &[u8]) -> Option<Element> {
    let (sort, width) = match class.strip_suffix(b"Storage\n")? {
        b"Half" | b"BFloat16" => (Sort::Float, 2),
        b"Float" => (Sort::Float, 4),
        b"Double" => (Sort::Float, 8),
        b"Char" => (Sort::Signed, 1),
        b"Short" => (Sort::Signed, 2),
        b"Int" => (Sort::Signed, 4),
        b"Long" => (Sort::Signed, 8),
        b"Byte" | b"Bool" => (Sort::Unsigned, 1),
        _ => return None,
    };
    Element::new(sort, width, false)
}

/// Walks the opcodes of a pickle of protocol 2, and runs none. PyTorch refers to a storage with its class, its key,
/// its device and its number of elements, and then a persistent id.
fn storages(mut pickle: Cursor<'_>, found: &mut Vec<(Vec<u8>, Region)>) -> Option<()> {
    fn number(pickle: &mut Cursor<'_>, width: u64) -> Option<u64> {
        Some(pickle.take(width).ok()?.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
    }
    fn line<'a>(pickle: &mut Cursor<'a>) -> Option<&'a [u8]> {
        pickle.take(memchr::memchr(b'\n', pickle.0)? as u64 + 1).ok()
    }
    let (mut memo, mut top, mut class, mut key, mut count) = (HashMap::new(), None, None, None, 0);
    loop {
        let (opcode, pickle) = (pickle.byte().ok()?, &mut pickle);
        top = match opcode {
            b'c' => element(line(pickle).and_then(|_| line(pickle))?),
            b'h' | b'j' => memo.get(&number(pickle, if opcode == b'h' { 1 } else { 4 })?).copied(),
            b'q' | b'r' => {
                let slot = number(pickle, if opcode == b'q' { 1 } else { 4 })?;
                memo.extend(top.map(|element| (slot, element)));
                top
            }
            b'X' | b'U' | 0x8A => {
                let text = number(pickle, if opcode == b'X' { 4 } else { 1 })
                    .and_then(|len| pickle.take(len).ok())?;
                key = key.or(Some(text));
                None
            }
            b'K' | b'M' | b'J' | b'G' | 0x80 => {
                count = number(
                    pickle,
                    [(b'M', 2), (b'J', 4), (b'G', 8)].iter().find(|it| it.0 == opcode).map_or(1, |it| it.1),
                )?;
                None
            }
            b'Q' => {
                if let Some((element, key)) = class.take().zip(key).filter(|(_, key)| !key.is_empty()) {
                    let shape = Shape { element, strides: None };
                    found.push((
                        key.to_vec(),
                        Region::new(0, count.checked_mul(element.width as u64)?, shape),
                    ));
                }
                None
            }
            b'.' => return Some(()),
            _ => None,
        };
        if top.is_some() {
            (class, key) = (top, None);
        }
    }
}
