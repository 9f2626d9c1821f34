//! The way into a new state: checks entries, takes their content, and hands both to the packer in order.

use std::io::Read;
use std::sync::Arc;

use lzar_base::codec::Class;
use lzar_base::sys::Inode;
use lzar_base::work::{Buffers, Pool, Spawner};
use lzar_base::{Entry, EntryKind, Error, Event, Events, Hash, Result};
use lzar_format::path::{PathSet, SafePath};
use lzar_format::{Fidelity, Removal};
use lzar_store::Readers;

use super::account::Account;
use super::ingest::{Batch, Batches, Dense};
use super::link_groups::LinkGroups;
use super::options::WriteOptions;
use super::plan::WritePlan;
use super::protection::{self, CopyKind};
use super::summary::Summary;
use crate::options::Options;
use crate::read::jobs::{is_unfinished, recorded_jobs};
use crate::read::layout::covers_a_directory;
use crate::repository::Survey;
use crate::transfer::EntrySink;
use crate::write::base::{Base, Former, Row};
use crate::write::ingest::{Chunk, Chunker, Content, FindHoles, SEGMENT, Span};
use crate::write::pack::{Feed, Op, Packer, Target};

pub struct Archiver<'a> {
    pub(super) packer: Packer<'a>,
    batches: Batches,
    pub(super) paths: PathSet,
    links: LinkGroups,
    /// The failure after which the archive cannot be completed.
    fatal: Option<Error>,
    /// The commitment to the secrets, if they are new.
    pub(super) drawn: Option<Hash>,
    fidelity: Fidelity,
    base: Option<Arc<Base>>,
    former: Option<Arc<Former>>,
    pub(super) account: Account,
    pub(super) date: Option<i64>,
    /// Whether it has an entry that is not a directory.
    has_files: bool,
    pub(super) removed: u64,
    options: Options,
    events: Events,
    pool: Pool,
}

impl<'a> Archiver<'a> {
    /// Starts the state that follows `base`, or a new archive.
    pub fn new(
        target: Target<'a>,
        base: Option<Base>,
        write: &WriteOptions,
        options: &Options,
    ) -> Result<Self> {
        let base = base.map(Arc::new);
        let write =
            &base.as_ref().map_or_else(|| Ok(write.clone()), |base| continuing(base, write, options))?;
        let events = base.as_ref().map_or_else(|| options.events(), |base| base.events.clone());
        let (plan, pool) = (WritePlan::new(write, options)?, Pool::new(options.thread_count()));
        let protection = match (&base, &target) {
            (Some(base), _) => protection::for_addition((&base.archive, &events), options, false)?,
            (None, Target::Repository(survey, _)) => {
                protection::for_addition((&Survey::as_archive(survey), &events), options, false)?
            }
            (None, _) => protection::for_new(write.source.as_deref(), options)?,
        };
        let secrets = protection.sealing.as_ref().map(|sealing| &sealing.sealer.secrets);
        let gear = secrets.map(|it| it.gear());
        let chunker = Chunker::new(plan.block_size(Class::DEFAULT), plan.lists_chunks(), gear);
        let drawn = protection::drawn(&protection, write.source.as_deref())
            .filter(|_| base.is_none() && matches!(target, Target::Archive(_)));
        let lookahead = ((plan.memory / 32) as usize / SEGMENT).clamp(1, pool.workers() + 1);
        // Batches also wait in the blocks that are not yet encoded.
        let waiting = if plan.defers_copies(pool.workers()) {
            (pool.workers() + 2) * plan.block_size(Class::DEFAULT)
        } else {
            0
        };
        let buffers =
            Buffers::new(((lookahead + 2) * SEGMENT + waiting).min(plan.memory as usize / 4) as u64);
        let mut packer = Packer::new(target, base.clone(), plan, protection, pool.clone(), events.clone())?;
        if let Some(base) = &base {
            // Even without deduplication, an older entry may have to be recorded again.
            packer.amend_begin(|begin| begin.points_back = true);
            base.health.check_suspects()?;
            write.is_backup.then(|| base.health.check_in_turn(false)).transpose()?;
        }
        let mut account = Account::new(write, base.as_deref());
        if let (Some(base), Some(deposit), false) = (&base, packer.deposit(), write.is_backup)
            && let states @ [.., last] = base.archive.finished()
        {
            // A state of a repository records what one of an archive would inherit.
            account.scope.job = recorded_jobs(&base.archive, [last].into_iter())?.remove(0);
            deposit.begin().whole_directory = covers_a_directory(states);
            deposit.compare_with(last)?;
        }
        let mut links = LinkGroups::default();
        base.iter().for_each(|base| links.avoid(&base.entries));
        Ok(Self {
            batches: Batches::new(chunker, buffers, lookahead, pool.clone()),
            packer,
            paths: PathSet::default(),
            links,
            fatal: None,
            drawn,
            fidelity: write.fidelity,
            base,
            former: None,
            account,
            date: write.date,
            has_files: false,
            removed: 0,
            options: options.clone(),
            events,
            pool,
        })
    }

