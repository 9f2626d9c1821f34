//! The index: where each record of a state is, and which paths each catalog may hold.

use lzar_base::{BlockId, Cursor, Error, Put, Result, unzigzag, zigzag};

use crate::record::{Kind, RecordHeader};

/// How many bytes of its least and greatest paths a summary keeps.
const BOUND: usize = 256;

const CRCS: u64 = 3;
const BASES: u64 = 5;

#[derive(Clone, Debug)]
pub struct Row {
    pub kind: Kind,
    pub offset: u64,
    pub size: u64,
    pub note: Note,
    /// The CRC of the record's header, if known. It tells the record from one that another copy has in its place.
    pub crc: Option<u32>,
    /// The block that holds this block's base, if that is known. It serves to plan reads, and the head decides.
    pub base: Option<BlockId>,
}

/// An unknown CRC agrees with any. For bases, see [`Row::is_true_of_base`].
impl PartialEq for Row {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, self.offset, self.size, &self.note) == (other.kind, other.offset, other.size, &other.note)
            && self.crc.zip(other.crc).is_none_or(|(own, other)| own == other)
    }
}

impl Row {
    /// Whether this listed row names no base, or that of the row which was made from the record itself.
    pub fn is_true_of_base(&self, met: &Self) -> bool {
        self.base.is_none() || self.base == met.base
    }
}

/// Writes the field that has the base of each block among `rows`, unless none has any.
pub fn encode_bases<'a>(body: &mut Vec<u8>, rows: impl Iterator<Item = &'a Row>) {
    let (mut value, mut last) = (Vec::new(), 0u64);
    for row in rows.filter(|row| row.kind == Kind::BLOCK) {
        let step = row.base.map(|BlockId(base)| base.wrapping_sub(std::mem::replace(&mut last, base)));
        value.varint(step.map_or(0, |step| zigzag(step as i64).wrapping_add(1)));
    }
    if value.iter().any(|&byte| byte != 0) {
        body.field(BASES, &value);
    }
}

/// Gives the blocks among `rows` their bases. False if the field is another.
pub fn parse_bases<'a>(
    tag: u64,
    mut value: Cursor<'_>,
    rows: impl Iterator<Item = &'a mut Row>,
) -> Result<bool> {
    if tag != BASES {
        return Ok(false);
    }
    let mut last = 0u64;
    for row in rows.filter(|row| row.kind == Kind::BLOCK) {
        if let Some(step) = value.varint()?.checked_sub(1) {
            last = last.wrapping_add_signed(unzigzag(step));
            row.base = Some(BlockId(last));
        }
    }
    value.finish().map(|()| true)
}

/// The CRCs of `rows`, one after another. Empty unless all are known.
pub fn encode_crcs(rows: &[Row]) -> Vec<u8> {
    let crcs: Option<Vec<_>> = rows.iter().map(|row| row.crc.map(u32::to_le_bytes)).collect();
    crcs.unwrap_or_default().into_flattened()
}

/// Gives each of `rows` its CRC, unless `bytes` is empty.
pub fn parse_crcs(bytes: &[u8], rows: &mut [Row]) -> Result<()> {
    if !bytes.is_empty() && bytes.len() != 4 * rows.len() {
        return Err(Error::damaged("its CRCs do not match its rows"));
    }
    rows.iter_mut().zip(bytes.as_chunks().0).for_each(|(row, crc)| row.crc = Some(u32::from_le_bytes(*crc)));
    Ok(())
}

/// What the index repeats of a record's content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    None,
    Block(BlockId),
    Catalog(Box<Summary>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub entries: u64,
    pub removals: u64,
    /// The catalog's least and greatest paths in byte order, each cut to `BOUND` bytes.
    pub least: Vec<u8>,
    pub greatest: Vec<u8>,
}

pub(crate) fn bound(path: &[u8]) -> &[u8] {
    &path[..path.len().min(BOUND)]
}

impl Summary {
    pub fn encode(&self, body: &mut Vec<u8>) {
        body.varint(self.entries);
        body.varint(self.removals);
        body.string(&self.least);
        body.string(&self.greatest);
    }

    pub fn parse(body: &mut Cursor<'_>) -> Result<Self> {
        let (entries, removals) = (body.varint()?, body.varint()?);
        Ok(Self { entries, removals, least: body.string()?.to_vec(), greatest: body.string()?.to_vec() })
    }

    /// Whether the catalog may add, replace or remove the entry at exactly `path`.
    pub fn may_hold(&self, path: &[u8]) -> bool {
        self.removals > 0 || (&self.least[..]..=&self.greatest[..]).contains(&bound(path))
    }

    /// Whether the catalog may add, replace or remove an entry at or below `path`.
    pub fn may_concern(&self, path: &[u8]) -> bool {
        let (path, least) = (bound(path), &self.least[..]);
        self.removals > 0
            || path.is_empty()
            || (path <= &self.greatest[..] && (least <= path || least.starts_with(path)))
    }
}

/// `rows` are in file order.
pub fn encode(rows: &[Row]) -> Vec<u8> {
    let mut body = Vec::new();
    encode_rows(&mut body, rows, 0);
    let crcs = encode_crcs(rows);
    if !crcs.is_empty() {
        body.field(CRCS, &crcs);
    }
    encode_bases(&mut body, rows.iter());
    body
}

/// Each row's offset is coded relative to the end of the row before; the first row's is relative to `end`.
pub fn encode_rows(body: &mut Vec<u8>, rows: &[Row], mut end: u64) {
    body.varint(rows.len() as u64);
    for row in rows {
        body.varint(row.kind.0.into());
        body.varint(row.offset - end);
        body.varint(row.size);
        end = row.offset + row.size;
        match &row.note {
            Note::None => {}
            Note::Block(BlockId(number)) => body.varint(*number),
            Note::Catalog(summary) => summary.encode(body),
        }
    }
}

/// Parses the index at offset `own`. Every listed record must end by that offset, which bounds the number of rows.
pub fn parse(body: &[u8], own: u64) -> Result<Vec<Row>> {
    let mut body = Cursor(body);
    let mut rows = parse_rows(&mut body, 0, own)?;
    body.fields(|tag, value| {
        if tag == CRCS {
            parse_crcs(value.0, &mut rows).map(|()| true)
        } else {
            parse_bases(tag, value, rows.iter_mut())
        }
    })?;
    Ok(rows)
}

/// The first row's offset is relative to `end`. Every listed record must end by offset `own`.
pub fn parse_rows(body: &mut Cursor<'_>, mut end: u64, own: u64) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for _ in 0..body.varint()? {
        let kind = Kind(body.narrow("the record kind")?);
        let (offset, size) = (end.saturating_add(body.varint()?), body.varint()?);
        end = offset.saturating_add(size);
        if size < RecordHeader::LEN || end > own {
            return Err(Error::damaged("it lists a record that cannot be there"));
        }
        let note = match kind {
            Kind::BLOCK => Note::Block(BlockId(body.varint()?)),
            Kind::CATALOG => Note::Catalog(Summary::parse(body)?.into()),
            _ => Note::None,
        };
        rows.push(Row { kind, offset, size, note, crc: None, base: None });
    }
    Ok(rows)
}
