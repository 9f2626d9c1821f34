//! The entries of an earlier state, by their paths. A backup holds them all while it runs, so they are kept packed.

use std::collections::VecDeque;
use std::sync::Arc;

use lzar_base::{BlockId, Cursor, Entry, Events, Extent, Put, Result, Slice};
use lzar_format::path::{order, within};

use crate::read::layout::State;
use crate::read::{Archive, lookup};

/// How many of the latest shapes an entry is compared with.
const SHAPES: usize = 8;

/// An entry in about half the memory.
#[derive(Clone)]
pub struct Row {
    /// The path as a string, and then as varints the times, the link group and the extents.
    bytes: Box<[u8]>,
    /// All else, which most entries have in common with others.
    shape: Arc<Entry>,
}

impl Row {
    fn new(mut entry: Entry, shapes: &mut VecDeque<Arc<Entry>>, bytes: &mut Vec<u8>) -> Self {
        let path = std::mem::take(&mut entry.path);
        bytes.clear();
        bytes.string(&path);
        let (seconds, nanos) = (std::mem::take(&mut entry.seconds), std::mem::take(&mut entry.nanos));
        [seconds as u64, nanos.into(), std::mem::take(&mut entry.link)]
            .into_iter()
            .for_each(|it| bytes.varint(it));
        for extent in std::mem::take(&mut entry.extents) {
            match extent {
                Extent::Data(Slice { block, offset, len }) => {
                    [u64::from(len) + 1, block.0, offset.into()].into_iter().for_each(|it| bytes.varint(it));
                }
                hole => [0, hole.len()].into_iter().for_each(|it| bytes.varint(it)),
            }
        }
        let known = shapes.iter().position(|shape| shape.same_file(&entry)).and_then(|at| shapes.remove(at));
        shapes.push_front(known.unwrap_or_else(|| entry.into()));
        shapes.truncate(SHAPES);
        Self { bytes: bytes[..].into(), shape: shapes[0].clone() }
    }

    pub fn path(&self) -> &[u8] {
        Cursor(&self.bytes).string().expect("it was packed here")
    }

    pub fn is_dir(&self) -> bool {
        self.shape.is_dir()
    }

    pub fn entry(&self) -> Entry {
        let mut rest = Cursor(&self.bytes);
        let path = rest.string().expect("it was packed here").into();
        let mut next = || (!rest.0.is_empty()).then(|| rest.varint().expect("it was packed here"));
        let [seconds, nanos, link] = [(); 3].map(|()| next().unwrap_or_default());
        let extent = || {
            Some(match next()? {
                0 => Extent::Hole(next()?),
                len => Extent::Data(Slice {
                    len: (len - 1) as u32,
                    block: BlockId(next()?),
                    offset: next()? as u32,
                }),
            })
        };
        let extents = std::iter::from_fn(extent).collect();
        Entry {
            path,
            seconds: seconds as i64,
            nanos: nanos as u32,
            link,
            extents,
            ..Entry::clone(&self.shape)
        }
    }
}

/// Sorted by [`order`].
#[derive(Clone, Default)]
pub struct Tree(Vec<Row>);

impl std::ops::Deref for Tree {
    type Target = [Row];

    fn deref(&self) -> &[Row] {
        &self.0
    }
}

impl FromIterator<Entry> for Tree {
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let (mut shapes, mut bytes) = Default::default();
        let mut rows =
            Vec::from_iter(entries.into_iter().map(|entry| Row::new(entry, &mut shapes, &mut bytes)));
        rows.sort_unstable_by(|a, b| order(a.path(), b.path()));
        Self(rows)
    }
}

impl Tree {
    /// All the entries that stand after `states`. What is lost goes to `events`.
    pub fn load(archive: &Archive, states: &[State], events: &Events) -> Result<Self> {
        lookup::one_by_one(archive, states, events).collect()
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.iter().map(Row::entry)
    }

    fn position(&self, path: &[u8]) -> usize {
        self.partition_point(|row| order(row.path(), path).is_lt())
    }

    pub fn row(&self, path: &[u8]) -> Option<&Row> {
        self.get(self.position(path)).filter(|row| row.path() == path)
    }

    pub fn find(&self, path: &[u8]) -> Option<Entry> {
        self.row(path).map(Row::entry)
    }

    /// The entry at `path` and all below it.
    pub fn within(&self, path: &[u8]) -> &[Row] {
        let from = &self[self.position(path)..];
        &from[..from.partition_point(|row| within(row.path(), path))]
    }

    /// The entry at or above `path` that is not a directory, if there is one.
    pub fn file_over(&self, path: &[u8]) -> Option<&Row> {
        let before = self[..self.partition_point(|row| order(row.path(), path).is_le())].last();
        before.filter(|row| !row.is_dir() && within(path, row.path()))
    }
}
