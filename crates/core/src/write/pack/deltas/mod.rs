//! Deltas: changed chunks that are compressed against the older version of their file.
//!
//! The packer's steps pass through a window here. Jobs try the changed chunks among them meanwhile, so each step leaves
//! with its fate. A step leaves only when the window is full, so the threads' timing changes nothing.

mod older;
mod overlap;
mod trial;

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use lzar_base::codec::{Claim, Class, FileStart};
use lzar_base::work::{Spawner, Ticket};
use lzar_base::{Error, Result, Slice};

use self::older::{Anchor, Older, OlderFiles};
pub use self::trial::{Delta, Fate};
use self::trial::{Outcome, Run, Trials};
use super::dispatch::Dispatch;
use super::feed::Piece;
use super::packer::Op;
use crate::write::base::{Base, Tree};
use crate::write::ingest::{Chunk, Fingerprint};

/// The most content in the window, and the most steps.
const WINDOW: (u64, usize) = (24 << 20, 16 << 10);
const LONGEST_RUN: usize = 1 << 20;
const SHORT_FILE: u64 = 1 << 20;
/// The content that is worth a job.
const TRIAL: usize = 256 << 10;
/// After this many chunks of a file in a row have gained nothing, only one run in `RETRY` is tried.
const HOPELESS: usize = 64;
const RETRY: u64 = 8;

pub enum Step {
    /// Any but a chunk.
    Op(Op),
    /// The class and the claim of the entry that has been started.
    Class(Class, Option<Claim>),
    /// A chunk that the archive has.
    Known(Chunk, Piece, Slice),
    /// A new chunk. Its fate is `None` until its trial has ended.
    New(Chunk, Piece, Option<Fate>),
}

/// The file that is coming in.
#[derive(Default)]
struct File {
    /// Counts the files.
    number: u64,
    path: Box<[u8]>,
    offset: u64,
    class: Option<(Class, Option<Claim>)>,
    older: Option<Older>,
    /// Whether `older` is known to be its older version, and not just guessed from the name.
    is_sure: bool,
    has_guessed: bool,
    /// The changed chunks before `offset` that are in no run yet.
    changed: Vec<(Chunk, Piece)>,
    /// The chunks in a row that have gained nothing, and the runs so far.
    in_vain: usize,
    runs: u64,
}

/// The runs for the next job.
struct OpenTrial {
    runs: Vec<Run>,
    class: Class,
    /// How much content had come in at the first run.
    since: u64,
    /// The number of the file of the last run.
    file: u64,
}

pub struct Deltas {
    trials: Arc<Trials>,
    pool: Spawner,
    older: OlderFiles,
    file: File,
    steps: VecDeque<Step>,
    /// The content that has come in, and the part of it that is in the window.
    received: u64,
    held: u64,
    /// The new chunks in the window.
    prints: HashSet<Fingerprint>,
    open: OpenTrial,
    /// Each with the number of the file of its last run.
    started: VecDeque<(Ticket<Result<Outcome>>, u64)>,
    /// For the chunks that leave next.
    fates: VecDeque<Fate>,
}

fn len_of(chunks: &[(Chunk, Piece)]) -> usize {
    chunks.iter().map(|(_, piece)| piece.len()).sum()
}

impl Deltas {
    /// `None` if the state is to have no deltas.
    pub fn new(base: &Arc<Base>, dispatch: &Dispatch, pool: &Spawner) -> Result<Option<Self>> {
        let (reader, plan) = (&base.archive.reader, dispatch.plan.clone());
        let has_key = reader.keyring.may_read_blocks().is_ok();
        let is_usual =
            has_key && !reader.source.is_remote() && plan.begin.points_back && !plan.begin.is_seekable;
        if !plan.delta.unwrap_or(is_usual) {
            return Ok(None);
        }
        if !has_key {
            return Err(Error::invalid("a delta needs the older content, which an append key cannot read"));
        }
        let trials = Trials {
            base: base.clone(),
            plan,
            warnings: dispatch.warnings.clone(),
            decodings: Default::default(),
        };
        let (file, steps, received, held, prints, started, fates) = Default::default();
        let (older, open) = (
            OlderFiles::new(base.entries.clone()),
            OpenTrial { runs: Vec::new(), class: Class::DEFAULT, since: 0, file: 0 },
        );
        Ok(Some(Self {
            trials: trials.into(),
            pool: pool.clone(),
            older,
            file,
            steps,
            received,
            held,
            prints,
            open,
            started,
            fates,
        }))
    }

    /// Takes older versions from these entries.
    pub fn compare_with(&mut self, entries: Arc<Tree>) {
        self.older = OlderFiles::new(entries);
    }

    pub fn push(&mut self, op: Op) {
        self.end_run(None);
        match &op {
            Op::Start { entry, .. } => {
                let (number, path) = (self.file.number + 1, entry.path.clone());
                self.file = File { number, path, offset: entry.size(), ..File::default() };
            }
            Op::Hole(len) => self.file.offset = self.file.offset.saturating_add(*len),
            _ => {}
        }
        self.steps.push_back(Step::Op(op));
    }

