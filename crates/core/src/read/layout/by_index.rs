//! Finds an archive's states from its end: each end record leads to an index, and each history leads past
//! the states that it sums up.

use std::ops::Range;

use lzar_base::{Error, ErrorKind, Result, afford};
use lzar_format::history::Recap;
use lzar_format::index::{Note, Row};
use lzar_format::{ArchiveId, Begin, End, FileHeader, Kind, RecordHeader};

use super::states::{Layout, State, SummedUp};
use crate::read::record::{Located, Place, RECORD_MEMORY, Reader};

/// What is read at the end of an archive, in the hope that it holds the index.
const TAIL: u64 = 64 << 10;
/// What is read at the start of a state: its begin record, and often its first catalog.
pub const FRONT: u64 = 8 << 10;
/// The least and the most bytes that are read before a state, to get the previous state's index. The amount grows
/// while states are small, so that one read brings many states.
const LOOK_BACK: Range<u64> = 8 << 10..1 << 20;

/// How many bytes are read (after, before) each boundary between two states, when every state will be visited.
const SEAM: (u64, u64) = (1 << 10, 5 << 10);
/// The most boundaries that are fetched ahead. This many fit in the read-ahead memory.
const SEAMS: usize = 2000;
/// How many earlier parts of a series one read may also fetch, once two states in a row have had no history.
const EARLIER_PARTS: usize = 31;

fn unusable() -> Error {
    Error::damaged("the indexes cannot be followed")
}

fn require<T>(found: Option<T>) -> Result<T> {
    found.ok_or_else(unusable)
}

struct Walk<'a> {
    reader: &'a Reader,
    id: ArchiveId,
    look_back: u64,
    /// How many states in a row have had no history.
    unaided: usize,
    uses_histories: bool,
}

