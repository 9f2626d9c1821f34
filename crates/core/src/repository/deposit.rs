//! Takes a packer's records and catalogs, and makes packs and states of them.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use lzar_base::text::now;
use lzar_base::{BlockId, Entry, Error, ErrorKind, Events, Extent, Hash, Optional, Result, Slice, hash};
use lzar_crypto::{Sign, random};
use lzar_format::index::Note;
use lzar_format::repository::{Item, Manifest, Name, ObjectName, Page, PageRef, Portion};
use lzar_format::{BaseRef, Begin, Catalog, Kind, Losses, Standing};
use zerocopy::IntoBytes;

use super::commit::{commit, publish};
use super::needs::Needs;
use super::new_object::ObjectMaker;
use super::packs::{PackWriter, item_of};
use super::pages::{Drafts, Pager, Run};
use super::stock::Stock;
use super::survey::Survey;
use crate::read::layout::State;
use crate::read::memory::Mark;
use crate::write::WritePlan;
use crate::write::base::Tree;
use crate::write::record::{Encoder, NewRecord, Protection};

/// Why a repository is written to. That decides which other writers may be at work meanwhile.
#[derive(Clone)]
pub enum Intent {
    /// States that depend on no other.
    Independent,
    /// A state that is to follow the last one, or to be the first.
    Addition,
    /// New revisions of states. With `scrubs`, nothing of the old ones may stay as a base.
    Revision { scrubs: bool },
    /// No state. Each block that comes is a thinned one: of this table, and this portion of a whole block.
    Thinning(VecDeque<(Hash, Portion)>),
}

/// The state that is being written.
#[derive(Default)]
struct OpenState {
    begin: Begin,
    drafts: Drafts,
}

pub struct Deposit {
    survey: Arc<Survey>,
    intent: Intent,
    packs: PackWriter,
    sign: Option<Sign>,
    /// The entries that a state has before its catalogs are applied.
    inherited: Arc<Tree>,
    /// The pages that new ones may take as their bases, by their least and their greatest paths.
    older_pages: HashMap<Vec<u8>, Hash>,
    /// The addresses of the new blocks.
    addresses: HashMap<BlockId, Hash>,
    warned: HashSet<String>,
    open: OpenState,
    ended: Vec<(ObjectName, Vec<u8>)>,
    needs: Needs,
    /// The last state that has ended, and its number once it is stored.
    mark: Mark,
    pub number: u32,
}

impl Deposit {
    pub fn new(
        (survey, intent): (Arc<Survey>, Intent),
        inherited: Arc<Tree>,
        plan: &WritePlan,
        protection: Protection,
        events: Events,
    ) -> Result<Self> {
        let maker = ObjectMaker::new(plan, protection.sealing.map(|sealing| sealing.sealer), events)?;
        let (older_pages, addresses, warned, open, ended, needs, mark) = Default::default();
        let (packs, sign) = (PackWriter::new(&survey, maker), protection.signing.map(|signing| signing.sign));
        Ok(Self {
            survey,
            intent,
            packs,
            sign,
            inherited,
            older_pages,
            addresses,
            warned,
            open,
            ended,
            needs,
            mark,
            number: 0,
        })
    }

    pub fn encoder(&self) -> &Encoder {
        &self.packs.maker.encoder
    }

    fn stock(&self) -> &Stock {
        &self.survey.stock
    }

    /// What the begin record of the open state will be.
    pub fn begin(&mut self) -> &mut Begin {
        &mut self.open.begin
    }

    /// Lets pages be compressed against those of `state`, if reading those costs no request.
    pub fn compare_with(&mut self, state: &State) -> Result<()> {
        let objects = &self.survey.repository.objects;
        if objects.has_cache() || !objects.store.is_remote() {
            for PageRef { address, summary, .. } in
                self.survey.reader.manifest(state).optional()?.unwrap_or_default().pages
            {
                self.older_pages.extend([(summary.least, address), (summary.greatest, address)]);
            }
        }
        Ok(())
    }

    /// The record that spares storing another with this address.
    fn existing(&self, kind: Kind, address: Hash) -> Option<BlockId> {
        let stock = self.stock();
        let is_usable = |&number: &BlockId| match self.intent {
            Intent::Revision { scrubs: true } => stock.is_safe(number) && stock.base(number).is_none(),
            _ => stock.is_safe(number),
        };
        stock.best(kind, address).filter(is_usable)
    }

    fn has(&self, kind: Kind, address: Hash) -> bool {
        self.packs.has_added(kind, address) || self.existing(kind, address).is_some()
    }

    /// The address of a slice's block, and its ranges in the whole of that. `None` if the block is lost.
    fn origins(&self, slice: Slice) -> Option<(Hash, Vec<std::ops::Range<usize>>)> {
        let stock = self.stock();
        match self.addresses.get(&slice.block) {
            Some(address) => Some((*address, vec![slice.range()])),
            None => stock.has(slice.block).then(|| {
                (stock.address(slice.block), stock.item(slice.block).origins(slice.range()).collect())
            }),
        }
    }

