//! A repository whose secrets have been looked for, and whose objects can be opened.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Arc, Mutex};

use lzar_base::{Error, ErrorKind, Optional, Result, limits};
use lzar_crypto::{Secrets, Unlocked, Unlocking};
use lzar_format::repository::{Name, Section};
use lzar_format::slots::{self, KeySlot};
use lzar_format::{ArchiveId, Kind};
use lzar_store::Source;

use super::findings::Memo;
use super::objects::{Listed, Objects};
use crate::options::Options;
use crate::read::layout::Layout;
use crate::read::record::{Reader, Role, StoredKeys, last_keys, refuse_plain, sealed_id};

/// The most objects in `keys/`. Their slots are tried before anything has authenticated them.
const KEYS: u64 = 256;
const PASSPHRASES: u64 = 4 * limits::PASSPHRASES;

pub struct Repository {
    pub objects: Objects,
    pub options: Options,
    /// `Ok(None)` if it is plain. An error says why it stays shut.
    pub(super) access: Result<Option<Unlocked>>,
    pub id: ArchiveId,
    /// The objects in `keys/`, each with its slots if it is sealed.
    pub keys: Vec<(Listed, Option<StoredKeys>)>,
    /// The slots of a repository that this process starts, and whether its keys are still to be stored.
    pub(super) own_slots: Option<Vec<KeySlot>>,
    pub(super) is_unstored: Mutex<bool>,
    /// Whether those keys wait until [they are asked for](Self::establish), and not only for the first pack.
    pub(super) defers_keys: bool,
    pub(super) memo: Memo,
    /// The records that a repair has found damaged, by their packs and offsets. Surveys leave them out.
    pub(super) hidden: Mutex<HashSet<(Name, u64)>>,
}

impl Repository {
    pub(super) fn with_access(objects: Objects, access: Result<Option<Unlocked>>, id: ArchiveId) -> Self {
        let (keys, own_slots, is_unstored, defers_keys, memo, hidden) = Default::default();
        let options = objects.options.clone();
        Self { options, objects, access, id, keys, own_slots, is_unstored, defers_keys, memo, hidden }
    }

