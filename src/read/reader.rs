//! Reads single records, checks them, and decodes their bodies.

use std::sync::{Arc, Mutex};

use super::decoders::Embedded;
use super::layout::{Place, RECORD_MEMORY};
use super::scan::Located;
use super::source::Source;
use crate::format::bytes::Cursor;
use crate::format::catalog::Catalog;
use crate::format::index::{self, Note, Row};
use crate::format::packed::Packed;
use crate::format::record::{Kind, RecordHeader};
use crate::format::{crc, hash};
use crate::options::afford;
use crate::work::{Buffer, Buffers, CgroupMemory, Gauge, Held, Spawner};
use crate::{Chain, Error, ErrorKind, Options, Result};

/// What blocks in flight may take together when no limit is given.
const IN_FLIGHT: u64 = 2560 << 20;

/// A record whose header and head are sound.
#[derive(Clone)]
pub struct Record {
    pub at: Located,
    pub head: Vec<u8>,
}

/// A packed record with the codecs that decode it.
pub struct Unpack {
    pub record: Record,
    pub packed: Packed,
    chain: Chain,
    /// The most memory that decoding takes.
    pub memory: u64,
}

pub struct Reader {
    pub source: Source,
    pub options: Options,
    pub buffers: Buffers,
    pub ceiling: u64,
    /// A number that no other reader has.
    pub token: u64,
    pub(super) embedded: Mutex<Embedded>,
}

/// Says which record an error is about.
pub fn about(kind: Kind, note: &Note, position: u64) -> impl Fn(Error) -> Error + use<> {
    let name = match note {
        Note::Block(block) => block.to_string(),
        _ => format!("the {kind}"),
    };
    move |error| match error.kind() {
        ErrorKind::Damaged => error.context(format_args!("{name} at byte {position} is damaged")),
        ErrorKind::MissingCodec => error,
        _ => error.context(format_args!("{name} at byte {position}")),
    }
}

impl Reader {
    pub fn new(source: Source, options: &Options) -> Arc<Self> {
        let ceiling = options.memory_ceiling();
        let buffers = Buffers::new((ceiling / 8).min(options.thread_count() as u64 * (32 << 20)));
        let token = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
        Arc::new(Self {
            source,
            options: options.clone(),
            buffers,
            ceiling,
            token,
            embedded: Mutex::default(),
        })
    }

    /// Reads the head behind a sound header.
    pub fn record(&self, at: Located) -> Result<Record> {
        at.header.within_limits()?;
        let head = self.source.bytes(at.position + RecordHeader::LEN, at.header.head_len.get().into())?;
        if at.header.head_len != head.len() as u32 || at.header.head_crc != crc(&head) {
            return Err(Error::damaged("its head fails its checksum"));
        }
        Ok(Record { at, head })
    }

    /// Reads the record that an index or a scan has placed, and that this version must understand.
    pub fn locate(&self, place: &Place) -> Result<Record> {
        let at = if place.found { Located::at(&self.source, place.position)? } else { None };
        let at = at.ok_or_else(|| Error::damaged("its header is lost"))?;
        at.header.within_limits()?;
        let (slot, row) = (at.header.slot(), &place.row);
        if (at.header.kind(), slot.offset, at.header.size()) != (row.kind, row.offset, row.size)
            || slot.id != place.id
        {
            return Err(Error::damaged("another record lies in its place"));
        }
        at.header.flags_understood()?;
        self.record(at)
    }

    pub fn body(&self, record: &Record) -> Result<Buffer> {
        let (len, end) = (record.at.header.body_len.get(), record.at.end());
        afford("its body", len, self.ceiling)?;
        let cut = || Error::damaged("it is cut short");
        if !self.source.reaches(end)? {
            return Err(cut());
        }
        let mut body = self.buffers.of_len(len as usize)?;
        if len > 0 && self.source.read(&mut body, end - len)? != body.len() {
            return Err(cut());
        }
        if record.at.header.body_crc != crc(&body) {
            return Err(Error::damaged("its stored bytes fail their checksum"));
        }
        Ok(body)
    }

    /// Finds the codecs of a packed record, and checks that there is memory to run them.
    pub fn prepare(&self, record: Record) -> Result<Unpack> {
        record.at.header.flags_understood()?;
        let packed = Packed::parse(record.at.header.kind(), &record.head)?;
        let chain = self.chain(&packed)?;
        let memory = self.decoding_memory(&record, &packed, &chain)?;
        Ok(Unpack { record, packed, chain, memory })
    }

