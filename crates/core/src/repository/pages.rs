//! Turns the catalogs that a packer has made into sorted pages, which states can share.

use std::collections::HashMap;

use lzar_base::codec::{Chain, Encoded, Registry};
use lzar_base::{BlockId, Entry, Error, Extent, Hash, Result, Slice};
use lzar_format::path::order;
use lzar_format::repository::Page;
use lzar_format::{Catalog, Part};

use crate::read::entries::Table;
use crate::write::base::Tree;

/// One path in this many ends a page, unless the page would be too short.
const USUAL: u64 = 512;
const LEAST: usize = 64;
/// A page ends at this many entries, and at this weight, whatever its paths are.
const MOST: (usize, u64) = (4096, 4 << 20);
/// A file with more extents is split into parts.
const EXTENTS: usize = 1 << 16;

/// The catalogs of one state, kept compressed.
#[derive(Default)]
pub struct Drafts(Vec<Draft>);

struct Draft {
    chain: Chain,
    encoded: Encoded,
    /// The least path that the catalog concerns.
    least: Box<[u8]>,
}

impl Drafts {
    pub fn push(&mut self, catalog: &Catalog, registry: &Registry) -> Result<()> {
        let removed = catalog.removals.iter().map(|removal| &removal.path[..]);
        let least =
            catalog.parts.iter().map(|part| part.entry.path()).chain(removed).min_by(|a, b| order(a, b));
        let chain = registry.chain("zstd:level=1")?;
        let mut encoded = chain.encode(&catalog.encode())?;
        encoded.bytes.shrink_to_fit();
        self.0.push(Draft { chain, encoded, least: least.unwrap_or_default().into() });
        Ok(())
    }

    /// Applies them to `inherited`, and shows `visit` the entries in order. Each goes as soon as no later catalog can
    /// change it, so that few are in memory at a time.
    pub fn each_entry(
        self,
        inherited: &Tree,
        ceiling: u64,
        mut visit: impl FnMut(Entry) -> Result<()>,
    ) -> Result<()> {
        let (mut table, mut floors) = (Table::new(ceiling), Vec::<Box<[u8]>>::new());
        for Draft { least, .. } in self.0.iter().skip(1).rev() {
            floors.push(floors.last().filter(|floor| order(floor, least).is_lt()).unwrap_or(least).clone());
        }
        let parts = inherited.entries().map(Part::whole).collect();
        table.apply(0, Catalog { removals: Vec::new(), parts }, &mut |_| Ok(false))?;
        for Draft { chain, encoded, .. } in self.0 {
            table.apply(1, Catalog::parse(&chain.decode(&encoded)?)?, &mut |_| Ok(false))?;
            let Some(floor) = floors.pop() else { break };
            std::iter::from_fn(|| table.pop_in_order(&floor)).try_for_each(&mut visit)?;
        }
        let mut fault: Option<Error> = table.refusals.pop();
        table.into_entries(|lost| fault = Some(lost)).try_for_each(|(entry, _)| visit(entry))?;
        fault.map_or(Ok(()), Err)
    }
}

/// A run of a file, in a whole block that is named by its address.
pub enum Run {
    Hole(u64),
    Data(Hash, std::ops::Range<usize>),
}

/// Gathers sorted entries into pages.
pub struct Pager {
    /// Keeps the lengths of a sealed repository's pages from telling its paths.
    key: Hash,
    parts: Vec<Part>,
    blocks: Vec<Hash>,
    numbers: HashMap<Hash, BlockId>,
    weight: u64,
    pub closed: Vec<Page>,
}

impl Pager {
    pub fn new(key: Hash) -> Self {
        let (parts, blocks, numbers, weight, closed) = Default::default();
        Self { key, parts, blocks, numbers, weight, closed }
    }

    /// Adds an entry, whose content is `runs`.
    pub fn push(&mut self, entry: Entry, runs: Vec<Run>) {
        let (mut part, mut size) = (Part::whole(Entry { extents: Vec::new(), ..entry }), 0);
        for run in runs {
            if part.entry.extents.len() == EXTENTS {
                let rest = Entry { extents: Vec::new(), ..part.entry.clone() };
                let first =
                    std::mem::replace(&mut part, Part { entry: rest, resumes: Some(size), continues: false });
                self.parts.push(Part {
                    entry: Entry { whole: true, ..first.entry },
                    continues: true,
                    ..first
                });
                self.close();
            }
            let extent = match run {
                Run::Hole(len) => Extent::Hole(len),
                Run::Data(address, range) => {
                    let block = *self.numbers.entry(address).or_insert_with(|| {
                        self.blocks.push(address);
                        BlockId(self.blocks.len() as u64 - 1)
                    });
                    Extent::Data(Slice { block, offset: range.start as u32, len: range.len() as u32 })
                }
            };
            size += extent.len();
            part.entry.push(extent);
        }
        let sum = blake3::keyed_hash(&self.key, part.entry.path());
        let is_a_cut =
            u64::from_le_bytes(*sum.as_bytes().first_chunk().expect("a hash is 32 bytes")) % USUAL == 0;
        self.weight += lzar_format::history::weight_of_entry(&part.entry);
        self.parts.push(part);
        if (is_a_cut && self.parts.len() >= LEAST) || self.parts.len() >= MOST.0 || self.weight >= MOST.1 {
            self.close();
        }
    }

    pub fn close(&mut self) {
        let (parts, blocks) = (std::mem::take(&mut self.parts), std::mem::take(&mut self.blocks));
        (self.numbers, self.weight) = Default::default();
        self.closed.extend(
            (!parts.is_empty()).then(|| Page { blocks, catalog: Catalog { removals: Vec::new(), parts } }),
        );
    }
}
