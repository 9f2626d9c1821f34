//! A description of an archive, from its heads and catalogs alone.

use std::collections::BTreeSet;

use super::{Archive, Selection, losses};
use crate::Result;
use crate::format::packed::Packed;
use crate::format::record::{Kind, VERSION};

/// What [`Archive::info`] finds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Info {
    /// The version of the container's format.
    pub format_version: u16,
    /// The archive's length.
    pub archive_bytes: u64,
    /// The entries of the chosen state.
    pub entries: u64,
    /// The size of their content.
    pub content_bytes: u64,
    /// The blocks of all states.
    pub blocks: u64,
    /// What the catalogs of all states take in the archive.
    pub catalog_bytes: u64,
    /// The names of the codecs that blocks use, sorted.
    pub codecs: Vec<String>,
    /// Those among them whose decoder the archive carries.
    pub embedded: Vec<String>,
    /// The finished states, first to last.
    pub states: Vec<StateInfo>,
}

/// One state: what one `create` or one addition wrote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StateInfo {
    /// Its number; the first is 1.
    pub number: u32,
    /// Its label.
    pub label: Option<String>,
    /// What it takes in the archive.
    pub archive_bytes: u64,
    /// The percentage of recovery data, or 0.
    pub recovery: u8,
    /// Whether a repair could not save all of it, so that files are missing or may have older content.
    pub incomplete: bool,
}

impl Archive {
    /// Describes the archive. No block is decoded, so no codec need be at hand.
    pub fn info(&self) -> Result<Info> {
        let events = self.reader.options.events();
        let entries = self.listing(&Selection::new(), &events)?.entries;
        let mut info = Info { format_version: VERSION, archive_bytes: self.len(), ..Info::default() };
        info.entries = entries.len() as u64;
        info.content_bytes = entries.iter().fold(0, |sum, entry| entry.size().saturating_add(sum));
        let (mut codecs, mut embedded, mut start) = (BTreeSet::new(), BTreeSet::new(), 0);
        let mut incomplete = Vec::new();
        losses::each_in_force(&self.reader, self.layout.finished(), |_, lost| {
            incomplete.push(!lost.is_empty())
        });
        for (state, incomplete) in self.layout.finished().iter().zip(incomplete) {
            for place in state.of_kind(Kind::BLOCK) {
                info.blocks += 1;
                let packed =
                    self.reader.locate(place).and_then(|record| Packed::parse(Kind::BLOCK, &record.head));
                let stages =
                    packed.map_err(|error| events.fail(place.about()(error))).map(|packed| packed.stages);
                for stage in stages.unwrap_or_default() {
                    embedded.extend(stage.decoder.map(|_| stage.codec.name.clone()));
                    codecs.insert(stage.codec.name);
                }
            }
            info.catalog_bytes += state.of_kind(Kind::CATALOG).map(|place| place.row.size).sum::<u64>();
            let end = state.end.map_or(info.archive_bytes, |(at, _)| at.end());
            let (number, label, recovery) = (state.number, state.begin.label.clone(), state.begin.recovery);
            info.states.push(StateInfo {
                number,
                label,
                archive_bytes: end.saturating_sub(start),
                recovery,
                incomplete,
            });
            start = end;
        }
        (info.codecs, info.embedded) = (codecs.into_iter().collect(), embedded.into_iter().collect());
        events.outcome().map(|()| info)
    }

    /// The archive's length. A pipe has been read to its end by now.
    pub(crate) fn len(&self) -> u64 {
        self.reader.source.len()
    }
}
