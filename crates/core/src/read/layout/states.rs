//! Where an archive's records are, state by state.

use std::collections::HashMap;
use std::sync::Arc;

use lzar_base::text::show_date;
use lzar_base::{BlockId, Error, ErrorKind, Hash, Optional, Result};
use lzar_format::history::{self, Catalogs, Recap};
use lzar_format::index::Note;
use lzar_format::repository::{Name, ObjectName, Section};
use lzar_format::{Begin, Catalog, End, Kind, RecordHeader, Standing};

use super::by_index::from_indexes;
use super::naming;
use super::survey::Survey;
use crate::read::record::{Located, Place, Reader};
use crate::repository::Stock;

#[derive(Clone, Default)]
pub struct State {
    pub number: u32,
    pub begin: Begin,
    /// The head of its begin record. If it is `None`, `begin` holds only defaults.
    pub begin_head: Option<Box<[u8]>>,
    /// The link of its begin record, if known.
    pub link: Option<u32>,
    /// Its records from the begin record up to the index, without parity. A state known from a history lacks some.
    pub places: Vec<Place>,
    pub index: Option<Place>,
    pub end: Option<(Located, End)>,
    /// Set if the state is known only from a later state's history. It then has no `index` and no `end`.
    pub summed_up: Option<SummedUp>,
    /// Whether records of it, or just before it, may be lost.
    pub has_gap: bool,
    /// Whether catalogs may be lost that no index names.
    pub has_unknown_loss: bool,
    /// Why neither it nor any later state can be read: an unknown feature, a missing key, or a refusal.
    pub unreadable: Option<Error>,
    /// In a repository, whether a trusted signer has signed it.
    pub is_vouched_for: bool,
}

#[derive(Clone)]
pub struct SummedUp {
    /// The position just past its end record.
    pub ends_at: u64,
    pub catalog_bytes: u64,
    pub catalogs: Catalogs,
    /// The history record that describes the state.
    pub history: Place,
}

impl State {
    /// Whether it is a state of a repository, and so takes nothing from those before it.
    pub fn stands_alone(&self) -> bool {
        self.begin.object.is_some()
    }

    /// Its object, if it [stands alone](Self::stands_alone).
    pub fn object(&self) -> ObjectName {
        ObjectName { section: Section::States, name: self.begin.object.unwrap_or_default() }
    }

    pub fn standing(&self) -> Standing {
        self.begin.standing.unwrap_or_default()
    }

    /// What its copies have in common: the identity that it records, or else the start of its digest.
    pub fn identity(&self, reader: &Reader) -> Result<Option<Name>> {
        match self.begin.identity {
            None => Ok(self.digest(reader)?.and_then(|digest| digest.first_chunk().copied()).map(Name)),
            recorded => Ok(recorded),
        }
    }

    /// The position just past its end record.
    pub fn ends_at(&self) -> Option<u64> {
        self.end.map(|(at, _)| at.end()).or(self.summed_up.as_ref().map(|recap| recap.ends_at))
    }

    /// Its digest, unless its end record is lost. That takes a read if the state is known only from a history.
    /// In a repository, [its identity and its rank](digest_in_repository) take the place of that.
    pub fn digest(&self, reader: &Reader) -> Result<Option<Hash>> {
        if self.stands_alone() {
            return Ok(Some(digest_in_repository(&self.begin)));
        }
        let position =
            self.ends_at().and_then(|end| end.checked_sub(End::SIZE)).filter(|_| self.end.is_none());
        let fetched = match position.map_or(Ok(None), |position| Located::at(&reader.source, position))? {
            Some(at) => reader.locate(&Place::of(&at)).and_then(|record| record.end()).optional()?,
            None => None,
        };
        Ok(self.end.map(|(_, end)| end).or(fetched).map(|end| end.digest))
    }

    pub fn catalog_bytes(&self) -> u64 {
        let stored = || self.of_kind(Kind::CATALOG).map(|place| place.row.size).sum();
        self.summed_up.as_ref().map_or_else(stored, |recap| recap.catalog_bytes)
    }

