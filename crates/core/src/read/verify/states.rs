//! The second pass of a verification: each state's entries, index and end against the records that were met.

use std::collections::{BTreeSet, HashSet};

use lzar_base::{Error, ErrorKind, Optional, Result};
use lzar_format::index::{Note, Row};
use lzar_format::{Catalog, Kind};

use super::records::Records;
use super::report::Report;
use crate::read::entries::{Table, losses, lost_catalog, unknown_loss};
use crate::read::layout::{Layout, State};
use crate::read::record::{Place, Reader, about};

struct StateChecker<'a> {
    reader: &'a Reader,
    layout: &'a Layout,
    records: &'a Records,
    table: Table,
    problems: Vec<Error>,
    lost: BTreeSet<Vec<u8>>,
    lost_unnamed: bool,
    /// Whether the last part belonged to a hard link, whose extents may always name blocks before its catalog.
    linked: bool,
}

pub fn check_states(reader: &Reader, layout: &Layout, records: &Records) -> Result<Report> {
    let (table, (problems, lost)) = (Table::new(reader.ceiling), Default::default());
    let is_locked = reader.keyring.lock().is_some();
    let lost_unnamed = layout.tail_may_be_a_state(reader.source.len())
        || (is_locked && !(layout.damage.is_empty() && records.problems.is_empty()));
    let mut states =
        StateChecker { reader, layout, records, table, problems, lost, lost_unnamed, linked: false };
    let outcome = layout.states.iter().try_fold(None, |before, state| {
        let rows = if is_locked {
            state.places.iter().try_for_each(|place| reader.understands(place.row.kind))?;
            state.places.iter().map(|place| place.row.clone()).collect()
        } else {
            state.unreadable.clone().map_or(Ok(()), Err)?;
            states.catalogs(state)?
        };
        states.frame(state, before, &rows)?;
        Ok::<_, Error>(Some(state))
    });
    let StateChecker { mut table, mut problems, mut lost, lost_unnamed, .. } = states;
    let is_complete = outcome.is_ok();
    problems.extend(outcome.err().into_iter().chain(table.refusals.drain(..)));
    lost.extend(table.broken.drain(..).map(Vec::from));
    let mut current = HashSet::new();
    if !lost.is_empty() {
        let entries = table.into_entries(|error| current.extend(error.path().map(Vec::from)));
        let hurt: Vec<_> =
            entries.filter(|(entry, _)| records.lack(entry)).map(|(entry, _)| entry.path.into()).collect();
        current.extend(hurt);
    }
    let is_old = |path| is_complete && layout.unfinished().is_none() && !current.contains(path);
    problems.extend(lost.iter().map(|path| {
        let what = if is_old(path) { "lost, in an earlier state only" } else { "lost" };
        Error::damaged("a record that it needs is damaged").context(what).at(path)
    }));
    let (mut incomplete, mut missing) = (Vec::new(), BTreeSet::new());
    losses::each_in_force(reader, if is_locked { &[] } else { &layout.states }, |state, losses| {
        incomplete.extend(losses.are_from_damage().then_some(state.number));
        if state.of_kind(Kind::LOSSES).next().is_some() {
            missing.extend(losses.paths.iter().map(|path| path.to_vec()));
        }
    })?;
    let (lost, missing) = (lost.into_iter().collect(), missing.into_iter().collect());
    Ok(Report { problems, lost, lost_unnamed, incomplete, missing, ..Report::default() })
}

impl StateChecker<'_> {
    /// Checks a state's entries against the blocks, and gives the rows that its index should hold.
    fn catalogs(&mut self, state: &State) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for place in &state.places {
            let mut row = place.row.clone();
            match (row.kind == Kind::CATALOG).then(|| self.reader.catalog(place)) {
                Some(Ok(catalog)) => {
                    row.note = Note::Catalog(catalog.summary().into());
                    self.extents(state, place, &catalog)?;
                    self.table.apply(state.number, catalog, &mut |_| Ok(false))?;
                }
                Some(Err(error)) => {
                    self.problems.push(lost_catalog(state.number, place, error)?);
                    self.lost_unnamed = true;
                }
                None if matches!(row.kind, Kind::LOSSES | Kind::SCOPE | Kind::KEYS) && place.found => {
                    let fault = match row.kind {
                        Kind::LOSSES => self.reader.losses(place).err(),
                        Kind::KEYS => self.reader.slots(place).err(),
                        _ => self.reader.scope(place).err(),
                    };
                    self.problems.extend(fault.filter(|fault| fault.kind() != ErrorKind::Unsupported));
                }
                None => {}
            }
            rows.push(row);
        }
        self.table.interrupt();
        self.problems.extend(unknown_loss(state));
        self.lost_unnamed |= state.has_unknown_loss;
        Ok(rows)
    }

    fn extents(&mut self, state: &State, at: &Place, catalog: &Catalog) -> Result<()> {
        let state_end = state.end.map_or(u64::MAX, |(end, _)| end.header.slot().offset);
        // Damage may have taken the begin record, so assume that it allowed pointing back.
        let may_point_back = state.begin.points_back || !self.layout.damage.is_empty();
        for part in &catalog.parts {
            let (entry, path) = (&part.entry, part.entry.path());
            self.linked = entry.link != 0 || (self.linked && part.resumes.is_some());
            let allowed = if may_point_back || self.linked { 0 } else { at.row.offset }..=state_end;
            let strays = |block| self.layout.block(block).is_ok_and(|at| !allowed.contains(&at.row.offset));
            if self.records.lack(entry) {
                self.table.count_report_of(path)?;
                self.lost.insert(path.into());
            } else if let Some(slice) = entry.slices().find(|slice| strays(slice.block)) {
                self.table.count_report_of(path)?;
                let message = format!("its content is in {}, which its state may not use", slice.block);
                self.problems.push(Error::damaged(message).at(path));
            }
        }
        Ok(())
    }

    /// Checks a state's index and end against its `rows`.
    fn frame(&mut self, state: &State, before: Option<&State>, rows: &[Row]) -> Result<()> {
        let (Some(index), Some((at, end)), false) = (&state.index, &state.end, state.has_gap) else {
            return Ok(());
        };
        // A record whose head is damaged has no note to compare.
        let excused = !(self.problems.is_empty() && self.records.problems.is_empty());
        let agree = |(a, b): (&Row, &Row)| {
            (a == b && b.is_true_of_base(a)) || (excused && a.note == Note::None && a.offset == b.offset)
        };
        if let Some(listed) = self.reader.index(index).optional()?
            && !(rows.len() == listed.len() && rows.iter().zip(&listed).all(agree))
        {
            self.problems.push(index.about()(Error::damaged("it disagrees with the records that it lists")));
        }
        let previous = before.map_or(Some(0), |before| before.end.map(|(at, _)| at.header.slot().offset));
        let digest = self.records.digests.get(&at.header.slot().offset).filter(|_| previous.is_some());
        let fault = if end.index != index.row.offset || previous.is_some_and(|offset| end.previous != offset)
        {
            "it points to the wrong records"
        } else if end.records != rows.len() as u64 + 1 {
            "its count of records is wrong"
        } else if digest.is_some_and(|digest| *digest != end.digest) {
            "its digest is not that of the state's records"
        } else {
            return Ok(());
        };
        self.problems.push(about(Kind::END, &Note::None, at.position)(Error::damaged(fault)));
        Ok(())
    }
}
