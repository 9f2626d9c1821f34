//! Checks every byte of an archive, and that all it says twice agrees.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use super::content::lost;
use super::layout::{Layout, Place, State, Survey};
use super::listing::{lost_catalog, unknown_loss};
use super::pipe::Pipe;
use super::reader::{Reader, Record};
use super::scan::Located;
use super::table::Table;
use super::{Archive, heal};
use crate::format::catalog::Catalog;
use crate::format::chunks::ChunkList;
use crate::format::index::{Note, Row};
use crate::format::parity::Group;
use crate::format::record::{Digest, Kind};
use crate::format::{BlockId, Hash, hash};
use crate::options::Events;
use crate::work::{Buffer, Held, Pool, Ticket};
use crate::{Error, ErrorKind, Event, Result};

/// What [`Archive::verify`] finds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// Everything that is wrong, or could not be checked. The archive is sound if this is empty.
    pub problems: Vec<Error>,
    /// The paths of the files, of any state, whose content is lost.
    pub lost: Vec<Vec<u8>>,
    /// Whether there is damage, and the recovery data can undo all of it.
    pub repairable: bool,
}

impl Report {
    pub(crate) fn is_damaged(&self) -> bool {
        self.problems.iter().any(|problem| problem.kind() == ErrorKind::Damaged)
    }
}

impl Archive {
    /// Reads every record of every state, and decodes every block. What is wrong is in the report,
    /// and not sent as events; an error means that the check itself failed.
    pub fn verify(&self) -> Result<Report> {
        with_prospects(&self.reader)
    }
}

/// Verifies, and tries out in place what a repair would do.
pub(super) fn with_prospects(reader: &Arc<Reader>) -> Result<Report> {
    let events = reader.options.events();
    let Verdict { mut report, layout, .. } = check(reader, &events)?;
    if report.is_damaged()
        && let Some(healed) = heal::healed(reader, &layout)?
    {
        report.repairable = !check(&healed, &events.silent())?.report.is_damaged();
    }
    Ok(report)
}

pub struct Verdict {
    pub report: Report,
    pub layout: Layout,
    /// The decoded length of each block that is not damaged.
    pub blocks: HashMap<BlockId, usize>,
}

/// The outcome for one record.
struct Checked {
    place: Place,
    /// The record and the hash of its body, if its checksums hold.
    sound: Option<(Record, Hash)>,
    /// A block's decoded length, as its head says.
    len: Option<usize>,
    fault: Option<Error>,
}

struct Verifier {
    problems: Vec<Error>,
    blocks: HashMap<BlockId, usize>,
    /// The digest of the current state, while all of it has been sound.
    digest: Option<Digest>,
    /// The offset of each end record, and the digest that it should hold.
    digests: HashMap<u64, Hash>,
    /// The last parity record's group, and its number in it.
    parity: Option<(Group, usize)>,
    /// Whether the last part was of a hard link, which may always point back.
    linked: bool,
}

pub fn check(reader: &Arc<Reader>, events: &Events) -> Result<Verdict> {
    reader.source.size().into_iter().for_each(|size| events.send(Event::Total(size)));
    let (pool, throttle) = (Pool::new(reader.options.thread_count()), reader.throttle());
    let (blocks, digests) = Default::default();
    let mut verifier = Verifier {
        problems: Vec::new(),
        blocks,
        digest: Some(Digest::after(&[0; 32])),
        digests,
        parity: None,
        linked: false,
    };
    let (mut survey, mut pending) = (Survey::new(reader)?, VecDeque::<Ticket<Checked>>::new());
    while let Some((at, place)) = survey.next()? {
        events.proceed()?;
        if survey.layout.states.last().is_some_and(|state| state.begin.recovery > 0) {
            reader.source.if_pipe(Pipe::keep)?;
        }
        let job = inspect(reader, at, place, &|memory| throttle.admit(&pool, memory));
        pending.push_back(pool.submit(job));
        events.send(Event::Progress(at.header.size()));
        while let Some(ticket) = pending.pop_front_if(|ticket| ticket.is_ready()) {
            verifier.take(ticket.wait());
        }
    }
    pending.into_iter().for_each(|ticket| verifier.take(ticket.wait()));
    let layout = survey.finish()?;
    let (mut table, mut lost) = (Table::new(reader.ceiling), BTreeSet::new());
    for (i, state) in layout.states.iter().enumerate() {
        if let Some(error) = &state.unreadable {
            verifier.problems.push(error.clone());
            break;
        }
        let rows = verifier.catalogs(reader, &layout, state, &mut table, &mut lost);
        match rows {
            Ok(rows) => verifier.frame(reader, state, i.checked_sub(1).map(|i| &layout.states[i]), &rows),
            Err(error) => verifier.problems.push(error),
        }
    }
    lost.extend(table.broken.drain(..).map(Vec::from));
    let mut problems = layout.damage.clone();
    problems.extend(verifier.problems.into_iter().chain(table.refusals));
    let cause = || Error::damaged("a record that it needs is damaged");
    problems.extend(lost.iter().map(|path| self::lost(path, cause())));
    let mut said = std::collections::HashSet::new();
    problems.retain(|problem| said.insert(problem.to_string()));
    let report = Report { problems, lost: lost.into_iter().collect(), repairable: false };
    Ok(Verdict { report, layout, blocks: verifier.blocks })
}