    fn decoding_memory(&self, record: &Record, packed: &Packed, chain: &Chain) -> Result<u64> {
        let stored = if packed.is_stored() { 0 } else { record.at.header.body_len.get() };
        let memory =
            chain.decode_memory(&packed.lengths()).saturating_add(stored + packed.decoded_len() as u64);
        afford("decoding it", memory, self.ceiling).map(|()| memory)
    }

    /// Prepares the packed record at `place`. Errors name it.
    pub fn open(&self, place: &Place) -> Result<Unpack> {
        let unpack = self.locate(place).and_then(|record| self.prepare(record));
        let unpack = unpack.and_then(|unpack| match place.row.note {
            Note::Block(block) if unpack.packed.block != Some(block) => {
                Err(Error::damaged("it has another number"))
            }
            _ => Ok(unpack),
        });
        unpack.map_err(place.about())
    }

    /// Decodes a body, reading it first unless it is given. Errors name the record.
    pub fn decode(&self, unpack: &Unpack, body: Option<Buffer>) -> Result<Buffer> {
        let Unpack { record, packed, chain, .. } = unpack;
        let hashed = |decoded: Buffer| match hash(&decoded) == packed.hash {
            true => Ok(decoded),
            false => {
                Err(Error::damaged(format!("{} decodes it to bytes that fail their hash", unpack.names())))
            }
        };
        let decode = |body: Buffer| {
            if packed.is_stored() && body.len() == packed.decoded_len() {
                return hashed(body);
            }
            let through = |chain: &Chain| {
                let mut decoded = self.buffers.of_len(packed.decoded_len())?;
                chain.decode_into(&body, &packed.lengths(), &mut decoded)?;
                hashed(decoded)
            };
            let retry =
                |chain: &Chain| self.decoding_memory(record, packed, chain).and_then(|_| through(chain));
            through(chain).or_else(|error| self.second_opinion(packed, error, retry))
        };
        body.map_or_else(|| self.body(record), Ok).and_then(decode).map_err(unpack.about())
    }

    pub fn content(&self, place: &Place) -> Result<Buffer> {
        self.decode(&self.open(place)?, None)
    }

    pub fn catalog(&self, place: &Place) -> Result<Catalog> {
        Catalog::parse(&self.content(place)?).map_err(place.about())
    }

    pub fn index(&self, place: &Place) -> Result<Vec<Row>> {
        let body = self.content(place)?;
        // The offset, which bounds the rows, is only a claim in an archive that has lost bytes.
        let memory = Cursor(&body).varint().unwrap_or(0).min(body.len() as u64) * RECORD_MEMORY;
        let rows = afford("its list of records", memory, self.ceiling);
        rows.and_then(|()| index::parse(&body, place.row.offset)).map_err(place.about())
    }

    /// Paces the decoding of many blocks.
    pub fn throttle(&self) -> Throttle {
        let bytes =
            self.options.memory_limit.unwrap_or(IN_FLIGHT).min(self.ceiling).min(CgroupMemory::get().target)
                / 8
                * 7;
        Throttle { most: (self.options.thread_count() as u64 + 1, bytes), ..Throttle::default() }
    }
}

impl Unpack {
    pub fn about(&self) -> impl Fn(Error) -> Error + use<> {
        let note = self.packed.block.map_or(Note::None, Note::Block);
        about(self.record.at.header.kind(), &note, self.record.at.position)
    }

    fn names(&self) -> String {
        self.packed.stages.iter().map(|stage| &stage.codec.name[..]).collect::<Vec<_>>().join("+")
    }
}

/// Bounds the blocks in flight, by number and by memory.
#[derive(Default)]
pub struct Throttle {
    blocks: Gauge,
    bytes: Gauge,
    most: (u64, u64),
}

impl Throttle {
    pub fn has_room(&self, memory: u64) -> bool {
        self.blocks.has_room(1, self.most.0) && self.bytes.has_room(memory, self.most.1)
    }

    pub fn hold(&self, memory: u64) -> [Held; 2] {
        [self.blocks.hold(1), self.bytes.hold(memory)]
    }

    /// Waits for room. Jobs must let go of what they hold before they end.
    pub fn admit(&self, pool: &Spawner, memory: u64) -> [Held; 2] {
        pool.wait_until(|| self.has_room(memory));
        self.hold(memory)
    }
}
