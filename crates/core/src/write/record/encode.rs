//! Turns decoded bytes into a record that lacks only its header, and the seal of its head.

use std::sync::{Arc, Mutex};

use lzar_base::codec::{Chain, CodecContext, Encoded, Recipe, Registry, Stage};
use lzar_base::work::Buffer;
use lzar_base::{BlockId, Error, Hash, Result, crc, hash, limits, lock};
use lzar_crypto::Sealer;
use lzar_format::index::Note;
use lzar_format::sealed::{self, BodySeal};
use lzar_format::{BaseRef, Catalog, HashList, Kind, Packed, PackedStage};

use crate::read::record::Record;
use crate::write::plan::WritePlan;
use crate::write::read_back::is_plugin;

/// Output buffers that have been written out, for the next blocks.
#[derive(Clone, Default)]
pub struct Spares(Arc<Mutex<Vec<Vec<u8>>>>);

pub enum Body {
    Plain(Buffer),
    Encoded(Vec<u8>, Spares),
}

impl std::ops::Deref for Body {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Plain(bytes) => bytes,
            Self::Encoded(bytes, _) => bytes,
        }
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        if let Self::Encoded(bytes, spares) = self
            && (1 << 20..=20 << 20).contains(&bytes.capacity())
        {
            lock(&spares.0).push(std::mem::take(bytes));
        }
    }
}

/// A record that lacks only its header, which depends on its place.
pub struct NewRecord {
    pub kind: Kind,
    pub head: Vec<u8>,
    /// As it will be stored.
    pub body: Body,
    pub seal: Option<BodySeal>,
    pub body_crc: u32,
    pub body_hash: Hash,
    pub note: Note,
    pub base: Option<BaseRef>,
    /// The plugin codecs that it went through, each with its decoder if that is to be embedded.
    pub plugins: Vec<(String, Option<Arc<[u8]>>)>,
    /// For a new block: the names of its codecs, and its decoded length.
    pub coded: Option<(String, u64)>,
    /// A block's hash list, which is written just before the block.
    pub hash_list: Option<Box<NewRecord>>,
}

/// A way to encode a record, and the base that it compresses against.
pub type Coder<'a> = (&'a dyn Recipe, Option<BaseRef>);

#[derive(Clone)]
pub struct Encoder {
    registry: Registry,
    embed: bool,
    store: Chain,
    /// For the archive's own tables.
    tables: Chain,
    spares: Spares,
    sealer: Option<Arc<Sealer>>,
    /// Whether each block gets a chunk table in place of a hash list, even if its chunks are not listed.
    is_for_a_repository: bool,
}

impl Encoder {
    pub fn new(plan: &WritePlan, sealer: Option<Arc<Sealer>>, is_for_a_repository: bool) -> Result<Self> {
        let (registry, tables) = (plan.registry.clone(), plan.table_chain()?);
        Ok(Self {
            store: registry.chain("store")?,
            registry,
            embed: plan.embed,
            tables,
            spares: Spares::default(),
            sealer,
            is_for_a_repository,
        })
    }

    /// Whether each block needs a hash list, because a later addition cannot read it or should not fetch it.
    pub fn lists_hashes(&self) -> bool {
        self.seals() || self.is_for_a_repository
    }

    pub fn secrets(&self) -> Option<Arc<lzar_crypto::Secrets>> {
        self.sealer.as_ref().map(|sealer| sealer.secrets.clone())
    }

    pub fn seals(&self) -> bool {
        self.sealer.is_some()
    }

    /// A record whose head and body need no encoding.
    pub fn record(&self, kind: Kind, head: Vec<u8>, body: impl Into<Buffer>) -> Result<NewRecord> {
        self.finished(kind, head, Body::Plain(body.into()), None)
    }

    /// Seals a body if the archive is sealed, and takes its checksums. `known` is its hash, if that is at hand.
    fn finished(&self, kind: Kind, head: Vec<u8>, mut body: Body, known: Option<Hash>) -> Result<NewRecord> {
        let mut seal = None;
        if let Some(sealer) = &self.sealer {
            let mut bytes = match &mut body {
                Body::Encoded(bytes, _) => std::mem::take(bytes),
                Body::Plain(plain) => {
                    let mut bytes = self.spare(plain.len());
                    bytes.clear();
                    let room = bytes.try_reserve_exact(sealed::padded_body(plain.len()) + sealed::MAC);
                    room.map_err(|_| Error::limit("out of memory for a record"))?;
                    bytes.extend_from_slice(plain);
                    bytes
                }
            };
            seal = Some(sealer.body(kind, &mut bytes)?);
            body = Body::Encoded(bytes, self.spares.clone());
        }
        let (body_crc, body_hash) =
            (crc(&body), known.filter(|_| seal.is_none()).unwrap_or_else(|| hash(&body)));
        Ok(NewRecord {
            kind,
            head,
            body,
            seal,
            body_crc,
            body_hash,
            note: Note::None,
            base: None,
            plugins: Vec::new(),
            coded: None,
            hash_list: None,
        })
    }

    /// A buffer for what `len` bytes become.
    fn spare(&self, len: usize) -> Vec<u8> {
        lock(&self.spares.0).pop_if(|_| len >= 1 << 20).unwrap_or_default()
    }

