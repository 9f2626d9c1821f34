//! safetensors: a length, a JSON object with a member for each tensor, and the tensors.

use serde_json::{Deserializer, Value};

use crate::numbers::element::{Element, Sort};
use crate::numbers::layout::{Region, Shape};

/// The header may be longer than what is shown of the file, so each tensor's object is parsed by itself.
pub fn regions(file: &[u8]) -> Option<Vec<Region>> {
    let (len, rest) = file.split_first_chunk()?;
    let data = u64::from_le_bytes(*len) + 8;
    let header = &rest[..rest.len().min(data as usize - 8)];
    let opens = Vec::from_iter(memchr::memchr_iter(b'{', header).skip(1).chain([header.len()]));
    let object =
        |pair: &[usize]| Deserializer::from_slice(&header[pair[0]..pair[1]]).into_iter().next()?.ok();
    let regions =
        Vec::from_iter(opens.windows(2).filter_map(object).filter_map(|tensor| region(&tensor, data)));
    (!regions.is_empty() || header.starts_with(b"{\"__metadata__\"")).then_some(regions)
}

fn region(tensor: &Value, data: u64) -> Option<Region> {
    let (sort, width) = match tensor["dtype"].as_str()? {
        "BF16" | "F16" => (Sort::Float, 2),
        "F32" | "C64" => (Sort::Float, 4),
        "F64" => (Sort::Float, 8),
        name => {
            let bits = name.get(1..).and_then(|bits| bits.parse().ok()).unwrap_or(8usize);
            (if name.starts_with('I') { Sort::Signed } else { Sort::Unsigned }, bits / 8)
        }
    };
    let (start, end) = (tensor["data_offsets"][0].as_u64()?, tensor["data_offsets"][1].as_u64()?);
    let lengths = tensor["shape"].as_array()?.iter().rev().filter_map(Value::as_u64);
    let shape = Shape::new(Element::new(sort, width, false)?, lengths);
    Some(Region::new(data.checked_add(start)?, end.checked_sub(start)?, shape))
}
