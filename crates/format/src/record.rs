//! The file header, and the header that frames every record.

use std::fmt;

use lzar_base::{Error, Hash, Result, crc, limits, newer};
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub const MAGIC: [u8; 10] = *b"\x89LZAR\r\n\x1a\n\0";
pub const MARK: [u8; 4] = *b"\xa7lzr";
pub const VERSION: u16 = 1;
/// The flag of a sealed record.
pub const SEALED: u16 = 1 << 4;

pub type ArchiveId = [u8; 8];

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct FileHeader {
    magic: [u8; 10],
    version: U16,
    pub id: ArchiveId,
    pub crc: U32,
}

impl FileHeader {
    pub const LEN: u64 = size_of::<Self>() as u64;

    pub fn new(id: ArchiveId) -> Self {
        let mut header = Self { magic: MAGIC, version: VERSION.into(), id, crc: 0.into() };
        header.crc = crc_before_last_field(header.as_bytes()).into();
        header
    }

    /// `None` unless `bytes` start with a sound header; an error if it is of a later version.
    pub fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let header = Self::read_from_prefix(bytes).ok().map(|(header, _)| header);
        match header.filter(|h| h.magic == MAGIC && h.crc == crc_before_last_field(h.as_bytes())) {
            Some(header) if header.version != VERSION => {
                Err(newer(format_args!("format version {}", header.version)))
            }
            header => Ok(header),
        }
    }
}

fn crc_before_last_field(bytes: &[u8]) -> u32 {
    crc(&bytes[..bytes.len() - 4])
}

/// What a record holds. A reader may skip an unknown kind only if it is odd.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u16);

impl Kind {
    pub const BEGIN: Self = Self(2);
    pub const CATALOG: Self = Self(4);
    pub const BLOCK: Self = Self(6);
    pub const DECODER: Self = Self(8);
    pub const INDEX: Self = Self(10);
    pub const END: Self = Self(12);
    pub const KEYS: Self = Self(14);
    pub const PAGE: Self = Self(16);
    pub const TABLE: Self = Self(18);
    pub const INVENTORY: Self = Self(20);
    pub const MANIFEST: Self = Self(22);
    pub const CONDEMNATION: Self = Self(24);
    pub const PARITY: Self = Self(1);
    pub const CHUNKS: Self = Self(3);
    pub const LOSSES: Self = Self(5);
    pub const HISTORY: Self = Self(7);
    pub const SCOPE: Self = Self(9);
    pub const HASHES: Self = Self(11);
    pub const SIGNATURE: Self = Self(13);
    pub const TAIL_MARK: Self = Self(15);

    fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::BEGIN => "begin record",
            Self::CATALOG => "catalog",
            Self::BLOCK => "block",
            Self::DECODER => "decoder",
            Self::INDEX => "index",
            Self::END => "end record",
            Self::PARITY => "parity record",
            Self::CHUNKS => "chunk list",
            Self::HISTORY => "history",
            Self::LOSSES => "list of losses",
            Self::SCOPE => "scope",
            Self::HASHES => "hash list",
            Self::KEYS => "keys record",
            Self::SIGNATURE => "signature",
            Self::TAIL_MARK => "tail mark",
            _ => return self.name_in_objects(),
        })
    }

    /// The name of a kind that only the objects of a repository have.
    fn name_in_objects(self) -> Option<&'static str> {
        Some(match self {
            Self::PAGE => "page",
            Self::TABLE => "chunk table",
            Self::INVENTORY => "inventory",
            Self::MANIFEST => "manifest",
            Self::CONDEMNATION => "condemnation",
            _ => return None,
        })
    }

    pub fn is_for_objects(self) -> bool {
        self.name_in_objects().is_some()
    }

    pub fn is_ignorable(self) -> bool {
        self.0 % 2 == 1
    }

    /// Whether records of this kind are packed (their body goes through codecs) but are not blocks.
    pub fn is_a_table(self) -> bool {
        matches!(
            self,
            Self::CATALOG | Self::DECODER | Self::INDEX | Self::LOSSES | Self::HISTORY | Self::SCOPE
        )
    }

    /// Whether records of this kind are sealed in a sealed archive.
    pub fn is_sealable(self) -> bool {
        !matches!(self, Self::END | Self::PARITY)
    }

    /// The error for a record of this kind whose checksums hold but which is not authentic. For a
    /// begin record, catalog or index it is a refusal, which stops the reading: skipping one would
    /// let older entries pass for current.
    pub fn forged(self, why: &str) -> Error {
        match self {
            Self::BEGIN | Self::CATALOG | Self::INDEX => Error::refused(why),
            _ => Error::damaged(why),
        }
    }

    pub fn understood(self) -> Result<()> {
        if self.name().is_some() || self.is_ignorable() { Ok(()) } else { Err(newer(self)) }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.write_str(name),
            None => write!(f, "record kind {}", self.0),
        }
    }
}

/// Where a record stands in its archive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slot {
    pub id: ArchiveId,
    pub state: u32,
    pub sequence: u64,
    pub offset: u64,
    /// The CRC of the header before it in the chain.
    pub link: u32,
}

