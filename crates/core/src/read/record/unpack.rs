//! A packed record together with the codecs that decode it.

use lzar_base::codec::{Chain, CodecContext, Stage};
use lzar_base::work::{Buffer, Buffers};
use lzar_base::{Error, Result, afford, hash};
use lzar_format::index::Note;
use lzar_format::{BaseRef, Packed, PackedStage};

use super::fetch::Record;
use super::place::Place;

/// A packed record with the codecs that decode it.
pub struct Unpack {
    pub record: Record,
    pub packed: Packed,
    chain: Chain,
    /// The most memory that decoding takes.
    pub memory: u64,
}

impl Unpack {
    /// Finds the codecs of a packed record through `stage`, and checks that there is memory to run them.
    pub fn new(record: Record, ceiling: u64, stage: impl Fn(&PackedStage) -> Result<Stage>) -> Result<Self> {
        record.head().and_then(|_| record.at.header.flags_understood())?;
        let packed = record.packed()?;
        let chain = Chain::new(packed.stages.iter().map(stage).collect::<Result<_>>()?);
        let stored = if packed.is_stored() { 0 } else { record.at.header.body_len.get() };
        let buffers = stored + (packed.decoded_len() + packed.base.as_ref().map_or(0, BaseRef::len)) as u64;
        let memory = chain.decode_memory(&packed.lengths()).saturating_add(buffers);
        afford("decoding it", memory, ceiling).map(|()| Self { record, packed, chain, memory })
    }

    /// Whether `body` needs no decoding: its codec is `store`, and it has the decoded length.
    pub fn is_plain(&self, body: &[u8]) -> bool {
        self.packed.is_stored() && body.len() == self.packed.decoded_len()
    }

    pub fn decode(&self, body: &[u8], buffers: &Buffers, cx: &CodecContext) -> Result<Buffer> {
        let mut decoded = buffers.of_len(self.packed.decoded_len())?;
        self.chain.decode_into(body, &self.packed.lengths(), &mut decoded, cx)?;
        self.checked(decoded)
    }

    /// Returns `decoded` if it matches the hash in the record's head.
    pub fn checked(&self, decoded: Buffer) -> Result<Buffer> {
        if hash(&decoded) == self.packed.hash {
            return Ok(decoded);
        }
        let names: Vec<_> = self.packed.stages.iter().map(|stage| &stage.codec.name[..]).collect();
        Err(Error::damaged(format!("{} decodes it to bytes that fail their hash", names.join("+"))))
    }

    pub fn about(&self) -> impl Fn(Error) -> Error + use<> {
        let note = self.packed.block.map_or(Note::None, Note::Block);
        let mut place = self.record.stocked_at().cloned().unwrap_or_else(|| Place::of(&self.record.at));
        place.row.note = note;
        place.about()
    }
}
