//! One look at all of a repository: its condemnations, then its states, then its packs.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;
use std::sync::{Arc, Mutex};

use lzar_base::{Advice, Entry, Error, ErrorKind, Events, Hash, Optional, Result, afford, lock};
use lzar_format::Kind;
use lzar_format::repository::{Inventory, Name, Section};
use lzar_store::{ReadAt, Source};

use super::handle::Repository;
use super::objects::Listed;
use super::stock::{Pack, Stock};
use crate::read::Archive;
use crate::read::layout::{Layout, Signed, State, authenticated};
use crate::read::record::{Many, Place, RECORD_MEMORY, Reader, Role};
use crate::read::verify::check;

/// A remote state up to this long stays in memory if there is no cache.
const SMALL_STATE: u64 = 1 << 20;
/// How often a reader surveys if objects keep vanishing while it does.
const TRIES: usize = 5;

/// A state's object, with positions that count within it.
struct StateObject {
    state: State,
    /// The hash of each of its packed records, by its position.
    hashes: Vec<(u64, Hash)>,
    bytes: Arc<dyn ReadAt>,
}

/// What has been read of each object of one kind. Objects never change, so later surveys read only the new ones.
type Remembered<T> = Mutex<HashMap<Name, Arc<T>>>;

#[derive(Default)]
pub(super) struct Memo {
    condemnations: Remembered<Vec<Name>>,
    states: Remembered<StateObject>,
    inventories: Remembered<Vec<Arc<Inventory>>>,
}

/// A pack's bytes, which come from memory while it is being checked.
pub(super) struct PackBytes {
    stored: Arc<dyn ReadAt>,
    held: Mutex<Option<Arc<Vec<u8>>>>,
}

impl PackBytes {
    pub fn hold(&self, bytes: Option<Arc<Vec<u8>>>) {
        *lock(&self.held) = bytes;
    }
}

impl ReadAt for PackBytes {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let held = lock(&self.held).clone();
        match held {
            Some(bytes) => bytes.read_at(buffer, offset),
            None => self.stored.read_at(buffer, offset),
        }
    }

    fn size(&self) -> io::Result<u64> {
        self.stored.size()
    }
}

/// What the listings have shown, and what has been read of it.
#[derive(Clone, Default)]
pub(super) struct Findings {
    pub condemnations: Vec<(Listed, Arc<Vec<Name>>)>,
    states: Vec<(Listed, Arc<StateObject>)>,
    packs: Vec<Pack>,
    /// The objects that cannot be read.
    pub faults: Vec<(Listed, Error)>,
    /// Whether something was listed, and gone when it was to be read.
    pub has_vanished: bool,
    /// All that was listed.
    pub listed: Vec<Listed>,
    /// The records that are left out, by their packs and offsets.
    hidden: HashSet<(Name, u64)>,
}

pub struct Survey {
    pub repository: Arc<Repository>,
    pub(super) findings: Findings,
    /// Reads all states and packs, as if they lay one after another.
    pub reader: Arc<Reader>,
    pub stock: Arc<Stock>,
    /// In the order of `stock.packs`.
    pub(super) pack_bytes: Vec<Arc<PackBytes>>,
    /// The states that count, in order.
    pub states: Vec<State>,
    /// Those that another of the same identity has taken the place of, lowest revision first.
    pub(super) superseded: Vec<State>,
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

    fn of(repository: &Repository) -> Result<Self> {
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

fn only<'a>(layout: &'a Layout, kind: Kind) -> Result<&'a Place> {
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

impl Survey {
    pub fn take(repository: &Arc<Repository>) -> Result<Self> {
        let findings =
            repository.access.as_ref().map_or(Ok(Findings::default()), |_| Findings::of(repository))?;
        Ok(Self::of(repository, findings))
    }

    /// The repository, as an archive with all its states.
    pub fn archive(repository: &Arc<Repository>) -> Result<Archive> {
        let mut survey = Self::take(repository)?;
        for _ in 1..TRIES {
            if survey.findings.has_vanished {
                survey = Self::take(repository)?;
            }
        }
        if repository.access.is_ok() {
            repository.objects.tidy_cache();
        }
        Ok(survey.into_archive())
    }

    /// What it would have found if these packs were condemned too. Records keep their numbers.
    pub(super) fn condemning(&self, packs: &[Name]) -> Self {
        let (mut findings, packs) = (self.findings.clone(), HashSet::<_>::from_iter(packs));
        findings.packs.iter_mut().for_each(|pack| pack.is_condemned |= packs.contains(&pack.listed.name()));
        Self::of(&self.repository, findings)
    }

    /// What it would have found without these records.
    pub(super) fn without(mut self, records: &HashSet<(Name, u64)>) -> Self {
        self.findings.hidden.extend(records);
        Self::of(&self.repository, self.findings)
    }

    /// The bytes of a state's object, if all of them are sound.
    pub(super) fn sound_object(&self, state: &State) -> Result<Vec<u8>> {
        let own = self.findings.states.iter().find(|(listed, _)| listed.object == state.object());
        let (repository, (listed, _)) = (&self.repository, own.expect("the state is of this survey"));
        let bytes = repository.objects.fetch(listed)?;
        let reader = repository.reader(Source::new(bytes.clone())?, Role::Object, &repository.options);
        let report = check(&reader, &repository.options.events().silent())?.report;
        report.problems.into_iter().next().map_or(Ok(bytes), |problem| Err(about(listed, problem)))
    }