    pub fn hash_list(&self, list: &HashList) -> Result<Box<NewRecord>> {
        let (head, body) = list.encode();
        if !self.is_for_a_repository {
            return self.record(Kind::HASHES, head, body).map(Box::new);
        }
        let decoded_hash = hash(&body);
        self.pack(
            Kind::TABLE,
            None,
            (body.into(), decoded_hash),
            (&self.store, None),
            &CodecContext::default(),
        )
        .map(Box::new)
    }

    /// A record that is to stand elsewhere under the same secrets. Its `stored` body keeps its seal.
    pub fn moved(&self, record: &Record, stored: Buffer) -> Result<NewRecord> {
        let plain = Self { sealer: None, ..self.clone() };
        Ok(NewRecord {
            seal: record.seal(),
            ..plain.record(record.at.header.kind(), record.head()?.to_vec(), stored)?
        })
    }

    /// Encodes a packed record that is no block.
    pub fn table(&self, kind: Kind, bytes: Vec<u8>) -> Result<NewRecord> {
        let decoded_hash = hash(&bytes);
        self.pack(kind, None, (bytes.into(), decoded_hash), (&self.tables, None), &CodecContext::default())
    }

    pub fn catalog(&self, catalog: &Catalog) -> Result<NewRecord> {
        let record = self.table(Kind::CATALOG, catalog.encode())?;
        Ok(NewRecord { note: Note::Catalog(catalog.summary().into()), ..record })
    }

    /// Like [`Self::table`], against the `bytes` of a base, which the head names if it is given.
    pub fn table_on(
        &self,
        kind: Kind,
        own: Vec<u8>,
        base: Option<BaseRef>,
        bytes: &[u8],
    ) -> Result<NewRecord> {
        let (decoded_hash, cx) = (hash(&own), CodecContext::default().with_base(bytes, None));
        self.pack(kind, None, (own.into(), decoded_hash), (&self.registry.chain("zstd:level=5")?, base), &cx)
    }

    /// Encodes a catalog against the `bytes` of its base.
    pub fn catalog_on(&self, catalog: &Catalog, base: BaseRef, bytes: &[u8]) -> Result<NewRecord> {
        let record = self.table_on(Kind::CATALOG, catalog.encode(), Some(base), bytes)?;
        Ok(NewRecord { note: Note::Catalog(catalog.summary().into()), ..record })
    }

    /// Encodes a block. Given the lengths of its chunks, it gets a hash list.
    pub fn block(
        &self,
        block: BlockId,
        data: Buffer,
        recipe: Coder<'_>,
        lens: Option<Vec<u32>>,
        cx: &CodecContext,
    ) -> Result<NewRecord> {
        let decoded_hash = hash(&data);
        let lens = lens.or_else(|| self.is_for_a_repository.then(|| vec![data.len() as u32]));
        let list = lens.map(|lens| HashList::new(block, decoded_hash, &data, lens.into_iter()));
        let hash_list = list.map(|list| self.hash_list(&list)).transpose()?;
        Ok(NewRecord { hash_list, ..self.pack(Kind::BLOCK, Some(block), (data, decoded_hash), recipe, cx)? })
    }

    /// Encodes `data`, or stores it if `recipe` does not shrink it.
    fn pack(
        &self,
        kind: Kind,
        block: Option<BlockId>,
        (data, decoded_hash): (Buffer, Hash),
        (recipe, base): Coder<'_>,
        cx: &CodecContext,
    ) -> Result<NewRecord> {
        let len = data.len();
        let mut encoded = Encoded { bytes: self.spare(len), lengths: Vec::new() };
        let chain = &recipe.encode(&data, &mut encoded, cx)?;
        let shrunk = !chain.is_store()
            && encoded.bytes.len() < len
            && encoded.lengths.iter().all(|&len| len as u64 <= limits::BODY);
        let output = Body::Encoded(encoded.bytes, self.spares.clone());
        let (chain, lengths) = if shrunk { (chain, encoded.lengths) } else { (&self.store, vec![len]) };
        let stage = |(stage, len): (&Stage, usize)| PackedStage {
            codec: stage.header(),
            len,
            decoder: self.module(stage).map(|module| hash(module)),
        };
        let packed = Packed {
            block,
            hash: decoded_hash,
            stages: chain.stages().iter().zip(lengths).map(stage).collect(),
            base: base.filter(|_| shrunk),
        };
        let head = packed.encode();
        limits::check("a record's head", head.len() as u64, limits::HEAD)?;
        let mut record = if shrunk {
            self.finished(kind, head, output, None)
        } else {
            drop(output);
            self.finished(kind, head, Body::Plain(data), Some(decoded_hash))
        }?;
        record.note = block.map_or(Note::None, Note::Block);
        record.base = packed.base;
        record.coded = block.map(|_| (chain.names(), len as u64));
        record.plugins = chain
            .stages()
            .iter()
            .filter(|stage| is_plugin(stage))
            .map(|stage| (stage.params.info().name().to_owned(), self.module(stage).cloned()))
            .collect();
        Ok(record)
    }

    fn module(&self, stage: &Stage) -> Option<&Arc<[u8]>> {
        let info = stage.params.info();
        self.registry.module(info.name(), info.version()).filter(|_| self.embed)
    }
}