impl Walk<'_> {
    /// Makes sure that `needed` has been read. If that takes a read, it also fetches `ahead` bytes after the range and
    /// `look_back` bytes before it.
    fn reach(&mut self, needed: Range<u64>, ahead: u64) -> Result<()> {
        if !self.reader.source.has(needed.clone()) {
            let earlier = if self.unaided < 2 { 0 } else { EARLIER_PARTS };
            let parts = self.reader.source.medium().parts_up_to(needed.start, earlier);
            let start = needed.start.saturating_sub(self.look_back).max(parts.start);
            self.reader.read_ahead(start..needed.end.saturating_add(ahead).min(parts.end))?;
            self.look_back = (2 * self.look_back).min(LOOK_BACK.end);
        }
        Ok(())
    }

    fn located(&self, offset: u64, kind: Kind) -> Result<Located> {
        let at = require(Located::at(&self.reader.source, offset)?)?;
        require((at.shift() == 0 && at.header.kind() == kind && at.header.slot().id == self.id).then_some(at))
    }

    fn places(&self, state: u32, rows: Vec<Row>) -> Result<Vec<Place>> {
        rows.iter().try_for_each(|row| self.reader.understands(row.kind))?;
        let place =
            |row: Row| Place { position: row.offset, row, id: self.id, state, found: true, object: None };
        Ok(rows.into_iter().map(place).collect())
    }

    /// The state that ends at `ends_at`, from its own records.
    fn state(&mut self, ends_at: u64) -> Result<State> {
        let offset = require(ends_at.checked_sub(End::SIZE))?;
        self.reach(offset..ends_at, 0)?;
        let at = self.located(offset, Kind::END)?;
        let end = self.reader.locate(&Place::of(&at))?.end()?;
        let start = match end.previous.get() {
            0 => FileHeader::LEN,
            previous => require(previous.checked_add(End::SIZE).filter(|&start| start < offset))?,
        };
        if ends_at.saturating_sub(start) > TAIL {
            self.look_back = LOOK_BACK.start;
        }
        self.reach(end.index.get()..offset, 0)?;
        let index = self.located(end.index.get(), Kind::INDEX)?;
        require((index.header.next() == at.header.slot()).then_some(()))?;
        let (index, number) = (Place::of(&index), at.header.slot().state);
        let places = self.places(number, self.reader.index(&index)?)?;
        let first =
            require(places.first().filter(|first| first.row.kind == Kind::BEGIN && first.position == start))?;
        self.reach(first.range(), FRONT)?;
        let (begin, head) = self.reader.begin(first)?;
        Ok(State {
            number,
            begin,
            begin_head: Some(head),
            link: Some(self.located(start, Kind::BEGIN)?.header.slot().link),
            places,
            index: Some(index),
            end: Some((at, end)),
            ..State::default()
        })
    }

    /// The states that the history of `state` sums up, and where the first of them starts.
    fn summed_up(&mut self, state: &State) -> Result<(Vec<State>, u64)> {
        let history = require(state.of_kind(Kind::HISTORY).next_back().filter(|_| self.uses_histories))?;
        let recaps = self.reader.history(history, state.number, state.places[0].position)?;
        let (start, first) = (recaps[0].bytes.start, state.number - recaps.len() as u32);
        let recapped = |(recap, number): (Recap, u32)| {
            let Recap { begin, link, bytes, catalog_bytes, rows, catalogs } = recap;
            let summed_up =
                Some(SummedUp { ends_at: bytes.end, catalog_bytes, catalogs, history: history.clone() });
            let (places, begin, begin_head) =
                (self.places(number, rows)?, Begin::parse(&begin)?, Some(begin));
            self.reader.keyring.bind(number, &begin)?;
            Ok(State { number, begin, begin_head, link, places, summed_up, ..State::default() })
        };
        let states = recaps.into_iter().zip(first..).map(recapped).collect::<Result<_>>()?;
        self.look_back = LOOK_BACK.start;
        Ok((states, start))
    }

    /// All states up to the one that ends at `ends_at`.
    fn states(&mut self, mut ends_at: u64) -> Result<Vec<State>> {
        let (mut states, mut records) = (Vec::new(), 0);
        while ends_at != FileHeader::LEN || states.is_empty() {
            let state = self.state(ends_at)?;
            // A history only saves reads. If there is no usable history, the earlier states are visited one by one.
            let summed_up = concluded(self.summed_up(&state))?;
            let (earlier, start) = summed_up.unwrap_or((Vec::new(), state.places[0].position));
            self.unaided = if earlier.is_empty() { self.unaided + 1 } else { 0 };
            records += earlier.iter().chain([&state]).map(|state| state.places.len() as u64 + 2).sum::<u64>();
            afford("the list of records", records * RECORD_MEMORY, self.reader.ceiling)?;
            states.push(state);
            states.extend(earlier.into_iter().rev());
            ends_at = start;
        }
        states.reverse();
        require(states.iter().zip(1..).all(|(state, number)| state.number == number).then_some(()))?;
        // In a sealed archive, the tags have shown this.
        if self.reader.keyring.unlocked().is_none() {
            self.require_one_history(&mut states)?;
        }
        Ok(states)
    }

    /// Fails if a state comes from another copy of the archive than the state after it. A state whose history has the
    /// CRCs of its records needs no read, since each record is checked when it is used.
    fn require_one_history(&self, states: &mut [State]) -> Result<()> {
        let needs_a_check = |state: &State| {
            state.summed_up.is_none()
                || state.link.is_none()
                || state.places.iter().any(|place| place.row.crc.is_none())
        };
        let unchecked: Vec<_> = (1..states.len()).filter(|&next| needs_a_check(&states[next - 1])).collect();
        if self.reader.source.is_remote() {
            let is_unread = |next: &&usize| states[**next - 1].end.is_none() || states[**next].link.is_none();
            let seams = unchecked.iter().filter(is_unread).filter_map(|next| states[next - 1].ends_at());
            self.reader
                .read_ahead_all(seams.map(|seam| seam - End::SIZE..seam + RecordHeader::LEN).collect());
        }
        for next in unchecked {
            let seam = require(states[next - 1].ends_at())?;
            let stored_end = || self.located(seam - End::SIZE, Kind::END);
            let end = states[next - 1].end.map_or_else(stored_end, |(at, _)| Ok(at))?;
            let stored_link = || self.located(seam, Kind::BEGIN).map(|begin| begin.header.slot().link);
            let link = states[next].link.map_or_else(stored_link, Ok)?;
            states[next].link = Some(require((link == end.header.crc()).then_some(link))?);
        }
        Ok(())
    }
}

