//! The one serial step of writing: puts chunks into blocks and entries into catalogs, in order.

use std::sync::Arc;

use lzar_base::codec::{Claim, Class, FileStart};
use lzar_base::text::some_of;
use lzar_base::work::Spawner;
use lzar_base::{BlockId, Entry, Event, Events, Extent, Result, Slice};
use lzar_crypto::random;
use lzar_format::{Begin, ChunkCrcs, Kind, Losses, Removal};
use lzar_store::Readers;

use super::catalog_bases::Earlier;
use super::catalogs::CatalogBuilder;
use super::deltas::{Delta, Deltas, Fate, Step};
use super::dispatch::Way;
use super::target::Target;
use crate::read::memory::Mark;
use crate::repository::Deposit;
use crate::write::base::{Base, Ledger, NewHistory, Tree};
use crate::write::classifier::Classifier;
use crate::write::ingest::Chunk;
use crate::write::pack::blocks::{OpenBlocks, Provenance};
use crate::write::pack::dedup::Dedup;
use crate::write::pack::feed::{Feed, Piece};
use crate::write::pack::held_back::HeldBack;
use crate::write::plan::WritePlan;
use crate::write::record::{Encoder, NewRecord, Outlet, Protection, Queue};

/// One step of packing.
pub enum Op {
    /// An entry begins, with any extents that it already has. `replaces` says that its path has
    /// already been used in this state.
    Start {
        entry: Entry,
        replaces: bool,
    },
    /// The next bytes of the feed are one chunk of the entry.
    Chunk(Chunk),
    Hole(u64),
    Finish {
        whole: bool,
    },
    /// A hard link to the entry that was last packed at `target`. If that has no link group yet, it gets `group`.
    Link {
        path: Box<[u8]>,
        target: Box<[u8]>,
        group: u64,
        replaces: bool,
    },
    Remove(Removal),
    /// An entry of the state before comes back, in the place of the one that has just been packed.
    Revert(Entry),
    /// An older entry is recorded as it is.
    Keep(Entry),
    /// Takes the place of [`Op::Finish`] for an entry that is not to be in the state after all.
    Withdraw,
}

pub struct Packer<'a> {
    blocks: OpenBlocks,
    queue: Queue<'a>,
    dedup: Dedup,
    /// `None` if the state has no deltas.
    deltas: Option<Deltas>,
    /// The last chunk that went into a delta.
    in_delta: Option<Slice>,
    held: HeldBack,
    classifier: Classifier,
    /// The class and the claim of the current entry, once its first chunk has shown them.
    class: Option<(Class, Option<Claim>)>,
    pub catalogs: CatalogBuilder,
    base: Option<Arc<Base>>,
    pub readers: Readers,
    /// `None` unless several states are written, with their histories.
    ledger: Option<Ledger>,
    events: Events,
}

/// The number for the first new block: `free`, plus a large random gap in a sealed archive. So if two copies of that
/// archive are each added to, they never give one number to different blocks.
fn first_number(free: BlockId, encoder: &Encoder) -> Result<BlockId> {
    let gap = if encoder.seals() { u64::from_le_bytes(random()?) >> 24 } else { 0 };
    Ok(BlockId(free.0.wrapping_add(gap)))
}

impl<'a> Packer<'a> {
    /// Begins the state that follows `base`, or a new archive.
    pub fn new(
        target: impl Into<Target<'a>>,
        base: Option<Arc<Base>>,
        plan: WritePlan,
        protection: Protection,
        pool: Spawner,
        events: Events,
    ) -> Result<Self> {
        let classifier = Classifier::new(&plan, &events)?;
        let target = target.into();
        let readers = target.readers();
        let (outlet, free) = target.open(base.as_deref(), (&plan, protection), &pool, &events)?;
        let next_block = first_number(free, outlet.encoder())?;
        let (mut queue, dedup) = (Queue::new(outlet, pool.clone(), &plan), Dedup::new(base.clone()));
        let blocks = OpenBlocks::new(plan, next_block, pool.clone(), events.clone());
        let deltas = base.as_ref().map_or(Ok(None), |base| Deltas::new(base, &blocks.dispatch, &pool))?;
        let (held, mut catalogs) = (HeldBack::default(), CatalogBuilder::new(base.clone(), events.clone()));
        catalogs.is_a_draft = queue.deposit().is_some();
        Ok(Self {
            blocks,
            queue,
            dedup,
            deltas,
            in_delta: None,
            held,
            classifier,
            class: None,
            catalogs,
            base,
            readers,
            ledger: None,
            events,
        })
    }

    /// Begins a state after the one that has ended, or gives the current one another begin record.
    pub fn begin(&mut self, begin: &Begin) -> Result<()> {
        self.queue.drained()?.begin(begin, self.blocks.plan().stripe)
    }

