//! Where an archive's records are, state by state: from its indexes, or else from a survey.

use std::collections::HashMap;

use super::reader::{Reader, about};
use super::scan::Located;
pub use super::survey::Survey;
use crate::format::BlockId;
use crate::format::index::{Note, Row};
use crate::format::record::{ArchiveId, FileHeader, Kind, RecordHeader};
use crate::format::state::{Begin, End};
use crate::{Error, ErrorKind, Result, escape};

/// What a layout takes for each record, roughly.
pub const RECORD_MEMORY: u64 = 256;

/// Where one record should be.
#[derive(Clone, Debug)]
pub struct Place {
    pub row: Row,
    pub id: ArchiveId,
    /// Its offset, unless bytes were inserted or deleted before it.
    pub position: u64,
    /// False if an index lists it but the scan did not meet it.
    pub found: bool,
}

impl Place {
    pub fn of(at: &Located) -> Self {
        let slot = at.header.slot();
        let row =
            Row { kind: at.header.kind(), offset: slot.offset, size: at.header.size(), note: Note::None };
        Self { row, id: slot.id, position: at.position, found: true }
    }

    pub fn about(&self) -> impl Fn(Error) -> Error + use<> {
        about(self.row.kind, &self.row.note, self.position)
    }
}

#[derive(Default)]
pub struct State {
    pub number: u32,
    pub begin: Begin,
    /// False if `begin` is a default, since its record is lost.
    pub has_begin: bool,
    /// Its records from the begin record up to the index, parity apart.
    pub places: Vec<Place>,
    pub index: Option<Place>,
    pub end: Option<(Located, End)>,
    /// Whether records of it, or just before it, may be lost.
    pub has_gap: bool,
    /// Whether catalogs may be lost that no index names.
    pub has_unknown_loss: bool,
    /// Why this version cannot read it, nor any state after it.
    pub unreadable: Option<Error>,
}

impl State {
    /// The state whose end record is at `offset`, if that, its index and its begin record are sound.
    fn from_index(reader: &Reader, id: ArchiveId, offset: u64) -> Option<Self> {
        let in_place = |offset, kind| {
            let at = Located::at(&reader.source, offset).ok()??;
            (at.shift() == 0 && at.header.kind() == kind && at.header.slot().id == id).then_some(at)
        };
        let at = in_place(offset, Kind::END)?;
        let end = End::parse(&reader.locate(&Place::of(&at)).ok()?.head).ok()?;
        let index =
            in_place(end.index.get(), Kind::INDEX).filter(|it| it.header.next() == at.header.slot())?;
        let rows = reader.index(&Place::of(&index)).ok()?;
        rows.iter().try_for_each(|row| row.kind.understood()).ok()?;
        let places: Vec<_> =
            rows.into_iter().map(|row| Place { position: row.offset, row, id, found: true }).collect();
        let start = match end.previous.get() {
            0 => FileHeader::LEN,
            previous => previous.checked_add(End::SIZE)?,
        };
        let first =
            places.first().filter(|first| first.row.kind == Kind::BEGIN && first.position == start)?;
        let begin = Begin::parse(&reader.locate(first).ok()?.head).ok()?;
        let (number, index) = (at.header.slot().state, Some(Place::of(&index)));
        Some(Self { number, begin, has_begin: true, places, index, end: Some((at, end)), ..Self::default() })
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Place> {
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

#[derive(Default)]
pub struct Layout {
    pub states: Vec<State>,
    pub blocks: HashMap<BlockId, Place>,
    /// What was found wrong on the way.
    pub damage: Vec<Error>,
    /// Whether the archive just stops, after an unbroken chain of records.
    pub torn: bool,
    /// Only a scan fills this.
    pub parity: Vec<Located>,
}

impl Layout {
    pub fn read(reader: &Reader) -> Result<Self> {
        // Whatever is wrong with the index, the scan finds it again and says so.
        match Self::from_indexes(reader) {
            Some(layout) => Ok(layout),
            None => Survey::new(reader)?.finish(),
        }
    }

    pub fn from_indexes(reader: &Reader) -> Option<Self> {
        let source = &reader.source;
        let id = FileHeader::parse(&source.bytes(0, FileHeader::LEN).ok()?).ok()??.id;
        let (mut states, mut offset) = (Vec::new(), source.size()?.checked_sub(End::SIZE)?);
        while offset != 0 || states.is_empty() {
            let state = State::from_index(reader, id, offset)?;
            offset = state.end?.1.previous.get();
            states.push(state);
        }
        states.reverse();
        states.iter().zip(1..).all(|(state, number)| state.number == number).then_some(())?;
        let mut layout = Self { states, ..Self::default() };
        for place in layout.states.iter().flat_map(|state| &state.places) {
            match place.row.note {
                Note::Block(block) if layout.blocks.insert(block, place.clone()).is_some() => return None,
                _ if place.row.kind == Kind::DECODER => reader.add_decoder(place),
                _ => {}
            }
        }
        Some(layout)
    }

    pub fn block(&self, block: BlockId) -> Result<&Place> {
        self.blocks.get(&block).ok_or_else(|| Error::damaged(format!("{block} is missing")))
    }

    /// Where the last end record ends, if no record follows it.
    pub fn tail(&self) -> Option<u64> {
        Some(self.states.last()?.end?.0.end())
    }

    /// Whether what follows the last end record, up to `len`, starts like a state or is long enough
    /// to have been one.
    pub fn tail_may_be_a_state(&self, len: u64) -> bool {
        let tail = self.tail().map_or(0, |start| len.saturating_sub(start));
        tail >= 2 * RecordHeader::LEN + End::SIZE || (tail > 0 && self.torn)
    }

    /// The last finished state, and the addition after it that was not.
    pub fn unfinished(&self) -> Option<(u32, u32)> {
        Some((self.finished().last()?.number, self.states.get(self.finished().len())?.number))
    }

    /// The states that were finished, or the first one however much of it there is.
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
                let numbered = self.states.iter().position(|state| name.parse() == Ok(state.number));
                let labelled =
                    || self.states.iter().rposition(|state| state.begin.label.as_deref() == Some(name));
                let at = numbered.or_else(labelled).ok_or_else(|| {
                    let kind = if self.damage.is_empty() { ErrorKind::NotFound } else { ErrorKind::Damaged };
                    let (name, last) =
                        (escape(name.as_bytes()), self.states.last().map_or(0, |state| state.number));
                    Error::new(kind, format!("no state '{name}' is to be found; the last is state {last}"))
                })?;
                &self.states[..=at]
            }
        };
        states.iter().find_map(|state| state.unreadable.clone()).map_or(Ok(states), Err)
    }
}
