//! Repair: the original bytes if parity allows, and otherwise a sound archive of what survives.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::sync::Arc;

use super::emit::Output;
use super::encode::Sealed;
use super::{WriteOptions, Writer};
use crate::format::BlockId;
use crate::format::catalog::Removal;
use crate::format::chunks::ChunkList;
use crate::format::entry::Entry;
use crate::format::index::Note;
use crate::format::path::order;
use crate::format::record::Kind;
use crate::format::state::Begin;
use crate::options::Events;
use crate::read::layout::Place;
use crate::read::reader::Reader;
use crate::read::verify::{Verdict, check};
use crate::read::{Report, heal};
use crate::{Archive, Error, ErrorKind, Result, Selection};

impl Archive {
    pub(crate) fn repair_into(&self, mut out: Box<dyn Output + '_>) -> Result<Report> {
        let events = self.reader.options.events();
        let (mut reader, mut verdict) = (self.reader.clone(), check(&self.reader, &events)?);
        let damaged = verdict.report.is_damaged();
        if damaged && let Some(healed) = heal::healed(&reader, &verdict.layout)? {
            (verdict, reader) = (check(&healed, &events.silent())?, healed);
        }
        let unsafe_entries =
            verdict.report.problems.iter().any(|problem| problem.kind() == ErrorKind::Unsafe);
        if verdict.report.is_damaged() || unsafe_entries {
            return rebuild(reader, verdict, out, &events);
        }
        const STEP: u64 = 4 << 20;
        for offset in (0..reader.source.len()).step_by(STEP as usize) {
            events.proceed()?;
            let written = out.write_all(&reader.source.bytes(offset, STEP)?);
            written.map_err(|error| Error::from(error).context("cannot write the archive"))?;
        }
        out.flush().and_then(|()| out.sync())?;
        out.commit()?;
        Ok(Report { repairable: damaged, ..Report::default() })
    }
}

/// Writes each state again. Blocks are copied as they are stored, so no codec is needed for them.
fn rebuild(
    reader: Arc<Reader>,
    verdict: Verdict,
    out: Box<dyn Output + '_>,
    events: &Events,
) -> Result<Report> {
    let Verdict { report, layout, blocks: sound } = verdict;
    let archive = Archive { reader, layout: layout.into(), identity: None };
    let (reader, states) = (&archive.reader, archive.layout.up_to(None)?);
    let options = reader.options.clone().on_event(|_| ());
    let mut writer = Writer::start(out, None, &WriteOptions::new(), &options)?;
    let lists = states.iter().flat_map(|state| state.of_kind(Kind::CHUNKS));
    let lists: BTreeMap<BlockId, &Place> = lists
        .filter_map(|place| {
            Some((ChunkList::parse(&reader.locate(place).ok()?.head, &[]).ok()?.block, place))
        })
        .collect();
    let (packer, mut before, mut copied) = (&mut writer.packer, Vec::new(), BTreeSet::new());
    for count in 1..=states.len() {
        let mut entries =
            archive.load(&states[..count], &mut Selection::new().matcher()?, &events.silent())?;
        entries.retain(|entry| {
            entry.slices().all(|slice| sound.get(&slice.block).is_some_and(|&len| slice.range().end <= len))
        });
        let begin = Begin { points_back: true, ..states[count - 1].begin.clone() };
        packer.blocks.emitter.begin(&begin, packer.blocks.plan.stripe)?;
        for gone in before.iter().filter(|old: &&Entry| find(&entries, old).is_none()) {
            packer.remove(Removal { path: gone.path.clone(), tree: false })?;
        }
        let mut needed = BTreeSet::new();
        for entry in
            entries.iter().filter(|entry| !find(&before, entry).is_some_and(|old| old.same_file(entry)))
        {
            needed.extend(entry.slices().map(|slice| slice.block).filter(|block| copied.insert(*block)));
            packer.record(entry.clone())?;
        }
        packer.close_catalog()?;
        packer.blocks.drain()?;
        let decoders = states[count - 1].of_kind(Kind::DECODER).filter_map(|place| copy(reader, place).ok());
        decoders.into_iter().try_for_each(|decoder| packer.blocks.emitter.emit(&decoder))?;
        for block in needed {
            events.proceed()?;
            let sealed = copy(reader, archive.layout.block(block)?)?;
            packer.blocks.emitter.emit(&Sealed { note: Note::Block(block), ..sealed })?;
            let list = lists.get(&block).and_then(|place| copy(reader, place).ok());
            list.into_iter().try_for_each(|list| packer.blocks.emitter.emit(&list))?;
        }
        packer.end()?;
        before = entries;
    }
    if states.is_empty() {
        packer.end()?;
    }
    packer.blocks.emitter.commit().map(|()| report)
}

fn find<'a>(entries: &'a [Entry], like: &Entry) -> Option<&'a Entry> {
    entries.binary_search_by(|entry| order(entry.path(), like.path())).ok().map(|at| &entries[at])
}

fn copy(reader: &Reader, place: &Place) -> Result<Sealed> {
    let record = reader.locate(place)?;
    let body = reader.body(&record)?;
    Ok(Sealed::new(place.row.kind, record.head, body))
}
