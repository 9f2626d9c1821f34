//! Keeps what an unfinished addition has left at the end of an archive. It may be all that remains of a finished state
//! in a copy that was cut short, and its blocks spare the next backup from storing them again.
//!
//! The tail is ended where it lies, as a state of its own. Unless it is complete, another state then repeats the one
//! before it, so that readers see what they saw before.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use lzar_base::work::Spawner;
use lzar_base::{BlockId, Entry, Result, hash};
use lzar_crypto::Keys;
use lzar_format::index::{Note, Row};
use lzar_format::path::{PathSet, SafePath};
use lzar_format::{Begin, Catalog, Digest, Kind, Losses, Part, Removal};
use lzar_store::{Output, Source};

use super::account::removals;
use super::base::Base;
use super::pack::Packer;
use super::plan::WritePlan;
use super::protection;
use super::record::{Begun, Emitter, Encoder, Sink};
use crate::read::Archive;
use crate::read::layout::State;

/// The most removals that go into one catalog.
const REMOVALS: usize = 10_000;

/// What the catalogs of a tail promise and its records do not hold.
#[derive(Default)]
struct Loose {
    /// The files that lack some of their content.
    paths: BTreeSet<Box<[u8]>>,
    /// The missing blocks, each with the length that its users need.
    blocks: BTreeMap<BlockId, usize>,
    /// The part that ends a file whose last catalog never came.
    last_part: Option<Part>,
}

impl Loose {
    fn apply(&mut self, catalog: Catalog, has: impl Fn(BlockId) -> bool) {
        for Part { entry, resumes, continues } in catalog.parts {
            if resumes.is_none() {
                self.paths.remove(&entry.path);
            }
            for slice in entry.slices().filter(|slice| !has(slice.block)) {
                let len = self.blocks.entry(slice.block).or_default();
                *len = slice.range().end.max(*len);
                self.paths.insert(entry.path.clone());
            }
            let resumes = Some(resumes.unwrap_or(0) + entry.size());
            let entry = Entry { extents: Vec::new(), whole: false, ..entry };
            self.last_part = continues.then_some(Part { entry, resumes, continues: false });
        }
    }
}

pub struct Tail {
    /// The archive before the tail.
    base: Base,
    begun: Begun,
    /// `None` if the tail has all that its state was to have.
    loose: Option<Loose>,
}

impl Tail {
    /// The unfinished state at the end of `archive`, unless it has nothing worth keeping.
    pub fn of(archive: &Archive) -> Result<Option<Self>> {
        let base = base_up_to(archive, u64::MAX)?;
        let (reader, layout) = (&base.archive.reader, base.archive.layout());
        let Some(state) = layout.states.get(layout.finished().len()) else { return Ok(None) };
        let mut places = &state.places[..state.places.partition_point(|it| it.range().end <= archive.len())];
        let is_complete =
            state.index.is_some() || places.last().is_some_and(|it| it.row.kind == Kind::SIGNATURE);
        if !is_complete {
            let has_content = |kind| matches!(kind, Kind::CATALOG | Kind::BLOCK | Kind::CHUNKS);
            let Some(last) = places.iter().rposition(|place| has_content(place.row.kind)) else {
                return Ok(None);
            };
            places = &places[..=last];
        }
        state.unreadable.clone().map_or(Ok(()), Err)?;
        let end = places.last().map_or(0, |last| last.range().end);
        let (mut rows, mut digest, mut loose) =
            (Vec::new(), Digest::after(&base.anchor.digest), Loose::default());
        let mut slot = base.anchor.slot.unwrap_or_default();
        for place in places {
            base.events.proceed()?;
            let record = reader.locate(place).map_err(place.about())?;
            let body = reader.stored_body(&record).map_err(place.about())?;
            digest.add(&record.at.header, &record.stored_head, &hash(&body));
            let mut row = place.row.clone();
            if row.kind == Kind::CATALOG {
                let catalog = reader.catalog(place)?;
                row = Row { note: Note::Catalog(catalog.summary().into()), ..row };
                loose.apply(catalog, |block| layout.block(block).is_ok_and(|place| place.range().end <= end));
            }
            rows.push(row);
            slot = record.at.header.next();
        }
        loose.paths.extend(loose.last_part.as_ref().map(|part| part.entry.path.clone()));
        let begun = Begun { begin: state.begin.clone(), rows, digest, slot };
        Ok(Some(Self { base, begun, loose: (!is_complete).then_some(loose) }))
    }

    /// Where the records that are kept end.
    pub fn end(&self) -> u64 {
        self.begun.slot.offset
    }

    pub fn is_complete(&self) -> bool {
        self.loose.is_none()
    }

    pub fn is_signed(&self) -> bool {
        self.begun.rows.last().is_some_and(|last| last.kind == Kind::SIGNATURE)
    }

    /// The bytes up to [`Self::end`] that are no parity, and that no parity covers.
    fn uncovered(&self) -> Vec<Range<u64>> {
        let (reader, layout) = (&self.base.archive.reader, self.base.archive.layout());
        let parity = || layout.parity.iter().filter(|at| at.end() <= self.end());
        let reach = |at| {
            self.base.optional(
                reader.record(at).and_then(|it| Ok(it.parity()?.0.ranges.last().map(|it| it.end))),
            )?
        };
        let own = parity().filter(|at| at.position >= self.base.len()).copied();
        let (mut start, mut ranges) =
            (own.filter_map(reach).fold(self.base.uncovered(), u64::max), Vec::new());
        for range in parity().map(|at| at.position..at.end()).chain([self.end()..self.end(); 1]) {
            ranges.extend((start < range.start).then_some(start..range.start));
            start = start.max(range.end);
        }
        ranges
    }