    pub fn base(&self) -> Option<&Arc<Base>> {
        self.base.as_ref()
    }

    /// The earlier state that the disk is compared with, once [one is chosen](Self::choose_former).
    pub fn former(&self) -> Option<&Arc<Former>> {
        self.former.as_ref()
    }

    /// Chooses the state to compare the disk with, unless that has been done. `roots` are the stored paths.
    pub fn choose_former(&mut self, roots: &[Box<[u8]>]) -> Result<()> {
        if let Some(former) = self.former.is_none().then(|| self.find_former(roots)).transpose()?.flatten() {
            self.links.avoid(&former.entries);
            if self.base.as_ref().is_some_and(|base| !Arc::ptr_eq(&base.entries, &former.entries)) {
                self.flush()?;
                self.guard(|archiver| archiver.packer.compare_with(former.entries.clone()))?;
            }
            let state =
                self.base.as_ref().zip(former.position).map(|(base, at)| &base.archive.finished()[at]);
            let deposit = self.packer.takes_deltas().then(|| self.packer.deposit()).flatten();
            deposit.zip(state).map_or(Ok(()), |(deposit, state)| deposit.compare_with(state))?;
            self.former = Some(former.into());
        }
        Ok(())
    }

    pub(super) fn find_former(&self, roots: &[Box<[u8]>]) -> Result<Option<Former>> {
        let Some(base) = &self.base else { return Ok(None) };
        match &self.account.job {
            Some(job) => Former::of_job(base, job, roots).map(Some),
            None => Former::last(base).map(Some),
        }
    }

    pub fn account(&mut self) -> &mut Account {
        &mut self.account
    }

    pub fn is_backup(&self) -> bool {
        self.account.job.is_some()
    }

    pub fn paths(&self) -> &PathSet {
        &self.paths
    }

    pub fn chunker(&self) -> &Chunker {
        &self.batches.chunker
    }

    pub fn fidelity(&self) -> Fidelity {
        self.fidelity
    }

    pub fn pool(&self) -> &Spawner {
        &self.pool
    }

    /// How many jobs may be reading ahead.
    pub fn lookahead(&self) -> usize {
        self.batches.lookahead
    }

    pub fn buffers(&self) -> &Buffers {
        &self.batches.buffers
    }

    /// Whether entries are worth sorting so that similar ones lie together.
    pub fn is_strong(&self) -> bool {
        self.packer.plan().is_strong()
    }

    pub fn has_files(&self) -> bool {
        self.has_files
    }

    /// Lets later entries replace earlier ones, and link to them by name, as those of a tar do.
    pub fn allow_replacing(&mut self) -> Result<()> {
        // A later hard link records its target again, and that entry points back to blocks already written.
        self.flush()?;
        self.packer.amend_begin(|begin| begin.points_back = true);
        // Entries packed so far are not remembered. Close their catalog, so that a removal can replace them.
        self.guard(|archiver| archiver.packer.close_catalog()).map(|()| self.packer.catalogs.keep_entries())
    }

