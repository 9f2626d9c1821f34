//! Which earlier blocks are damaged. No new entry may point into those, so their content is stored again.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use lzar_base::work::Buffer;
use lzar_base::{Advice, BlockId, Entry, Error, ErrorKind, Events, Result, lock};
use lzar_format::Kind;

use crate::read::Archive;
use crate::read::memory::{KnownDamage, Turn};
use crate::read::record::Place;

/// Each backup checks its share of a local archive's blocks, so that this many backups check them all.
const TURNS: u64 = 30;

pub struct Health {
    archive: Archive,
    /// Whether each block that has been checked is sound.
    verdicts: Mutex<HashMap<BlockId, bool>>,
    has_damage: AtomicBool,
    known: Mutex<KnownDamage>,
    events: Events,
}

impl Health {
    pub fn new(archive: &Archive, events: &Events) -> Self {
        let known = KnownDamage::of(archive.id(), archive.location.as_ref(), &archive.reader.options).into();
        let (verdicts, has_damage) = Default::default();
        Self { archive: archive.clone(), verdicts, has_damage, known, events: events.clone() }
    }

    /// Checks a block's stored bytes against their checksum, which takes no key that reads content.
    fn read(&self, place: &Place) -> Result<()> {
        let reader = &self.archive.reader;
        reader.locate(place).and_then(|record| reader.stored_body(&record)).map(drop).map_err(place.about())
    }

    /// Whether the addition cannot go on. It can do without a pack that is cold, or that a prune has just deleted.
    fn is_fatal(&self, error: &Error) -> bool {
        let is_moot = error.is_gone() || error.advice() == Some(Advice::Thaw);
        error.is_failed_read() && !(is_moot && self.archive.survey.is_some())
    }

    /// Whether it is a block of a repository that no pack has, or only a condemned one.
    fn is_withdrawn(&self, block: BlockId) -> bool {
        self.archive.reader.stock().is_some_and(|stock| !stock.is_safe(block))
    }

    /// Notes the outcome of a check. True unless it shows damage.
    fn note(&self, block: BlockId, outcome: &Result<()>) -> bool {
        let is_sound =
            !outcome.as_ref().is_err_and(|it| matches!(it.kind(), ErrorKind::Damaged | ErrorKind::Unsafe));
        if let Some(error) = outcome.as_ref().err().filter(|error| self.is_fatal(error)) {
            self.events.fail(error.clone());
        }
        self.has_damage.fetch_or(!is_sound, SeqCst);
        lock(&self.verdicts).insert(block, is_sound);
        is_sound
    }

    fn remember(&self) {
        let ranges = self.damaged().into_iter().filter_map(|block| self.archive.place_of(block).ok());
        lock(&self.known).replace(ranges.map(|place| self.archive.lasting_range(place)), &self.events);
    }

    /// Notes the outcome of a check, and reports damage as news.
    fn judge(&self, block: BlockId, outcome: Result<()>) -> bool {
        let is_sound = self.note(block, &outcome);
        if let Some(error) = outcome.err().filter(|_| !is_sound) {
            self.events.fail(error.adding("what is still on disk of it is stored again (see `lzar repair`)"));
            self.remember();
        }
        is_sound
    }

    /// Checks the blocks in which this machine has found damage before.
    pub fn check_suspects(&self) -> Result<()> {
        let ranges: Vec<_> = lock(&self.known).ranges().collect();
        let blocks = self.archive.block_places().filter(|_| !ranges.is_empty());
        let overlaps = |place: &Place| {
            let own = self.archive.lasting_range(place);
            ranges.iter().any(|it| it.start < own.end && own.start < it.end)
        };
        for (&block, place) in blocks.filter(|(_, place)| overlaps(place)) {
            self.events.proceed()?;
            let decode = || match self.archive.reader.keyring.may_read_blocks() {
                Ok(()) => self.archive.blocks().get_once(block).map(drop),
                Err(_) => Ok(()),
            };
            self.note(block, &self.read(place).and_then(|()| decode()));
        }
        if self.has_damage.load(SeqCst) {
            self.events
                .warn("the archive is damaged, so some files are stored again; `lzar repair` mends it");
        }
        self.remember();
        Ok(())
    }

