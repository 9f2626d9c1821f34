//! Builds archives byte by byte, with valid checksums around any claim. It shares no code with the library.

use std::collections::{BTreeMap, HashMap};

pub const PARITY: u16 = 1;
pub const BEGIN: u16 = 2;
pub const CHUNKS: u16 = 3;
pub const CATALOG: u16 = 4;
pub const BLOCK: u16 = 6;
pub const DECODER: u16 = 8;
pub const INDEX: u16 = 10;
pub const END: u16 = 12;
pub const SCOPE: u16 = 9;
pub const HASHES: u16 = 11;
pub const SIGNATURE: u16 = 13;
pub const KEYS: u16 = 14;

pub const FILE_HEADER: usize = 24;
pub const RECORD_HEADER: usize = 64;
pub const POINTS_BACK: u64 = 1;

pub fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 128 {
        bytes.push((value % 128) as u8 + 128);
        value /= 128;
    }
    bytes.push(value as u8);
    bytes
}

pub fn string(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len() as u64), bytes].concat()
}

pub fn field(tag: u64, bytes: &[u8]) -> Vec<u8> {
    [varint(tag), string(bytes)].concat()
}

fn zigzag(value: i64) -> u64 {
    if value < 0 { 2 * value.unsigned_abs() - 1 } else { 2 * value as u64 }
}

pub fn hash(bytes: &[u8]) -> [u8; 32] {
    blake3::hash(bytes).into()
}

