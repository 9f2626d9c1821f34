//! What some states need, and which records give it.

use std::collections::{BTreeMap, BTreeSet};

use lzar_base::{BlockId, Hash, Result};
use lzar_format::Kind;
use lzar_format::repository::{ObjectName, Page, RangeSet};

use super::stock::Stock;
use super::survey::Survey;
use crate::read::layout::State;
use crate::read::record::{Many, Reader};

#[derive(Clone, Default)]
pub struct Needs {
    pub pages: BTreeSet<Hash>,
    /// Some ranges of each whole block.
    pub blocks: BTreeMap<Hash, RangeSet>,
}

/// The records that serve some needs best.
#[derive(Default)]
pub struct Usage {
    /// The bytes that are used of each.
    pub used: BTreeMap<BlockId, RangeSet>,
    /// Those that hold a base.
    pub bases: BTreeSet<BlockId>,
    /// Whether something is in no pack.
    pub is_short: bool,
}

impl Needs {
    pub fn add_page(&mut self, address: Hash, page: &Page) {
        self.pages.insert(address);
        let mut ranges = Vec::from_iter(page.blocks.iter().map(|_| RangeSet::default()));
        for slice in page.catalog.parts.iter().flat_map(|part| part.entry.slices()) {
            ranges[slice.block.0 as usize].add(slice.range());
        }
        for (block, ranges) in page.blocks.iter().zip(ranges) {
            self.blocks.entry(*block).or_default().extend(ranges.iter());
        }
    }

    /// Adds what `states` need. A page that several share is read once.
    pub fn add_states<'a>(&mut self, survey: &Survey, states: impl Iterator<Item = &'a State>) -> Result<()> {
        let (events, stock) = (survey.reader.options.events(), &survey.stock);
        let mut found = Vec::new();
        for state in states {
            events.proceed()?;
            let new = survey
                .reader
                .manifest(state)?
                .pages
                .into_iter()
                .filter(|page| self.pages.insert(page.address));
            found.extend(new.filter_map(|page| stock.best(Kind::PAGE, page.address)));
        }
        found.sort_unstable();
        let places = Vec::from_iter(found.iter().map(|&number| stock.place(number)));
        for (number, page) in
            found.into_iter().zip(Many::new(&survey.reader, &places, Reader::page).in_passing())
        {
            events.proceed()?;
            self.add_page(stock.address(number), &page?);
        }
        Ok(())
    }

    /// What `stock` does not hold of it in safe records.
    pub fn beyond(mut self, stock: &Stock) -> Self {
        self.pages.retain(|&page| !stock.best(Kind::PAGE, page).is_some_and(|it| stock.is_safe(it)));
        self.blocks.retain(|&address, ranges| {
            let is_safe = |range| stock.slices(address, range).all(|slice| stock.is_safe(slice.block));
            *ranges = ranges.iter().filter(|range| !is_safe(range.clone())).collect();
            ranges.len() > 0
        });
        self
    }

    pub fn usage(&self, stock: &Stock) -> Usage {
        self.usage_with_bases(stock, |_| true)
    }

    /// Like [`Self::usage`], with the bases of only some records.
    pub fn usage_with_bases(&self, stock: &Stock, keeps_base: impl Fn(BlockId) -> bool) -> Usage {
        let mut usage = Usage::default();
        for &page in &self.pages {
            match stock.best(Kind::PAGE, page) {
                Some(number) => usage.add_whole(stock, number),
                None => usage.is_short = true,
            }
        }
        for (&address, ranges) in &self.blocks {
            for slice in ranges.iter().flat_map(|range| stock.slices(address, range)) {
                match Stock::is_missing(slice.block) {
                    true => usage.is_short = true,
                    false => usage.used.entry(slice.block).or_default().add(slice.range()),
                }
            }
        }
        for base in Vec::from_iter(
            usage.used.keys().filter(|&&it| keeps_base(it)).filter_map(|&user| stock.base(user)),
        ) {
            usage.used.entry(base.block).or_default().extend(base.ranges.iter().cloned());
            usage.bases.insert(base.block);
        }
        let tables = Vec::from_iter(usage.used.keys().filter_map(|&block| stock.table(block)));
        let decoders =
            stock.of_kind(Kind::DECODER).filter_map(|it| stock.best(Kind::DECODER, stock.address(it)));
        tables.into_iter().chain(decoders).for_each(|number| usage.add_whole(stock, number));
        usage
    }
}

impl Usage {
    fn add_whole(&mut self, stock: &Stock, number: BlockId) {
        self.used.entry(number).or_default().add(0..stock.item(number).len);
    }
}

/// The needs of some states, which are kept from one survey to the next, since pages never change.
#[derive(Default)]
pub struct Roots {
    states: BTreeSet<ObjectName>,
    needs: Needs,
}

impl Roots {
    /// Runs `job` on the needs of `states`. They are forgotten unless it gives something, since a page may have been missing.
    pub fn with<T>(
        &mut self,
        survey: &Survey,
        states: &[&State],
        job: impl FnOnce(&Needs) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let now = BTreeSet::from_iter(states.iter().map(|state| state.object()));
        let mut known =
            Some(std::mem::take(self)).filter(|known| known.states.is_subset(&now)).unwrap_or_default();
        known
            .needs
            .add_states(survey, states.iter().copied().filter(|it| !known.states.contains(&it.object())))?;
        Ok(job(&known.needs)?.inspect(|_| *self = Self { states: now, ..known }))
    }
}