/// Reads a record while a pipe still holds it, and leaves the heavy part of checking it to a job.
fn inspect(
    reader: &Arc<Reader>,
    at: Located,
    place: Place,
    admit: &dyn Fn(u64) -> [Held; 2],
) -> impl FnOnce() -> Checked + Send + use<> {
    let record = reader.record(at);
    let is_packed = matches!(place.row.kind, Kind::BLOCK | Kind::DECODER);
    let unpack = record.clone().ok().filter(|_| is_packed).map(|record| reader.prepare(record));
    let held = admit(unpack.iter().flatten().next().map_or(at.header.size(), |unpack| unpack.memory));
    let body = record.and_then(|record| Ok((reader.body(&record)?, record)));
    let reader = reader.clone();
    move || {
        let (_held, mut checked) = (held, Checked { place, sound: None, len: None, fault: None });
        let about = checked.place.about();
        checked.fault = body
            .map_err(&about)
            .and_then(|(body, record): (Buffer, _)| {
                let (record, _) = checked.sound.insert((record, hash(&body)));
                let Some(unpack) = unpack else { return Ok(()) };
                // Even without its codec, a block has a length that extents must keep within.
                let packed = crate::format::packed::Packed::parse(record.at.header.kind(), &record.head);
                checked.len = Some(packed.map_or(usize::MAX, |packed| packed.decoded_len()));
                reader.decode(&unpack.map_err(&about)?, Some(body)).map(drop)
            })
            .err();
        checked
    }
}

impl Verifier {
    fn take(&mut self, Checked { place, sound, len, fault }: Checked) {
        let damaged = fault.as_ref().is_some_and(|fault| fault.kind() == ErrorKind::Damaged);
        if let (Note::Block(block), false) = (&place.row.note, damaged) {
            self.blocks.insert(*block, len.unwrap_or(usize::MAX));
        }
        // A catalog's loss is reported with what it covered, later.
        self.problems.extend(fault.filter(|_| place.row.kind != Kind::CATALOG));
        let Some((record, body_hash)) = sound else {
            (self.digest, self.parity) = (None, None);
            return;
        };
        let header = &record.at.header;
        let formed = match place.row.kind {
            Kind::PARITY if header.flags_understood().is_ok() => self.parity(&record),
            Kind::BEGIN | Kind::END if header.body_len != 0 => Err(Error::damaged("it has a body")),
            Kind::CHUNKS if header.flags_understood().is_ok() => {
                ChunkList::parse(&record.head, &[]).map(drop)
            }
            _ => Ok(()),
        };
        self.problems
            .extend(formed.err().filter(|error| error.kind() != ErrorKind::Unsupported).map(place.about()));
        match place.row.kind {
            Kind::PARITY => {}
            Kind::END => {
                self.digests.extend(self.digest.take().map(|digest| (place.row.offset, digest.finish())));
                self.digest = record.head.last_chunk().map(Digest::after);
            }
            _ => self.digest.iter_mut().for_each(|digest| digest.add(header, &record.head, &body_hash)),
        }
    }

