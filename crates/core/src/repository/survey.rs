//! One look at all of a repository: which states count, and one reader for them and their packs.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;
use std::sync::{Arc, Mutex};

use lzar_base::{Entry, Error, ErrorKind, Events, Optional, Result, lock};
use lzar_format::Kind;
use lzar_format::repository::{Name, ObjectName, Section};
use lzar_store::{ReadAt, Source};

use super::findings::{Findings, about};
use super::handle::Repository;
use super::needs::Needs;
use super::objects::Listed;
use super::stock::Stock;
use crate::read::Archive;
use crate::read::layout::{Layout, Signed, State};
use crate::read::record::{Many, Reader, Role};
use crate::read::verify::check;

/// How often a reader surveys if objects keep vanishing while it does.
const TRIES: usize = 5;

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
            None => self.stored.read_at(buffer, offset).map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => {
                    io::Error::new(error.kind(), "a prune has just deleted its pack; try again")
                }
                _ => error,
            }),
        }
    }

    fn size(&self) -> io::Result<u64> {
        self.stored.size()
    }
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
    /// The revisions that do not count, since they are not whole and an earlier one is.
    pub(super) passed_over: Vec<State>,
}

impl Survey {
    pub fn take(repository: &Arc<Repository>) -> Result<Self> {
        let findings =
            repository.access.as_ref().map_or(Ok(Findings::default()), |_| Findings::of(repository))?;
        let mut survey = Self::of(repository, findings);
        match survey.broken_revisions() {
            Ok(broken) if broken.is_empty() => {}
            Ok(broken) => survey = Self::of(repository, Findings { broken, ..survey.findings }),
            Err(error) if error.is_gone() => survey.findings.has_vanished = true,
            Err(error) => return Err(error),
        }
        Ok(survey)
    }

    /// The revisions that are not whole, and would hide one that is. A writer that was killed can leave such.
    fn broken_revisions(&self) -> Result<HashSet<ObjectName>> {
        let (mut broken, mut older) = (HashSet::new(), HashMap::<_, Vec<_>>::new());
        for state in self.superseded.iter().rev().filter(|state| state.unreadable.is_none()) {
            older.entry(state.begin.identity).or_default().push(state);
        }
        for (state, older) in self.states.iter().filter_map(|it| Some((it, older.get(&it.begin.identity)?))) {
            let mut lacking = Vec::new();
            for revision in std::iter::once(state).chain(older.iter().copied()) {
                if self.is_whole(revision)? {
                    broken.extend(lacking);
                    break;
                }
                lacking.push(revision.object());
            }
        }
        Ok(broken)
    }

    /// Whether the packs have all that a state needs.
    pub(super) fn is_whole(&self, state: &State) -> Result<bool> {
        let mut needs = Needs::default();
        Ok(needs.add_states(self, [state].into_iter()).optional()?.is_some()
            && !needs.usage(&self.stock).is_short)
    }

    /// Whether both have listed the same objects. Then neither has missed one that was being moved.
    pub(super) fn agrees_with(&self, listed: &[Listed]) -> bool {
        let names = |listed: &[Listed]| HashSet::<_>::from_iter(listed.iter().map(|it| it.object));
        names(&self.findings.listed) == names(listed)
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
    pub(super) fn without(&self, records: &HashSet<(Name, u64)>) -> Self {
        let mut findings = self.findings.clone();
        findings.hidden.extend(records);
        Self::of(&self.repository, findings)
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
        let (mut by_identity, mut passed_over) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for (listed, object) in &findings.states {
            let (start, mut state) = (join(object.bytes.clone(), listed.len), object.state.clone());
            pinned.extend(object.hashes.iter().map(|(position, hash)| (start + position, *hash)));
            for place in &mut state.places {
                (place.position, place.object) = (start + place.position, Some(listed.object));
            }
            match findings.broken.contains(&listed.object) {
                true => passed_over.push(state),
                false => by_identity.entry(state.begin.identity).or_default().push((listed.stored_at, state)),
            }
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
        Self {
            repository: repository.clone(),
            findings,
            reader,
            stock,
            pack_bytes,
            states,
            superseded,
            passed_over,
        }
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
        self.superseded.iter().chain(&self.states).chain(&self.passed_over)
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
            if error.kind() != ErrorKind::Damaged {
                return Err(error);
            }
            events.fail(error);
            Ok(())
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
