//! Open blocks, and the queue in which full ones are encoded in parallel and written in order.

use std::collections::{BTreeMap, VecDeque};

use super::emit::Emitter;
use super::encode::{Encoder, Sealed};
use super::plan::Plan;
use crate::codec::choose::Class;
use crate::format::catalog::Catalog;
use crate::format::chunks::{ChunkList, hint};
use crate::format::entry::Slice;
use crate::format::index::Note;
use crate::format::record::Kind;
use crate::format::{BlockId, Hash};
use crate::work::{Buffer, Buffers, Gauge, Held, Spawner, Ticket};
use crate::{Chain, Result};

struct Open {
    bytes: Buffer,
    chunks: ChunkList,
}

/// A record in its turn, with the memory that it holds until it is written.
type Queued = Ticket<Result<(Sealed, Held)>>;

pub struct Blocks<'a> {
    pub emitter: Emitter<'a>,
    pub plan: Plan,
    encoder: Encoder,
    tables: Chain,
    pool: Spawner,
    buffers: Buffers,
    open: BTreeMap<Class, Open>,
    pub next: BlockId,
    queue: VecDeque<Queued>,
    /// The blocks that wait for a thread or have one, and the most there may be.
    encoding: (Gauge, u64),
    /// The memory of all records in the queue.
    memory: Gauge,
}

impl<'a> Blocks<'a> {
    pub fn new(
        emitter: Emitter<'a>,
        plan: Plan,
        encoder: Encoder,
        pool: Spawner,
        threads: usize,
    ) -> Result<Self> {
        let spare = if plan.is_best() { 0 } else { 3 * plan.block_size(Class::Data) as u64 };
        let buffers = Buffers::new(spare.min(plan.memory / 4));
        let (tables, encoding) = (plan.table_chain()?, (Gauge::default(), threads as u64 + 1));
        let (open, next, queue, memory) = Default::default();
        Ok(Self { emitter, plan, encoder, tables, pool, buffers, open, next, queue, encoding, memory })
    }

    fn open_bytes(&self) -> u64 {
        self.open.values().map(|open| open.bytes.len() as u64).sum()
    }

    /// The block that must be sealed before `len` more bytes go to `class`.
    pub fn must_seal(&self, class: Class, len: usize) -> Option<Class> {
        if self.open.get(&class).is_some_and(|open| open.bytes.len() + len > self.plan.block_size(class)) {
            return Some(class);
        }
        self.fullest().filter(|_| self.open.len() > 1 && self.open_bytes() > self.plan.memory / 4)
    }

    pub fn fullest(&self) -> Option<Class> {
        self.open.iter().max_by_key(|(_, open)| open.bytes.len()).map(|(class, _)| *class)
    }

    /// Adds a chunk that fits.
    pub fn place(&mut self, class: Class, chunk: &[u8], hash: &Hash) -> Result<Slice> {
        self.make_room(chunk.len() as u64, 0)?;
        if !self.open.contains_key(&class) {
            let chunks = ChunkList { block: self.next, width: self.plan.hint_width(), chunks: Vec::new() };
            self.open.insert(class, Open { bytes: self.buffers.empty(self.plan.block_size(class))?, chunks });
            self.next.0 = self.next.0.wrapping_add(1);
        }
        let Open { bytes, chunks } = self.open.get_mut(&class).expect("the block has just been opened");
        let slice = Slice { block: chunks.block, offset: bytes.len() as u32, len: chunk.len() as u32 };
        bytes.append(chunk);
        if self.plan.lists_chunks() {
            chunks.chunks.push((slice.len, hint(hash, chunks.width)));
        }
        Ok(slice)
    }

    pub fn seal(&mut self, class: Class) -> Result<()> {
        let memory = self.plan.memory.saturating_sub(self.open_bytes());
        let Some(Open { bytes, chunks }) = self.open.remove(&class) else { return Ok(()) };
        let chain = self.plan.chain(class, &bytes, memory)?;
        let needs = chain.encode_memory(bytes.len() as u64).saturating_add(bytes.len() as u64);
        self.make_room(needs, 1)?;
        let working = [self.encoding.0.hold(1), self.memory.hold(needs)];
        let (encoder, gauge, block) = (self.encoder.clone(), self.memory.clone(), chunks.block);
        self.queue.push_back(self.pool.submit(move || {
            let _working = working;
            let sealed = encoder.pack(Kind::BLOCK, Some(block), bytes, &chain)?;
            let held = gauge.hold(sealed.body.len() as u64);
            Ok((sealed, held))
        }));
        if !chunks.chunks.is_empty() {
            let (head, body) = chunks.encode();
            self.enqueue(move || Ok(Sealed::new(Kind::CHUNKS, head, body.into())))?;
        }
        Ok(())
    }

    pub fn catalog(&mut self, catalog: Catalog) -> Result<()> {
        let (encoder, chain) = (self.encoder.clone(), self.tables.clone());
        self.enqueue(move || {
            let sealed = encoder.pack(Kind::CATALOG, None, catalog.encode().into(), &chain)?;
            Ok(Sealed { note: Note::Catalog(catalog.summary().into()), ..sealed })
        })
    }

    /// Queues a small record.
    pub fn enqueue(&mut self, make: impl FnOnce() -> Result<Sealed> + Send + 'static) -> Result<()> {
        self.make_room(0, 0)?;
        let held = self.memory.hold(0);
        self.queue.push_back(self.pool.submit_short(move || Ok((make()?, held))));
        Ok(())
    }

    /// Writes what is ready, and waits until `bytes` more memory and `blocks` more jobs are allowed.
    fn make_room(&mut self, bytes: u64, blocks: u64) -> Result<()> {
        loop {
            while let Some(ticket) = self.queue.pop_front_if(|ticket| ticket.is_ready()) {
                self.emitter.emit(&ticket.wait()?.0)?;
            }
            let Some(front) = self.queue.front() else { return Ok(()) };
            let (memory, most) = (bytes + self.open_bytes(), self.encoding.1);
            // A slow block holds up the writing of later ones, but not their encoding.
            let backlog = self.queue.len() as u64 > most * if self.plan.is_best() { 64 } else { 6 };
            let fits = || {
                !backlog
                    && self.memory.has_room(memory, self.plan.memory)
                    && self.encoding.0.has_room(blocks, most)
            };
            if fits() {
                return Ok(());
            }
            self.pool.wait_until(|| front.is_ready() || fits());
        }
    }

    /// Writes everything that is queued.
    pub fn drain(&mut self) -> Result<()> {
        while let Some(ticket) = self.queue.pop_front() {
            self.emitter.emit(&ticket.wait()?.0)?;
        }
        Ok(())
    }
}
