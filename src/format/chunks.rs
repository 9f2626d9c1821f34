//! The chunk list: hints that tell a later addition which blocks may already hold its content.

use super::bytes::{Cursor, Put};
use super::{BlockId, Hash};
use crate::{Error, Result};

/// The most bytes of a chunk's hash that a list keeps.
pub const MAX_WIDTH: u8 = 4;

/// How one block was cut into chunks.
pub struct ChunkList {
    pub block: BlockId,
    /// How many bytes of each hash are kept.
    pub width: u8,
    /// Each chunk's length, and the [`hint`] of its hash.
    pub chunks: Vec<(u32, u32)>,
}

/// The first `width` bytes of a hash, as a number.
pub fn hint(hash: &Hash, width: u8) -> u32 {
    little_endian(&hash[..width.into()])
}

fn little_endian(bytes: &[u8]) -> u32 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte))
}

impl ChunkList {
    /// The head and the body.
    pub fn encode(&self) -> (Vec<u8>, Vec<u8>) {
        let (mut head, mut body) = (Vec::new(), Vec::new());
        head.varint(self.block.0);
        head.push(self.width);
        for &(len, hint) in &self.chunks {
            body.varint(len.into());
            body.extend(&hint.to_le_bytes()[..self.width.into()]);
        }
        (head, body)
    }

    pub fn parse(head: &[u8], body: &[u8]) -> Result<Self> {
        let (mut head, mut body) = (Cursor(head), Cursor(body));
        let (block, width) = (BlockId(head.varint()?), head.byte()?);
        head.no_fields()?;
        if width > MAX_WIDTH {
            return Err(Error::damaged("its hints are too wide"));
        }
        let mut chunks = Vec::new();
        while !body.is_empty() {
            chunks.push((body.narrow("a chunk's length")?, little_endian(body.take(width.into())?)));
        }
        Ok(Self { block, width, chunks })
    }
}
