//! A scan that builds a layout as it goes, and names lost records by the indexes that survive.

use std::collections::HashMap;

use lzar_base::{BlockId, Error, ErrorKind, Result, afford};
use lzar_format::index::{Note, Row};
use lzar_format::{ArchiveId, Kind};
use lzar_store::{Pipe, Prefetch};

use super::scan::{Scanned, Scanner};
use super::states::{Layout, State};
use crate::read::record::{Located, Place, RECORD_MEMORY, Reader};

pub struct Survey<'a> {
    reader: &'a Reader,
    scanner: Scanner,
    pub layout: Layout,
    after_gap: bool,
    records: u64,
    /// A remote archive is fetched whole, since a request for each header would take longer.
    prefetch: Option<Prefetch>,
}

impl<'a> Survey<'a> {
    pub fn new(reader: &'a Reader) -> Result<Self> {
        let prefetch = reader.source.prefetch(std::iter::once(0..u64::MAX), reader.ceiling);
        let scanner = Scanner::new(reader.source.clone())?;
        let layout = Layout { damage: reader.source.medium().missing.clone(), ..Layout::default() };
        Ok(Self { reader, scanner, layout, after_gap: false, records: 0, prefetch })
    }

    /// The next record. A pipe holds its bytes until the next call.
    pub fn next_record(&mut self) -> Result<Option<(Located, Place)>> {
        while let Some(step) = self.scanner.next()? {
            let (error, torn) = match step {
                Scanned::Record(at) => return Ok(Some((at, self.enter(at)?))),
                Scanned::Gap(error) => (error, false),
                Scanned::Torn(error) => (error, true),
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

    /// Fails once the layout, with `more` records, would outgrow the memory.
    fn count(&mut self, more: usize) -> Result<()> {
        self.records += more as u64;
        let others = 2 * (self.layout.damage.len() + self.layout.states.len()) as u64;
        afford("the list of records", (self.records + others) * RECORD_MEMORY, self.reader.ceiling)
    }

    fn enter(&mut self, at: Located) -> Result<Place> {
        self.count(1)?;
        let (mut place, reader) = (Place::of(&at), self.reader);
        let kind = place.row.kind;
        self.follow_order(&place, at.header.slot().state);
        let whole = kind.is_a_table() || matches!(kind, Kind::KEYS | Kind::SIGNATURE);
        let pinned = if whole { at.header.size() } else { at.header.size() - at.header.body_len.get() };
        reader.source.if_pipe(|pipe| pipe.pin(at.position, pinned))?;
        if let Some(prefetch) = &self.prefetch {
            prefetch.skip_to(at.position);
            whole.then(|| reader.read_ahead(place.range())).transpose()?;
        }

        let Layout { states, blocks, damage, parity, .. } = &mut self.layout;
        let state = states.last_mut().expect("every record has opened or joined a state");
        state.link = state.link.or((kind == Kind::BEGIN).then(|| at.header.slot().link));
        let outcome = match kind {
            Kind::BEGIN => reader.record(at).and_then(|_| {
                if let Some(lock) = reader.keyring.lock() {
                    state.unreadable = Some(lock.clone());
                    return Ok(());
                }
                reader
                    .begin(&place)
                    .map(|(begin, head)| (state.begin, state.begin_head) = (begin, Some(head)))
            }),
            Kind::END => {
                reader.locate(&place).and_then(|record| record.end()).map(|end| state.end = Some((at, end)))
            }
            Kind::BLOCK => reader.record(at).and_then(|record| {
                place.row.base = record.packed().ok().and_then(|packed| Some(packed.block_base()?.block));
                number(&mut place, record.block()?, blocks)
            }),
            _ => reader.understands(kind),
        };
        reader.keyring.refusal()?;
        // If the archive is cut short inside this record, the scanner reports that. Do not report it twice.
        if let Err(error) = outcome
            && reader.source.reaches(at.end())?
        {
            if error.kind() == ErrorKind::Io {
                return Err(error);
            }
            state.refuse(place.about()(error), damage);
        }
        // Keep the rest of a pipe: a damaged begin record may have said that extents point back, or
        // that there is parity.
        if !damage.is_empty() {
            reader.source.if_pipe(Pipe::keep)?;
        }
        match kind {
            Kind::PARITY => parity.push(at),
            Kind::INDEX => state.index = Some(place.clone()),
            Kind::END => {}
            _ => state.places.push(place.clone()),
        }
        match kind {
            Kind::DECODER => reader.add_decoder(&place),
            Kind::CATALOG => reader.add_catalog(&place),
            _ => {}
        }
        Ok(place)
    }

    /// Opens state `number` if this is the first of its records, and checks that the record may come next.
    fn follow_order(&mut self, place: &Place, number: u32) {
        let (states, after_gap) = (&mut self.layout.states, std::mem::take(&mut self.after_gap));
        let previous = states.last().map_or(0, |state| state.number);
        let opens = number != previous;
        if opens || states.is_empty() {
            let has_unknown_loss = number - previous > 1;
            states.push(State { number, has_gap: after_gap, has_unknown_loss, ..State::default() });
        }
        let indexed = states.last().is_some_and(|state| state.index.is_some());
        let in_order = match place.row.kind {
            Kind::END => indexed,
            kind => !indexed && opens == (kind == Kind::BEGIN),
        };
        if !after_gap && !in_order {
            self.layout.damage.push(place.about()(Error::damaged("it is out of order")));
        }
    }

    /// Scans to the end. Where a state's index has survived, it names the records that have not.
    pub fn finish(mut self) -> Result<Layout> {
        while self.next_record()?.is_some() {}
        let mut states = std::mem::take(&mut self.layout.states);
        for state in &mut states {
            let is_all_there = |index: &&Place| index.position + index.row.size <= self.reader.source.len();
            if let Some(lock) = self.reader.keyring.lock() {
                state.unreadable.get_or_insert_with(|| lock.clone());
                continue;
            }
            let listed = state.index.as_ref().filter(is_all_there).map(|index| {
                let rows = self.reader.index(index)?;
                self.count(rows.len().saturating_sub(state.places.len())).map(|()| (index.id, rows))
            });
            state.has_unknown_loss |= state.has_gap && !matches!(listed, Some(Ok(_)));
            if self.reader.keyring.unlocked().is_some() && !agrees_with_index(state, &listed) {
                let why = format!(
                    "state {} is refused: its records are not those that its index lists",
                    state.number
                );
                state.unreadable.get_or_insert(Error::refused(why));
            }
            match listed {
                Some(Ok((id, rows))) => {
                    let opens_blocks = self.reader.keyring.may_read_blocks().is_ok();
                    learn(state, &mut self.layout.blocks, (id, rows), opens_blocks)
                }
                Some(Err(error)) if error.kind() == ErrorKind::Io => return Err(error),
                Some(Err(error)) => state.refuse(error, &mut self.layout.damage),
                None => {}
            }
        }
        Ok(Layout { states, ..self.layout })
    }
}

/// Whether the scan has met every record that the state's index lists, apart from those that damage can explain.
fn agrees_with_index(state: &State, listed: &Option<Result<(ArchiveId, Vec<Row>)>>) -> bool {
    let is_met = |row: &Row| match state.places.binary_search_by_key(&row.offset, |place| place.row.offset) {
        Ok(at) => (state.places[at].row.kind, state.places[at].row.size) == (row.kind, row.size),
        Err(_) => state.has_gap,
    };
    match listed {
        Some(Ok((_, rows))) => rows.iter().all(is_met),
        Some(Err(_)) => true,
        None => state.has_gap || state.end.is_none(),
    }
}

/// Registers the block at `place` under the number from its head. Fails if an earlier block has that number.
fn number(place: &mut Place, block: BlockId, blocks: &mut HashMap<BlockId, Place>) -> Result<()> {
    if blocks.contains_key(&block) {
        return Err(Error::damaged(format!("an earlier record is {block} too")));
    }
    place.row.note = Note::Block(block);
    blocks.insert(block, place.clone());
    Ok(())
}

/// Completes a scanned state from its index: adds each catalog's summary, and a place for each lost record. If the
/// key does not open the heads of blocks, it adds their bases too.
fn learn(
    state: &mut State,
    blocks: &mut HashMap<BlockId, Place>,
    (id, rows): (ArchiveId, Vec<Row>),
    opens_blocks: bool,
) {
    let met = state.places.len();
    for row in rows {
        match state.places[..met].binary_search_by_key(&row.offset, |place| place.row.offset) {
            Ok(at) if row.kind == Kind::CATALOG && state.places[at].row.kind == row.kind => {
                state.places[at].row.note = row.note;
            }
            Ok(at) if !opens_blocks && let Note::Block(block) = row.note => {
                state.places[at].row.base = row.base;
                blocks.entry(block).and_modify(|place| place.row.base = row.base);
            }
            Err(_) if state.has_gap => {
                let place =
                    Place { position: row.offset, row, id, state: state.number, found: false, object: None };
                if let Note::Block(block) = place.row.note {
                    blocks.entry(block).or_insert_with(|| place.clone());
                }
                state.unreadable = state.unreadable.take().or(place.row.kind.understood().err());
                state.places.push(place);
            }
            _ => {}
        }
    }
    state.places.sort_by_key(|place| place.row.offset);
}
