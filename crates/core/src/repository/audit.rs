//! Reads a repository's objects as the store has them now, and finds those that are damaged.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use lzar_base::work::side_by_side;
use lzar_base::{Advice, BlockId, Error, ErrorKind, Event, Events, Optional, Result};
use lzar_crypto::Keys;
use lzar_format::Kind;
use lzar_format::repository::{Name, ObjectName, Section};
use lzar_store::Source;

use super::findings::about;
use super::objects::Listed;
use super::survey::Survey;
use crate::read::Archive;
use crate::read::record::Role;
use crate::read::verify::{Verdict, check};
use crate::repair::heal::verdict_after_healing;

/// Objects are fetched side by side in batches of up to this many bytes, while the batch before is checked.
const BATCH: u64 = 32 << 20;

#[derive(Default)]
pub struct Audit {
    pub problems: Vec<Error>,
    /// The objects that parity restores, and those that stay damaged.
    pub healed: Vec<Listed>,
    pub damaged: Vec<Listed>,
    /// The records that cannot be used as they are, by their packs and offsets.
    pub records: HashSet<(Name, u64)>,
    /// Whether a key that opens all, or a signature, has authenticated each state that was read.
    pub authenticated: Option<bool>,
    cold: BTreeSet<ObjectName>,
}

/// Decodes one record of a pack, and no other copy of it. A block is also compared with its table.
pub fn check_record(archive: &Archive, number: BlockId) -> Result<()> {
    let (reader, stock) = (&archive.reader, &archive.own_survey().stock);
    let place = stock.place(number);
    if place.row.kind != Kind::BLOCK {
        return reader.content_of_copy(&place).map(drop);
    }
    let bytes = archive.blocks().bases.demand_copy(&place, None, archive.layout())?;
    match stock.place_of_table(number).map(|table| reader.hash_list(&table)).transpose().optional()?.flatten()
    {
        Some(list) if !list.is_true_of(&bytes) => {
            Err(place.about()(Error::damaged("its table is not true of it")))
        }
        _ => Ok(()),
    }
}

/// Takes the original bytes of an object that parity has restored.
pub type Restore<'a> = &'a dyn Fn(&Listed, Vec<u8>) -> Result<()>;