    /// Like [`Self::begin`], for a state that has a plan of its own.
    pub fn begin_with(&mut self, plan: WritePlan) -> Result<()> {
        self.queue.drained()?.begin(&plan.begin, plan.stripe)?;
        self.queue.keep_within(&plan);
        self.classifier = Classifier::new(&plan, &self.events)?;
        self.blocks.adopt(plan);
        Ok(())
    }

    /// Prepares to write several states in one run: each gets its history, and new blocks are numbered from `first`
    /// on.
    pub fn write_many_states(&mut self, first: BlockId) -> Result<()> {
        (self.ledger, self.blocks.next) = (Some(Ledger::default()), first_number(first, self.encoder())?);
        Ok(())
    }

    pub fn encoder(&self) -> &Encoder {
        self.queue.encoder()
    }

    pub fn takes_deltas(&self) -> bool {
        self.plan().delta != Some(false)
    }

    pub fn deposit(&mut self) -> Option<&mut Deposit> {
        self.queue.deposit()
    }

    /// The plan of the open state.
    pub fn plan(&self) -> &WritePlan {
        self.blocks.plan()
    }

    pub fn amend_begin(&mut self, amend: impl FnOnce(&mut Begin)) {
        self.queue.amend_begin(amend);
    }

    /// Writes a record that another archive holds.
    pub fn copy(&mut self, record: NewRecord) -> Result<()> {
        self.queue.drained()?.emit(record, None)
    }

    /// Says that no more chunks will come from `feed`.
    pub fn release(&mut self, feed: Feed) {
        self.blocks.release(&feed);
    }

    /// Takes older versions from these entries, and counts changes from them.
    pub fn compare_with(&mut self, entries: Arc<Tree>) -> Result<()> {
        self.settle()?;
        self.deltas.iter_mut().for_each(|deltas| deltas.compare_with(entries.clone()));
        self.catalogs.former = Some(entries);
        Ok(())
    }

    /// Takes one step, and a chunk's bytes off the front of `feed`. While deltas are tried, its effect comes later.
    pub fn apply(&mut self, op: Op, feed: &mut Feed) -> Result<()> {
        match (op, &mut self.deltas) {
            (Op::Chunk(chunk), Some(deltas)) => {
                let piece = feed.take(chunk.len as usize);
                let known = self.dedup.find(&chunk, &piece);
                deltas.push_chunk((chunk, piece, known), |file| {
                    self.classifier.classify(self.blocks.plan(), file)
                });
            }
            (op, Some(deltas)) => deltas.push(op),
            (op, None) => return self.apply_now(op, feed),
        }
        self.take_steps(false)
    }

    /// Lets all steps so far have their effect.
    pub fn settle(&mut self) -> Result<()> {
        self.take_steps(true)
    }

    fn take_steps(&mut self, all: bool) -> Result<()> {
        while let Some(step) = self.deltas.as_mut().map_or(Ok(None), |deltas| deltas.pop(all))? {
            match step {
                Step::Op(op) => self.apply_now(op, &mut Feed::default())?,
                Step::Class(class, claim) => self.class = Some((class, claim)),
                Step::Known(chunk, piece, slice) => self.chunk(chunk, piece, Some(slice))?,
                Step::New(chunk, _, Some(Fate::Opens(delta))) => {
                    self.open_delta(*delta).and_then(|()| self.in_delta(chunk))?
                }
                Step::New(chunk, _, Some(Fate::Follows)) => self.in_delta(chunk)?,
                Step::New(chunk, piece, _) => self.chunk(chunk, piece, None)?,
            }
            self.write_catalogs()?;
        }
        Ok(())
    }

    fn open_delta(&mut self, Delta { mut block, base, recipe }: Delta) -> Result<()> {
        block.block = self.blocks.number();
        self.in_delta = Some(Slice { block: block.block, offset: 0, len: 0 });
        self.blocks.send(block, Way::Delta(recipe, base), &mut self.queue)
    }

    fn in_delta(&mut self, chunk: Chunk) -> Result<()> {
        let last = self.in_delta.expect("a delta has been opened");
        let slice = *self.in_delta.insert(Slice { offset: last.offset + last.len, len: chunk.len, ..last });
        self.dedup.insert(&chunk, slice);
        if self.catalogs.is_a_later_name() {
            return Ok(());
        }
        self.place_held().and_then(|()| self.catalogs.extend(Extent::Data(slice)))
    }

