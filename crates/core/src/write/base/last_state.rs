//! The state that an addition builds on.

use std::sync::Arc;

use lzar_base::{BlockId, Error, Events, Hash, Optional, Result, hash};
use lzar_format::{Fidelity, Kind, Losses};

use super::health::Health;
use super::tree::Tree;
use super::trusted::Trusted;
use crate::read::Archive;
use crate::read::entries::losses;
use crate::read::layout::State;
use crate::write::record::Anchor;

pub struct Base {
    pub archive: Archive,
    pub entries: Arc<Tree>,
    pub anchor: Anchor,
    pub losses: Losses,
    pub health: Health,
    pub trusted: Trusted,
    /// The events of the addition.
    pub events: Events,
}

impl Base {
    /// Refuses a damaged archive, unless all that is wrong is an addition that was never finished.
    pub fn new(archive: Archive) -> Result<Self> {
        let refuse = |error: Error| error.adding("nothing was added (see `lzar repair`)");
        let (layout, states) = (archive.layout(), archive.finished_and_readable()?);
        let torn = layout.torn && layout.damage.len() == 1;
        let end = states.last().and_then(|state| state.end).filter(|_| torn || layout.damage.is_empty());
        let Some((at, end)) = end else {
            let why = layout.damage.first().cloned().unwrap_or_else(|| Error::damaged("it has no end"));
            return Err(refuse(why));
        };
        let events = archive.reader.options.events();
        let strict = events.silent();
        let (entries, losses) =
            (Tree::load(&archive, states, &strict)?, losses::in_force(&archive.reader, states)?);
        strict.outcome().map_err(refuse)?;
        let anchor = Anchor { slot: Some(at.header.next()), end: at.position, digest: end.digest };
        let (entries, health) = (entries.into(), Health::new(&archive, &events));
        Ok(Self { archive, entries, anchor, losses, health, trusted: Trusted::default(), events })
    }

    /// What a new state of a repository builds on. Damage to other states does not stop it. A backup inherits nothing.
    pub fn of_repository(archive: Archive, is_backup: bool) -> Result<Self> {
        let (events, mut entries, mut losses) =
            (archive.reader.options.events(), Tree::default(), Losses::default());
        archive.damage().iter().for_each(|damage| events.fail(damage.clone().adding("see `lzar repair`")));
        if !is_backup {
            let (states, strict) = (archive.finished_and_readable()?, events.silent());
            (entries, losses) =
                (Tree::load(&archive, states, &strict)?, losses::in_force(&archive.reader, states)?);
            let damage = archive.damage().first().cloned().map_or_else(|| strict.outcome(), Err);
            damage.map_err(|error| error.adding("nothing was added (see `lzar repair`)"))?;
        }
        let (health, trusted) = (Health::new(&archive, &events), Trusted::default());
        let base = Self {
            archive,
            entries: entries.into(),
            anchor: Anchor::default(),
            losses,
            health,
            trusted,
            events,
        };
        base.archive.finished().last().inspect(|last| base.trusted.vouch_for(&base, last, &base.entries));
        Ok(base)
    }

    /// The bytes of its scope record, for a state that repeats it.
    pub fn scope_record(&self) -> Result<Option<Vec<u8>>> {
        let scope = self.archive.finished().last().map_or(Ok(None), |last| self.archive.scope_of(last))?;
        Ok(scope.and_then(|scope| scope.encode()))
    }

    /// Where the last finished state ends.
    pub(crate) fn len(&self) -> u64 {
        self.anchor.slot.map_or(0, |slot| slot.offset)
    }

    pub fn next_block(&self) -> BlockId {
        let blocks = self.archive.block_places().filter(|(_, place)| place.row.offset < self.len());
        BlockId(blocks.map(|(block, _)| block.0.wrapping_add(1)).max().unwrap_or(0))
    }

    /// Whether no state has had its times clamped.
    pub fn times_are_true(&self) -> bool {
        self.archive.finished().iter().all(|state| state.begin.fidelity() == Fidelity::Exact)
    }

    /// Where the bytes start that no parity covers. A state with parity covers all before it.
    pub fn uncovered(&self) -> u64 {
        let covered = self.archive.finished().iter().rfind(|state| state.begin.recovery > 0);
        covered.and_then(State::ends_at).unwrap_or(0)
    }

    /// `None` for a record that the addition can do without. A failed read also ends the addition, through its events.
    pub fn optional<T>(&self, read: Result<T>) -> Option<T> {
        // A prune may have deleted it since the repository was listed.
        let is_moot = |error: &Error| error.is_gone() && self.archive.survey.is_some();
        read.optional().map_err(|failed| (!is_moot(&failed)).then(|| self.events.fail(failed))).ok().flatten()
    }

    /// The hashes of the sound decoders that it carries.
    pub fn decoders(&self) -> impl Iterator<Item = Hash> {
        let places = self.archive.records(Kind::DECODER);
        places.filter_map(|place| Some(hash(&self.optional(self.archive.reader.content(place))?)))
    }
}
