//! Chooses the packs that a prune condemns, and the blocks that it thins on their way out of those.

use std::collections::{HashMap, HashSet};

use lzar_base::{BlockId, Hash, Optional, Result};
use lzar_format::Kind;
use lzar_format::repository::{Name, RangeSet, Section};

use crate::read::record::{Many, Reader};
use crate::repository::needs::{Needs, Usage};
use crate::repository::stock::Pack;
use crate::repository::survey::Survey;
use crate::write::live_set::LiveSet;

/// Packs go while dead bytes are over `1 / WASTE.0` of the live ones. Down to `1 / WASTE.1` they go as long as that moves at most
/// `1 / EFFORT` of the live ones. So the work is spread evenly over the nights.
const WASTE: (u64, u64) = (13, 25);
const EFFORT: u64 = 30;
/// A block that is moved keeps its dead bytes up to this share of its length.
const BLOCK_WASTE: usize = 50;
/// Packs under this length are merged, within the same effort, once there are more than so many of them.
const SMALL: (u64, usize) = (1 << 20, 50);
/// About what a row takes in the copy of an inventory.
const ROW: u64 = 80;
/// A pack that no state has ever used is spared for at most this many times of grace.
const PATIENCE: i64 = 7;

pub struct Policy {
    /// The store's clock and the time of grace, in milliseconds.
    pub now: i64,
    pub grace: i64,
    /// With this, nothing unused may stay. It has the addresses of the blocks that may hold removed bytes.
    pub tainted: Option<HashSet<Hash>>,
    /// Whether content packs that are partly used stay, since they cannot be read.
    pub spares_content: bool,
}

pub struct Plan {
    pub retired: Vec<Name>,
    /// What stays of each block that is thinned.
    pub thinned: LiveSet,
}

/// How many of a pack's bytes would have to be copied, and how many would be freed.
#[derive(Clone, Copy, Default)]
struct Tally {
    live: u64,
    dead: u64,
}

/// What would stay of each block that is worth thinning: the chunks that are used at all.
fn thinnable(survey: &Survey, usage: &Usage, policy: &Policy) -> Result<LiveSet> {
    let stock = &survey.stock;
    let is_worthwhile = |block: BlockId, live: usize| {
        let item = stock.item(block);
        match &policy.tainted {
            Some(tainted) if tainted.contains(&stock.address(block)) => live < item.len,
            // A thinned block has no base, and without that a delta grows.
            _ if item.base.is_some() => 4 * (live as u64) < item.size,
            _ => BLOCK_WASTE * (item.len - live) > item.len,
        }
    };
    let partly = usage.used.iter().filter(|(block, used)| is_worthwhile(**block, used.len()));
    let partly = Vec::from_iter(partly.filter_map(|(&it, used)| Some((it, used, stock.place_of_table(it)?))));
    let lists = Many::new(&survey.reader, partly.iter().map(|(.., table)| table), Reader::hash_list);
    let mut thinnable = LiveSet::default();
    for ((block, used, _), list) in partly.iter().zip(lists) {
        let Some(list) = list.optional()? else { continue };
        let chunks = list.chunks.iter().map(|(slice, _)| slice.range());
        let live = RangeSet::from_iter(chunks.filter(|chunk| used.overlaps(chunk.clone())));
        thinnable.0.extend(is_worthwhile(*block, live.len()).then_some((*block, live)));
    }
    Ok(thinnable)
}

/// The packs that no state uses, not even a dropped one, and that a running or interrupted backup may want.
fn awaited(survey: &Survey, tallies: &HashMap<Name, Tally>, policy: &Policy) -> Result<HashSet<Name>> {
    let (stock, age) = (&survey.stock, |pack: &Pack| policy.now.saturating_sub(pack.listed.stored_at));
    let is_young = |pack: &&Pack| policy.grace > 0 && age(pack) < policy.grace;
    let has_records = |pack: &&Pack| pack.inventory.as_ref().is_none_or(|it| !it.items.is_empty());
    let mut unclaimed = Vec::from_iter(stock.packs.iter().filter(|it| !it.is_condemned).filter(has_records));
    unclaimed.retain(|pack| tallies[&pack.listed.name()].live == 0);
    if policy.tainted.is_some() || !unclaimed.iter().any(is_young) {
        return Ok(HashSet::new());
    }
    let mut all = Needs::default();
    for state in survey.all_states() {
        all.add_states(survey, [state].into_iter()).optional()?;
    }
    let claimed =
        HashSet::<_>::from_iter(all.usage(stock).used.into_keys().map(|it| stock.pack(it).listed.name()));
    unclaimed.retain(|pack| !claimed.contains(&pack.listed.name()));
    let is_at_work = unclaimed.iter().any(is_young);
    unclaimed.retain(|pack| is_at_work && age(pack) < policy.grace.saturating_mul(PATIENCE));
    Ok(unclaimed.into_iter().map(|pack| pack.listed.name()).collect())
}

