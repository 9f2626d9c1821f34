//! Archives whose checksums, hashes and digests all hold, whatever their records say.

use std::sync::LazyLock;

use lzar_base::codec::{Chain, CodecContext, Encoded};
use lzar_base::{BlockId, Entry, Extent, crc, hash};
use lzar_format::history::{self, Recap};
use lzar_format::index::{self, Note, Row};
use lzar_format::{
    BaseCatalog, BaseRef, Begin, BlockBase, Catalog, ChunkList, Digest, End, FileHeader, HashList, Kind,
    Packed, PackedStage, RecordHeader, Slot,
};
use zerocopy::{FromBytes, IntoBytes};

use super::annexes::{self, Forged};
use super::catalogs::{BLOCK_LEN, Catalogs};
use super::{Dice, noise};
use crate::REGISTRY;

static CHAINS: LazyLock<[Chain; 4]> = LazyLock::new(|| {
    ["store", "lz4", "delta+lzw", "zstd:level=1"].map(|spec| REGISTRY.chain(spec).expect("a valid spec"))
});

/// What kind of archive to forge.
#[derive(Clone, Copy, Debug)]
pub struct Forgery<'a> {
    /// The absolute path of the directory that holds the target. Hostile entries aim there.
    pub parent: &'a [u8],
    /// A WebAssembly module for version 1 of `fuzz.copy`, which decodes a stream to itself.
    pub decoder: &'a [u8],
    /// Whether bytes may be mutated before their checksums are computed. Paths may then lead anywhere at all.
    pub mutate: bool,
}

impl Forgery<'_> {
    /// An archive of up to five states.
    pub fn draw(self, dice: &mut Dice<'_>) -> Vec<u8> {
        let header = FileHeader::new(*b"a forged");
        let mut forge = Forge {
            forgery: self,
            dice,
            catalogs: Catalogs::new(self.parent),
            bytes: header.as_bytes().to_vec(),
            slot: Slot::first(&header),
            rows: Vec::new(),
            digest: Digest::after(&[0; 32]),
            previous: 0,
            finished: Vec::new(),
            earlier_catalogs: Vec::new(),
        };
        for _ in 0..forge.dice.pick(&[1, 1, 2, 2, 3, 3, 4, 5]) {
            forge.state();
        }
        forge.bytes
    }
}

/// The first `limit` bytes that an entry of a forged archive must read as, if it can be read at all.
pub fn forged_content(entry: &Entry, limit: usize) -> Option<Vec<u8>> {
    let mut content = Vec::new();
    for extent in &entry.extents {
        let len = extent.len().min((limit - content.len()) as u64) as usize;
        match extent {
            _ if len == 0 => break,
            Extent::Hole(_) => content.resize(content.len() + len, 0),
            Extent::Data(slice) => content.extend(&block_content(slice.block).get(slice.range())?[..len]),
            Extent::Stream(_) => unreachable!("no catalog holds such an extent"),
        }
    }
    Some(content)
}

fn block_content(block: BlockId) -> Vec<u8> {
    noise(block.0 as usize, BLOCK_LEN)
}

/// Changes a few bytes of one parity record of a sound archive, and makes its checksums hold again.
pub fn forge_parity(archive: &mut [u8], dice: &mut Dice<'_>) {
    let (mut parity, mut at) = (Vec::new(), FileHeader::LEN as usize);
    while let Some(header) = RecordHeader::parse(&archive[at..]) {
        parity.extend((header.kind() == Kind::PARITY).then_some((at, header)));
        at += header.size() as usize;
    }
    if parity.is_empty() {
        return;
    }
    let (at, mut header) = dice.pick(&parity);
    let (frame, rest) = archive[at..][..header.size() as usize].split_at_mut(RecordHeader::LEN as usize);
    let (head, body) = rest.split_at_mut(header.head_len.get() as usize);
    let part = if dice.one_in(3) { &mut *body } else { &mut *head };
    let from = dice.below(part.len());
    part[from..].iter_mut().zip(dice.bytes(9)).for_each(|(byte, new)| *byte = *new);
    (header.head_crc, header.body_crc) = (crc(head).into(), crc(body).into());
    frame.copy_from_slice(header.with_crc().as_bytes());
}

