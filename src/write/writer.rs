//! The writer: takes entries and their content, and hands them on in batches.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::sync::Arc;

use super::WriteOptions;
use super::base::Base;
use super::batch::{BATCH, Batch, Chunker, LARGEST_CHUNK, Op};
use super::blocks::Blocks;
use super::content::{Content, Dense, FindHoles, Span};
use super::emit::{Emitter, Output, Plain};
use super::encode::Encoder;
use super::pack::Packer;
use super::plan::Plan;
use crate::codec::choose::Class;
use crate::format::entry::{Entry, EntryKind};
use crate::format::losses::Losses;
use crate::format::path::{PathSet, SafePath};
use crate::format::state::Begin;
use crate::options::Events;
use crate::work::{Buffers, Pool, Ticket};
use crate::{Error, ErrorKind, Options, Result};

/// The most steps in a batch.
const OPS: usize = 4096;

/// What an operation did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The entries stored or restored.
    pub entries: u64,
    /// The size of their content.
    pub content_bytes: u64,
    /// The bytes written to the archive.
    pub archive_bytes: u64,
    /// The entries left as they were: unchanged in an addition, or skipped in an extraction.
    pub unchanged: u64,
    /// The entries that an addition recorded as removed.
    pub removed: u64,
    /// The failures that did not stop the operation. Unless this is 0, something is missing from its result.
    pub failed: u64,
}

/// A file that is the archive being written, or that it will replace.
#[derive(Clone)]
pub struct OwnFile {
    /// Its device and inode.
    pub inode: (u64, u64),
    /// Its name in its directory, if its other names do not count.
    pub name: Option<Box<[u8]>>,
}

/// Writes one state: a new archive, or an addition to one.
///
/// Nothing counts until [`finish`](Self::finish). Dropping the writer before that removes a file from
/// [`create`](Self::create), and takes back an addition from [`append`](Self::append).
///
/// ```
/// use lzar::{Archive, ExtractOptions, Options, ScanOptions, WriteOptions, Writer};
///
/// # let scratch = tempfile::tempdir()?;
/// # let (file, target) = (scratch.path().join("spec.lzar"), scratch.path().join("out"));
/// let options = Options::new();
/// let mut writer = Writer::create(&file, false, &WriteOptions::new().recovery(5), &options)?;
/// writer.add_paths(&["spec"], &ScanOptions::new())?;
/// let written = writer.finish()?;
///
/// let restored = Archive::open(&file, &options)?.extract(&target, &ExtractOptions::new())?;
/// assert_eq!(restored.entries, written.entries);
/// # Ok::<(), lzar::Error>(())
/// ```
pub struct Writer<'a> {
    pub(super) packer: Packer<'a>,
    open: Batch,
    hashing: VecDeque<Ticket<Batch>>,
    pub(crate) paths: PathSet,
    last_link: u64,
    /// The failure after which the archive cannot be completed.
    fatal: Option<Error>,
    pub(crate) chunker: Chunker,
    pub(crate) clamp: Option<i64>,
    pub(crate) base: Option<Arc<Base>>,
    pub(crate) own_files: Vec<OwnFile>,
    pub(crate) stamps: Option<crate::fs::Stamps>,
    /// What the state lacks because of a repair.
    pub(crate) losses: Losses,
    /// Whether it has an entry that is not a directory.
    has_files: bool,
    /// In a repack, whether the archive that is read is the one that will be replaced.
    pub(super) repacks_in_place: Option<bool>,
    /// True if the list of paths was empty, or a path was not stored.
    pub(crate) fell_short: bool,
    /// How many batches may be under way.
    pub(crate) lookahead: usize,
    pub(crate) buffers: Buffers,
    pub(crate) options: Options,
    pub(crate) events: Events,
    pub(crate) pool: Pool,
}

impl std::fmt::Debug for Writer<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Writer").field("summary", &self.packer.summary).finish_non_exhaustive()
    }
}

