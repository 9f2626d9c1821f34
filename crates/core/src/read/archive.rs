//! An archive opened for reading.

use std::collections::BTreeSet;
use std::sync::Arc;

use lzar_base::sys::Status;
use lzar_base::{Advice, BlockId, Entry, Error, ErrorKind, Events, Hash, Location, Result, Slice};
use lzar_format::repository::ObjectName;
use lzar_format::{ArchiveId, Descent, Kind, Scope};
use lzar_store::Source;

use crate::options::Options;
use crate::read::content::{Bases, Blocks};
use crate::read::jobs;
use crate::read::layout::{Layout, State, Survey, authenticated, rewound, state_by_state};
use crate::read::record::{Many, Place, Reader};
use crate::repository;

/// An archive that can be read in any order.
#[derive(Clone)]
pub struct Archive {
    pub reader: Arc<Reader>,
    pub(super) layout: Arc<Layout>,
    /// The layout as read from the last state. `layout` differs only if an earlier state is chosen.
    latest: Arc<Layout>,
    /// The name of the chosen state, as for `Options::at`. `None` shows the last state.
    pub chosen: Option<String>,
    bases: Bases,
    /// Its device and inode, if it is a file or a local folder.
    pub identity: Option<(u64, u64)>,
    /// Its location, if it was opened by name.
    pub location: Option<Location>,
    /// All that has been found of it, if it is a repository.
    pub survey: Option<Arc<repository::Survey>>,
}

impl std::fmt::Debug for Archive {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Archive").field("states", &self.layout.states.len()).finish_non_exhaustive()
    }
}

impl Archive {
    pub fn from_source(source: Source, options: &Options) -> Result<Self> {
        let reader = Reader::new(source, options);
        let layout = Layout::of(&reader)?;
        Self::with_layout(reader, layout)?.showing(options.state.as_deref())
    }

    /// Reads a pipe to its end. Without `keep`, the content is discarded, so entries can be listed but not read.
    pub fn from_pipe(reader: Arc<Reader>, keep: bool) -> Result<Self> {
        reader.source.if_pipe(|pipe| if keep { pipe.keep() } else { Ok(()) })?;
        let layout = Survey::new(&reader)?.finish()?;
        let state = reader.options.state.clone();
        Self::with_layout(reader, layout)?.showing(state.as_deref())
    }

    pub fn with_layout(reader: Arc<Reader>, layout: Layout) -> Result<Self> {
        authenticated(&reader, layout).map(|layout| Self::around(reader, layout))
    }

    fn around(reader: Arc<Reader>, layout: Layout) -> Self {
        let (layout, bases, chosen) = (Arc::new(layout), Bases::of(&reader), reader.options.state.clone());
        Self {
            latest: layout.clone(),
            layout,
            chosen,
            bases,
            reader,
            identity: None,
            location: None,
            survey: None,
        }
    }

    pub(crate) fn of_repository(layout: Layout, survey: Arc<repository::Survey>) -> Self {
        let objects = &survey.repository.objects;
        let identity =
            objects.store.local_path().and_then(|path| Status::of_path(path).ok()).map(|it| it.inode);
        let (location, reader) = (Some(objects.location.clone()), survey.reader.clone());
        Self { identity, location, survey: Some(survey), ..Self::around(reader, layout) }
    }

    /// Its survey, for the code that deals only with repositories.
    pub(crate) fn own_survey(&self) -> &Arc<repository::Survey> {
        self.survey.as_ref().expect("it is a repository")
    }

    pub fn at(&self, state: &str) -> Result<Self> {
        let archive = self.clone().showing(Some(state))?;
        archive.latest.up_to(archive.chosen.as_deref())?;
        Ok(archive)
    }

    /// Chooses the state to show. If there is no such state, the error comes only when entries are asked for.
    pub(super) fn showing(mut self, state: Option<&str>) -> Result<Self> {
        self.layout = self.latest.clone();
        let chosen = match &self.reader.options.job {
            Some(job) => Some(jobs::state_of_job(&self, job, state.unwrap_or("latest"))?.to_string()),
            None => state.map(str::to_owned),
        };
        self.turned_to(chosen)
    }