    fn apply_now(&mut self, op: Op, feed: &mut Feed) -> Result<()> {
        match op {
            Op::Start { entry, replaces } => {
                self.catalogs.start(entry, replaces).map(|()| self.class = None)?
            }
            Op::Chunk(chunk) => self.chunk(chunk, feed.take(chunk.len as usize), None)?,
            Op::Hole(_) if self.catalogs.is_a_later_name() => {}
            Op::Hole(len) => self.place_held().and_then(|()| self.catalogs.extend(Extent::Hole(len)))?,
            Op::Finish { whole } => self.place_held().map(|()| self.catalogs.finish(whole, true))?,
            Op::Link { path, target, group, replaces } => {
                self.catalogs.link(path, &target, group, replaces)?
            }
            Op::Remove(removal) => self.catalogs.remove(removal),
            Op::Revert(entry) => self.catalogs.revert(entry)?,
            Op::Keep(entry) => self.keep(entry)?,
            Op::Withdraw => self.place_held().map(|()| self.catalogs.withdraw())?,
        }
        self.write_catalogs()
    }

    pub fn remove(&mut self, removal: Removal) -> Result<()> {
        self.apply(Op::Remove(removal), &mut Feed::default())
    }

    pub fn close_catalog(&mut self) -> Result<()> {
        self.settle().and_then(|()| self.end_catalog())
    }

    fn end_catalog(&mut self) -> Result<()> {
        self.catalogs.close();
        self.write_catalogs()
    }

    fn write_catalogs(&mut self) -> Result<()> {
        self.catalogs.take_closed().into_iter().try_for_each(|catalog| {
            if let Some(deposit) = self.queue.deposit() {
                return deposit.add_catalog(&catalog);
            }
            let earlier = match (&self.base, &mut self.ledger) {
                (_, Some(ledger)) => Some(Earlier::Written(ledger.add_catalog(&catalog))),
                (Some(base), _) if self.blocks.plan().delta != Some(false) => {
                    Some(Earlier::Stored(base.archive.clone()))
                }
                _ => None,
            };
            self.queue.push(move |encoder| {
                earlier.map_or_else(|| encoder.catalog(&catalog), |it| it.encode(&catalog, encoder))
            })
        })
    }

    /// Records an entry as it is, with extents in blocks that the archive has or will have.
    pub fn record(&mut self, entry: Entry) -> Result<()> {
        self.apply(Op::Keep(entry), &mut Feed::default())
    }

    fn keep(&mut self, entry: Entry) -> Result<()> {
        let whole = entry.whole;
        self.catalogs.forget_links();
        self.readers.admit(&entry);
        self.catalogs.start(entry, false)?;
        self.catalogs.finish(whole, false);
        Ok(())
    }

    pub fn classify(&mut self, file: &FileStart<'_>) -> (Class, Option<Claim>) {
        self.classifier.classify(self.blocks.plan(), file)
    }

    /// Stores a chunk for entries that will be [recorded](Self::record).
    pub fn relocate(&mut self, from: Provenance<'_>, chunk: Chunk, piece: Piece) -> Result<Slice> {
        self.make_room(from.class, piece.len(), from.file_offset == 0)?;
        self.blocks.place(from, chunk, piece, &mut self.queue)
    }