    /// Where its entries are to be found.
    pub fn catalogs(&self) -> &Catalogs {
        self.summed_up.as_ref().map_or(&Catalogs::Listed, |recap| &recap.catalogs)
    }

    /// The catalog into which a history has merged this state and the `MergedLater` states before it, if there is one.
    pub fn merged_catalog(&self) -> Option<Result<Catalog>> {
        let Some(SummedUp { catalogs: Catalogs::Merged(bytes), history, .. }) = &self.summed_up else {
            return None;
        };
        Some(Catalog::parse(bytes).map_err(history.about()))
    }

    /// The recap that a history should hold for this state. `start` is the offset where the previous state ends.
    pub fn recap(&self, start: u64, catalogs: Catalogs) -> Option<Recap> {
        let rows = self.places.iter().map(|place| &place.row);
        let rows = rows.filter(|row| history::repeats(row.kind, &catalogs)).cloned().collect();
        let (begin, bytes) = (self.begin_head.clone()?, start..self.ends_at()?);
        Some(Recap { begin, link: self.link, bytes, catalog_bytes: self.catalog_bytes(), rows, catalogs })
    }

    /// Its number and its date, for a message.
    pub fn describe(&self) -> String {
        let date = self.begin.date.map(|date| format!(" of {}", show_date(date)));
        format!("state {}{}", self.number, date.unwrap_or_default())
    }

    /// The blocks that have a hash list, each with the place of that list.
    pub fn hash_lists(&self) -> impl Iterator<Item = (BlockId, &Place)> {
        self.places.array_windows().filter_map(|[list, next]| match next.row.note {
            Note::Block(block) if list.row.kind == Kind::HASHES => Some((block, list)),
            _ => None,
        })
    }

    pub fn of_kind(&self, kind: Kind) -> impl DoubleEndedIterator<Item = &Place> {
        self.places.iter().filter(move |place| place.row.kind == kind)
    }

    pub(super) fn refuse(&mut self, error: Error, damage: &mut Vec<Error>) {
        if error.kind() == ErrorKind::Damaged {
            damage.push(error);
        } else {
            self.unreadable.get_or_insert(error);
        }
    }
}

/// A state's identity, then its rank, then zeros.
pub fn digest_in_repository(begin: &Begin) -> Hash {
    let mut digest = [0; 32];
    digest[..16].copy_from_slice(&begin.identity.unwrap_or_default().0);
    digest[16..24].copy_from_slice(&begin.standing.unwrap_or_default().rank.get().to_be_bytes());
    digest
}

#[derive(Clone, Default)]
pub struct Layout {
    pub states: Vec<State>,
    pub blocks: HashMap<BlockId, Place>,
    /// What was found wrong on the way.
    pub damage: Vec<Error>,
    /// Whether the archive is merely cut short: its last records form an unbroken chain, and then the bytes stop.
    pub torn: bool,
    /// The parity records. Only a scan fills this.
    pub parity: Vec<Located>,
    /// How many states a trusted signature vouches for, and the hash of its statement.
    pub vouched: (usize, Hash),
    /// What the packs hold, if it is a repository.
    pub stock: Option<Arc<Stock>>,
}

impl Layout {
    /// By the indexes, or else by a scan. If an index is unusable, its error is dropped: the scan meets the same fault.
    pub fn of(reader: &Reader) -> Result<Self> {
        let scan = || {
            reader.keyring.refusal().map(|()| reader.keyring.forget_tags())?;
            reader
                .keyring
                .lock()
                .map_or_else(|| Survey::new(reader)?.finish(), |why| Ok(Self::locked(why.clone())))
        };
        from_indexes(reader)?.map_or_else(scan, Ok)
    }

    /// The blocks that have a hash list or a chunk table, each with the place that [`Reader::hash_list`] takes.
    pub fn hash_lists(&self) -> Vec<(BlockId, Place)> {
        let Some(stock) = &self.stock else {
            return self
                .finished()
                .iter()
                .flat_map(State::hash_lists)
                .map(|(block, it)| (block, it.clone()))
                .collect();
        };
        let listed = |block| Some((block, stock.place_of_table(block)?));
        let mut lists = Vec::from_iter(stock.of_kind(Kind::BLOCK).filter_map(listed));
        lists.sort_by_key(|(_, place)| place.position);
        lists
    }