impl<'a> Writer<'a> {
    /// Starts an archive that goes to `out`, front to back. [`Archive`](crate::Archive) has an example.
    pub fn new(out: impl Write + Send + 'a, write: &WriteOptions, options: &Options) -> Result<Self> {
        Self::start(Box::new(Plain(out)), None, write, options)
    }

    pub(crate) fn start(
        out: Box<dyn Output + 'a>,
        base: Option<Base>,
        write: &WriteOptions,
        options: &Options,
    ) -> Result<Self> {
        let base = base.map(Arc::new);
        let write =
            &base.as_ref().map_or_else(|| Ok(write.clone()), |base| continuing(base, write, options))?;
        let events = base.as_ref().map_or_else(|| options.events(), |base| base.events.clone());
        let (plan, threads) = (Plan::new(write, options)?, options.thread_count());
        let (encoder, pool) = (Encoder::new(&plan.registry, plan.embed)?, Pool::new(threads));
        let anchor = base.as_ref().map(|base| base.anchor).unwrap_or_default();
        let mut emitter = Emitter::new(out, anchor, encoder.clone(), plan.table_chain()?, events.clone());
        emitter.begin(&plan.begin, plan.stripe)?;
        if let Some(base) = &base {
            emitter.embedded.extend(base.decoders());
            if plan.begin.recovery > 0 {
                emitter.cover(&base.archive.reader.source, base.uncovered()..base.len());
            }
        }
        let chunker =
            Chunker { largest: plan.block_size(Class::Data).min(LARGEST_CHUNK), dedup: plan.lists_chunks() };
        let lookahead = (plan.memory / 32 / BATCH as u64)
            .clamp(1, if threads > 1 { 2 * threads as u64 } else { 1 }) as usize;
        let buffers = Buffers::new(((lookahead + 2) * BATCH) as u64);
        let mut blocks = Blocks::new(emitter, plan, encoder, pool.clone(), threads)?;
        blocks.next = base.as_ref().map(|base| base.next_block()).unwrap_or_default();
        Ok(Self {
            packer: Packer::new(blocks, base.clone(), events.clone()),
            open: Batch { bytes: buffers.empty(BATCH)?, ops: Vec::new() },
            hashing: VecDeque::new(),
            paths: PathSet::default(),
            last_link: base.iter().flat_map(|base| &base.entries).map(|entry| entry.link).max().unwrap_or(0),
            fatal: None,
            chunker,
            clamp: write.clamp,
            losses: base.as_ref().map(|base| base.losses.clone()).unwrap_or_default(),
            base,
            own_files: Vec::new(),
            stamps: None,
            has_files: false,
            repacks_in_place: None,
            fell_short: false,
            lookahead,
            buffers,
            options: options.clone(),
            events,
            pool,
        })
    }

    /// Adds an entry. `content` is read to its end for a file, and not at all for other kinds.
    ///
    /// If reading fails, the file stays in the archive, marked as [not whole](Entry::is_whole).
    pub fn add(&mut self, entry: Entry, content: impl Read) -> Result<()> {
        let mut entry = Entry { extents: Vec::new(), link: 0, ..entry };
        let invalid = |error: Error| {
            if error.kind() == ErrorKind::Unsafe { error.with_kind(ErrorKind::Invalid) } else { error }
        };
        self.admit(&mut entry, false).map_err(invalid)?;
        self.stream(entry, false, &mut Dense(content))?.map_or(Ok(()), Err)
    }

    /// Writes what is left, and makes the archive or the addition final. A file is synced first.
    ///
    /// An addition that would leave a state with no entry at all is an error, and appends nothing.
    pub fn finish(mut self) -> Result<Summary> {
        self.flush()?;
        self.refuse_emptiness()?;
        self.losses.paths.retain(|path| !self.paths.contains(path));
        let before = self.base.as_ref().map(|base| base.losses.clone()).unwrap_or_default();
        self.packer.end(Some(&self.losses).filter(|&losses| *losses != before))?;
        let emitter = &mut self.packer.blocks.emitter;
        emitter.commit()?;
        if let Some((stamps, base)) = self.stamps.zip(self.base) {
            stamps.save(&emitter.digest(), &base, &self.paths, &self.events);
        }
        if !self.losses.is_empty() {
            self.events.warn("the new state is incomplete, like the repaired one that it is made from");
        }
        let summary =
            Summary { archive_bytes: emitter.written, failed: self.events.failures(), ..self.packer.summary };
        self.events.outcome().map(|()| summary)
    }

