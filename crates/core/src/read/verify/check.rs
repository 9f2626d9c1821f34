//! Runs both passes of a verification.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use lzar_base::{BlockId, Error, ErrorKind, Event, Events, Result, hash};
use lzar_format::index::{Note, Row};
use lzar_format::statement::Pin;
use lzar_format::{BlockBase, FileHeader};

use super::histories::check_histories;
use super::records::Records;
use super::report::Report;
use super::signatures::check_signatures;
use super::states::check_states;
use crate::read::layout::{Layout, Survey};
use crate::read::record::{Place, Reader};

pub struct Verdict {
    pub report: Report,
    pub layout: Layout,
    /// The decoded length of each block that is not damaged.
    pub blocks: HashMap<BlockId, usize>,
    /// The base of each block that has one.
    pub bases: HashMap<BlockId, BlockBase>,
    /// The blocks whose hash list matches their content.
    pub vouched: HashSet<BlockId>,
    /// The hashes of each sound record, by its offset.
    pub pins: HashMap<u64, Pin>,
    /// The reader that did the check. It holds any secrets that were unlocked along the way.
    pub reader: Arc<Reader>,
}

impl Verdict {
    /// For bytes in which no record could be found.
    pub fn of_nothing(reader: Arc<Reader>, why: Error) -> Self {
        let (layout, blocks, bases, vouched, pins) = Default::default();
        Self {
            report: Report { problems: vec![why], ..Report::default() },
            layout,
            blocks,
            bases,
            vouched,
            pins,
            reader,
        }
    }

    /// Fails if a limit or the system kept some bytes from being checked.
    pub fn complete(self) -> Result<Self> {
        let obstacle = self.report.first(ErrorKind::Limit).or(self.report.first(ErrorKind::Io));
        obstacle.cloned().map_or(Ok(self), Err)
    }

    /// The ranges of offsets that lie in no sound record. Parity counts among them.
    pub fn unsound_ranges(&self) -> Vec<Range<u64>> {
        let decodes =
            |place: &Place| !matches!(place.row.note, Note::Block(it) if !self.blocks.contains_key(&it));
        let (mut ranges, mut start) = (Vec::new(), FileHeader::LEN);
        for Row { offset, size, .. } in self.sound_records().filter(decodes).map(|place| place.row) {
            ranges.extend((start < offset).then_some(start..offset));
            start = offset.saturating_add(size);
        }
        ranges
    }

    /// The records, apart from parity, whose checksums hold, in the order of their offsets.
    pub fn sound_records(&self) -> impl Iterator<Item = Place> {
        let records = self.layout.states.iter().flat_map(|state| {
            let end = state.end.as_ref().map(|(at, _)| Place::of(at));
            state.places.iter().chain(&state.index).cloned().chain(end)
        });
        records.filter(|place| place.found && self.pins.contains_key(&place.row.offset))
    }
}

/// Checks every byte of an archive. What is wrong with it is in the verdict, and is no error.
pub fn check(reader: &Arc<Reader>, events: &Events) -> Result<Verdict> {
    // What is checked must be what the medium holds now, and not what was read ahead earlier.
    let reader = &reader.anew(reader.source.afresh(u64::MAX));
    reader.source.size().into_iter().for_each(|size| events.send(Event::Total(size)));
    let (mut survey, mut records) = (Survey::new(reader)?, Records::new());
    let (layout, mut report) = match records.check_all(reader, &mut survey, events) {
        Ok(()) => {
            let layout = Arc::new(survey.finish()?);
            records.check_deferred(reader, &layout, events)?;
            let layout = Arc::unwrap_or_clone(layout);
            let report = check_states(reader, &layout, &records)?;
            (layout, report)
        }
        // Report the limit as a problem, so that the damage found before it is still reported.
        Err(error) if error.kind() == ErrorKind::Limit && reader.keyring.lock().is_none() => {
            (survey.layout, Report { problems: vec![error], ..Report::default() })
        }
        Err(error) => return Err(error),
    };
    let found = layout.damage.iter().cloned().chain(records.problems).chain(report.problems);
    let mut said = HashSet::new();
    report.problems = found.filter(|problem| said.insert(hash(problem.to_string().as_bytes()))).collect();
    // Audit the parity only if nothing else is damaged: other damage also shows in the stripes, and
    // would be blamed on the parity.
    if !report.is_damaged() && report.first(ErrorKind::Limit).is_none() {
        report.problems.extend(records.audit.finish(&layout));
    }
    let (lock, keys) = (reader.keyring.lock().cloned(), &reader.options.keys);
    let is_sound =
        |problems: &[Error]| problems.iter().all(|problem| problem.kind() == ErrorKind::MissingCodec);
    match &lock {
        // Having no key is no problem, unless signatures were to be checked.
        Some(lock) if lock.kind() == ErrorKind::Unsupported && !keys.demand_signatures() => {}
        Some(lock) => report.problems.push(lock.clone()),
        None if is_sound(&report.problems) => {
            report.problems.extend(check_histories(reader, &layout));
            report.problems.extend(check_signatures(reader, &layout, &records.pins));
        }
        None => {}
    }
    report.problems.iter().find(|problem| problem.is_failed_read()).cloned().map_or(Ok(()), Err)?;
    let is_sealed = lock.is_some() || reader.keyring.unlocked().is_some();
    if is_sealed || keys.demand_signatures() || layout.is_signed() {
        let has_opened_all = is_sealed && lock.is_none() && reader.keyring.may_read_blocks().is_ok();
        report.authenticated = Some(
            is_sound(&report.problems) && (has_opened_all || (keys.demand_signatures() && !keys.adopts())),
        );
    }
    let Records { blocks, bases, vouched, pins, .. } = records;
    Ok(Verdict { report, layout, blocks, bases, vouched, pins, reader: reader.clone() })
}
