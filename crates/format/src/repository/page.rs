//! The page: a catalog whose extents name their blocks by address.

use lzar_base::{Cursor, Error, Hash, Put, Result};

use crate::catalog::Catalog;

pub struct Page {
    pub blocks: Vec<Hash>,
    /// A block's number in it is a position in `blocks`.
    pub catalog: Catalog,
}

impl Page {
    pub fn encode(&self) -> Vec<u8> {
        let mut body = Vec::new();
        body.varint(self.blocks.len() as u64);
        body.extend(self.blocks.as_flattened());
        body.extend(self.catalog.encode());
        body
    }

    pub fn parse(body: &[u8]) -> Result<Self> {
        let mut body = Cursor(body);
        let count = body.varint()?;
        let blocks = body.take(count.saturating_mul(32))?.as_chunks().0.to_vec();
        let catalog = Catalog::parse(body.0)?;
        let mut slices = catalog.parts.iter().flat_map(|part| part.entry.slices());
        if !catalog.removals.is_empty() || slices.any(|slice| slice.block.0 >= count) {
            return Err(Error::damaged("it has a removal, or names a block without an address"));
        }
        drop(slices);
        Ok(Self { blocks, catalog })
    }

    pub fn is_split(&self) -> bool {
        self.catalog.parts.iter().any(|part| part.continues || part.resumes.is_some())
    }
}
