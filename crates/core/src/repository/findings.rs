//! Lists a repository in the order that pruning relies on, and reads what each object says of itself.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use lzar_base::{Advice, Error, ErrorKind, Hash, Optional, Result, afford, lock};
use lzar_format::Kind;
use lzar_format::repository::{Inventory, Name, ObjectName, Section};
use lzar_store::{ReadAt, Source};

use super::handle::Repository;
use super::objects::Listed;
use super::stock::Pack;
use crate::read::layout::{Layout, State, authenticated};
use crate::read::record::{Place, RECORD_MEMORY};

/// A remote state up to this long stays in memory if there is no cache.
const SMALL_STATE: u64 = 1 << 20;

/// A state's object, with positions that count within it.
pub(super) struct StateObject {
    pub state: State,
    /// The hash of each of its packed records, by its position.
    pub hashes: Vec<(u64, Hash)>,
    pub bytes: Arc<dyn ReadAt>,
}

/// What has been read of each object of one kind. Objects never change, so later surveys read only the new ones.
type Remembered<T> = Mutex<HashMap<Name, Arc<T>>>;

#[derive(Default)]
pub(super) struct Memo {
    condemnations: Remembered<Vec<Name>>,
    states: Remembered<StateObject>,
    inventories: Remembered<Vec<Arc<Inventory>>>,
}

/// What the listings have shown, and what has been read of it.
#[derive(Clone, Default)]
pub(super) struct Findings {
    pub condemnations: Vec<(Listed, Arc<Vec<Name>>)>,
    pub states: Vec<(Listed, Arc<StateObject>)>,
    pub packs: Vec<Pack>,
    /// The objects that cannot be read.
    pub faults: Vec<(Listed, Error)>,
    /// Whether something was listed, and gone when it was to be read.
    pub has_vanished: bool,
    /// All that was listed.
    pub listed: Vec<Listed>,
    /// The records that are left out, by their packs and offsets.
    pub hidden: HashSet<(Name, u64)>,
    /// The revisions to pass over.
    pub broken: HashSet<ObjectName>,
}

impl Findings {
    /// Reads each of `listed` that has not been read before.
    fn read<T: Send + Sync>(
        &mut self,
        (repository, memo): (&Repository, &Remembered<T>),
        listed: Vec<Listed>,
        read: fn(&Repository, &Listed) -> Result<T>,
    ) -> Result<Vec<(Listed, Arc<T>)>> {
        let (objects, known) = (&repository.objects, lock(memo).clone());
        let attempt = |listed: Listed| {
            repository.options.events().proceed()?;
            let outcome = match read(repository, &listed) {
                Err(error) if error.kind() != ErrorKind::Io && objects.forget(&listed) => {
                    read(repository, &listed)
                }
                outcome => outcome,
            };
            match outcome {
                Err(error) if error.is_gone() || error.advice() == Some(Advice::Thaw) => {
                    Ok((listed, Err(error)))
                }
                Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Cancelled) => Err(error),
                outcome => Ok((listed, outcome)),
            }
        };
        let new = listed.iter().filter(|it| !known.contains_key(&it.name())).copied().collect();
        for (listed, outcome) in objects.each(new, attempt)? {
            match outcome {
                Ok(value) => _ = lock(memo).insert(listed.name(), value.into()),
                Err(error) if error.is_gone() => self.has_vanished = true,
                Err(error) if error.is_failed_read() && listed.object.section != Section::Content => {
                    return Err(error);
                }
                Err(error) => self.faults.push((listed, about(&listed, error))),
            }
        }
        let memo = lock(memo);
        Ok(listed.into_iter().filter_map(|it| Some((it, memo.get(&it.name())?.clone()))).collect())
    }

    fn list(&mut self, repository: &Repository, sections: &[Section]) -> Result<Vec<Listed>> {
        repository.objects.list_all(sections).inspect(|listed| self.listed.extend(listed))
    }

    pub fn of(repository: &Repository) -> Result<Self> {
        let (mut found, memo) =
            (Self { hidden: lock(&repository.hidden).clone(), ..Self::default() }, &repository.memo);
        let listed = found.list(repository, &[Section::Condemned])?;
        found.condemnations = found.read((repository, &memo.condemnations), listed, read_condemnation)?;
        let listed = found.list(repository, &[Section::States])?;
        found.states = found.read((repository, &memo.states), listed, read_state)?;
        let packs = found.list(repository, &[Section::Content, Section::Metadata])?;
        let of_section = |section| packs.iter().filter(move |it| it.object.section == section).copied();
        let metadata = of_section(Section::Metadata).collect();
        let mut read = found.read((repository, &memo.inventories), metadata, read_inventories)?;
        let described =
            HashSet::<_>::from_iter(read.iter().flat_map(|(_, all)| all.iter().map(|it| it.pack)));
        let unknown = of_section(Section::Content).filter(|it| !described.contains(&it.name())).collect();
        read.extend(found.read((repository, &memo.inventories), unknown, read_inventories)?);
        // A pack's own inventory counts before any copy, and an older copy before a newer one.
        let (mut inventories, mut describes) = (HashMap::new(), HashMap::<_, Vec<_>>::new());
        for (listed, inventory) in
            read.iter().flat_map(|(listed, all)| all.iter().map(move |it| (listed, it)))
        {
            if inventory.pack == listed.name() {
                inventories.insert(inventory.pack, inventory.clone());
            } else {
                inventories.entry(inventory.pack).or_insert_with(|| inventory.clone());
                describes.entry(listed.name()).or_default().push(inventory.pack);
            }
        }
        let records = inventories.values().map(|it| it.items.len() as u64).sum::<u64>();
        afford("the list of records", 2 * records * RECORD_MEMORY, repository.options.memory_ceiling())?;
        let condemned =
            HashSet::<_>::from_iter(found.condemnations.iter().flat_map(|(_, names)| names.iter()));
        let pack = |listed: Listed| Pack {
            listed,
            start: 0,
            inventory: inventories.remove(&listed.name()),
            describes: describes.remove(&listed.name()).unwrap_or_default(),
            is_condemned: condemned.contains(&listed.name()),
        };
        found.packs = packs.into_iter().map(pack).collect();
        Ok(found)
    }
}