    /// Takes the next chunk of the file, with its place if the archive has it.
    pub fn push_chunk(
        &mut self,
        (chunk, piece, known): (Chunk, Piece, Option<Slice>),
        classify: impl FnOnce(&FileStart<'_>) -> (Class, Option<Claim>),
    ) {
        if self.file.class.is_none() {
            let (class, claim) =
                self.file.class.insert(classify(&FileStart::new(&self.file.path, &piece))).clone();
            self.steps.push_back(Step::Class(class, claim));
            self.file.older = self.older.at(&self.file.path);
            self.file.is_sure = self.file.older.is_some();
        }
        // Short files are read many to a buffer, which one of them must not keep in memory.
        let piece = if self.file.offset < SHORT_FILE { piece.copied() } else { piece };
        let (plan, len) = (&self.trials.plan, u64::from(chunk.len));
        // A codec that the user has named is not passed over unasked.
        let may_try = plan.delta == Some(true)
            || self.file.class.as_ref().is_some_and(|it| !plan.has_given_chain(it.0));
        (self.received, self.held) = (self.received + len, self.held + len);
        match known {
            Some(slice) => {
                self.meet(slice);
                self.steps.push_back(Step::Known(chunk, piece, slice));
            }
            None if may_try && self.prints.insert(chunk.print) => {
                if len_of(&self.file.changed) + piece.len() > LONGEST_RUN
                    || self.file.changed.len() == overlap::CHUNKS
                {
                    self.end_run(None);
                }
                self.file.changed.push((chunk, piece.clone()));
                self.steps.push_back(Step::New(chunk, piece, None));
            }
            None => {
                self.end_run(None);
                self.steps.push_back(Step::New(chunk, piece, Some(Fate::Plain)));
            }
        }
        self.file.offset = self.file.offset.saturating_add(len);
        // A job is started well before its result is needed.
        if self.received - self.open.since > self.window() / 4 {
            self.start_trial();
        }
    }

    /// Takes note of a chunk that the archive has. It ends a run, and shows where the file is in its older version.
    fn meet(&mut self, slice: Slice) {
        let File { older, is_sure, offset, changed, .. } = &mut self.file;
        let find = |older: &Option<Older>| older.as_ref()?.offset_of(slice, *offset);
        // Only a file with more than this chunk has any use for an older version.
        let is_longer = slice.len as usize >= FileStart::LEN || !changed.is_empty();
        if !*is_sure && is_longer && find(older).is_none() {
            *older = self.older.holding(slice).or(older.take());
        }
        let at = find(older);
        let anchor =
            at.map(|old| Anchor { new: *offset + u64::from(slice.len), old: old + u64::from(slice.len) });
        *is_sure |= at.is_some();
        self.end_run(at);
        self.file.older.as_mut().zip(anchor).into_iter().for_each(|(older, anchor)| older.anchor(anchor));
    }

    /// Makes a run of the changed chunks so far. `next` is the older offset of what follows them.
    fn end_run(&mut self, next: Option<u64>) {
        let (chunks, file) = (std::mem::take(&mut self.file.changed), &mut self.file);
        let Some((class, claim)) = file.class.clone().filter(|_| !chunks.is_empty()) else { return };
        if file.older.is_none() && !std::mem::replace(&mut file.has_guessed, true) {
            file.older = self.older.named_like(&file.path);
        }
        file.runs += 1;
        let (offset, is_hopeful) =
            (file.offset - len_of(&chunks) as u64, file.in_vain < HOPELESS || file.runs % RETRY == 0);
        let around =
            file.older.as_ref().filter(|_| is_hopeful).map(|older| older.around(offset..file.offset, next));
        let Some(around) = around.filter(|around| around.iter().any(|slices| !slices.is_empty())) else {
            for step in self.steps.iter_mut().rev().take(chunks.len()) {
                if let Step::New(.., fate) = step {
                    *fate = Some(Fate::Plain);
                }
            }
            return;
        };
        if self.open.class != class {
            self.start_trial();
        }
        if self.open.runs.is_empty() {
            (self.open.class, self.open.since) = (class, self.received);
        }
        self.open.file = self.file.number;
        self.open.runs.push(Run { chunks, offset, claim, around });
        if self.open.runs.iter().map(|run| len_of(&run.chunks) + 256).sum::<usize>() >= TRIAL {
            self.start_trial();
        }
    }

    fn start_trial(&mut self) {
        let (runs, class, trials) =
            (std::mem::take(&mut self.open.runs), self.open.class, self.trials.clone());
        if !runs.is_empty() {
            self.started.push_back((self.pool.submit(move || trials.run(&runs, class)), self.open.file));
        }
    }

    fn window(&self) -> u64 {
        WINDOW.0.min(self.trials.plan.memory / 8)
    }

    /// The step whose turn it is, if the window is full or `all` are to leave.
    pub fn pop(&mut self, all: bool) -> Result<Option<Step>> {
        let is_full = self.held > self.window() || self.steps.len() > WINDOW.1;
        if matches!(self.steps.front(), Some(Step::New(.., None))) {
            if !all && !is_full {
                return Ok(None);
            }
            self.await_fates()?;
        }
        let mut step = self.steps.pop_front();
        if let Some(Step::New(chunk, _, fate)) = &mut step {
            *fate = fate.take().or_else(|| self.fates.pop_front());
            self.prints.remove(&chunk.print);
        }
        if let Some(Step::New(chunk, ..) | Step::Known(chunk, ..)) = &step {
            self.held -= u64::from(chunk.len);
        }
        Ok(step)
    }

    /// Sees to it that the first step has a fate, its own or the next in `fates`.
    fn await_fates(&mut self) -> Result<()> {
        if !self.fates.is_empty() {
            return Ok(());
        }
        if self.started.is_empty() && self.open.runs.is_empty() {
            self.end_run(None);
        }
        if self.started.is_empty() {
            self.start_trial();
        }
        let Some((ticket, file)) = self.started.pop_front() else { return Ok(()) };
        let Outcome { fates, found } = ticket.wait()?;
        if file == self.file.number {
            let is_in_vain = fates.iter().all(|fate| matches!(fate, Fate::Plain));
            self.file.in_vain = if is_in_vain { self.file.in_vain + fates.len() } else { 0 };
            self.file.older.as_mut().zip(found).into_iter().for_each(|(older, found)| older.learn(found));
        }
        self.fates = fates.into();
        Ok(())
    }
}
