//! Where an archive's records are, state by state: from its indexes, or else from a scan.

use std::collections::{HashMap, HashSet};

use super::reader::{Reader, about};
use super::scan::{Located, Scanner, Step};
use crate::format::BlockId;
use crate::format::bytes::Cursor;
use crate::format::index::{Note, Row};
use crate::format::record::{ArchiveId, FileHeader, Kind};
use crate::format::state::{Begin, End};
use crate::{Error, ErrorKind, Result, escape};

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
    fn of(at: &Located) -> Self {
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
    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Place> {
        self.places.iter().filter(move |place| place.row.kind == kind)
    }

    fn refuse(&mut self, error: Error, damage: &mut Vec<Error>) {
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

    fn from_indexes(reader: &Reader) -> Option<Self> {
        let source = &reader.source;
        let id = FileHeader::parse(&source.bytes(0, FileHeader::LEN).ok()?).ok()??.id;
        let in_place = |offset, kind| {
            let at = Located::at(source, offset).ok()??;
            (at.shift() == 0 && at.header.kind() == kind && at.header.slot().id == id).then_some(at)
        };
        let (mut states, mut offset) = (Vec::new(), source.size()?.checked_sub(End::SIZE)?);
        while offset != 0 || states.is_empty() {
            let at = in_place(offset, Kind::END)?;
            let end = End::parse(&reader.locate(&Place::of(&at)).ok()?.head).ok()?;
            let index = in_place(end.index.get(), Kind::INDEX)
                .filter(|index| index.header.next() == at.header.slot())?;
            let rows = reader.index(&Place::of(&index)).ok()?;
            let places: Vec<_> =
                rows.into_iter().map(|row| Place { position: row.offset, row, id, found: true }).collect();
            offset = end.previous.get();
            let start = if offset == 0 { FileHeader::LEN } else { offset.checked_add(End::SIZE)? };
            let first =
                places.first().filter(|first| first.row.kind == Kind::BEGIN && first.position == start)?;
            let begin = Begin::parse(&reader.locate(first).ok()?.head).ok()?;
            places.iter().try_for_each(|place| place.row.kind.understood()).ok()?;
            let (number, index) = (at.header.slot().state, Some(Place::of(&index)));
            states.push(State { number, begin, places, index, end: Some((at, end)), ..State::default() });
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

/// A scan that builds a [`Layout`] as it goes.
pub struct Survey<'a> {
    reader: &'a Reader,
    scanner: Scanner,
    pub layout: Layout,
    after_gap: bool,
}

impl<'a> Survey<'a> {
    pub fn new(reader: &'a Reader) -> Result<Self> {
        Ok(Self {
            reader,
            scanner: Scanner::new(reader.source.clone())?,
            layout: Layout::default(),
            after_gap: false,
        })
    }

    /// The next record. A pipe holds its bytes until the next call.
    pub fn next(&mut self) -> Result<Option<(Located, Place)>> {
        while let Some(step) = self.scanner.next()? {
            let (error, torn) = match step {
                Step::Record(at) => return Ok(Some((at, self.enter(at)?))),
                Step::Gap(error) => (error, false),
                Step::Tail { error, torn } => (error, torn),
            };
            self.after_gap = !torn;
            self.layout.damage.push(error);
            let open = self.layout.states.last_mut().filter(|state| state.end.is_none());
            self.layout.torn = torn && open.as_ref().is_none_or(|state| !state.has_gap);
            if let Some(state) = open {
                state.has_gap = true;
            }
        }
        Ok(None)
    }

    fn enter(&mut self, at: Located) -> Result<Place> {
        let (mut place, reader) = (Place::of(&at), self.reader);
        let Layout { states, blocks, damage, parity, .. } = &mut self.layout;
        let (kind, number) = (place.row.kind, at.header.slot().state);
        let previous = states.last().map_or(0, |state| state.number);
        let opens = number != previous;
        if opens || states.is_empty() {
            let has_unknown_loss = number - previous > 1;
            states.push(State { number, has_gap: self.after_gap, has_unknown_loss, ..State::default() });
        }
        let state = states.last_mut().expect("a state was just pushed");
        let in_order = match kind {
            Kind::END => state.index.is_some(),
            _ => state.index.is_none() && opens == (kind == Kind::BEGIN),
        };
        if !std::mem::take(&mut self.after_gap) && !in_order {
            damage.push(place.about()(Error::damaged("it is out of order")));
        }
        let whole = matches!(kind, Kind::CATALOG | Kind::DECODER | Kind::INDEX);
        let pinned = if whole { at.header.size() } else { at.header.size() - at.header.body_len.get() };
        reader.source.if_pipe(|pipe| pipe.pin(at.position, pinned))?;

        let head = || reader.locate(&Place::of(&at)).map(|record| record.head);
        let outcome = match kind {
            Kind::BEGIN => head().and_then(|head| Begin::parse(&head)).map(|begin| state.begin = begin),
            Kind::END => head().and_then(|head| End::parse(&head)).map(|end| state.end = Some((at, end))),
            Kind::BLOCK => reader.record(at).and_then(|record| {
                let block = BlockId(Cursor(&record.head).varint()?);
                if blocks.contains_key(&block) {
                    return Err(Error::damaged(format!("an earlier record is {block} too")));
                }
                place.row.note = Note::Block(block);
                blocks.insert(block, place.clone());
                Ok(())
            }),
            _ => kind.understood(),
        };
        if let Err(error) = outcome {
            state.refuse(place.about()(error), damage);
        }
        match kind {
            Kind::PARITY => parity.push(at),
            Kind::INDEX => state.index = Some(place.clone()),
            Kind::END => {}
            _ => state.places.push(place.clone()),
        }
        if kind == Kind::DECODER {
            reader.add_decoder(&place);
        }
        Ok(place)
    }

    /// Scans to the end. Where a state's index has survived, it names the records that have not.
    pub fn finish(mut self) -> Result<Layout> {
        while self.next()?.is_some() {}
        let Layout { states, blocks, damage, .. } = &mut self.layout;
        for state in states {
            let rows = state.index.as_ref().map(|index| (index.id, self.reader.index(index)));
            match rows {
                Some((id, Ok(rows))) if state.has_gap => name_the_lost(state, blocks, id, rows),
                Some((_, Ok(_))) => {}
                Some((_, Err(error))) => {
                    state.has_unknown_loss |= state.has_gap;
                    state.refuse(error, damage);
                }
                None => state.has_unknown_loss |= state.has_gap,
            }
        }
        Ok(self.layout)
    }
}

fn name_the_lost(state: &mut State, blocks: &mut HashMap<BlockId, Place>, id: ArchiveId, rows: Vec<Row>) {
    let found: HashSet<_> = state.places.iter().map(|place| place.row.offset).collect();
    for row in rows.into_iter().filter(|row| !found.contains(&row.offset)) {
        let place = Place { position: row.offset, row, id, found: false };
        if let Note::Block(block) = place.row.note {
            blocks.entry(block).or_insert_with(|| place.clone());
        }
        if let Err(error) = place.row.kind.understood() {
            state.unreadable.get_or_insert(error);
        }
        state.places.push(place);
    }
    state.places.sort_by_key(|place| place.row.offset);
}