pub fn crc(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

/// One codec of a chain, version 1, that claims to decode to `len` bytes.
pub fn stage(name: &str, params: &str, len: u64, decoder: &[u8]) -> Vec<u8> {
    let (name, params) = (string(name.as_bytes()), string(params.as_bytes()));
    [name, varint(1), params, string(b""), varint(len), string(decoder)].concat()
}

#[derive(Clone, Default)]
pub struct Record {
    pub kind: u16,
    pub flags: u16,
    pub head: Vec<u8>,
    pub body: Vec<u8>,
    /// What the index says of it.
    pub note: Vec<u8>,
    /// The lengths of head and body for its header, if not the true ones.
    pub claims: Option<(u32, u64)>,
}

impl Record {
    pub fn new(kind: u16, head: &[u8], body: &[u8]) -> Self {
        Self { kind, head: head.into(), body: body.into(), ..Self::default() }
    }

    pub fn begin(features: u64) -> Self {
        Self::new(BEGIN, &varint(features), b"")
    }

    /// A record whose `body` is said to go through `stages` to become `decoded`.
    pub fn packed(kind: u16, decoded: &[u8], stages: &[Vec<u8>], body: &[u8]) -> Self {
        Self::new(kind, &[&hash(decoded)[..], &varint(stages.len() as u64), &stages.concat()].concat(), body)
    }

    pub fn stored(kind: u16, bytes: &[u8]) -> Self {
        Self::packed(kind, bytes, &[stage("store", "", bytes.len() as u64, b"")], bytes)
    }

    pub fn compressed(kind: u16, bytes: &[u8]) -> Self {
        let body = zstd::bulk::compress(bytes, 1).unwrap();
        Self::packed(kind, bytes, &[stage("zstd", "", bytes.len() as u64, b"")], &body)
    }

    /// Completes a packed record of kind [`BLOCK`].
    pub fn numbered(self, number: u64) -> Self {
        Self { head: [varint(number), self.head].concat(), note: varint(number), ..self }
    }

    pub fn block(number: u64, bytes: &[u8]) -> Self {
        Self::stored(BLOCK, bytes).numbered(number)
    }
}

#[derive(Clone, Copy)]
pub enum Extent {
    Hole(u64),
    /// A block, an offset and a length.
    Data(u64, u64, u64),
}

pub const DIRECTORY: u8 = 1;
pub const SYMLINK: u8 = 2;
const LINKED: u8 = 0x08;
const HAS_XATTRS: u8 = 0x10;
const RESUMES: u8 = 0x20;
pub const CONTINUES: u8 = 0x40;

/// An entry, or a part of one.
#[derive(Clone, Default)]
pub struct Item {
    pub path: Vec<u8>,
    /// The kind, and the flags that no other field implies.
    pub flags: u8,
    pub link: u64,
    pub target: Vec<u8>,
    pub user: Vec<u8>,
    pub xattrs: Vec<(Vec<u8>, Vec<u8>)>,
    pub resumes: Option<u64>,
    pub extents: Vec<Extent>,
}

impl Item {
    pub fn file(path: impl AsRef<[u8]>, extents: &[Extent]) -> Self {
        Self { path: path.as_ref().into(), extents: extents.into(), ..Self::default() }
    }

    pub fn directory(path: &str) -> Self {
        Self { flags: DIRECTORY, ..Self::file(path, &[]) }
    }

    pub fn symlink(path: &str, target: impl AsRef<[u8]>) -> Self {
        Self { flags: SYMLINK, target: target.as_ref().into(), ..Self::file(path, &[]) }
    }
}

/// The tags of a catalog's columns.
pub mod column {
    pub const REMOVALS: u64 = 2;
    pub const SHARED: u64 = 4;
    pub const NAMES: u64 = 6;
    pub const FLAGS: u64 = 8;
    pub const STARTS: u64 = 10;
    pub const MODES: u64 = 12;
    pub const OWNER_TABLE: u64 = 14;
    pub const OWNERS: u64 = 16;
    pub const SECONDS: u64 = 18;
    pub const NANOS: u64 = 20;
    pub const LINKS: u64 = 22;
    pub const TARGETS: u64 = 24;
    pub const XATTRS: u64 = 28;
    pub const COUNTS: u64 = 30;
    pub const BLOCKS: u64 = 32;
    pub const OFFSETS: u64 = 34;
    pub const LENGTHS: u64 = 36;
}

#[derive(Clone, Default)]
pub struct Catalog {
    pub removals: u64,
    pub entries: u64,
    pub columns: BTreeMap<u64, Vec<u8>>,
    bounds: Option<(Vec<u8>, Vec<u8>)>,
    owners: u64,
    block: u64,
    /// Where the last extent in each block ended.
    ends: HashMap<u64, u64>,
}

impl Catalog {
    pub fn of(items: impl IntoIterator<Item = Item>) -> Self {
        let mut catalog = Self::default();
        items.into_iter().for_each(|item| catalog.push(&item));
        catalog
    }

    pub fn removing(mut self, scope: u8, path: &str) -> Self {
        self.removals += 1;
        self.put(column::REMOVALS, &[&[scope], path.as_bytes(), &[0]].concat());
        self
    }

    pub fn with_column(mut self, tag: u64, bytes: &[u8]) -> Self {
        self.columns.insert(tag, bytes.into());
        self
    }

    fn put(&mut self, tag: u64, bytes: &[u8]) {
        self.columns.entry(tag).or_default().extend(bytes);
    }

    fn number(&mut self, tag: u64, value: u64) {
        self.put(tag, &varint(value));
    }

    fn push(&mut self, item: &Item) {
        self.entries += 1;
        let start = item.path[..item.path.len().min(256)].to_vec();
        let (least, greatest) = self.bounds.take().unwrap_or((start.clone(), start.clone()));
        self.bounds = Some((least.min(start.clone()), greatest.max(start)));
        self.number(column::SHARED, 0);
        self.put(column::NAMES, &[&item.path[..], &[0]].concat());
        let implied = [
            (item.link != 0, LINKED),
            (!item.xattrs.is_empty(), HAS_XATTRS),
            (item.resumes.is_some(), RESUMES),
        ];
        let flags = implied.iter().filter(|(set, _)| *set).fold(item.flags, |all, (_, flag)| all | flag);
        self.put(column::FLAGS, &[flags]);
        match item.resumes {
            Some(start) => self.number(column::STARTS, start),
            None => self.metadata(item),
        }
        if item.flags & 7 == 0 {
            self.number(column::COUNTS, item.extents.len() as u64);
            item.extents.iter().for_each(|extent| self.extent(*extent));
        }
    }

    fn metadata(&mut self, item: &Item) {
        self.number(column::MODES, [0o644, 0o755, 0o777][usize::from(item.flags & 7).min(2)]);
        self.number(column::OWNERS, self.owners);
        self.owners += 1;
        self.put(column::OWNER_TABLE, &[varint(0), varint(0), string(&item.user), string(b"")].concat());
        self.number(column::SECONDS, 0);
        self.number(column::NANOS, 0);
        if item.link != 0 {
            self.number(column::LINKS, item.link);
        }
        if item.flags & 7 == SYMLINK {
            self.put(column::TARGETS, &[&item.target[..], &[0]].concat());
        }
        if !item.xattrs.is_empty() {
            self.number(column::XATTRS, item.xattrs.len() as u64);
        }
        for (name, value) in &item.xattrs {
            self.put(column::XATTRS, &[&name[..], &[0], &string(value)].concat());
        }
    }

    fn extent(&mut self, extent: Extent) {
        let (code, len) = match extent {
            Extent::Hole(len) => (0, len),
            Extent::Data(block, offset, len) => {
                let last = self.ends.insert(block, offset + len).unwrap_or(0);
                self.number(column::OFFSETS, zigzag(offset as i64 - last as i64) + 1);
                (zigzag(block as i64 - std::mem::replace(&mut self.block, block) as i64) + 1, len)
            }
        };
        self.number(column::BLOCKS, code);
        self.number(column::LENGTHS, len);
    }

    pub fn record(&self) -> Record {
        let mut body = [varint(self.removals), varint(self.entries)].concat();
        self.columns.iter().for_each(|(tag, bytes)| body.extend(field(*tag, bytes)));
        let (least, greatest) = self.bounds.clone().unwrap_or_default();
        let note = [varint(self.entries), varint(self.removals), string(&least), string(&greatest)].concat();
        let pack = if body.len() > 4096 { Record::compressed } else { Record::stored };
        Record { note, ..pack(CATALOG, &body) }
    }
}

/// One line of an index.
#[derive(Clone)]
pub struct Row {
    pub kind: u16,
    pub offset: u64,
    pub size: u64,
    pub note: Vec<u8>,
}

/// An archive so far, and what the next record's header will say.
#[derive(Clone)]
pub struct Forge {
    pub bytes: Vec<u8>,
    pub rows: Vec<Row>,
    pub offset: u64,
    pub sequence: u64,
    id: [u8; 8],
    state: u32,
    link: [u8; 4],
    digest: blake3::Hasher,
    records: u64,
    last_end: u64,
}

const ID: &[u8; 8] = b"handmade";

impl Forge {
    pub fn new() -> Self {
        Self::of_version(1)
    }

    pub fn of_version(version: u16) -> Self {
        Self::starting(version, *ID)
    }

    /// With the id of another archive.
    pub fn like(archive: &[u8]) -> Self {
        Self::starting(1, archive[12..20].try_into().unwrap())
    }

    fn starting(version: u16, id: [u8; 8]) -> Self {
        let mut bytes = [&b"\x89LZAR\r\n\x1a\n\0"[..], &version.to_le_bytes(), &id].concat();
        let link = crc(&bytes);
        bytes.extend(link);
        let (offset, digest) = (bytes.len() as u64, blake3::Hasher::new().update(&[0; 32]).clone());
        Self {
            bytes,
            rows: Vec::new(),
            offset,
            sequence: 0,
            id,
            state: 1,
            link,
            digest,
            records: 0,
            last_end: 0,
        }
    }

    pub fn record(mut self, Record { kind, flags, head, body, note, claims }: Record) -> Self {
        let (head_len, body_len) = claims.unwrap_or((head.len() as u32, body.len() as u64));
        let mut header = [&b"\xa7lzr"[..], &kind.to_le_bytes(), &flags.to_le_bytes(), &self.id].concat();
        header.extend([self.sequence, self.offset, body_len].map(u64::to_le_bytes).concat());
        header.extend([head_len.to_le_bytes(), self.state.to_le_bytes(), self.link].concat());
        header.extend([crc(&head), crc(&body)].concat());
        let seal = crc(&header);
        header.extend(seal);
        let size = (header.len() + head.len() + body.len()) as u64;
        if kind != PARITY {
            self.digest.update(&header).update(&head).update(&hash(&body));
            self.rows.push(Row { kind, offset: self.offset, size, note });
            (self.sequence, self.records, self.link) = (self.sequence + 1, self.records + 1, seal);
        }
        self.offset += size;
        [header, head, body].iter().for_each(|bytes| self.bytes.extend_from_slice(bytes));
        self
    }

    pub fn records(self, records: impl IntoIterator<Item = Record>) -> Self {
        records.into_iter().fold(self, Self::record)
    }

    /// The decoded index of [`Self::rows`].
    pub fn index(&self) -> Vec<u8> {
        let (mut body, mut end) = (varint(self.rows.len() as u64), 0);
        for Row { kind, offset, size, note } in &self.rows {
            body.extend([u64::from(*kind), offset - end, *size].map(varint).concat());
            body.extend(note);
            end = offset + size;
        }
        body
    }

    pub fn end(self) -> Self {
        let index = Record::stored(INDEX, &self.index());
        self.end_with(index, |_| ())
    }

    /// Closes the state with this index, and an end record that `edit` may change.
    pub fn end_with(self, index: Record, edit: impl FnOnce(&mut Record)) -> Self {
        let index_offset = self.offset;
        let forge = self.record(index);
        let (digest, last_end): ([u8; 32], _) = (forge.digest.finalize().into(), forge.offset);
        let numbers = [index_offset, forge.last_end, forge.records].map(u64::to_le_bytes).concat();
        let mut end = Record::new(END, &[&numbers[..], &digest].concat(), b"");
        edit(&mut end);
        let (forge, digest) = (forge.record(end), blake3::Hasher::new().update(&digest).clone());
        Self { rows: Vec::new(), state: forge.state + 1, digest, records: 0, last_end, ..forge }
    }
}

/// An archive of one state that holds `records` after its begin record.
pub fn archive(records: impl IntoIterator<Item = Record>) -> Vec<u8> {
    Forge::new().record(Record::begin(POINTS_BACK)).records(records).end().bytes
}

pub const HELLO: &[u8] = b"hello, world\n";

/// A file whose content is [`HELLO`], out of block 0.
pub fn hello(path: impl AsRef<[u8]>) -> Item {
    Item::file(path, &[Extent::Data(0, 0, HELLO.len() as u64)])
}

/// The begin record, catalog and block of a state with one file, `hello`.
pub fn hello_records() -> [Record; 3] {
    [Record::begin(0), Catalog::of([hello("hello")]).record(), Record::block(0, HELLO)]
}
