//! The chunk list: hints that tell a later addition which blocks may already hold its content.

use lzar_base::{BlockId, Cursor, Error, Put, Result, hash, limits};

/// The most bytes of a chunk's hash that a list keeps.
const MAX_WIDTH: u8 = 4;
const CRC_HINTS: u64 = 1;
const BLOCKS: u64 = 3;

/// A block's number, and the length and the CRC of each of its chunks.
pub type ChunkCrcs = (BlockId, Vec<(u32, u32)>);

/// What a list keeps of each chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum HintKind {
    /// This many bytes of the chunk's hash, stored in the list's body. Old archives have these, and a repository's tables give them.
    Hash(u8),
    /// This many bytes of the chunk's CRC, stored in the list's head.
    Crc(u8),
}

impl HintKind {
    /// The hint of a chunk, given its bytes and their CRC.
    pub fn of(self, chunk: &[u8], crc: u32) -> u32 {
        match self {
            Self::Hash(0) => 0,
            Self::Hash(width) => little_endian(&hash(chunk)[..width.into()]),
            Self::Crc(width) => little_endian(&crc.to_le_bytes()[..width.into()]),
        }
    }
}

/// How one block was cut into chunks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChunkList {
    pub block: BlockId,
    pub hints: HintKind,
    /// Each chunk's length and hint.
    pub chunks: Vec<(u32, u32)>,
}

fn little_endian(bytes: &[u8]) -> u32 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte))
}

impl ChunkList {
    /// The head and the body of one record for the chunks of some blocks, at least one. It keeps up to `width` bytes of
    /// each CRC, as many as a head has room for.
    pub fn encode(blocks: &[ChunkCrcs], width: u8) -> (Vec<u8>, Vec<u8>) {
        let (block, mut counts) = (blocks[0].0, Vec::new());
        for (before, (next, chunks)) in [block].into_iter().chain(blocks.iter().map(|it| it.0)).zip(blocks) {
            counts.signed(next.0.wrapping_sub(before.0) as i64);
            counts.varint(chunks.len() as u64);
        }
        counts.truncate(if blocks.len() > 1 { counts.len() } else { 0 });
        let (chunks, room) = (
            blocks.iter().flat_map(|(_, chunks)| chunks),
            (limits::HEAD - limits::SEAL) as usize - 32 - counts.len(),
        );
        let width = (room / chunks.clone().count().max(1)).min(width.into());
        let (mut head, mut body, mut crcs) = (Vec::new(), Vec::new(), vec![width as u8]);
        for &(len, crc) in chunks {
            body.varint(len.into());
            crcs.extend(&crc.to_le_bytes()[..width]);
        }
        head.varint(block.0);
        // The body has no hints.
        head.push(0);
        if width > 0 {
            head.field(CRC_HINTS, &crcs);
        }
        if !counts.is_empty() {
            head.field(BLOCKS, &counts);
        }
        (head, body)
    }

    /// The list of each block that a record describes.
    pub fn parse(head: &[u8], body: &[u8]) -> Result<Vec<Self>> {
        let (mut head, mut body, mut crcs, mut counts) = (Cursor(head), Cursor(body), None, None);
        let (block, in_body) = (BlockId(head.varint()?), head.byte()?);
        head.fields(|tag, Cursor(value)| {
            if let (CRC_HINTS, [width @ ..=MAX_WIDTH, rest @ ..]) = (tag, value) {
                crcs = Some((*width, Cursor(rest)));
            }
            counts = (tag == BLOCKS).then_some(Cursor(value)).or(counts.take());
            Ok(matches!(tag, CRC_HINTS | BLOCKS))
        })?;
        if in_body > MAX_WIDTH {
            return Err(Error::damaged("its hints are too wide"));
        }
        let mut chunks = Vec::new();
        while !body.is_empty() {
            let (len, of_hash) = (body.narrow("a chunk's length")?, body.take(in_body.into())?);
            let hint = crcs.as_mut().map_or(Ok(of_hash), |(width, crcs)| crcs.take((*width).into()))?;
            chunks.push((len, little_endian(hint)));
        }
        let hints = crcs.map_or(HintKind::Hash(in_body), |(width, _)| HintKind::Crc(width));
        let Some(mut counts) = counts else { return Ok(vec![Self { block, hints, chunks }]) };
        let (mut block, mut chunks) = (block, chunks.into_iter());
        // They are hints, so the list simply ends where they stop making sense.
        let next = || {
            block = BlockId(block.0.wrapping_add_signed(counts.signed().ok()?));
            Some(Self {
                block,
                hints,
                chunks: chunks.by_ref().take(counts.narrow("a count").ok()?).collect(),
            })
        };
        Ok(std::iter::from_fn(next).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_come_back_and_their_heads_fit() {
        for (count, width) in [(1, 3), (21_749, 3), (21_750, 2), (65_248, 1)] {
            let (block, hints) = (BlockId(u64::MAX), HintKind::Crc(width));
            let (head, body) = ChunkList::encode(&[(block, vec![(9, 0xcbf4_3926); count])], 3);
            assert!(head.len() as u64 + limits::SEAL <= limits::HEAD);
            let chunks = vec![(9, hints.of(b"123456789", 0xcbf4_3926)); count];
            assert_eq!(ChunkList::parse(&head, &body).unwrap(), [ChunkList { block, hints, chunks }]);
        }
    }

    #[test]
    fn one_record_lists_many_blocks() {
        let blocks = [(9, vec![(1, 2), (3, 4)]), (7, vec![(5, 6)]), (u64::MAX, vec![(7, 8)])]
            .map(|(n, it)| (BlockId(n), it));
        let (head, body) = ChunkList::encode(&blocks, 3);
        let lists = ChunkList::parse(&head, &body).unwrap().into_iter();
        assert_eq!(Vec::from_iter(lists.map(|list| (list.block, list.chunks))), blocks);
    }
}