    /// Takes a block. A repository has no use for any other record of a packer's.
    pub fn emit(&mut self, mut record: NewRecord) -> Result<()> {
        let Note::Block(block) = record.note else { return Ok(()) };
        for (name, module) in std::mem::take(&mut record.plugins) {
            match module {
                Some(module) if self.has(Kind::DECODER, hash(&module)) => {}
                Some(module) => {
                    let decoder = self.encoder().table(Kind::DECODER, module.to_vec())?;
                    item_of(&decoder).and_then(|item| self.packs.add(decoder, item))?;
                }
                None => record.plugins.extend(self.warned.insert(name.clone()).then_some((name, None))),
            }
        }
        let table = *record.hash_list.take().expect("each block of a repository has a table");
        let (listed, mut item) = (item_of(&table)?, item_of(&record)?);
        if let Intent::Thinning(portions) = &mut self.intent {
            let (table, portion) =
                portions.pop_front().expect("each block that is thinned has been announced");
            return self
                .packs
                .add(record, Item { table: Some(table), thinned: Some(portion.into()), ..item });
        }
        if let Some(base) = record.base.as_ref().and_then(BaseRef::of_block) {
            let origins = base.slices().map(|slice| self.origins(slice).expect("a base has been decoded"));
            let (addresses, ranges): (Vec<_>, Vec<_>) = origins.unzip();
            item.base = Some(Portion::new(addresses[0], ranges.into_iter().flatten()).into());
        }
        item.table = Some(listed.hash);
        self.addresses.insert(block, item.address());
        // The block is stored even if a pack has it, since that one was then passed over as damaged or untrusted.
        self.packs.add(table, listed).and_then(|()| self.packs.add(record, item))
    }

    pub fn add_catalog(&mut self, catalog: &Catalog) -> Result<()> {
        self.open.drafts.push(catalog, &self.survey.reader.options.registry)
    }

    fn runs(&self, entry: &Entry) -> Option<Vec<Run>> {
        let mut runs = Vec::with_capacity(entry.extents.len());
        for extent in &entry.extents {
            match *extent {
                Extent::Data(slice) => {
                    let (address, ranges) = self.origins(slice)?;
                    runs.extend(ranges.into_iter().map(|range| Run::Data(address, range)));
                }
                hole => runs.push(Run::Hole(hole.len())),
            }
        }
        Some(runs)
    }

    /// A page that has no base and is like `page`: its address and its bytes.
    fn base_for(&self, page: &PageRef) -> Result<Option<(Hash, Vec<u8>)>> {
        let older =
            [&page.summary.least, &page.summary.greatest].into_iter().find_map(|it| self.older_pages.get(it));
        let Some(older) = older.and_then(|&older| self.existing(Kind::PAGE, older)) else { return Ok(None) };
        let base = self.stock().base(older).map_or(older, |base| base.block);
        let bytes = self.survey.reader.content(&self.stock().place(base)).optional();
        let bytes = bytes.or_else(|error| if error.is_gone() { Ok(None) } else { Err(error) })?;
        let bytes = bytes.filter(|bytes| bytes.len() as u64 <= lzar_base::limits::BASE);
        Ok(bytes.map(|bytes| (self.stock().address(base), bytes.to_vec())))
    }

    /// Whether a pack has the page. If it is not one that the former state has just been read from, it is checked.
    fn has_page(&self, page: &PageRef) -> Result<bool> {
        let Some(number) = self.existing(Kind::PAGE, page.address) else {
            return Ok(self.packs.has_added(Kind::PAGE, page.address));
        };
        match self.survey.reader.content(&self.stock().place(number)).optional() {
            Err(error) if error.is_gone() => Ok(false),
            bytes => Ok(bytes?.is_some()),
        }
    }

    fn add_page(&mut self, page: &Page) -> Result<PageRef> {
        let bytes = page.encode();
        let named =
            PageRef { address: hash(&bytes), is_split: page.is_split(), summary: page.catalog.summary() };
        self.needs.add_page(named.address, page);
        let is_read = self.older_pages.get(&named.summary.least) == Some(&named.address);
        if (is_read && self.has(Kind::PAGE, named.address)) || self.has_page(&named)? {
            return Ok(named);
        }
        let (mut record, mut base) = (self.encoder().table(Kind::PAGE, bytes.clone())?, None);
        if let Some((address, older)) =
            self.base_for(&named)?.filter(|(address, _)| *address != named.address)
        {
            let delta = self.encoder().table_on(Kind::PAGE, bytes, None, &older)?;
            if 3 * delta.body.len() <= record.body.len() {
                (record, base) = (delta, Some(Portion::new(address, std::iter::once(0..older.len())).into()));
            }
        }
        let item = Item { base, ..item_of(&record)? };
        self.packs.add(record, item).map(|()| named)
    }