    fn parity(&mut self, record: &Record) -> Result<()> {
        let (group, part) = Group::parse(&record.head)?;
        let size = group.start_of(part + 1) - group.start_of(part);
        let follows = self.parity.as_ref().is_none_or(|last| part == 0 || *last == (group.clone(), part - 1));
        self.parity = Some((group, part));
        if size == record.at.header.size() && follows {
            Ok(())
        } else {
            Err(Error::damaged("it does not fit its group"))
        }
    }

    /// Checks a state's entries against the blocks, and gives the rows that its index should hold.
    fn catalogs(
        &mut self,
        reader: &Reader,
        layout: &Layout,
        state: &State,
        table: &mut Table,
        lost: &mut BTreeSet<Vec<u8>>,
    ) -> Result<Vec<Row>> {
        let listed = state.index.as_ref().and_then(|index| reader.index(index).ok()).unwrap_or_default();
        let mut rows = Vec::new();
        for place in &state.places {
            let mut row = place.row.clone();
            if row.kind == Kind::CATALOG {
                match reader.catalog(place) {
                    Ok(catalog) => {
                        row.note = Note::Catalog(catalog.summary().into());
                        self.extents(layout, state, place, &catalog, lost);
                        table.apply(state.number, catalog, &mut |_| Ok(false))?;
                    }
                    Err(error) => {
                        let at = listed.binary_search_by_key(&row.offset, |row| row.offset);
                        row.note = at.map_or(Note::None, |at| listed[at].note.clone());
                        let place = Place { row: row.clone(), ..place.clone() };
                        self.problems.push(lost_catalog(state.number, &place, error)?);
                    }
                }
            }
            rows.push(row);
        }
        table.interrupt();
        self.problems.extend(unknown_loss(state));
        Ok(rows)
    }

    fn extents(
        &mut self,
        layout: &Layout,
        state: &State,
        at: &Place,
        catalog: &Catalog,
        lost: &mut BTreeSet<Vec<u8>>,
    ) {
        let state_end = state.end.map_or(u64::MAX, |(end, _)| end.header.slot().offset);
        // Without its begin record, a state may have been allowed anything.
        let may_point_back = state.begin.points_back || !layout.damage.is_empty();
        for part in &catalog.parts {
            self.linked = part.entry.link != 0 || (self.linked && part.resumes.is_some());
            let may_point_back = may_point_back || self.linked;
            for slice in part.entry.slices() {
                let offset = layout.blocks.get(&slice.block).map(|place| place.row.offset);
                let inside = self.blocks.get(&slice.block).is_some_and(|&len| slice.range().end <= len);
                if !inside {
                    lost.insert(part.entry.path.to_vec());
                } else if offset > Some(state_end) || (offset < Some(at.row.offset) && !may_point_back) {
                    let message = format!("its content is in {}, which its state may not use", slice.block);
                    self.problems.push(Error::damaged(message).at(&part.entry.path));
                }
            }
        }
    }

    /// Checks a state's index and end against the records that were met.
    fn frame(&mut self, reader: &Reader, state: &State, before: Option<&State>, rows: &[Row]) {
        let (Some(index), Some((at, end)), false) = (&state.index, &state.end, state.has_gap) else { return };
        let agree = |a: &Row, b: &Row| {
            a == b || (a.note == Note::None && a.offset == b.offset && !self.problems.is_empty())
        };
        if let Ok(listed) = reader.index(index)
            && !(rows.len() == listed.len() && rows.iter().zip(&listed).all(|(a, b)| agree(a, b)))
        {
            self.problems.push(index.about()(Error::damaged("it disagrees with the records that it lists")));
        }
        let previous = before.map_or(Some(0), |before| before.end.map(|(at, _)| at.header.slot().offset));
        let digest = self.digests.get(&at.header.slot().offset);
        let fault =
            if end.index != index.row.offset || previous.is_some_and(|previous| end.previous != previous) {
                "it points to the wrong records"
            } else if end.records != rows.len() as u64 + 1 {
                "its count of records is wrong"
            } else if previous.is_some() && digest.is_some_and(|digest| *digest != end.digest) {
                "its digest is not that of the state's records"
            } else {
                return;
            };
        self.problems.push(super::reader::about(Kind::END, &Note::None, at.position)(Error::damaged(fault)));
    }
}
