//! The bytes that chunks come from, and a block that gathers them.

use std::ops::Range;
use std::sync::Arc;

use lzar_base::work::Buffer;

/// Bytes as they were read, from which the packer takes one chunk after another.
#[derive(Default)]
pub struct Feed {
    bytes: Option<Arc<Buffer>>,
    at: usize,
}

/// One chunk's place in the bytes that were read.
#[derive(Clone)]
pub struct Piece {
    bytes: Arc<Buffer>,
    range: Range<usize>,
}

impl std::ops::Deref for Piece {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.range.clone()]
    }
}

impl Piece {
    /// The same bytes in a buffer of their own.
    pub fn copied(&self) -> Self {
        Feed::new(self.to_vec().into(), 0).take(self.len())
    }
}

impl Feed {
    /// The first chunk starts `at` this position.
    pub fn new(bytes: Buffer, at: usize) -> Self {
        Self { bytes: Some(bytes.into()), at }
    }

    pub fn skip(&mut self, len: usize) {
        self.at += len;
    }

    pub fn take(&mut self, len: usize) -> Piece {
        self.at += len;
        Piece {
            bytes: self.bytes.clone().expect("a chunk comes with its bytes"),
            range: self.at - len..self.at,
        }
    }
}

/// A block's bytes. Most are not copied by the thread that decides their order, but by the job that encodes them.
pub struct Gathering {
    bytes: Buffer,
    /// The pieces that are still to be copied, each with its offset.
    deferred: Vec<(usize, Piece)>,
}

impl Gathering {
    pub fn new(bytes: Buffer) -> Self {
        Self { bytes, deferred: Vec::new() }
    }

    pub fn with_room(capacity: usize) -> Self {
        let mut bytes = Buffer::from(vec![0; capacity]);
        bytes.set_len(0);
        Self::new(bytes)
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn push(&mut self, piece: Piece, defer: bool) {
        let offset = self.len();
        if !defer {
            return self.bytes.append(&piece);
        }
        self.bytes.set_len(offset + piece.len());
        match self.deferred.last_mut() {
            Some((at, last))
                if Arc::ptr_eq(&last.bytes, &piece.bytes)
                    && (last.range.end, *at + last.len()) == (piece.range.start, offset) =>
            {
                last.range.end = piece.range.end;
            }
            _ => self.deferred.push((offset, piece)),
        }
    }

    fn copy_from(&mut self, first: usize) {
        for (at, piece) in self.deferred.drain(first..) {
            self.bytes[at..][..piece.len()].copy_from_slice(&piece);
        }
    }

    /// Copies the pieces of `feed` now if they are a small part of it, so that they do not keep it all in memory.
    pub fn release(&mut self, feed: &Feed) {
        let Some(bytes) = &feed.bytes else { return };
        let first = self
            .deferred
            .iter()
            .rposition(|(_, piece)| !Arc::ptr_eq(&piece.bytes, bytes))
            .map_or(0, |at| at + 1);
        if 4 * self.deferred[first..].iter().map(|(_, piece)| piece.len()).sum::<usize>() < bytes.capacity() {
            self.copy_from(first);
        }
    }

    /// The memory that the pieces keep in use.
    pub fn held(&self) -> u64 {
        let feeds = self.deferred.chunk_by(|a, b| Arc::ptr_eq(&a.1.bytes, &b.1.bytes));
        feeds.map(|pieces| pieces[0].1.bytes.capacity() as u64).sum()
    }

    /// Gives back a buffer that is mostly empty.
    pub fn shrink(&mut self) {
        if 2 * self.len() < self.bytes.capacity() {
            self.bytes = self.gathered().to_vec().into();
        }
    }

    pub fn gathered(&mut self) -> &[u8] {
        self.copy_from(0);
        &self.bytes
    }

    pub fn finish(mut self) -> Buffer {
        self.copy_from(0);
        self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use lzar_base::work::Buffers;

    #[test]
    fn pieces_end_up_in_order_and_a_feed_that_is_little_used_is_let_go() {
        let mut block = Gathering::new(Buffers::new(0).empty(1000).unwrap());
        let (mut dense, mut sparse) =
            (Feed::new(Vec::from_iter(0..100).into(), 10), Feed::new(vec![7; 100].into(), 0));
        block.push(dense.take(20), true);
        block.push(dense.take(5), false);
        block.push(dense.take(10), true);
        dense.skip(5);
        block.push(dense.take(10), true);
        block.release(&dense);
        block.push(sparse.take(3), true);
        block.release(&sparse);
        assert_eq!(block.held(), 100);
        assert_eq!(block.finish()[..], Vec::from_iter((10..45).chain(50..60).chain([7; 3])));
    }
}