    /// Keeps a result that holds nothing from hiding or replacing one that holds something.
    fn refuse_emptiness(&self) -> Result<()> {
        let Summary { entries, unchanged, removed, .. } = self.packer.summary;
        let refuse = |why: &str| Err(Error::new(ErrorKind::Io, why));
        if self
            .base
            .as_ref()
            .is_some_and(|base| entries + unchanged == 0 && removed >= base.entries.len() as u64)
        {
            return refuse("the new state would have no entry at all, so nothing was added");
        }
        match self.packer.blocks.emitter.replaces().filter(|_| !self.has_files) {
            Some(_) if self.fell_short && entries == 0 => {
                refuse("nothing could be stored, so the old archive stays")
            }
            Some(old)
                if self.repacks_in_place.is_some_and(|in_place| in_place || entries == 0)
                    && old.holds_files() =>
            {
                refuse(
                    "the state holds no file, so the archive that it would replace stays; choose another with --at",
                )
            }
            Some(old) if old.holds_files() => {
                self.events.warn("the new archive holds no file, and replaces one that did");
                Ok(())
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn is_best(&self) -> bool {
        self.packer.blocks.plan.is_best()
    }

    pub(crate) fn summary(&mut self) -> &mut Summary {
        &mut self.packer.summary
    }

    /// Lets later entries replace earlier ones, and link to them by name, as those of a tar do.
    pub(crate) fn allow_replacing(&mut self) -> Result<()> {
        // An entry that is recorded again, with a link group, has its content behind it.
        self.amend_begin(|begin| begin.points_back = true);
        // A file that has been stamped may now be replaced by other content.
        self.stamps = None;
        self.flush()?;
        // What came before is not remembered, so only a removal in a later catalog can replace it.
        self.guard(|writer| writer.packer.close_catalog()).map(|()| self.packer.keep_entries())
    }

    /// Changes the state's begin record, unless it has been written.
    pub(crate) fn amend_begin(&mut self, amend: impl FnOnce(&mut Begin)) {
        self.packer.blocks.emitter.begin.as_mut().map(amend);
    }

    pub(crate) fn fresh_link(&mut self) -> u64 {
        self.last_link = self.last_link.wrapping_add(1).max(1);
        self.last_link
    }

    /// Checks an entry and claims its path. With `replace`, says whether it takes another's place.
    pub(crate) fn admit(&mut self, entry: &mut Entry, replace: bool) -> Result<bool> {
        self.clamp.into_iter().for_each(|clamp| entry.normalise(clamp));
        entry.check().map_err(|error| error.at(&entry.path))?;
        let replaces = self.paths.admit(SafePath::new(&entry.path)?, entry.is_dir(), replace)?;
        self.has_files |= !entry.is_dir();
        Ok(replaces)
    }

    /// Packs an admitted entry. The inner error is the failure to read its content.
    pub(crate) fn stream(
        &mut self,
        entry: Entry,
        replaces: bool,
        content: &mut dyn Content,
    ) -> Result<Option<Error>> {
        let (path, is_file) = (entry.path.clone(), entry.kind == EntryKind::File);
        self.queue(Op::Start { entry, replaces })?;
        let failure = match self.clamp {
            _ if !is_file => None,
            Some(_) => self.read(&mut FindHoles::new(content))?,
            None => self.read(content)?,
        };
        self.queue(Op::Finish { whole: failure.is_none() })?;
        Ok(failure.map(|error| error.at(path)))
    }

    fn read(&mut self, content: &mut dyn Content) -> Result<Option<Error>> {
        // The bytes at the end of the open batch that are not yet cut.
        let mut uncut = 0;
        loop {
            if self.open.bytes.spare().is_empty() || (uncut == 0 && self.open.ops.len() > OPS) {
                self.submit(uncut)?;
            }
            let span = content.next(self.open.bytes.spare());
            let count = if let Ok(Span::Data(count)) = span { count } else { 0 };
            let (len, Batch { bytes, ops }) = (self.open.bytes.len() + count, &mut self.open);
            bytes.set_len(len);
            uncut += count;
            uncut -= self.chunker.cut(&bytes[len - uncut..], count == 0, ops);
            match span {
                Ok(Span::Data(_)) => {}
                Ok(Span::Hole(len)) => ops.push(Op::Hole(len)),
                Ok(Span::End) => return Ok(None),
                Err(error) => return Ok(Some(error.into())),
            }
        }
    }

    /// Adds a step that has no bytes.
    pub(crate) fn queue(&mut self, op: Op) -> Result<()> {
        self.open.ops.push(op);
        if self.open.ops.len() > OPS { self.submit(0) } else { Ok(()) }
    }

    /// Sends the open batch off to be hashed, and carries its last `uncut` bytes over to the next.
    fn submit(&mut self, uncut: usize) -> Result<()> {
        let mut bytes = self.guard(|writer| writer.buffers.empty(BATCH))?;
        bytes.append(&self.open.bytes[self.open.bytes.len() - uncut..]);
        let (mut batch, chunker) =
            (std::mem::replace(&mut self.open, Batch { bytes, ops: Vec::new() }), self.chunker);
        self.hashing.push_back(self.pool.submit_short(move || {
            chunker.hash(&batch.bytes, &mut batch.ops);
            batch
        }));
        self.pack_hashed(self.lookahead - 1)
    }

    fn pack_hashed(&mut self, leave: usize) -> Result<()> {
        while self.hashing.len() > leave || self.hashing.front().is_some_and(Ticket::is_ready) {
            let Batch { bytes, ops } = self.hashing.pop_front().expect("the queue is not empty").wait();
            self.apply(ops, &mut &bytes[..])?;
        }
        Ok(())
    }

    fn apply(&mut self, ops: impl IntoIterator<Item = Op>, bytes: &mut &[u8]) -> Result<()> {
        self.guard(|writer| ops.into_iter().try_for_each(|op| writer.packer.apply(op, bytes)))
    }

    /// Runs a step whose failure leaves the archive incomplete for good.
    fn guard<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.fatal.clone().map_or(Ok(()), Err)?;
        self.events.proceed().and_then(|()| step(self)).inspect_err(|error| self.fatal = Some(error.clone()))
    }

    /// Packs all that has been added.
    pub(crate) fn flush(&mut self) -> Result<()> {
        if !self.open.ops.is_empty() {
            self.submit(0)?;
        }
        self.pack_hashed(0)?;
        self.guard(|_| Ok(()))
    }

    /// Packs steps whose chunks were cut and hashed elsewhere.
    pub(crate) fn pack(&mut self, ops: impl IntoIterator<Item = Op>, mut bytes: &[u8]) -> Result<()> {
        self.flush()?;
        self.apply(ops, &mut bytes)
    }
}

/// The options of an addition: what is not asked for stays as it was.
fn continuing(base: &Base, write: &WriteOptions, options: &Options) -> Result<WriteOptions> {
    let states = base.archive.layout.finished();
    if let Some(label) =
        write.label.as_ref().filter(|_| states.iter().any(|state| state.begin.label == write.label))
    {
        return Err(Error::invalid(format!("the archive already has a state labelled '{label}'")));
    }
    let mut write =
        states.last().map_or_else(|| write.clone(), |last| write.clone().or_like(&last.begin, options));
    // Content is compared by finding its chunks.
    write.dedup |= write.clamp.is_some() || !base.times_are_true();
    Ok(write)
}