    fn turned_to(mut self, chosen: Option<String>) -> Result<Self> {
        (self.layout, self.chosen) = (self.latest.clone(), chosen);
        if let Ok(states @ [.., State { summed_up: Some(_), .. }]) = self.latest.up_to(self.chosen.as_deref())
        {
            let layout = rewound(&self.reader, &self.latest, states.len())?;
            self.layout = layout.map_or_else(|| Survey::new(&self.reader)?.finish(), Ok)?.into();
        }
        Ok(self)
    }

    /// The same archive, with every state read from its own records instead of from a history.
    pub fn unabridged(&self) -> Result<Self> {
        if self.layout.states.iter().all(|state| state.summed_up.is_none()) {
            return Ok(self.clone());
        }
        let layout = state_by_state(&self.reader)?.map_or_else(|| Survey::new(&self.reader)?.finish(), Ok)?;
        let layout = Arc::new(layout);
        Ok(Self { latest: layout.clone(), layout, ..self.clone() })
    }

    /// What a state has recorded of the part of the disk that it was made from.
    pub(crate) fn scope_of(&self, state: &State) -> Result<Option<Scope>> {
        match state.of_kind(Kind::SCOPE).next_back().map(|place| self.reader.scope(place)).transpose() {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            scope => scope,
        }
    }

    /// The scope of the chosen state, if it says which directories were walked.
    pub fn scope(&self) -> Result<Option<Scope>> {
        let scope = self.states()?.last().map_or(Ok(None), |state| self.scope_of(state))?;
        Ok(scope.filter(|scope| !scope.roots.is_empty()))
    }

    /// The same archive, showing the state at this position whatever job is chosen.
    pub(crate) fn at_position(&self, at: usize) -> Result<Self> {
        self.clone().turned_to(Some(self.latest.states[at].number.to_string()))
    }

    /// The id in its records.
    pub fn id(&self) -> ArchiveId {
        let first = self.latest.states.iter().find_map(|state| state.places.first());
        self.survey.as_ref().map(|it| it.repository.id).or(first.map(|place| place.id)).unwrap_or_default()
    }

    /// Which archive it was first made as.
    pub(crate) fn descent(&self) -> Descent {
        let recorded = self.latest.states.first().and_then(|state| state.begin.descent);
        recorded.unwrap_or(Descent { original: self.id(), generation: 0.into() })
    }

    /// The states up to the chosen one.
    pub fn states(&self) -> Result<&[State]> {
        match self.layout.up_to(self.chosen.as_deref())? {
            [] if self.survey.is_some() => {
                let none = || Error::new(ErrorKind::NotFound, "the repository has no state yet");
                Err(self.layout.damage.first().cloned().unwrap_or_else(none))
            }
            states => Ok(states),
        }
    }

    /// Every state, with an unfinished last one.
    pub fn all_states(&self) -> &[State] {
        &self.layout.states
    }

    /// See [`Layout::finished`].
    pub fn finished(&self) -> &[State] {
        self.layout.finished()
    }

    /// The finished states, or an error if one of them cannot be read.
    pub fn finished_and_readable(&self) -> Result<&[State]> {
        self.layout.up_to(None)
    }

    /// The records of one kind in the finished states.
    pub fn records(&self, kind: Kind) -> impl DoubleEndedIterator<Item = &Place> {
        self.layout.of_kind(kind)
    }

    pub fn place_of(&self, block: BlockId) -> Result<&Place> {
        self.layout.block(block)
    }

    /// Every block, in no order.
    pub fn block_places(&self) -> impl Iterator<Item = (&BlockId, &Place)> + Clone {
        self.layout.blocks.iter()
    }

    /// What was found wrong while it was opened.
    pub fn damage(&self) -> &[Error] {
        &self.layout.damage
    }

    /// How many states a trusted signature vouches for, and the hash of its statement.
    pub fn vouched(&self) -> (usize, Hash) {
        self.layout.vouched
    }

    /// All that is known of where its records lie, for the code that mends or ends a damaged archive.
    pub(crate) fn layout(&self) -> &Layout {
        &self.layout
    }

    /// A range that stands for a block in what this machine remembers.
    pub(crate) fn lasting_range(&self, place: &Place) -> std::ops::Range<u64> {
        let key = self.reader.stock().and_then(|stock| Some(stock.key(stock.at(place.position)?) / 2));
        key.map_or_else(|| place.range(), |key| key..key + 1)
    }

    pub fn is_signed(&self) -> bool {
        self.layout.is_signed()
    }

    /// The archive's length. A pipe has been read to its end by now.
    pub fn len(&self) -> u64 {
        self.reader.source.len()
    }