/// Says which object an error is about.
pub(super) fn about(listed: &Listed, error: Error) -> Error {
    let error =
        if error.kind() == ErrorKind::NotAnArchive { error.with_kind(ErrorKind::Damaged) } else { error };
    error.about(listed.object.to_string())
}

fn only(layout: &Layout, kind: Kind) -> Result<&Place> {
    let lost =
        || layout.damage.first().cloned().unwrap_or_else(|| Error::damaged(format!("it has no {kind}")));
    layout.of_kind(kind).next().ok_or_else(lost)
}

fn read_condemnation(repository: &Repository, listed: &Listed) -> Result<Vec<Name>> {
    let (reader, layout) = repository.open_object(listed, repository.objects.source(listed))?;
    Name::parse_all(&reader.content(only(&layout, Kind::CONDEMNATION)?)?)
}

fn read_inventories(repository: &Repository, listed: &Listed) -> Result<Vec<Arc<Inventory>>> {
    let (reader, layout) = repository.open_object(listed, repository.objects.source(listed))?;
    let (mut all, mut fault) = (Vec::new(), None);
    for place in only(&layout, Kind::INVENTORY).map(|_| layout.of_kind(Kind::INVENTORY))? {
        match reader.content(place).and_then(|bytes| Inventory::parse(&bytes)) {
            Ok(inventory) => all.push(Arc::new(inventory)),
            Err(error) if error.kind() == ErrorKind::Damaged => fault = Some(error),
            Err(error) => return Err(error),
        }
    }
    match all.iter().any(|inventory| inventory.pack == listed.name()) {
        true => Ok(all),
        false => Err(fault.unwrap_or_else(|| Error::damaged("it has no inventory of its own"))),
    }
}

fn read_state(repository: &Repository, listed: &Listed) -> Result<StateObject> {
    let objects = &repository.objects;
    let bytes: Arc<dyn ReadAt> =
        match objects.store.is_remote() && !objects.has_cache() && listed.len <= SMALL_STATE {
            true => Arc::new(objects.fetch(listed)?),
            false => objects.bytes(listed),
        };
    let (reader, layout) = repository.open_object(listed, Source::new(bytes.clone())?)?;
    only(&layout, Kind::MANIFEST)?;
    // Without its index, it might lack a list of losses unseen.
    if let Some(damage) = layout.damage.first().filter(|_| layout.states[0].has_unknown_loss) {
        return Err(damage.clone());
    }
    let claimed = layout.states[0].begin.clone();
    let mut layout = authenticated(&reader, layout)?;
    let mut state = layout.states.remove(0);
    if claimed.identity.is_none() || claimed.standing.is_none() {
        return Err(layout.damage.pop().unwrap_or_else(|| Error::damaged("it has no identity, or no rank")));
    }
    state.is_vouched_for = layout.vouched.0 > 0 && state.unreadable.is_none();
    // What an unsigned state claims still serves to name it.
    let reader = if state.unreadable.is_some() { reader.anew(reader.source.clone()) } else { reader };
    let mut hashes = Vec::new();
    for place in state
        .places
        .iter()
        .filter(|place| matches!(place.row.kind, Kind::MANIFEST | Kind::LOSSES | Kind::SCOPE))
    {
        let packed = reader.locate(place).and_then(|record| record.packed()).optional()?;
        hashes.extend(packed.map(|packed| (place.position, packed.hash)));
    }
    Ok(StateObject { state, hashes, bytes })
}