    /// Checks the share of the blocks whose turn it is, or with `all`, every block.
    pub fn check_in_turn(&self, all: bool) -> Result<()> {
        if let Some(stock) =
            self.archive.reader.stock().filter(|_| !all && !self.archive.reader.source.is_remote())
        {
            let mut turn = Turn::of("backups", self.archive.location.as_ref(), &self.archive.reader.options)?;
            let blocks =
                stock.of_kind(Kind::BLOCK).map(|block| (stock.key(block), stock.item(block).size, block));
            let due = turn.take(blocks.collect(), 1.0 / TURNS as f64);
            return due
                .into_iter()
                .try_for_each(|it| self.events.proceed().map(|()| _ = self.may_use(it)))
                .map(|()| turn.pass());
        }
        let states = self.archive.finished().iter();
        let turn =
            states.filter(|state| state.begin.is_backup && !state.begin.is_repeat).count() as u64 % TURNS;
        let mut due: Vec<_> =
            self.archive.block_places().filter(|it| all || it.0.0 % TURNS == turn).collect();
        due.sort_unstable_by_key(|(_, place)| place.position);
        due.into_iter().try_for_each(|(&block, _)| self.events.proceed().map(|()| _ = self.may_use(block)))
    }

    /// Whether new entries may point into a block. A local one is checked first, and so is its base.
    pub fn may_use(&self, block: BlockId) -> bool {
        !self.is_withdrawn(block)
            && self.archive.layout().with_its_base(block).all(|block| self.is_sound(block))
    }

    fn is_sound(&self, block: BlockId) -> bool {
        let known = lock(&self.verdicts).get(&block).copied();
        let check = || self.judge(block, self.archive.place_of(block).and_then(|place| self.read(place)));
        known.unwrap_or_else(|| self.archive.reader.source.is_remote() || check())
    }

    /// Decodes a block. If that fails, it reports why and gives `None`.
    pub fn decode(&self, block: BlockId) -> Option<Buffer> {
        // A damaged base is to be reported as itself, and once.
        self.archive.layout().base_of(block).map_or(Some(()), |base| self.get(base).map(drop))?;
        self.reported(block, || self.archive.blocks().get_once(block))
    }

    /// Like [`Self::decode`], for a block that may be wanted again.
    pub fn get(&self, block: BlockId) -> Option<Arc<Buffer>> {
        self.reported(block, || self.archive.blocks().get(block))
    }

    fn reported<T>(&self, block: BlockId, decode: impl FnOnce() -> Result<T>) -> Option<T> {
        if lock(&self.verdicts).get(&block) == Some(&false) {
            return None;
        }
        let report = |error: Error| match error.kind() {
            ErrorKind::Damaged => _ = self.judge(block, Err(error)),
            _ if self.is_fatal(&error) => self.events.fail(error),
            _ => self.events.note(format_args!("content may be stored again: {error}")),
        };
        decode().map_err(report).ok()
    }

    /// The blocks that are known to be damaged so far.
    pub fn damaged(&self) -> HashSet<BlockId> {
        let blocks = self.archive.block_places().filter(|_| self.has_damage.load(SeqCst));
        let found = lock(&self.verdicts)
            .iter()
            .filter(|(_, is_sound)| !**is_sound)
            .map(|(block, _)| *block)
            .collect::<Vec<_>>();
        blocks.map(|(block, _)| *block).filter(|&block| self.is_lost(block)).chain(found).collect()
    }

    fn is_lost(&self, block: BlockId) -> bool {
        self.archive
            .layout()
            .with_its_base(block)
            .any(|block| lock(&self.verdicts).get(&block) == Some(&false))
    }

    /// Whether some of an entry's content is known to be damaged.
    pub fn is_hurt(&self, entry: &Entry) -> bool {
        let has_damage = self.has_damage.load(SeqCst);
        entry.slices().any(|it| self.is_withdrawn(it.block) || (has_damage && self.is_lost(it.block)))
    }
}