    pub fn blocks(&self) -> Blocks {
        Blocks { bases: self.bases.clone(), layout: self.layout.clone() }
    }

    pub fn report_damage(&self, events: &Events) {
        self.layout.damage.iter().for_each(|damage| events.fail(damage.clone()));
        self.layout.unfinished().into_iter().for_each(|note| events.note(note));
    }

    /// The `origin` of entries listed from `state`: the state's number in the high half, and the start of its digest
    /// in the low half. So it is the same for every copy and every opening of the archive. If the end record is lost,
    /// this reader's random token replaces the digest. So it does in a repository, whose blocks are numbered at each opening.
    fn origin_of(&self, state: &State) -> Result<u64> {
        let digest = state
            .digest(&self.reader)?
            .filter(|_| !state.stands_alone())
            .and_then(|it| it.first_chunk().copied());
        Ok(u64::from(state.number) << 32 | u64::from(digest.map_or(self.reader.token, u32::from_le_bytes)))
    }

    /// The `origin` of the chosen state's entries.
    pub fn origin(&self) -> Result<u64> {
        self.states()?.last().map_or(Ok(0), |state| self.origin_of(state))
    }

    /// Fails unless `entry` was listed from this archive. The extents of another archive's entry
    /// would give wrong bytes.
    pub(crate) fn require_own(&self, entry: &Entry) -> Result<()> {
        let states = &self.layout.states;
        match states.binary_search_by_key(&(entry.origin >> 32), |state| state.number.into()) {
            Ok(at) if self.origin_of(&states[at])? == entry.origin => Ok(()),
            _ => Err(Error::invalid("the entry was not listed from this archive").at(entry.path())),
        }
    }

    /// Fails if the content of `entries` needs a codec or a key that is not at hand.
    pub fn require_codecs<'a>(&self, entries: impl IntoIterator<Item = &'a Entry>) -> Result<()> {
        self.require_codecs_of(entries, true)
    }

    /// Like [`Self::require_codecs`]. `will_decode` says whether all their blocks are about to be read.
    pub fn require_codecs_of<'a>(
        &self,
        entries: impl IntoIterator<Item = &'a Entry>,
        will_decode: bool,
    ) -> Result<()> {
        // A block with a base has a built-in codec, so only the base is in doubt.
        let in_doubt = |slice: Slice| self.layout.base_of(slice.block).unwrap_or(slice.block);
        let mut blocks: Vec<_> = entries.into_iter().flat_map(Entry::slices).map(in_doubt).collect();
        blocks.dedup();
        blocks.sort_unstable();
        blocks.dedup();
        blocks.first().map_or(Ok(()), |_| self.reader.keyring.may_read_blocks())?;
        let places: Vec<_> = blocks.into_iter().filter_map(|block| self.layout.block(block).ok()).collect();
        let check: fn(&Reader, &Place) -> Result<()> = match places.len() {
            // So few blocks will be decoded right away, so fetch their bodies along with their heads.
            ..=2 if will_decode => {
                |reader, place| reader.expect(place).and_then(|()| reader.open(place)).map(drop)
            }
            _ => |reader, place| reader.open(place).map(drop),
        };
        let mut cold = BTreeSet::new();
        for (place, outcome) in places.iter().zip(Many::heads(&self.reader, places.iter().copied(), check)) {
            match (outcome, place.object) {
                (Err(error), Some(object)) if error.advice() == Some(Advice::Thaw) => _ = cold.insert(object),
                (Err(error), Some(_)) if error.is_gone() => {}
                (Err(error), _) if error.kind() == ErrorKind::MissingCodec || error.is_failed_read() => {
                    return Err(error);
                }
                _ => {}
            }
        }
        self.report_cold(cold)
    }

    /// Names each of these objects as one that lies in cold storage, and fails if there are any.
    pub(crate) fn report_cold(&self, cold: BTreeSet<ObjectName>) -> Result<()> {
        let (events, folder) =
            (self.reader.options.events(), self.location.as_ref().map(Location::label).unwrap_or_default());
        for object in &cold {
            events.fail(
                Error::io("it lies in cold storage")
                    .at([&folder[..], object.to_string().as_bytes()].concat()),
            );
        }
        match cold.len() {
            0 => Ok(()),
            count => Err(Error::io(format!("objects that are needed lie in cold storage: {count}"))
                .advising(Advice::Thaw)),
        }
    }
}
