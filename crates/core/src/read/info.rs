//! A description of an archive, from its heads and catalogs alone.

use std::collections::{BTreeMap, BTreeSet};

use lzar_base::{ErrorKind, Result};
use lzar_format::{Job, Kind, VERSION};

use super::archive::Archive;
use super::entries::losses;
use super::layout::{Signed, State};
use crate::read::entries::Selection;
use crate::read::lookup;
use crate::read::record::{Many, Place, Reader};

/// What `Archive::info` finds.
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
    /// Those of the blocks that are deltas or share a dictionary.
    pub blocks_with_a_base: u64,
    /// What the catalogs of all states take in the archive.
    pub catalog_bytes: u64,
    /// The names of the codecs that blocks use, sorted.
    pub codecs: Vec<String>,
    /// Those of `codecs` whose decoder the archive carries for all their blocks.
    pub embedded: Vec<String>,
    /// What the blocks of each chain of codecs hold and take, sorted by `codec`.
    pub kinds: Vec<KindInfo>,
    /// The finished states, first to last.
    pub states: Vec<StateInfo>,
    /// Whether it is sealed.
    pub encrypted: bool,
}

/// All the blocks, of all states, that have gone through one chain of codecs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KindInfo {
    /// The names of the codecs, joined by `+`.
    pub codec: String,
    /// The decoded length of the blocks. Duplicates count once.
    pub content_bytes: u64,
    /// What the blocks take in the archive.
    pub archive_bytes: u64,
}

/// One state: what one `create`, addition or backup wrote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StateInfo {
    /// Its number; the first is 1.
    pub number: u32,
    /// Its label.
    pub label: Option<String>,
    /// Its date, in seconds from 1970 in UTC.
    pub date: Option<i64>,
    /// The bytes that it takes in the archive. In a repository, those that were stored for it at the time.
    pub archive_bytes: u64,
    /// The percentage of recovery data, or 0.
    pub recovery: u8,
    /// Whether a repair could not save all of it, so that files are missing or may have older content.
    pub incomplete: bool,
    /// The name of its job: the one that the backup [was given](crate::write::WriteOptions::job), or else one that is made of
    /// `host` and `paths`. A state that only adds to another has that one's job. `Archive::info` fills none of the three.
    pub job: Option<String>,
    /// The machine that made the backup.
    pub host: Option<String>,
    /// The full paths that the backup was given, and the names of its streams. If it has recorded none, its stored paths.
    pub paths: Vec<Vec<u8>>,
    /// Who has signed it: the names that the [signers](lzar_crypto::Keys::signers) give the key, or else its fingerprint.
    /// Only `Archive::info` fills this.
    pub signers: Vec<String>,
}

pub fn info(archive: &Archive) -> Result<Info> {
    let events = archive.reader.options.events();
    let entries = lookup::listing(archive, &Selection::new(), &events)?;
    let mut info = Info { format_version: VERSION, archive_bytes: archive.len(), ..Info::default() };
    info.entries = entries.len() as u64;
    info.content_bytes = entries.iter().fold(0, |sum, entry| entry.size().saturating_add(sum));
    let (mut codecs, mut bare, mut kinds) =
        (BTreeSet::new(), BTreeSet::new(), BTreeMap::<_, KindInfo>::new());
    let stocked = |kind| {
        archive.reader.stock().into_iter().flat_map(move |it| it.of_kind(kind).map(|number| it.place(number)))
    };
    let in_packs = Vec::from_iter(stocked(Kind::BLOCK));
    let blocks = archive.layout.of_kind(Kind::BLOCK).chain(&in_packs);
    let head = |reader: &Reader, place: &Place| {
        reader
            .locate(place)
            .and_then(|it| it.packed())
            .map(|packed| (packed, place.row.size))
            .map_err(place.about())
    };
    for packed in Many::heads(&archive.reader, blocks, head) {
        events.proceed()?;
        info.blocks += 1;
        let Ok((packed, size)) = packed.map_err(|error| events.fail(error)) else { continue };
        info.blocks_with_a_base += u64::from(packed.base.is_some());
        let names = Vec::from_iter(packed.stages.iter().map(|stage| &stage.codec.name[..])).join("+");
        let kind = kinds.entry(names).or_default();
        kind.content_bytes += packed.stages.first().map_or(0, |stage| stage.len as u64);
        kind.archive_bytes = kind.archive_bytes.saturating_add(size);
        for stage in packed.stages {
            bare.extend(stage.decoder.is_none().then(|| stage.codec.name.clone()));
            codecs.insert(stage.codec.name);
        }
    }
    info.catalog_bytes = archive
        .layout
        .finished()
        .iter()
        .map(State::catalog_bytes)
        .chain(stocked(Kind::PAGE).map(|it| it.row.size))
        .sum();
    (info.states, info.encrypted) = (state_infos(archive, &[])?, archive.reader.keyring.unlocked().is_some());
    for (info, state) in info.states.iter_mut().zip(archive.layout.finished()) {
        info.signers = signers_of(archive, state).map_err(|error| events.fail(error)).unwrap_or_default();
    }
    (info.codecs, info.embedded) =
        (codecs.iter().cloned().collect(), codecs.difference(&bare).cloned().collect());
    info.kinds = kinds.into_iter().map(|(codec, kind)| KindInfo { codec, ..kind }).collect();
    events.conclude(info)
}

fn signers_of(archive: &Archive, state: &State) -> Result<Vec<String>> {
    let signed = archive
        .survey
        .as_ref()
        .map_or_else(|| Signed::of(&archive.reader, state), |it| it.signature(state))?;
    let key = match signed.map(|signed| signed.signer()) {
        Some(Err(error)) if error.kind() == ErrorKind::Unsupported => None,
        key => key.transpose().map_err(|error| error.context(state.describe()))?,
    };
    let names: Vec<_> =
        key.iter().flat_map(|key| archive.reader.options.keys.principals(key)).map(str::to_owned).collect();
    Ok(if names.is_empty() { key.into_iter().map(|key| key.fingerprint).collect() } else { names })
}

/// Describes each finished state. `jobs` has the job of each, or is empty if jobs are not wanted.
pub fn state_infos(archive: &Archive, jobs: &[Job]) -> Result<Vec<StateInfo>> {
    let known = |text: String| Some(text).filter(|text| !text.is_empty());
    let (mut infos, mut start) = (Vec::new(), 0);
    losses::each_in_force(&archive.reader, archive.finished(), |state, lost| {
        let end = state.ends_at().unwrap_or(archive.len());
        let job = jobs.get(infos.len()).cloned().unwrap_or_default();
        infos.push(StateInfo {
            number: state.number,
            label: state.begin.label.clone(),
            date: state.begin.date,
            archive_bytes: match state.begin.standing {
                Some(standing) => standing.stored.get().saturating_add(state.ends_at().unwrap_or(0)),
                None => end.saturating_sub(std::mem::replace(&mut start, end)),
            },
            recovery: state.begin.recovery,
            incomplete: lost.are_from_damage(),
            job: known(job.name()),
            host: known(job.host),
            paths: job.paths.into_iter().map(Vec::from).collect(),
            signers: Vec::new(),
        });
    })?;
    Ok(infos)
}