impl Audit {
    pub fn of(archive: &Archive, listed: Vec<Listed>, restore: Restore<'_>) -> Result<Self> {
        let (survey, mut audit) = (archive.own_survey(), Self::default());
        let (objects, stock, events) =
            (&survey.repository.objects, &survey.stock, archive.reader.options.events());
        events.send(Event::Total(listed.iter().map(|it| it.len).sum()));
        let (mut by_pack, mut deltas) = (HashMap::<_, Vec<_>>::new(), Vec::new());
        let reads_blocks = archive.reader.keyring.may_read_blocks().is_ok();
        for number in stock.numbers().filter(|&it| reads_blocks || stock.item(it).kind != Kind::BLOCK) {
            by_pack.entry(stock.pack(number).listed.name()).or_default().push(number);
        }
        let positions = HashMap::<_, _>::from_iter(stock.packs.iter().map(|it| it.listed.name()).zip(0..));
        let (sender, batches) = sync_channel(0);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                let mut rest = &listed[..];
                while !rest.is_empty() {
                    let sums = rest.iter().scan(0, |sum, it| {
                        *sum += it.len;
                        Some(*sum)
                    });
                    let batch = rest.split_off(..sums.take_while(|&sum| sum <= BATCH).count().max(1));
                    let fetch = |listed: Listed| (listed, objects.fetch(&listed));
                    if sender
                        .send(side_by_side(batch.unwrap_or_default().to_vec(), objects.store.lanes(), fetch))
                        .is_err()
                    {
                        break;
                    }
                }
            });
            for (listed, bytes) in batches.into_iter().flatten() {
                events.proceed()?;
                let Some(bytes) = audit.at_hand(listed.object, bytes.map(Arc::new))? else { continue };
                let verdict = audit.check_object(survey, &listed, bytes.clone(), restore, &events)?;
                let Some(&position): Option<&usize> = positions.get(&listed.name()) else { continue };
                let mut numbers = by_pack.remove(&listed.name()).unwrap_or_default();
                // The bases of deltas lie in other packs, so deltas are decoded at the end, base by base.
                deltas.extend(numbers.extract_if(.., |&mut it| stock.item(it).base.is_some()));
                let items =
                    stock.packs[position].inventory.iter().flat_map(|it| &it.items).filter(|_| !reads_blocks);
                let unsound = items.filter(|item| !verdict.pins.contains_key(&item.offset));
                audit.records.extend(unsound.map(|item| (listed.name(), item.offset)));
                survey.pack_bytes[position].hold(Some(bytes));
                let checked = audit.check_records(archive, numbers);
                survey.pack_bytes[position].hold(None);
                checked?;
            }
            Ok::<_, Error>(())
        })?;
        deltas.retain(|&it| stock.base(it).is_some());
        deltas.sort_by_key(|&it| (stock.base(it).map(|base| base.block), it));
        audit.check_records(archive, deltas)?;
        archive.report_cold(std::mem::take(&mut audit.cold)).map(|()| audit)
    }

    /// `None` if the object is cold, or a prune has deleted it.
    fn at_hand<T>(&mut self, object: ObjectName, read: Result<T>) -> Result<Option<T>> {
        match read {
            Err(error) if error.is_gone() => Ok(None),
            Err(error) if error.advice() == Some(Advice::Thaw) => Ok(self.cold.insert(object)).map(|_| None),
            read => read.map(Some),
        }
    }

    fn check_object(
        &mut self,
        Survey { repository, .. }: &Survey,
        listed: &Listed,
        bytes: Arc<Vec<u8>>,
        restore: Restore<'_>,
        events: &Events,
    ) -> Result<Verdict> {
        // Only states are signed.
        let is_state = listed.object.section == Section::States;
        let options =
            if is_state { repository.options.clone() } else { repository.options.with_keys(Keys::new()) };
        let reader = repository.reader(Source::new(bytes)?, Role::Object, &options);
        let is_own = |verdict: &Verdict| match repository.access {
            Ok(_) if verdict.report.problems.is_empty() => {
                repository.require_own_object(listed, &verdict.layout)
            }
            _ => Ok(()),
        };
        let mut verdict = match check(&reader, &events.progress_only()) {
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NotAnArchive) => {
                Verdict::of_nothing(reader, about(listed, error))
            }
            verdict => verdict?,
        };
        verdict.report.problems.extend(is_own(&verdict).err());
        if verdict.report.is_damaged() {
            let healed = verdict_after_healing(&verdict, &events.silent()).optional()?.flatten();
            match healed.filter(|it| !it.report.is_damaged() && is_own(it).is_ok()).map(|it| it.reader) {
                Some(healed) => {
                    restore(listed, healed.source.bytes(0, healed.source.len())?)?;
                    self.healed.push(*listed);
                }
                None => self.damaged.push(*listed),
            }
        }
        if let Some(own) = verdict.report.authenticated.filter(|_| is_state) {
            self.authenticated = Some(own && self.authenticated.unwrap_or(true));
        }
        self.problems.extend(verdict.report.problems.iter().map(|problem| about(listed, problem.clone())));
        Ok(verdict)
    }

    fn check_records(&mut self, archive: &Archive, numbers: Vec<BlockId>) -> Result<()> {
        let (stock, options) = (&archive.own_survey().stock, &archive.reader.options);
        let check =
            |number| (number, options.events().proceed().and_then(|()| check_record(archive, number)));
        for (number, outcome) in side_by_side(numbers, options.thread_count(), check) {
            let pack = stock.pack(number).listed;
            let is_lost = |block| self.records.contains(&stock.whereabouts(block));
            let lacks_base = stock.base(number).is_some_and(|base| is_lost(base.block));
            match self.at_hand(pack.object, outcome) {
                Ok(_) => {}
                Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Cancelled) => {
                    return Err(error);
                }
                Err(error) if error.kind() == ErrorKind::Damaged && !lacks_base => {
                    self.records.insert(stock.whereabouts(number));
                    if !self.healed.contains(&pack) && !self.damaged.contains(&pack) {
                        self.damaged.push(pack);
                        self.problems.push(error);
                    }
                }
                Err(error)
                    if self.problems.iter().any(|it| it.to_string() == error.to_string()) || lacks_base => {}
                Err(error) => self.problems.push(error),
            }
        }
        Ok(())
    }
}
