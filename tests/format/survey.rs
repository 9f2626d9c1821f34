//! Takes a sound archive apart without the library: where its records lie, and which files need each.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use crate::format::forge::*;

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, len: usize) -> &'a [u8] {
        self.0.split_off(..len).unwrap()
    }

    fn varint(&mut self) -> u64 {
        let len = self.0.iter().position(|byte| *byte < 128).unwrap() + 1;
        self.take(len).iter().rev().fold(0, |value, byte| value * 128 + u64::from(byte % 128))
    }

    fn string(&mut self) -> &'a [u8] {
        let len = self.varint();
        self.take(len as usize)
    }
}

pub struct Span<'a> {
    pub kind: u16,
    pub range: Range<usize>,
    pub head: &'a [u8],
    pub body: &'a [u8],
}

pub fn spans(archive: &[u8]) -> Vec<Span<'_>> {
    let (mut spans, mut start) = (Vec::new(), FILE_HEADER);
    while start < archive.len() {
        let number = |at: usize, len: usize| {
            archive[start + at..][..len].iter().rev().fold(0, |value, byte| value * 256 + usize::from(*byte))
        };
        let mut rest = Cursor(&archive[start + RECORD_HEADER..]);
        let (head, body) = (rest.take(number(40, 4)), rest.take(number(32, 8)));
        let end = archive.len() - rest.0.len();
        spans.push(Span { kind: number(4, 2) as u16, range: start..end, head, body });
        start = end;
    }
    spans
}

impl Span<'_> {
    /// The name and bitstream version of each codec of a packed record.
    pub fn codecs(&self) -> Vec<(String, u32)> {
        self.chain().0
    }

    /// A block's number, and that of the block which holds its base.
    pub fn number_and_base(&self) -> (u64, Option<u64>) {
        let mut fields = self.chain().1;
        let base = (!fields.0.is_empty() && fields.varint() == 2).then(|| Cursor(fields.string()).varint());
        (Cursor(self.head).varint(), base)
    }

    /// The codecs, and the rest of the head.
    fn chain(&self) -> (Vec<(String, u32)>, Cursor<'_>) {
        let mut head = Cursor(self.head);
        if self.kind == BLOCK {
            head.varint();
        }
        head.take(32);
        let count = head.varint();
        let stage = |_| {
            let codec = (String::from_utf8(head.string().into()).unwrap(), head.varint() as u32);
            let _parameters_length_and_decoder = (head.string(), head.string(), head.varint(), head.string());
            codec
        };
        ((0..count).map(stage).collect(), head)
    }

    /// The decoded bytes of a table that is not sealed.
    fn decoded(&self) -> Vec<u8> {
        if self.codecs()[0].0 == "store" { self.body.into() } else { zstd::decode_all(self.body).unwrap() }
    }

    /// What each row of an index says after its record's length.
    pub fn notes(&self) -> Vec<Vec<u8>> {
        let body = self.decoded();
        let mut rest = Cursor(&body);
        let count = rest.varint();
        let note = |_| {
            let ((kind, ..), start) = ((rest.varint() as u16, rest.varint(), rest.varint()), rest.0);
            match kind {
                BLOCK => _ = rest.varint(),
                CATALOG => _ = (rest.varint(), rest.varint(), rest.string(), rest.string()),
                _ => {}
            }
            start[..start.len() - rest.0.len()].to_vec()
        };
        (0..count).map(note).collect()
    }

    /// Each entry of a catalog, with the blocks that it has extents in.
    fn entries(&self) -> Vec<(String, Vec<u64>)> {
        let body = self.decoded();
        let (mut body, mut columns) = (Cursor(&body), HashMap::new());
        let (_removals, count) = (body.varint(), body.varint());
        while !body.0.is_empty() {
            columns.insert(body.varint(), body.string());
        }
        let [mut shared, names, flags, mut counts, mut steps] =
            [column::SHARED, column::NAMES, column::FLAGS, column::COUNTS, column::BLOCKS]
                .map(|tag| Cursor(columns.get(&tag).copied().unwrap_or_default()));
        let (mut path, mut block, mut entries) = (Vec::new(), 0, Vec::new());
        for (name, flags) in names.0.split(|byte| *byte == 0).zip(flags.0).take(count as usize) {
            path.truncate(shared.varint() as usize);
            path.extend(name);
            let extents = if flags & 7 == 0 { counts.varint() } else { 0 };
            let blocks = (0..extents).filter_map(|_| steps.varint().checked_sub(1)).map(|step| {
                block = if step % 2 == 0 { block + step / 2 } else { block - step.div_ceil(2) };
                block
            });
            entries.push((String::from_utf8(path.clone()).unwrap(), blocks.collect()));
        }
        entries
    }
}

/// The files that cannot be had without `record`, which is one of `all`.
pub fn dependants(all: &[Span], record: &Span) -> BTreeSet<String> {
    let entries = match record.kind {
        CATALOG => record.entries(),
        BLOCK => {
            let block = Cursor(record.head).varint();
            let entries = all.iter().filter(|span| span.kind == CATALOG).flat_map(Span::entries);
            entries.filter(|(_, blocks)| blocks.contains(&block)).collect()
        }
        _ => Vec::new(),
    };
    entries.into_iter().map(|(path, _)| path).collect()
}