    /// Says that the state's paths are all that one directory holds.
    pub fn mark_whole_directory(&mut self) -> Result<()> {
        self.flush().map(|()| self.packer.amend_begin(|begin| begin.whole_directory = true))
    }

    /// Lets later entries replace those so far.
    pub fn start_over(&mut self) -> Result<()> {
        self.flush()?;
        self.guard(|archiver| archiver.packer.close_catalog()).map(|()| self.packer.catalogs.forget_links())
    }

    /// See `LinkGroups::of_inode`.
    pub fn link_group(&mut self, inode: Inode, old: Option<u64>) -> u64 {
        self.links.of_inode(inode, old)
    }

    /// Checks an entry and claims its path. With `replace`, says whether it takes another's place.
    pub fn admit(&mut self, entry: &mut Entry, replace: bool) -> Result<bool> {
        self.readers().admit(entry);
        self.fidelity.apply(entry);
        entry.check().map_err(|error| error.at(&entry.path))?;
        let replaces = self.paths.admit(SafePath::new(&entry.path)?, entry.is_dir(), replace)?;
        self.has_files |= !entry.is_dir();
        self.account.admit(entry);
        Ok(replaces)
    }

    /// Packs a directory that only leads to the given paths, unless the state has it already.
    pub fn lead_through(&mut self, mut directory: Entry) -> Result<()> {
        let had_news = self.account.has_news;
        let is_new = self.admit(&mut directory, false).is_ok();
        self.account.has_news = had_news;
        if is_new { self.queue(Op::Keep(directory)) } else { Ok(()) }
    }

    /// Packs an admitted entry. The inner error is the failure to read its content.
    pub fn stream(
        &mut self,
        entry: Entry,
        replaces: bool,
        content: &mut dyn Content,
    ) -> Result<Option<Error>> {
        let (path, is_file) = (entry.path.clone(), entry.kind == EntryKind::File);
        self.queue(Op::Start { entry, replaces })?;
        let failure = if is_file { self.read_all(content)? } else { None };
        self.queue(Op::Finish { whole: failure.is_none() })?;
        Ok(failure.map(|error| error.at(path)))
    }

    pub(super) fn read_all(&mut self, content: &mut dyn Content) -> Result<Option<Error>> {
        if self.fidelity.is_reproducible() {
            self.read(&mut FindHoles::new(content))
        } else {
            self.read(content)
        }
    }

    /// Streams more of the content of the entry that has been started. The inner error is the failure to read it.
    pub fn read(&mut self, content: &mut dyn Content) -> Result<Option<Error>> {
        loop {
            let span = self.guard(|archiver| archiver.batches.read(content))?;
            self.pack_hashed(self.batches.lookahead - 1)?;
            match span {
                Ok(Span::End) => return Ok(None),
                Ok(_) => {}
                Err(error) => return Ok(Some(error.into())),
            }
        }
    }

    /// Adds a step that has no bytes.
    pub fn queue(&mut self, op: Op) -> Result<()> {
        if self.batches.is_empty() {
            return self.guard(|archiver| archiver.packer.apply(op, &mut Feed::default()));
        }
        self.guard(|archiver| archiver.batches.push(op))?;
        self.pack_hashed(self.batches.lookahead - 1)
    }

    /// Records a removal, which takes these entries of the state before.
    pub fn remove(&mut self, removal: Removal, entries: &[Row]) -> Result<()> {
        self.removed += entries.len() as u64;
        entries.iter().for_each(|entry| self.events.send(Event::Removed(entry.path())));
        self.queue(Op::Remove(removal))
    }

    /// Fails with `error`, now and at every later step.
    pub fn abandon(&mut self, error: Error) -> Result<()> {
        self.guard(|_| Err(error))
    }

    fn pack_hashed(&mut self, leave: usize) -> Result<()> {
        while let Some(Batch { bytes, ops }) = self.batches.next_hashed(leave) {
            let mut feed = Feed::new(bytes, 0);
            self.guard(|archiver| ops.into_iter().try_for_each(|op| archiver.packer.apply(op, &mut feed)))?;
            self.release(feed);
        }
        Ok(())
    }