fn states_up_to(reader: &Reader, ends_at: u64, uses_histories: bool) -> Result<Vec<State>> {
    let id = require(FileHeader::parse(&reader.source.bytes(0, FileHeader::LEN)?)?)?.id;
    Walk { reader, id, look_back: LOOK_BACK.start, unaided: 0, uses_histories }.states(ends_at)
}

/// Fetches the boundaries between states in parallel, so that a walk through every state need not ask for them one by
/// one. Their positions come from the histories.
fn fetch_seams(reader: &Reader, size: u64) -> Result<()> {
    let states = concluded(states_up_to(reader, size, true))?.unwrap_or_default();
    let seams = states[states.len().saturating_sub(SEAMS)..].iter().filter_map(State::ends_at);
    let mut ranges = Vec::<Range<u64>>::new();
    for seam in seams {
        let (start, end) = (seam.saturating_sub(SEAM.1), seam.saturating_add(SEAM.0));
        match ranges.last_mut().filter(|last| last.end >= start && end - last.start <= LOOK_BACK.end) {
            Some(last) => last.end = end,
            None => ranges.push(start..end),
        }
    }
    reader.keyring.forget_tags();
    reader.read_ahead_all(ranges);
    Ok(())
}

fn whole(reader: &Reader, uses_histories: bool) -> Result<Layout> {
    let medium = reader.source.medium();
    let size = require(reader.source.size().filter(|_| medium.missing.is_empty()))?;
    let tail = if size <= TAIL + FRONT { 0 } else { size - TAIL };
    reader.read_ahead(tail.max(medium.parts_up_to(size.saturating_sub(1), 0).start)..size)?;
    reader.read_ahead(0..FRONT.min(medium.parts_up_to(0, 0).end))?;
    if medium.is_remote && !uses_histories {
        fetch_seams(reader, size)?;
    }
    let mut layout = Layout { states: states_up_to(reader, size, uses_histories)?, ..Layout::default() };
    for place in layout.states.iter().flat_map(|state| &state.places) {
        match place.row.note {
            Note::Block(block) if layout.blocks.insert(block, place.clone()).is_some() => {
                return Err(unusable());
            }
            _ if place.row.kind == Kind::DECODER => reader.add_decoder(place),
            _ => {}
        }
    }
    Ok(layout)
}

/// Turns a fault in the records into `None`, since a scan meets that fault again and reports it. A failed read or a
/// cancellation stays an error.
fn concluded<T>(walked: Result<T>) -> Result<Option<T>> {
    match walked {
        Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Cancelled) => Err(error),
        walked => Ok(walked.ok()),
    }
}

/// The layout that the indexes give, or `None` if only a scan can tell. A failed read is an error.
pub fn from_indexes(reader: &Reader) -> Result<Option<Layout>> {
    // When signatures are demanded, histories are not used: only a state's own records are trusted.
    concluded(whole(reader, !reader.options.keys.demand_signatures()))
}

/// Like [`from_indexes`], but each state is found by its own records, and so has its own catalogs.
pub fn state_by_state(reader: &Reader) -> Result<Option<Layout>> {
    concluded(whole(reader, false))
}

/// A copy of `layout` whose first `count` states are read again, starting from the end of state `count`. That is
/// needed to show that state, since a later history may have merged its catalogs with those of later states.
pub fn rewound(reader: &Reader, layout: &Layout, count: usize) -> Result<Option<Layout>> {
    let Some(end) = layout.states[count - 1].ends_at() else { return Ok(None) };
    let states = concluded(states_up_to(reader, end, true))?;
    let leads_on = |last: &State| {
        let link = layout.states.get(count).and_then(|next| next.link);
        link.is_none_or(|link| last.end.is_some_and(|(end, _)| end.header.crc() == link))
    };
    Ok(states.filter(|states| states.len() == count && leads_on(&states[count - 1])).map(|mut states| {
        states.extend_from_slice(&layout.states[count..]);
        Layout { states, blocks: layout.blocks.clone(), ..Layout::default() }
    }))
}
