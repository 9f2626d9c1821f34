//! Repair: the original bytes if parity allows, and otherwise a sound archive of what survives.

use std::collections::{BTreeSet, HashMap};
use std::io::Write;
use std::sync::Arc;

use lzar_base::work::Pool;
use lzar_base::{BlockId, Entry, Error, ErrorKind, Events, Optional, Result};
use lzar_format::{Begin, Losses, Removal};
use lzar_store::Output;

use super::heal;
use crate::read::Archive;
use crate::read::layout::{Layout, State, readable};
use crate::read::lookup;
use crate::read::memory::{LocationRecord, Mark};
use crate::read::record::Reader;
use crate::read::verify::{Report, Verdict, check};
use crate::write::base::Tree;
use crate::write::copy::{Copier, spread_parity};
use crate::write::pack::Packer;
use crate::write::{WriteOptions, WritePlan, protection};

pub fn repair_into(archive: &Archive, out: Box<dyn Output + '_>) -> Result<Report> {
    let events = archive.reader.options.events();
    let mut verdict = check(&archive.reader, &events)?;
    let damaged = verdict.report.is_damaged();
    if damaged && let Some(healed) = heal::verdict_after_healing(&verdict, &events.silent())? {
        verdict = healed;
    }
    let mut verdict = verdict.complete()?;
    let reader = verdict.reader.clone();
    // If the only problem lies after the last state, copy everything up to there unchanged. Damage makes a check
    // lenient, so first check those bytes again by themselves.
    let tail = verdict.layout.tail().filter(|&end| end < reader.source.len());
    if let Some(end) = tail.filter(|_| verdict.report.problems.len() == 1) {
        let kept = check(&reader.anew(reader.source.afresh(end)), &events.silent())?.complete()?;
        if kept.report.problems.is_empty() {
            events.note(format_args!(
                "the {end} bytes up to the end of the last state are restored as they were"
            ));
            copy(&reader, end, out, &events)?;
            // The user has now been told of any state that was lost, so the copy may take the archive's place.
            let known =
                archive.location.as_ref().map(|location| LocationRecord::of(location, &reader.options));
            let mark = Mark::of(&Archive::with_layout(kept.reader, kept.layout)?)?;
            if let Some((known, mark)) = known.filter(LocationRecord::is_known).zip(mark) {
                known.record(mark, None, &events);
            }
            return Ok(verdict.report);
        }
        verdict.report.problems.extend(kept.report.problems);
    }
    if verdict.report.is_damaged() || verdict.report.first(ErrorKind::Unsafe).is_some() {
        let shown = archive.finished().last().map_or(0, |state| state.number);
        if let Some(lock) = reader.keyring.lock() {
            return Err(lock
                .clone()
                .context("the original cannot be restored, and only a key can save what survives"));
        }
        return rebuild(reader, verdict, shown, out, &events);
    }
    copy(&reader, reader.source.len(), out, &events)?;
    Ok(Report { repairable: damaged, authenticated: verdict.report.authenticated, ..Report::default() })
}

/// Writes the archive's first `len` bytes.
fn copy(reader: &Reader, len: u64, mut out: Box<dyn Output + '_>, events: &Events) -> Result<()> {
    const STEP: u64 = 4 << 20;
    let _prefetch = reader.source.prefetch(std::iter::once(0..len), reader.ceiling);
    for offset in (0..len).step_by(STEP as usize) {
        events.proceed()?;
        let written = out.write_all(&reader.source.bytes(offset, STEP.min(len - offset))?);
        written.map_err(|error| Error::from(error).context("cannot write the archive"))?;
    }
    out.flush().and_then(|()| out.sync())?;
    out.commit()
}

/// The begin record to write for each state. A lost begin record takes its settings from a neighbouring state, or else
/// its percentage from the surviving parity, so that later additions are as well protected as before.
fn begins(reader: &Reader, layout: &Layout, events: &Events) -> Result<Vec<Begin>> {
    let mut known = layout.states.iter().find(|state| state.begin_head.is_some()).map(|state| &state.begin);
    let mut recovery = None;
    for at in layout.parity.iter().filter(|_| layout.states.iter().any(|state| state.begin_head.is_none())) {
        let group = reader.record(*at).and_then(|record| record.parity()).optional()?;
        let percent = group.map(|(group, _)| (100 * group.recovery / group.originals()).clamp(1, 100) as u8);
        recovery = recovery.into_iter().chain(percent).min();
    }
    let mut begins = Vec::new();
    for state in &layout.states {
        let begin = if state.begin_head.is_some() {
            known = Some(&state.begin);
            state.begin.clone()
        } else {
            events
                .note(format_args!("state {} has lost its label and its date, if it had them", state.number));
            let by_parity = || Begin { recovery: recovery.unwrap_or(0), ..state.begin.clone() };
            Begin { label: None, date: None, is_repeat: false, ..known.cloned().unwrap_or_else(by_parity) }
        };
        begins.push(Begin { points_back: true, identity: state.identity(reader)?, ..begin });
    }
    spread_parity(&mut begins);
    Ok(begins)
}

