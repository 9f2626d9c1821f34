//! Where a record is, and where it should be.

use lzar_base::{Error, ErrorKind, Result};
use lzar_format::index::{Note, Row};
use lzar_format::repository::ObjectName;
use lzar_format::{ArchiveId, Kind, RecordHeader};
use lzar_store::Source;

/// A sound header, and where it lies now.
#[derive(Clone, Copy, Debug)]
pub struct Located {
    pub position: u64,
    pub header: RecordHeader,
}

impl Located {
    pub fn at(source: &Source, position: u64) -> Result<Option<Self>> {
        let header = RecordHeader::parse(&source.bytes(position, RecordHeader::LEN)?);
        Ok(header.map(|header| Self { position, header }))
    }

    pub fn end(&self) -> u64 {
        self.position.saturating_add(self.header.size())
    }

    /// How far bytes inserted or deleted before it have moved it, modulo 2^64.
    pub fn shift(&self) -> u64 {
        self.position.wrapping_sub(self.header.slot().offset)
    }
}

/// Where one record should be.
#[derive(Clone, Debug)]
pub struct Place {
    pub row: Row,
    pub id: ArchiveId,
    pub state: u32,
    /// Where the record lies now. This is `row.offset`, unless bytes were inserted or deleted before the record.
    pub position: u64,
    /// False if an index lists it but the scan did not meet it.
    pub found: bool,
    /// In a repository, the object that it lies in.
    pub object: Option<ObjectName>,
}

impl Place {
    pub fn of(at: &Located) -> Self {
        let slot = at.header.slot();
        let (kind, size, crc) = (at.header.kind(), at.header.size(), Some(at.header.crc()));
        let row = Row { kind, offset: slot.offset, size, note: Note::None, crc, base: None };
        Self { row, id: slot.id, state: slot.state, position: at.position, found: true, object: None }
    }

    /// The bytes that it should take.
    pub fn range(&self) -> std::ops::Range<u64> {
        self.position..self.position.saturating_add(self.row.size)
    }

    pub fn about(&self) -> impl Fn(Error) -> Error + use<> {
        described(match self.object {
            Some(object) => format!("the {} at byte {} of {object}", self.row.kind, self.row.offset),
            None if self.row.kind == Kind::PAGE && !self.found => "a page".into(),
            None => name(self.row.kind, &self.row.note, self.position),
        })
    }
}

/// Says which record an error is about.
pub fn about(kind: Kind, note: &Note, position: u64) -> impl Fn(Error) -> Error + use<> {
    described(name(kind, note, position))
}

fn name(kind: Kind, note: &Note, position: u64) -> String {
    match note {
        Note::Block(block) => format!("{block} at byte {position}"),
        _ => format!("the {kind} at byte {position}"),
    }
}

fn described(record: String) -> impl Fn(Error) -> Error {
    move |error| match error.kind() {
        ErrorKind::Damaged => error.context(format_args!("{record} is damaged")),
        ErrorKind::MissingCodec => error,
        _ => error.context(&record),
    }
}