/// Of these packs of one section: the unused, the mostly dead, the worst of the rest while too much is dead, and the
/// small if they are many.
fn to_retire(mut packs: Vec<(&Pack, Tally)>, policy: &Policy) -> Vec<Name> {
    let (all_live, mut all_dead) =
        packs.iter().fold((0, 0), |(live, dead), (_, it)| (live + it.live, dead + it.dead));
    let (mut budget, mut merged) = (all_live / EFFORT, 0);
    let merges =
        packs.iter().filter(|(pack, tally)| pack.listed.len < SMALL.0 && tally.live > 0).count() > SMALL.1;
    packs.sort_by(|(_, a), (_, b)| {
        (u128::from(b.dead) * u128::from(a.live + 1)).cmp(&(u128::from(a.dead) * u128::from(b.live + 1)))
    });
    let mut is_thrifty = true;
    let goes = |(pack, Tally { live, dead }): &(&Pack, Tally)| {
        // A better pack must not go in the place of a worse one that is too large.
        is_thrifty &= *live <= budget;
        let is_due = all_dead > all_live / if is_thrifty { WASTE.1 } else { WASTE.0 };
        let goes = match policy.tainted {
            _ if *live == 0 => true,
            Some(_) => *dead > 0,
            None if policy.spares_content && pack.listed.object.section == Section::Content => false,
            None if dead > live || (is_due && *dead > 0) => true,
            None if merges
                && pack.listed.len < SMALL.0
                && (*live <= budget || merged + live <= 2 * SMALL.0) =>
            {
                merged += live;
                true
            }
            None => false,
        };
        if goes {
            (all_dead, budget) = (all_dead - dead, budget.saturating_sub(*live));
        }
        goes
    };
    packs.into_iter().filter(goes).map(|(pack, _)| pack.listed.name()).collect()
}

impl Plan {
    /// `None` if something that the kept states need is in no pack.
    pub fn of(survey: &Survey, needs: &Needs, policy: &Policy) -> Result<Option<Self>> {
        let (stock, usage) = (&survey.stock, needs.usage(&survey.stock));
        if usage.is_short {
            return Ok(None);
        }
        let mut thinned = thinnable(survey, &usage, policy)?;
        let mut tallies =
            HashMap::from_iter(stock.packs.iter().map(|pack| (pack.listed.name(), Tally::default())));
        for number in stock.numbers() {
            let (item, tally) =
                (stock.item(number), tallies.entry(stock.pack(number).listed.name()).or_default());
            let live = match thinned.0.get(&number) {
                Some(live) => (item.size * live.len() as u64 / item.len as u64).max(1),
                None => u64::from(usage.used.contains_key(&number)) * item.size,
            };
            (tally.live, tally.dead) = (tally.live + live, tally.dead + item.size - live);
        }
        let mut spared = awaited(survey, &tallies, policy)?;
        // A pack that cannot be read may be of a later release, or lie in cold storage.
        spared.extend(survey.findings.faults.iter().map(|(listed, _)| listed.name()));
        let of_section = |section| {
            let is_open = |pack: &&Pack| !pack.is_condemned && !spared.contains(&pack.listed.name());
            stock.packs.iter().filter(is_open).filter(move |pack| pack.listed.object.section == section)
        };
        let content = of_section(Section::Content).map(|pack| (pack, tallies[&pack.listed.name()]));
        let mut retired = HashSet::<_>::from_iter(to_retire(content.collect(), policy));
        let staying =
            stock.packs.iter().filter(|it| !it.is_condemned && !retired.contains(&it.listed.name()));
        let rows = |pack: &Pack| Some((pack.listed.name(), pack.inventory.as_ref()?.items.len() as u64));
        let rows = HashMap::<_, _>::from_iter(staying.filter_map(rows));
        let with_copies = |pack: &Pack| {
            pack.describes.iter().fold(tallies[&pack.listed.name()], |tally, content| {
                match rows.get(content) {
                    Some(rows) => Tally { live: tally.live + ROW * rows, ..tally },
                    None => Tally { dead: tally.dead + ROW, ..tally },
                }
            })
        };
        retired.extend(to_retire(
            of_section(Section::Metadata).map(|it| (it, with_copies(it))).collect(),
            policy,
        ));
        thinned.0.retain(|&it, _| {
            stock.item(it).kind == Kind::BLOCK && retired.contains(&stock.pack(it).listed.name())
        });
        let mut retired = Vec::from_iter(retired);
        retired.sort_unstable();
        Ok(Some(Self { retired, thinned }))
    }
}