/// Writes each state again. Blocks are copied as they are stored, so no codec is needed for them.
/// `shown` is the state that the damaged archive showed by default.
fn rebuild(
    reader: Arc<Reader>,
    verdict: Verdict,
    shown: u32,
    out: Box<dyn Output + '_>,
    events: &Events,
) -> Result<Report> {
    let Verdict { report, layout, blocks: sound, vouched, .. } = verdict;
    let archive = &Archive::with_layout(reader, layout)?;
    let (reader, states, finished) = (&archive.reader, readable(archive.all_states())?, archive.finished());
    let (options, pool) = (reader.options.quiet(), Pool::new(1));
    let plan = WritePlan::new(&WriteOptions::default(), &options)?;
    let (protection, _) = protection::for_rewrite(archive)?;
    let mut packer = Packer::new(out, None, plan, protection, pool.clone(), options.events())?;
    let (copier, before, copied) = (Copier::new(archive, &vouched)?, Remains::default(), BTreeSet::new());
    let mut survivors = Survivors { archive, events, sound, copier, before, copied };
    let mut begins = begins(reader, archive.layout(), events)?;
    begins.iter_mut().take(1).for_each(|first| first.descent = Some(archive.descent().next()));
    for (i, (state, begin)) in states.iter().zip(&begins).enumerate() {
        let mut left = survivors.after(&states[..=i])?;
        let is_finished = i < finished.len() || state.number <= shown;
        let hides_later = i + 1 == states.len() && archive.layout().tail_may_be_a_state(reader.source.len());
        if state.end.is_none() && state.index.is_none() || hides_later {
            left.losses.merge(Losses::gap(i > 0 || hides_later));
        }
        if is_finished {
            survivors.write(left, state, begin, &mut packer)?;
        } else if left.entries.entries().any(|entry| survivors.is_new(&entry)) {
            // What survives of an unfinished addition is kept, but must not hide the state before it.
            let (whole, last) = (survivors.before.clone(), &states[i - 1]);
            survivors.write(left, state, begin, &mut packer)?;
            survivors.write(whole, last, &begins[i - 1].repeated(), &mut packer)?;
            events.note(format_args!(
                "what survives of the unfinished addition is state {}; state {} repeats state {i}",
                i + 1,
                i + 2
            ));
        }
    }
    if states.is_empty() {
        packer.end([&Losses::unknown(), &Losses::default()], None)?;
    }
    packer.commit().map(|_| report)
}

/// What is left of one state.
#[derive(Clone, Default)]
struct Remains {
    entries: Tree,
    losses: Losses,
}

struct Survivors<'a> {
    archive: &'a Archive,
    events: &'a Events,
    /// The decoded length of each sound block.
    sound: HashMap<BlockId, usize>,
    copier: Copier<'a>,
    /// The state that was written last.
    before: Remains,
    copied: BTreeSet<BlockId>,
}

impl Survivors<'_> {
    /// The entries that stand after `states` and whose content is all there, and what is lost of the rest.
    fn after(&self, states: &[State]) -> Result<Remains> {
        let (mut entries, mut losses) = lookup::salvage(self.archive, states, &self.events.silent())?;
        let is_hurt = |entry: &mut Entry| {
            entry.slices().any(|slice| Some(&slice.range().end) > self.sound.get(&slice.block))
        };
        let paths = entries.extract_if(.., is_hurt).map(|entry| entry.path).collect();
        losses.merge(Losses { paths, ..Losses::default() });
        Ok(Remains { entries: Tree::from_iter(entries), losses })
    }

    fn is_new(&self, entry: &Entry) -> bool {
        !self.before.entries.find(entry.path()).is_some_and(|old| old.same_file(entry))
    }

    /// Writes a state that holds the entries in `left`, as its difference from the state written before.
    fn write(&mut self, left: Remains, state: &State, begin: &Begin, packer: &mut Packer) -> Result<()> {
        packer.begin(begin)?;
        for gone in self.before.entries.iter().filter(|old| left.entries.row(old.path()).is_none()) {
            packer.remove(Removal { path: gone.path().into(), tree: false })?;
        }
        let (mut needed, layout) = (BTreeSet::new(), self.archive.layout());
        for entry in left.entries.entries() {
            if !self.is_new(&entry) {
                continue;
            }
            let blocks = entry.slices().flat_map(|slice| layout.with_its_base(slice.block));
            // Bases come first.
            needed.extend(
                blocks
                    .filter(|block| self.copied.insert(*block))
                    .map(|it| (layout.base_of(it).is_some(), it)),
            );
            packer.record(entry)?;
        }
        let before = std::mem::replace(&mut self.before, left);
        packer.close_catalog()?;
        for (_, block) in needed {
            self.events.proceed()?;
            self.copier.block(block, None, packer)?;
        }
        let scope = self.archive.scope_of(state).optional()?.flatten().and_then(|scope| scope.encode());
        packer.end([&self.before.losses, &before.losses], scope)
    }
}
