//! The head of a record whose body went through codecs: a block, catalog, decoder or index.

use lzar_base::codec::StageHeader;
use lzar_base::{BlockId, Cursor, Error, Hash, Put, Result, limits, newer};

use crate::base::{BaseRef, BlockBase};
use crate::record::Kind;

/// One codec of a chain, as a head names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PackedStage {
    pub codec: StageHeader,
    /// The length that this stage decodes to.
    pub len: usize,
    /// The hash of an embedded decoder for it.
    pub decoder: Option<Hash>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packed {
    /// The block's number; `None` in other kinds of record.
    pub block: Option<BlockId>,
    /// The hash of the decoded bytes.
    pub hash: Hash,
    /// In encoding order; never empty.
    pub stages: Vec<PackedStage>,
    pub base: Option<BaseRef>,
}

impl Packed {
    pub fn decoded_len(&self) -> usize {
        self.stages[0].len
    }

    /// What each stage decodes to.
    pub fn lengths(&self) -> Vec<usize> {
        self.stages.iter().map(|stage| stage.len).collect()
    }

    pub fn block_base(&self) -> Option<&BlockBase> {
        self.base.as_ref()?.of_block()
    }

    pub fn is_stored(&self) -> bool {
        matches!(&self.stages[..], [PackedStage { codec, .. }] if codec.name == "store")
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut head = Vec::new();
        if let Some(BlockId(number)) = self.block {
            head.varint(number);
        }
        head.extend(self.hash);
        head.varint(self.stages.len() as u64);
        for PackedStage { codec, len, decoder } in &self.stages {
            head.string(codec.name.as_bytes());
            head.varint(codec.version.into());
            head.string(codec.params.as_bytes());
            head.string(codec.tuning.as_bytes());
            head.varint(*len as u64);
            head.string(decoder.as_ref().map_or(&[], |hash| hash));
        }
        self.base.iter().for_each(|base| base.encode(&mut head));
        head
    }

    pub fn parse(kind: Kind, head: &[u8]) -> Result<Self> {
        let mut head = Cursor(head);
        let block = if kind == Kind::BLOCK { Some(BlockId(head.varint()?)) } else { None };
        let hash = head.hash()?;
        let most = match kind {
            Kind::BLOCK => limits::BLOCK,
            Kind::DECODER => limits::DECODER,
            Kind::INDEX => limits::INDEX,
            _ => limits::CATALOG,
        };
        let mut stages = Vec::new();
        for i in 0..head.limited("the chain's length", limits::CHAIN)? {
            let (name, version) = (head.text()?, head.narrow("the bitstream version")?);
            let (params, tuning) = (head.text()?, String::from_utf8_lossy(head.string()?).into_owned());
            let len = head.limited("the decoded length", if i == 0 { most } else { most + most / 4 })?;
            let decoder = match head.string()? {
                [] => None,
                hash => {
                    Some(hash.try_into().map_err(|_| Error::damaged("a decoder's hash is not 32 bytes"))?)
                }
            };
            if kind != Kind::BLOCK && name.contains('.') {
                return Err(Error::damaged("only blocks may use plugin codecs"));
            }
            stages.push(PackedStage { codec: StageHeader { name, version, params, tuning }, len, decoder });
        }
        if stages.is_empty() {
            return Err(Error::damaged("its chain is empty"));
        }
        let mut base = None;
        head.fields(|tag, value| Ok(BaseRef::parse(kind, tag, value)?.map(|it| base = Some(it)).is_some()))?;
        if base.is_some() && !matches!(&stages[..], [only] if only.codec.name == "zstd") {
            return Err(newer("a base for another chain than zstd"));
        }
        Ok(Self { block, hash, stages, base })
    }
}