    /// Tries the user's keys on the objects in `keys/`. Having none is no error, since checksums can still be verified.
    pub fn open(objects: Objects) -> Result<Arc<Self>> {
        let listed = objects.keys();
        limits::check("the number of objects in keys/", listed.len() as u64, KEYS)?;
        let read = |listed: Listed| Ok((listed, last_keys(&objects.source(&listed)).optional()?.flatten()));
        let mut keys = objects.each(listed, read)?;
        keys.sort_by_key(|(listed, _)| listed.name());
        let id_of = |stored: &Option<StoredKeys>| stored.as_ref().map(|it| it.at.header.slot().id);
        let sealed = match Vec::from_iter(BTreeSet::from_iter(keys.iter().map(|(_, it)| id_of(it))))[..] {
            [Some(only)] => Some(only),
            _ => match objects.list(Section::States)?.first() {
                Some(state) => sealed_id(&objects.source(state))
                    .or_else(|it| if it.is_gone() { Ok(None) } else { Err(it) })?,
                None => keys.iter().find_map(|(_, stored)| id_of(stored)),
            },
        };
        keys.retain(|(_, stored)| id_of(stored) == sealed);
        let access = match sealed {
            Some(id) => unlock(id, &keys, &objects.options).map(Some),
            None => refuse_plain(&objects.options).map(|()| None),
        };
        if let Err(error) = &access
            && !matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::Damaged)
        {
            return Err(error.clone());
        }
        let id = sealed.unwrap_or(keys.first().map_or(0, |(listed, _)| listed.name().short()).to_be_bytes());
        Ok(Arc::new(Self { keys, ..Self::with_access(objects, access, id) }))
    }

    /// Its secrets, unless it is plain. It fails if no key has opened it.
    pub fn secrets(&self) -> Result<Option<Arc<Secrets>>> {
        Ok(self.access.clone()?.map(|unlocked| unlocked.secrets))
    }

    /// A reader of one object, or of all.
    pub(super) fn reader(&self, source: Source, role: Role, options: &Options) -> Arc<Reader> {
        Reader::in_repository(source, role, self.access.clone(), options)
    }

    /// Finds the records of the object whose bytes are in `source`.
    pub(super) fn open_object(&self, listed: &Listed, source: Source) -> Result<(Arc<Reader>, Layout)> {
        let reader = self.reader(source, Role::Object, &self.options);
        let layout = Layout::of(&reader)?;
        self.require_own_object(listed, &layout).map(|()| (reader, layout))
    }

    /// Fails unless `layout` is that of one state, which belongs under this name.
    pub(super) fn require_own_object(&self, listed: &Listed, layout: &Layout) -> Result<()> {
        let [state] = layout.up_to(None)? else {
            return Err(Error::damaged("it is no object of a repository"));
        };
        let own: &[Kind] = match listed.object.section {
            Section::States => &[Kind::MANIFEST],
            Section::Content => &[Kind::BLOCK, Kind::INVENTORY],
            Section::Metadata => &[Kind::PAGE, Kind::TABLE, Kind::DECODER, Kind::INVENTORY],
            Section::Condemned => &[Kind::CONDEMNATION],
            Section::Keys | Section::Claims => &[Kind::KEYS],
        };
        let fits = |kind: Kind| kind.is_ignorable() || kind == Kind::BEGIN || own.contains(&kind);
        // A pack can do without its begin record, since all in it is found by its hash.
        let is_named = state.begin_head.is_none() || state.begin.object == Some(listed.name());
        match is_named && state.places.iter().all(|place| fits(place.row.kind)) {
            true => Ok(()),
            false => Err(Error::damaged("it belongs under another name")),
        }
    }

    /// The authentic slots of all its objects in `keys/`.
    pub fn slots(&self) -> Result<Vec<KeySlot>> {
        if let Some(slots) = self.own_slots.clone() {
            return Ok(slots);
        }
        let (mut all, mut seen) = (Vec::new(), HashSet::new());
        let mut oldest_first = Vec::from_iter(self.keys.iter().map(|(listed, _)| listed));
        oldest_first.sort_by_key(|listed| listed.stored_at);
        for listed in oldest_first {
            let Some((reader, layout)) = self.open_object(listed, self.objects.source(listed)).optional()?
            else {
                continue;
            };
            for place in layout.of_kind(Kind::KEYS) {
                let slots = reader.slots(place).optional()?.into_iter().flatten();
                all.extend(slots.filter(|slot| seen.insert(slot.file.clone())));
            }
        }
        if all.is_empty() { Err(Error::damaged("the repository's slots are lost")) } else { Ok(all) }
    }
}

fn unlock(id: ArchiveId, keys: &[(Listed, Option<StoredKeys>)], options: &Options) -> Result<Unlocked> {
    let mut unlocking = Unlocking::new(&options.keys, id, options.memory_ceiling());
    let stored = keys.iter().filter_map(|(_, stored)| stored.as_ref());
    let all = stored.map(|it| Ok((&it.commitment, slots::files(&it.body)?))).collect::<Result<Vec<_>>>()?;
    let files = all.iter().flat_map(|(commitment, files)| files.iter().map(move |file| (commitment, file)));
    let passphrases = HashSet::<_>::from_iter(files.filter(|(_, file)| slots::takes_a_passphrase(file)));
    limits::check("the number of passphrases", passphrases.len() as u64, PASSPHRASES)?;
    let unlocked = unlocking.without_slots();
    match unlocked
        .or_else(|| all.iter().find_map(|(commitment, files)| unlocking.with_slots(*commitment, files)))
    {
        Some(unlocked) => Ok(unlocked),
        None if all.is_empty() => {
            Err(Error::damaged("the repository is encrypted, and its slots in keys/ are lost"))
        }
        None => Err(unlocking.refusal()),
    }
}