impl Slot {
    /// Where an archive's first record stands.
    pub fn first(header: &FileHeader) -> Self {
        Self { id: header.id, state: 1, sequence: 0, offset: FileHeader::LEN, link: header.crc.get() }
    }
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct RecordHeader {
    mark: [u8; 4],
    kind: U16,
    pub flags: U16,
    id: ArchiveId,
    sequence: U64,
    offset: U64,
    pub body_len: U64,
    pub head_len: U32,
    state: U32,
    link: U32,
    pub head_crc: U32,
    pub body_crc: U32,
    crc: U32,
}

impl RecordHeader {
    pub const LEN: u64 = size_of::<Self>() as u64;

    pub fn new(kind: Kind, slot: Slot, head: &[u8], body_len: usize, body_crc: u32) -> Self {
        let header = Self {
            mark: MARK,
            kind: kind.0.into(),
            flags: 0.into(),
            id: slot.id,
            sequence: slot.sequence.into(),
            offset: slot.offset.into(),
            body_len: (body_len as u64).into(),
            head_len: (head.len() as u32).into(),
            state: slot.state.into(),
            link: slot.link.into(),
            head_crc: crc(head).into(),
            body_crc: body_crc.into(),
            crc: 0.into(),
        };
        header.with_crc()
    }

    pub fn with_flags(self, flags: u16) -> Self {
        Self { flags: flags.into(), ..self }.with_crc()
    }

    pub fn is_sealed(&self) -> bool {
        self.flags.get() & SEALED != 0 && self.kind().is_sealable()
    }

    /// The data that a sealed head authenticates: the header's kind, flags, id, sequence, offset and state, and the
    /// head's unencrypted part, `clear`.
    pub fn associated_data(&self, clear: &[u8]) -> Vec<u8> {
        [&self.as_bytes()[4..32], self.state.as_bytes(), clear].concat()
    }

    pub fn with_crc(mut self) -> Self {
        self.crc = crc_before_last_field(self.as_bytes()).into();
        self
    }

    /// `None` unless `bytes` start with a sound header.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (header, _) = Self::read_from_prefix(bytes).ok()?;
        (header.mark == MARK && header.crc == crc_before_last_field(header.as_bytes())).then_some(header)
    }

    /// Its own CRC, which the next record has as its link.
    pub fn crc(&self) -> u32 {
        self.crc.get()
    }

    pub fn kind(&self) -> Kind {
        Kind(self.kind.get())
    }

    pub fn slot(&self) -> Slot {
        let (sequence, offset) = (self.sequence.get(), self.offset.get());
        Slot { id: self.id, state: self.state.get(), sequence, offset, link: self.link.get() }
    }

    /// The slot of the next record. Parity is outside the chain, so a parity record advances only the offset.
    pub fn next(&self) -> Slot {
        let slot = Slot { offset: self.offset.get().saturating_add(self.size()), ..self.slot() };
        if self.kind() == Kind::PARITY {
            return slot;
        }
        let state = slot.state.saturating_add(u32::from(self.kind() == Kind::END));
        Slot { state, sequence: slot.sequence.saturating_add(1), link: self.crc.get(), ..slot }
    }

    /// The whole record's length.
    pub fn size(&self) -> u64 {
        self.body_len.get().saturating_add(Self::LEN + u64::from(self.head_len.get()))
    }

    pub fn within_limits(&self) -> Result<()> {
        limits::check("a record's head", self.head_len.get().into(), limits::HEAD)?;
        limits::check("a record's body", self.body_len.get(), limits::BODY).map(drop)
    }

    /// Fails if a flag says that the record cannot be read without a later feature.
    pub fn flags_understood(&self) -> Result<()> {
        match self.flags.get() & 0xff & !(SEALED * u16::from(self.is_sealed())) {
            0 => Ok(()),
            flags => Err(newer(format_args!("record flag {flags:#x}"))),
        }
    }
}

/// The running digest of one state's records.
pub struct Digest(blake3::Hasher);

impl Digest {
    pub fn after(previous: &Hash) -> Self {
        let mut hasher = blake3::Hasher::new();
        hasher.update(previous);
        Self(hasher)
    }

    pub fn add(&mut self, header: &RecordHeader, head: &[u8], body_hash: &Hash) {
        self.0.update(header.as_bytes()).update(head).update(body_hash);
    }

    pub fn finish(&self) -> Hash {
        self.0.finalize().into()
    }
}

/// The name of the other format that a file's first bytes look like, such as `zip`.
pub fn foreign_format(start: &[u8]) -> Option<&'static str> {
    const KNOWN: [(usize, &[u8], &str); 11] = [
        (0, b"PK\x03\x04", "zip"),
        (0, b"PK\x05\x06", "zip"),
        (257, b"ustar", "tar"),
        (0, b"\x1f\x8b", "gzip"),
        (0, b"\x28\xb5\x2f\xfd", "zstd"),
        (0, b"\xfd7zXZ\0", "xz"),
        (0, b"7z\xbc\xaf\x27\x1c", "7z"),
        (0, b"BZh", "bzip2"),
        (0, b"Rar!\x1a\x07", "rar"),
        (0, b"\x04\x22\x4d\x18", "lz4"),
        (0, b"hsqs", "squashfs"),
    ];
    let matches = |at: usize, magic: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(magic));
    KNOWN.iter().find(|(at, magic, _)| matches(*at, magic)).map(|known| known.2)
}