    /// Like [`Self::relocate`], for chunks that hold a base. They get one block of their own, which has no base.
    pub fn relocate_together(
        &mut self,
        class: Class,
        chunks: Vec<(Provenance<'_>, Chunk, Piece)>,
    ) -> Result<Vec<Slice>> {
        let mut block = self.blocks.begin(class, chunks.iter().map(|(.., piece)| piece.len()).sum())?;
        let slices = chunks
            .into_iter()
            .map(|(from, chunk, piece)| block.push(from, chunk, piece, self.plan(), false))
            .collect();
        self.blocks.send(block, Way::Planned, &mut self.queue).map(|()| slices)
    }

    /// Lists the chunks of a block that has been [copied](Self::copy).
    pub fn list(&mut self, chunks: ChunkCrcs) -> Result<()> {
        self.blocks.dispatch.list(chunks, &mut self.queue)
    }

    /// `known` is the chunk's place in the archive, if that has been looked up and found.
    fn chunk(&mut self, chunk: Chunk, piece: Piece, known: Option<Slice>) -> Result<()> {
        if self.catalogs.is_a_later_name() {
            self.events.send(Event::Progress(chunk.len.into()));
            return Ok(());
        }
        let file = FileStart::new(self.catalogs.position().0, &piece);
        let class = self.class.get_or_insert_with(|| self.classifier.classify(self.blocks.plan(), &file)).0;
        if !self.plan().registry.chooser.keeps_whole(class) {
            return self.place(class, chunk, piece, known);
        }
        if self.held.len + piece.len() > self.plan().block_size(class) {
            self.place_held()?;
        }
        let is_known = known.or_else(|| self.known(&chunk, &piece)).is_some();
        self.held.push(chunk, piece, is_known);
        Ok(())
    }

    fn known(&mut self, chunk: &Chunk, bytes: &[u8]) -> Option<Slice> {
        self.plan().begin.points_back.then(|| self.dedup.find(chunk, bytes)).flatten()
    }

    /// Places the chunks that were held back: all in one block, unless many are duplicates.
    fn place_held(&mut self) -> Result<()> {
        let Some(&(class, _)) = self.class.as_ref().filter(|_| self.held.len > 0) else { return Ok(()) };
        let held = std::mem::take(&mut self.held);
        let is_whole = held.stays_whole();
        if is_whole {
            self.make_room(class, held.len, false)?;
        }
        for (chunk, piece) in held.chunks {
            if is_whole { self.store(class, chunk, piece) } else { self.place(class, chunk, piece, None) }?;
        }
        Ok(())
    }

    /// Points to a copy of the chunk that the archive has, or else stores it.
    fn place(&mut self, class: Class, chunk: Chunk, piece: Piece, known: Option<Slice>) -> Result<()> {
        if let Some(slice) = known.or_else(|| self.known(&chunk, &piece)) {
            self.events.send(Event::Progress(chunk.len.into()));
            return self.catalogs.extend(Extent::Data(slice));
        }
        let is_first = self.catalogs.position().1 == 0;
        self.make_room(class, piece.len(), is_first)?;
        self.store(class, chunk, piece)
    }

    fn make_room(&mut self, class: Class, len: usize, is_first: bool) -> Result<()> {
        while let Some(full) = self.blocks.must_close(class, len, is_first) {
            if !self.blocks.set_aside(full) {
                // A reader of a pipe must know a block's files before the block arrives.
                self.end_catalog()?;
                self.blocks.close(full, &mut self.queue)?;
            }
        }
        Ok(())
    }

    /// Stores a chunk without looking for a copy. Progress is counted later, when the block is encoded.
    fn store(&mut self, class: Class, chunk: Chunk, piece: Piece) -> Result<()> {
        let claim = self.class.as_ref().and_then(|(_, claim)| claim.as_ref());
        let from = Provenance { class, claim, file_offset: self.catalogs.position().1 };
        let slice = self.blocks.place(from, chunk, piece, &mut self.queue)?;
        if self.plan().begin.points_back {
            self.dedup.insert(&chunk, slice);
        }
        self.catalogs.extend(Extent::Data(slice))
    }

    /// Writes all that is open, and ends the state. `before` are the losses of the state before.
    pub fn end(&mut self, [losses, before]: [&Losses; 2], scope: Option<Vec<u8>>) -> Result<()> {
        // An addition does not look at unchanged files, so there a rule may rightly be idle.
        if let Some(patterns) =
            some_of(self.classifier.idle(self.blocks.plan())).filter(|_| self.base.is_none())
        {
            self.events
                .warn(format_args!("a codec is named for {patterns}, which no file with content matches"));
        }
        self.close_catalog()?;
        self.blocks.close_all(&mut self.queue)?;
        if self.queue.deposit().is_some()
            && let Outlet::Repository(deposit) = self.queue.drained()?
        {
            return deposit.end(losses.clone(), scope);
        }
        for (kind, bytes) in
            [(Kind::LOSSES, (losses != before).then(|| losses.encode())), (Kind::SCOPE, scope)]
        {
            bytes.map_or(Ok(()), |bytes| self.queue.push(move |encoder| encoder.table(kind, bytes)))?;
        }
        let history =
            self.base.as_deref().and_then(NewHistory::after).or_else(|| self.ledger.as_ref()?.history());
        let Outlet::Archive(emitter) = self.queue.drained()? else {
            unreachable!("a deposit has been ended")
        };
        if let Some(record) = history.map(|history| history.encode(emitter.encoder())).transpose()?.flatten()
        {
            emitter.emit(record, None)?;
        }
        self.events.proceed()?;
        let based = emitter.based_catalogs().to_vec();
        let recap = emitter.end()?;
        if let Some(ledger) = &mut self.ledger {
            ledger.end_state(recap, &based);
        }
        Ok(())
    }

    /// Makes the output final. Gives the last state's mark, and the bytes that were written.
    pub fn commit(&mut self) -> Result<(Mark, u64)> {
        let (mark, bytes) = match self.queue.drained()? {
            Outlet::Archive(emitter) => emitter.commit()?,
            Outlet::Repository(deposit) => return deposit.commit(),
        };
        let descent = self.base.as_ref().map_or(mark.descent, |base| base.archive.descent());
        Ok((Mark { descent, ..mark }, bytes))
    }
}