    /// Ends the tail's state. `append` gives an output at the archive's end, which is at first [`Self::end`], and
    /// `reopen` gives the archive's bytes as they are then.
    pub fn keep(
        self,
        append: impl Fn() -> Result<Box<dyn Output>>,
        reopen: impl Fn() -> Result<Source>,
    ) -> Result<()> {
        let (uncovered, Self { base, begun, loose }) = (self.uncovered(), self);
        let (unfinished, options) = (begun.begin.clone(), &base.archive.reader.options);
        let plan = WritePlan::like(&unfinished, options)?;
        let protection = protection::for_addition((&base.archive, &base.events), options, false)?;
        let encoder = Encoder::new(&plan, protection.sealing.as_ref().map(|it| it.sealer.clone()), false)?;
        let sink = Sink::new(append()?, Spawner::default());
        let mut emitter =
            Emitter::new(sink, base.anchor, Vec::new(), encoder.clone(), protection, base.events.clone());
        emitter
            .cover(&base.archive.reader.source, if unfinished.recovery > 0 { uncovered } else { Vec::new() });
        emitter.resume(begun, plan.stripe)?;
        let Some(Loose { paths, blocks, mut last_part }) = loose else {
            return emitter.end().and_then(|_| emitter.commit()).map(drop);
        };
        let paths = Vec::from_iter(paths);
        for some in paths.chunks(REMOVALS) {
            let removals = some.iter().map(|path| Removal { path: path.clone(), tree: false }).collect();
            let catalog = Catalog { removals, parts: last_part.take().into_iter().collect() };
            emitter.emit(encoder.catalog(&catalog)?, None)?;
        }
        // Every block that a catalog names must exist. These come after the removals, so no entry ever has their zeros.
        let zstd = options.registry.chain("zstd:level=1")?;
        for (block, len) in blocks {
            emitter.emit(
                encoder.block(block, vec![0; len].into(), (&zstd, None), None, &Default::default())?,
                None,
            )?;
        }
        let mut losses = base.losses.clone();
        losses.merge(Losses { paths, ..Losses::gap(true) });
        emitter.emit(encoder.table(Kind::LOSSES, losses.encode())?, None)?;
        emitter.emit(encoder.record(Kind::TAIL_MARK, Vec::new(), Vec::new())?, None)?;
        emitter.end().and_then(|_| emitter.commit())?;
        repeat(&base, &unfinished, Base::new(Archive::from_source(reopen()?, options)?)?, append()?)
    }
}

/// Whether the last finished state is a tail that was ended, and the writer was interrupted before its repeat was whole.
pub fn lacks_its_repeat(archive: &Archive) -> bool {
    matches!(archive.finished(), [_, .., last] if last.of_kind(Kind::TAIL_MARK).next().is_some())
}

/// Appends the repeat that `archive` [lacks](lacks_its_repeat) to its finished states.
pub fn repeat_again(archive: &Archive, out: Box<dyn Output>) -> Result<()> {
    let up_to = |state: &State| base_up_to(archive, state.ends_at().unwrap_or_default());
    let [.., whole, unfinished] = archive.finished() else { return Ok(()) };
    repeat(&up_to(whole)?, &unfinished.begin, up_to(unfinished)?, out)
}

/// Opens the first `len` bytes of `archive` again: quietly, and neither signing nor demanding signatures, since nobody
/// vouches for a tail.
fn base_up_to(archive: &Archive, len: u64) -> Result<Base> {
    let secrets = archive.reader.keyring.secrets();
    let options = archive.reader.options.with_keys(Keys::of_secrets(secrets)).quiet();
    Base::new(Archive::from_source(archive.reader.source.afresh(len), &options)?)
}

/// Appends a state to `now` that repeats `whole`.
fn repeat(whole: &Base, unfinished: &Begin, now: Base, out: Box<dyn Output>) -> Result<()> {
    let (options, now) = (&whole.archive.reader.options, Arc::new(now));
    let begin = whole.archive.finished().last().map(|last| last.begin.repeated());
    let mut plan = WritePlan::like(unfinished, options)?;
    plan.begin = Begin { recovery: unfinished.recovery, ..begin.unwrap_or_default() };
    let protection = protection::for_addition((&now.archive, &now.events), options, false)?;
    let mut packer =
        Packer::new(out, Some(now.clone()), plan, protection, Spawner::default(), now.events.clone())?;
    let mut paths = PathSet::default();
    for entry in whole.entries.iter() {
        paths.admit(SafePath::new(entry.path())?, entry.is_dir(), false)?;
    }
    removals(&now.entries, &paths).into_iter().try_for_each(|removal| packer.remove(removal))?;
    whole.entries.entries().try_for_each(|entry| packer.record(entry))?;
    packer.end([&whole.losses, &now.losses], whole.scope_record()?).and_then(|()| packer.commit()).map(drop)
}