struct Forge<'a, 'b, 'c> {
    forgery: Forgery<'a>,
    dice: &'b mut Dice<'c>,
    catalogs: Catalogs<'a>,
    bytes: Vec<u8>,
    slot: Slot,
    rows: Vec<Row>,
    digest: Digest,
    /// The offset of the last end record.
    previous: u64,
    finished: Vec<Forged>,
    /// Each with its decoded bytes.
    earlier_catalogs: Vec<(BaseCatalog, Vec<u8>)>,
}

impl Forge<'_, '_, '_> {
    fn state(&mut self) {
        let (begin, mut catalogs) = (self.begin().encode(), Vec::new());
        self.record(Kind::BEGIN, begin.clone(), Vec::new(), Note::None);
        if let Some(history) = annexes::history(&self.finished, &mut self.catalogs, self.dice)
            && !self.dice.one_in(4)
        {
            self.table(Kind::HISTORY, history, Note::None);
        }
        for _ in 0..=self.dice.below(4) {
            match self.dice.below(24) {
                18 | 19 => {
                    let scope = annexes::scope(&self.catalogs, self.dice);
                    self.table(Kind::SCOPE, scope, Note::None);
                }
                20 => {
                    let losses = annexes::losses(&self.catalogs, self.dice);
                    self.table(Kind::LOSSES, losses, Note::None);
                }
                21 => self.block(),
                22 => {
                    let block = BlockId(self.dice.number());
                    let (head, body) = ChunkList::encode(&[(block, vec![(BLOCK_LEN as u32, 0)])], 3);
                    self.record(Kind::CHUNKS, head, body, Note::None);
                }
                23 => {
                    let (kind, head, body) = (self.dice.below(16), self.dice.bytes(40), self.dice.bytes(40));
                    self.record(Kind(kind as u16), head.to_vec(), body.to_vec(), Note::None);
                }
                _ => {
                    let catalog = self.catalogs.draw(self.dice);
                    self.table(Kind::CATALOG, catalog.encode(), Note::Catalog(catalog.summary().into()));
                    self.block();
                    catalogs.push(catalog);
                }
            }
        }
        if !self.dice.one_in(24) {
            self.end(begin, catalogs);
        }
    }

    fn begin(&mut self) -> Begin {
        let dice = &mut *self.dice;
        Begin {
            points_back: !dice.one_in(3),
            is_backup: dice.one_in(4),
            label: dice.one_in(4).then(|| "label".to_owned()),
            date: dice.one_in(4).then(|| (dice.number() % (1 << 38)) as i64),
            ..Begin::default()
        }
    }

    fn end(&mut self, begin: Vec<u8>, catalogs: Vec<Catalog>) {
        let (rows, index) = (self.rows.clone(), self.slot.offset.into());
        self.table(Kind::INDEX, index::encode(&rows), Note::None);
        let records = (self.rows.len() as u64).into();
        let end = End { index, previous: self.previous.into(), records, digest: self.digest.finish() };
        self.previous = self.slot.offset;
        self.record(Kind::END, end.as_bytes().to_vec(), Vec::new(), Note::None);
        self.digest = Digest::after(&end.digest);
        self.rows.clear();
        let catalog_bytes = rows.iter().filter(|row| row.kind == Kind::CATALOG).map(|row| row.size).sum();
        let (begin, bytes) = (begin.into(), rows[0].offset..self.slot.offset);
        self.finished.push((
            Recap { begin, link: None, bytes, catalog_bytes, rows, catalogs: history::Catalogs::Listed },
            catalogs,
        ));
    }

    fn block(&mut self) {
        let block = BlockId(self.catalogs.block);
        self.catalogs.block += u64::from(!self.dice.one_in(32));
        let base = self.dice.one_in(4).then(|| self.base_for(block));
        let (mut packed, body) = self.pack(Some(block), &block_content(block), base);
        if packed.is_stored() && self.dice.one_in(32) {
            let (decoder, stage) = (self.forgery.decoder, &mut packed.stages[0]);
            (stage.codec.name, stage.decoder) = ("fuzz.copy".to_owned(), Some(hash(decoder)));
            self.table(Kind::DECODER, decoder.to_vec(), Note::None);
        }
        if self.dice.one_in(4) {
            let cut = 1 + self.dice.below(BLOCK_LEN - 1) as u32;
            let lens = [cut, BLOCK_LEN as u32 - cut].into_iter();
            let (head, body) = HashList::new(block, packed.hash, &block_content(block), lens).encode();
            self.record(Kind::HASHES, head, body, Note::None);
        }
        self.record(Kind::BLOCK, packed.encode(), body, Note::Block(block));
        let base = packed.block_base().map(|base| base.block);
        self.rows.last_mut().expect("it has a row").base =
            if self.dice.one_in(32) { Some(BlockId(1)) } else { base };
    }

    /// Mostly some of an earlier block, which may have a base itself. It may also be of this block or the next, or too long.
    fn base_for(&mut self, block: BlockId) -> (BaseRef, Vec<u8>) {
        let step = self.dice.pick(&[1, 1, 1, 2, 2, 3, 0, u64::MAX]);
        let (block, mut content) = (BlockId(block.0.wrapping_sub(step)), Vec::new());
        let range = |dice: &mut Dice<'_>| {
            let start = dice.below(BLOCK_LEN);
            start..start + 1 + dice.below(BLOCK_LEN - start) + usize::from(dice.one_in(16)) * BLOCK_LEN
        };
        let base = BlockBase::of(block, [range(self.dice), range(self.dice)]);
        base.ranges
            .iter()
            .for_each(|range| content.extend(block_content(block).get(range.clone()).unwrap_or_default()));
        (BaseRef::Block(base), content)
    }

    fn table(&mut self, kind: Kind, mut decoded: Vec<u8>, note: Note) {
        self.perhaps_mutate(&mut decoded);
        let earlier = self.earlier_catalogs.iter().filter(|_| kind == Kind::CATALOG && self.dice.one_in(6));
        let (named, bytes): (Vec<_>, Vec<_>) = earlier.cloned().unzip();
        let base = (!named.is_empty()).then(|| (BaseRef::Catalogs(named), bytes.concat()));
        let ((packed, body), start) = (self.pack(None, &decoded, base), self.slot.offset);
        self.record(kind, packed.encode(), body, note);
        let named = BaseCatalog { record: start..self.slot.offset, decoded_len: decoded.len() };
        self.earlier_catalogs.extend((kind == Kind::CATALOG).then_some((named, decoded)));
    }

    fn pack(
        &mut self,
        block: Option<BlockId>,
        decoded: &[u8],
        base: Option<(BaseRef, Vec<u8>)>,
    ) -> (Packed, Vec<u8>) {
        let chain = &CHAINS[if base.is_some() { 3 } else { self.dice.pick(&[0, 0, 0, 0, 0, 0, 1, 2]) }];
        let ((base, bytes), mut encoded) = (base.unzip(), Encoded::default());
        let context = CodecContext::default().with_base(bytes.as_deref().unwrap_or_default(), None);
        chain.encode_into(decoded, &mut encoded, &context).expect("built-in codecs encode anything small");
        let stages = chain.stages().iter().zip(encoded.lengths);
        let stages = stages.map(|(stage, len)| PackedStage { codec: stage.header(), len, decoder: None });
        (Packed { block, hash: hash(decoded), stages: stages.collect(), base }, encoded.bytes)
    }

    fn record(&mut self, kind: Kind, mut head: Vec<u8>, mut body: Vec<u8>, note: Note) {
        // A block keeps its number, by which `forged_content` knows what it holds.
        let mut rest = head.split_off(usize::from(kind == Kind::BLOCK).min(head.len()));
        self.perhaps_mutate(&mut rest);
        head.extend(rest);
        self.perhaps_mutate(&mut body);
        let honest = RecordHeader::new(kind, self.slot, &head, body.len(), crc(&body));
        let mut frame = honest.as_bytes().to_vec();
        self.perhaps_mutate(&mut frame);
        frame.resize(RecordHeader::LEN as usize, 0);
        let header = RecordHeader::read_from_bytes(&frame).expect("it has a header's length").with_crc();
        if kind != Kind::PARITY {
            self.digest.add(&header, &head, &hash(&body));
            self.rows.push(Row {
                kind,
                offset: self.slot.offset,
                size: honest.size(),
                note,
                crc: None,
                base: None,
            });
        }
        self.slot = Slot { offset: honest.next().offset, ..header.next() };
        self.bytes.extend([header.as_bytes(), &head, &body].concat());
    }

    fn perhaps_mutate(&mut self, bytes: &mut Vec<u8>) {
        while self.forgery.mutate && self.dice.one_in(128) {
            self.dice.mutate(bytes);
        }
    }
}
