//! Reads where arrays lie from the headers of their files. A header may be cut short, or lie.

mod fits;
mod netcdf;
mod npy;
mod safetensors;
mod zip;

use super::layout::{Layout, Region};

/// A format that has more headers further on.
#[derive(Clone, Copy, Default)]
pub enum Container {
    #[default]
    None,
    Zip,
    Fits,
}

/// The layout of a file that starts with these bytes, if its format is known.
pub fn layout(start: &[u8]) -> Option<Layout> {
    match start {
        [0x93, ..] if start.starts_with(npy::MAGIC) => {
            npy::region(start).map(|region| Layout::of(vec![region]))
        }
        [_, _, _, _, 0, 0, 0, 0, b'{', ..] => safetensors::regions(start).map(Layout::of),
        [b'C', b'D', b'F', ..] => netcdf::regions(start).map(Layout::of),
        [b'S', b'I', b'M', ..] => fits::layout(start),
        [b'P', b'K', ..] => zip::layout(start),
        _ => None,
    }
}

/// The regions whose headers are in `run`, which lies at `offset` in its file.
pub fn inner_regions(layout: &Layout, run: &[u8], offset: u64) -> Vec<Region> {
    let regions = match layout.container {
        Container::None => Vec::new(),
        Container::Zip => zip::members(run, &layout.members),
        Container::Fits => fits::extensions(run, offset),
    };
    regions
        .into_iter()
        .map(|region| Region { start: region.start.saturating_add(offset), ..region })
        .collect()
}

fn product(lengths: &[u64], width: usize) -> Option<u64> {
    lengths.iter().try_fold(width as u64, |product, &len| product.checked_mul(len))
}