    fn of(repository: &Arc<Repository>, findings: Findings) -> Self {
        let (mut parts, mut end, mut pinned) = (Vec::<(Arc<dyn ReadAt>, u64)>::new(), 0u64, HashMap::new());
        let mut join = |bytes: Arc<dyn ReadAt>, len: u64| {
            parts.push((bytes, len));
            let start = end;
            end = end.saturating_add(len);
            start
        };
        let mut by_identity = BTreeMap::<_, Vec<_>>::new();
        for (listed, object) in &findings.states {
            let (start, mut state) = (join(object.bytes.clone(), listed.len), object.state.clone());
            pinned.extend(object.hashes.iter().map(|(position, hash)| (start + position, *hash)));
            for place in &mut state.places {
                (place.position, place.object) = (start + place.position, Some(listed.object));
            }
            by_identity.entry(state.begin.identity).or_default().push((listed.stored_at, state));
        }
        let (mut packs, mut pack_bytes) = (findings.packs.clone(), Vec::new());
        for pack in &mut packs {
            let bytes =
                Arc::new(PackBytes { stored: repository.objects.bytes(&pack.listed), held: None.into() });
            pack.start = join(bytes.clone(), pack.listed.len);
            pack_bytes.push(bytes);
        }
        let (mut states, mut superseded) = (Vec::new(), Vec::new());
        for mut revisions in by_identity.into_values() {
            revisions
                .sort_by_key(|(_, it)| (it.unreadable.is_none(), it.standing().revision, it.begin.object));
            states.extend(revisions.pop());
            superseded.extend(revisions.into_iter().map(|(_, state)| state));
        }
        states.sort_by_key(|(stored_at, state)| (state.standing().rank, *stored_at));
        let states =
            states.into_iter().zip(1..).map(|((_, state), number)| State { number, ..state }).collect();
        let stock = Arc::new(Stock::new(packs, pinned, &findings.hidden));
        let source = Source::joined(parts, repository.objects.store.is_remote(), Vec::new());
        let reader = repository.reader(source, Role::Repository(stock.clone()), &repository.options);
        stock.of_kind(Kind::DECODER).for_each(|decoder| reader.add_decoder(&stock.place(decoder)));
        Self { repository: repository.clone(), findings, reader, stock, pack_bytes, states, superseded }
    }

    /// The signature in a state's object.
    pub fn signature(&self, state: &State) -> Result<Option<Signed>> {
        let own = self.findings.states.iter().find(|(listed, _)| Some(listed.name()) == state.begin.object);
        let Some((_, object)) = own else { return Ok(None) };
        let reader = self.repository.reader(
            Source::new(object.bytes.clone())?,
            Role::Object,
            &self.repository.options,
        );
        Signed::of(&reader, &object.state)
    }

    /// Why some states, or some condemnations, are unknown.
    pub(super) fn faults_in(&self, section: Section) -> impl Iterator<Item = &Error> {
        self.findings
            .faults
            .iter()
            .filter(move |(listed, _)| listed.object.section == section)
            .map(|it| &it.1)
    }

    /// Every object in `states/` that can be read.
    pub fn all_states(&self) -> impl Iterator<Item = &State> + Clone {
        self.superseded.iter().chain(&self.states)
    }

    /// Shows `visit` the entries, or their parts, in each page of `states`. A page that cannot be read is a failure.
    pub fn each_entry<'a>(
        &self,
        states: impl Iterator<Item = &'a State>,
        events: &Events,
        mut visit: impl FnMut(Entry),
    ) -> Result<()> {
        let (mut seen, mut places) = (HashSet::new(), Vec::new());
        let sound = |error: Error| {
            if error.kind() == ErrorKind::Damaged { Ok(events.fail(error)) } else { Err(error) }
        };
        for state in states {
            let pages = self
                .reader
                .manifest(state)
                .map(|it| it.pages)
                .or_else(|error| sound(error).map(|()| Vec::new()))?;
            places.extend(
                pages.iter().filter(|it| seen.insert(it.address)).map(|it| self.stock.place_of_page(it)),
            );
        }
        places.sort_by_key(|place| place.position);
        for page in Many::new(&self.reader, &places, Reader::catalog).in_passing() {
            events.proceed()?;
            page.map(|page| page.parts.into_iter().for_each(|part| visit(part.entry))).or_else(sound)?;
        }
        Ok(())
    }

    pub fn into_archive(self) -> Archive {
        Self::as_archive(&self.into())
    }

    pub fn as_archive(self: &Arc<Self>) -> Archive {
        let stock = &self.stock;
        let layout = match &self.repository.access {
            Err(why) => Layout::locked(why.clone()),
            Ok(_) => Layout {
                states: self.states.clone(),
                blocks: stock.of_kind(Kind::BLOCK).map(|block| (block, stock.place(block))).collect(),
                damage: self
                    .faults_in(Section::States)
                    .map(|it| it.clone().adding("a state is lost"))
                    .collect(),
                ..Layout::default()
            },
        };
        Archive::of_repository(Layout { stock: Some(stock.clone()), ..layout }, self.clone())
    }
}