    /// Writes the open state's pages. An entry whose content is lost joins `losses`.
    fn write_pages(&mut self, drafts: Drafts, losses: &mut Losses) -> Result<Manifest> {
        let key = self
            .packs
            .maker
            .sealer()
            .map_or([0; 32], |it| hash(it.secrets.gear()[0].map(u64::to_le).as_bytes()));
        let (mut pager, mut manifest, mut lost) = (Pager::new(key), Manifest::default(), Losses::default());
        let (inherited, events) = (self.inherited.clone(), self.packs.maker.events.clone());
        drafts.each_entry(&inherited, self.survey.reader.ceiling, |entry| {
            match self.runs(&entry) {
                Some(runs) => pager.push(entry, runs),
                None => {
                    events.fail(Error::damaged("lost: a pack that it needs is missing").at(entry.path()));
                    lost.paths.push(entry.path);
                }
            }
            for page in std::mem::take(&mut pager.closed) {
                events.proceed()?;
                manifest.pages.push(self.add_page(&page)?);
            }
            Ok(())
        })?;
        pager.close();
        for page in &pager.closed {
            manifest.pages.push(self.add_page(page)?);
        }
        if !lost.is_empty() {
            losses.merge(lost);
        }
        Ok(manifest)
    }

    /// Ends the open state. It gets an identity and a rank, unless it has them.
    pub fn end(&mut self, mut losses: Losses, scope: Option<Vec<u8>>) -> Result<()> {
        if let Intent::Thinning(_) = self.intent {
            return Ok(());
        }
        let OpenState { mut begin, drafts } = std::mem::take(&mut self.open);
        let manifest = self.write_pages(drafts, &mut losses)?;
        let trusted = self.survey.states.iter().rfind(|state| state.unreadable.is_none());
        let after = trusted.map_or(0, |last| last.standing().rank.get().saturating_add(1));
        let rank = after.max(Standing::rank_of(begin.date.unwrap_or_else(now)));
        let mut standing = begin.standing.unwrap_or(Standing { rank: rank.into(), ..Standing::default() });
        if !matches!(self.intent, Intent::Revision { .. }) {
            self.packs.flush()?;
            standing.stored = self.packs.written.into();
        }
        let identity = begin.identity.map_or_else(|| random().map(Name), Ok)?;
        (begin.identity, begin.standing, begin.descent) = (Some(identity), Some(standing), None);
        self.mark = Mark::in_repository(self.survey.repository.id, &begin, scope.as_deref())?;
        let mut object = self.packs.maker.state(begin, self.sign.clone())?;
        let losses = Some(losses).filter(|losses| !losses.is_empty()).map(|losses| losses.encode());
        for (kind, bytes) in
            [(Kind::MANIFEST, Some(manifest.encode())), (Kind::LOSSES, losses), (Kind::SCOPE, scope)]
        {
            bytes.map_or(Ok(()), |bytes| object.add_table(kind, bytes))?;
        }
        object.finish().map(|object| self.ended.push(object))
    }

    /// Fails if `now` shows that another writer has done what this one cannot go with.
    fn require_no_rival(&self, now: &Survey, own: &[ObjectName]) -> Result<()> {
        let before = HashSet::<_>::from_iter(self.survey.all_states().map(|state| state.begin.object));
        let is_own = |state: &&State| own.iter().any(|it| Some(it.name) == state.begin.object);
        let mut new = now.all_states().filter(|it| !before.contains(&it.begin.object) && !is_own(it));
        let is_known =
            |state: &State| self.survey.states.iter().any(|it| it.begin.identity == state.begin.identity);
        let why = match self.intent {
            Intent::Addition if new.any(|state| !is_known(state)) => {
                "another writer has added a state meanwhile"
            }
            Intent::Revision { .. } if new.any(is_known) => {
                "another prune has written the same states again meanwhile"
            }
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Exists, why))
    }

    /// Stores all that has ended. Gives the last state's mark, and the bytes that were written.
    pub fn commit(&mut self) -> Result<(Mark, u64)> {
        let states = std::mem::take(&mut self.ended);
        let (names, len) = (
            Vec::from_iter(states.iter().map(|it| it.0)),
            states.iter().map(|it| it.1.len() as u64).sum::<u64>(),
        );
        if states.is_empty() || self.survey.repository.options.dry_run {
            return self.packs.flush().map(|()| (self.mark, self.packs.written + len));
        }
        let mut packs = PackWriter::new(&self.survey, self.packs.maker.clone());
        std::mem::swap(&mut packs, &mut self.packs);
        let may_follow =
            |now: &Survey| self.require_no_rival(now, &[]).map_err(|it| it.adding("nothing was written"));
        let now = commit(states, &self.needs, &mut packs, may_follow)?;
        publish(&packs.repository);
        if let Err(rival) = self.require_no_rival(&now, &names) {
            return Err(rival.adding("the result lacks the work of one of the two, so run both again"));
        }
        let last = now.states.iter().find(|state| state.begin.object == names.last().map(|it| it.name));
        self.number = last.map_or(0, |state| state.number);
        Ok((self.mark, packs.written + len))
    }
}
