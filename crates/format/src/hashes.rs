//! The hash list: the whole hash of each chunk of a block, so that an addition need not read the block.

use lzar_base::{BlockId, Cursor, Error, Hash, Put, Result, Slice, hash, limits};

#[derive(Debug, PartialEq, Eq)]
pub struct HashList {
    pub block: BlockId,
    /// The hash of the block's decoded bytes.
    pub of: Hash,
    /// Each chunk's place in the block and its hash, in order and with no gap between chunks.
    pub chunks: Vec<(Slice, Hash)>,
}

impl HashList {
    /// Makes the list for a block. `bytes` is the decoded block, `of` is its hash, and `lens` are its chunks' lengths.
    pub fn new(block: BlockId, of: Hash, bytes: &[u8], lens: impl Iterator<Item = u32>) -> Self {
        let mut slice = Slice { block, offset: 0, len: 0 };
        let next = |len| {
            slice = Slice { offset: slice.offset + slice.len, len, block };
            (slice, hash(&bytes[slice.range()]))
        };
        Self { block, of, chunks: lens.map(next).collect() }
    }

    /// Whether the listed chunks cover exactly `bytes`, a decoded block, and every hash matches.
    pub fn is_true_of(&self, bytes: &[u8]) -> bool {
        self.chunks.last().map_or(0, |(slice, _)| slice.range().end) == bytes.len()
            && self.chunks.iter().all(|(slice, listed)| hash(&bytes[slice.range()]) == *listed)
    }

    /// The chunks that make up `slice`, or `None` if it starts or ends inside a chunk.
    pub fn chunks_of(&self, slice: Slice) -> Option<&[(Slice, Hash)]> {
        let first = self.chunks.binary_search_by_key(&slice.offset, |(chunk, _)| chunk.offset).ok()?;
        let last = self.chunks.binary_search_by_key(&slice.range().end, |(chunk, _)| chunk.range().end);
        self.chunks.get(first..=last.ok()?)
    }

    /// The head and the body.
    pub fn encode(&self) -> (Vec<u8>, Vec<u8>) {
        let (mut head, mut body) = (Vec::new(), Vec::new());
        head.varint(self.block.0);
        head.extend(self.of);
        for (slice, hash) in &self.chunks {
            body.varint(slice.len.into());
            body.extend(hash);
        }
        (head, body)
    }

    pub fn parse(head: &[u8], body: &[u8]) -> Result<Self> {
        let mut head = Cursor(head);
        let (block, of) = (BlockId(head.varint()?), head.hash()?);
        head.no_fields().and_then(|()| Self::of_table(block, of, body))
    }

    /// The list of a block that has the chunks in `table`, which is a list's body.
    pub fn of_table(block: BlockId, of: Hash, table: &[u8]) -> Result<Self> {
        let chunks = chunks_in(block, table).collect::<Result<_>>()?;
        Ok(Self { block, of, chunks })
    }
}

/// The chunks in a list's body, one by one.
pub fn chunks_in(block: BlockId, table: &[u8]) -> impl Iterator<Item = Result<(Slice, Hash)>> {
    let (mut body, mut offset) = (Cursor(table), 0);
    let mut next = move |body: &mut Cursor<'_>| {
        let len = body.varint()?;
        if !(1..=limits::BLOCK - offset).contains(&len) {
            return Err(Error::damaged("a chunk is empty, or lies outside any block"));
        }
        offset += len;
        Ok((Slice { block, offset: (offset - len) as u32, len: len as u32 }, body.hash()?))
    };
    std::iter::from_fn(move || (!body.is_empty()).then(|| next(&mut body)))
}