    /// The layout of a sealed archive in which no record can be opened, for the reason `why`.
    pub fn locked(why: Error) -> Self {
        Self {
            states: vec![State { number: 1, unreadable: Some(why), ..State::default() }],
            ..Self::default()
        }
    }

    /// The records of one kind in the finished states.
    pub fn of_kind(&self, kind: Kind) -> impl DoubleEndedIterator<Item = &Place> {
        self.finished().iter().flat_map(move |state| state.of_kind(kind))
    }

    pub fn is_signed(&self) -> bool {
        self.of_kind(Kind::SIGNATURE).next().is_some()
    }

    pub fn block(&self, block: BlockId) -> Result<&Place> {
        self.blocks.get(&block).ok_or_else(|| match self.stock {
            Some(_) => Error::damaged("a pack that it needs is missing"),
            None => Error::damaged(format!("{block} is missing")),
        })
    }

    /// The block that holds a block's base, as far as the rows say.
    pub fn base_of(&self, block: BlockId) -> Option<BlockId> {
        self.blocks.get(&block)?.row.base
    }

    /// The block that holds the base of `block`, if there is one, and then `block`.
    pub fn with_its_base(&self, block: BlockId) -> impl Iterator<Item = BlockId> + use<> {
        self.base_of(block).into_iter().chain([block])
    }

    /// Where the last end record ends, if no record follows it.
    pub fn tail(&self) -> Option<u64> {
        self.states.last()?.ends_at()
    }

    /// Whether the bytes after the last end record start like a state, or are long enough to have been a state. `len`
    /// is the archive's length.
    pub fn tail_may_be_a_state(&self, len: u64) -> bool {
        let tail = self.tail().map_or(0, |start| len.saturating_sub(start));
        tail >= 2 * RecordHeader::LEN + End::SIZE || (tail > 0 && self.torn)
    }

    /// What to tell the user, if the archive ends in an addition that was not finished.
    pub fn unfinished(&self) -> Option<String> {
        let (whole, last) = (self.finished().last()?.number, self.states.get(self.finished().len())?.number);
        Some(format!(
            "the addition of state {last} was not finished; state {whole} is whole, and is the last"
        ))
    }

    /// All states but an unfinished last one. The first state is always included, even if it is unfinished.
    pub fn finished(&self) -> &[State] {
        match &self.states[..] {
            [earlier @ .., last] if !earlier.is_empty() && self.torn && last.end.is_none() => earlier,
            all => all,
        }
    }

    /// The states up to the one that `name` names, or up to the last finished one.
    pub fn up_to(&self, name: Option<&str>) -> Result<&[State]> {
        let states = match name {
            None => self.finished(),
            Some(name) => {
                let first = self.states.get(..1).unwrap_or_default();
                if !first.iter().all(State::stands_alone) {
                    readable(first)?;
                }
                let states: Vec<_> = self.states.iter().map(|state| (state.number, &state.begin)).collect();
                let kind = if self.damage.is_empty() { ErrorKind::NotFound } else { ErrorKind::Damaged };
                let at = naming::position(&states, self.finished().len(), name)
                    .map_err(|why| Error::new(kind, why))?;
                &self.states[..=at]
            }
        };
        readable(states)
    }
}

/// Those of `states` that the last one's entries come from.
pub fn bearing_on_last(states: &[State]) -> &[State] {
    &states[if states.last().is_some_and(State::stands_alone) { states.len() - 1 } else { 0 }..]
}

/// Fails if the last of `states` cannot be read.
pub fn readable(states: &[State]) -> Result<&[State]> {
    bearing_on_last(states).iter().find_map(|state| state.unreadable.clone()).map_or(Ok(states), Err)
}

/// Whether the last of `states` holds the entire contents of one directory. States before the latest backup do not
/// count, since a backup inherits nothing from them.
pub fn covers_a_directory(states: &[State]) -> bool {
    let since = states.iter().rposition(|state| state.begin.is_backup || state.stands_alone()).unwrap_or(0);
    states[since..].iter().any(|state| state.begin.whole_directory)
}