    /// Runs a step whose failure leaves the archive incomplete for good.
    fn guard<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.fatal.clone().map_or(Ok(()), Err)?;
        self.events.proceed().and_then(|()| step(self)).inspect_err(|error| self.fatal = Some(error.clone()))
    }

    /// Packs all that has been streamed.
    pub fn flush(&mut self) -> Result<()> {
        self.hand_over().and_then(|()| self.guard(|archiver| archiver.packer.settle()))
    }

    /// Gives the packer all that has been streamed.
    fn hand_over(&mut self) -> Result<()> {
        self.guard(|archiver| archiver.batches.submit())?;
        self.pack_hashed(0)
    }

    /// Packs chunks that were cut and hashed elsewhere, as content of the entry that has been started.
    pub fn pack(&mut self, chunks: &[Chunk], feed: &mut Feed) -> Result<()> {
        self.hand_over()?;
        self.guard(|archiver| {
            chunks.iter().try_for_each(|chunk| archiver.packer.apply(Op::Chunk(*chunk), feed))
        })
    }

    /// Says that no more chunks will come from `feed`.
    pub fn release(&mut self, feed: Feed) {
        self.packer.release(feed);
    }
}

impl EntrySink for Archiver<'_> {
    fn options(&self) -> &Options {
        &self.options
    }

    fn events(&self) -> &Events {
        &self.events
    }

    fn readers(&self) -> &Readers {
        &self.packer.readers
    }

    fn summary(&self) -> Summary {
        Summary { removed: self.removed, failed: self.events.failures(), ..self.packer.catalogs.summary }
    }

    fn copy_kind(&self) -> CopyKind {
        if self.packer.encoder().seals() { CopyKind::Sealed } else { CopyKind::Plain }
    }

    fn repeats_content(&self) -> bool {
        false
    }

    fn fresh_link(&mut self) -> u64 {
        self.links.fresh()
    }

    fn add(&mut self, entry: Entry, others: Vec<Box<[u8]>>, content: &mut dyn Content) -> Result<()> {
        let entry = Entry { link: if others.is_empty() { 0 } else { self.fresh_link() }, ..entry };
        self.copy(entry.clone(), Some(content))?;
        others.into_iter().try_for_each(|path| self.copy(Entry { path, ..entry.clone() }, None))
    }

    fn add_stream(&mut self, entry: Entry, content: &mut dyn Read, may_be_empty: bool) -> Result<()> {
        super::dump::stream_whole(self, entry, content, may_be_empty)
    }

    /// The packer gives each later name of a file the content of the first.
    fn copy(&mut self, entry: Entry, content: Option<&mut dyn Content>) -> Result<()> {
        let (mut entry, mut nothing) = (Entry { extents: Vec::new(), ..entry }, Dense(std::io::empty()));
        self.admit(&mut entry, false)?;
        self.stream(entry, false, content.map_or(&mut nothing as &mut dyn Content, |it| it))?
            .map_or(Ok(()), Err)
    }
}

/// The options of an addition: what is not asked for stays as it was.
fn continuing(base: &Base, write: &WriteOptions, options: &Options) -> Result<WriteOptions> {
    let states = base.archive.finished();
    // An addition that was interrupted, and is therefore followed by a repeat, may be run again under its label.
    let is_taken = |at: usize| states[at].begin.label == write.label && !is_unfinished(states, at);
    if let Some(label) = write.label.as_ref().filter(|_| (0..states.len()).any(is_taken)) {
        return Err(Error::invalid(format!("the archive already has a state labelled '{label}'")));
    }
    let mut write = states
        .iter()
        .rfind(|it| it.unreadable.is_none())
        .map_or_else(|| write.clone(), |last| write.clone().or_like(&last.begin, options));
    // Clamped times do not show whether a file has changed, so unchanged content is found by deduplication.
    write.dedup |= write.fidelity.is_reproducible() || !base.times_are_true();
    Ok(write)
}
