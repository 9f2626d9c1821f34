//! The history: a summary of earlier states, so that a reader need not visit each of them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;

use lzar_base::{Cursor, Entry, Error, Put, Result, limits};

use crate::catalog::{Catalog, Part, Removal};
use crate::index::{self, Row};
use crate::path::order;
use crate::record::{Kind, RecordHeader};
use crate::state::End;

const CRCS: u64 = 3;

/// Where a summed-up state's entries are to be found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Catalogs {
    /// In its own catalogs, which are among its rows.
    #[default]
    Listed,
    /// In the merged catalog of a later state.
    MergedLater,
    /// In this encoded catalog, which also covers the `MergedLater` states directly before this state.
    Merged(Arc<[u8]>),
}

/// One state as a history repeats it.
#[derive(Clone, Debug, PartialEq)]
pub struct Recap {
    /// The head of its begin record.
    pub begin: Box<[u8]>,
    /// The link of its begin record, if known.
    pub link: Option<u32>,
    /// From its begin record to the end of its end record.
    pub bytes: std::ops::Range<u64>,
    /// The total stored size of the state's catalogs.
    pub catalog_bytes: u64,
    pub rows: Vec<Row>,
    pub catalogs: Catalogs,
}

/// Whether a recap has rows for records of this kind.
pub fn repeats(kind: Kind, catalogs: &Catalogs) -> bool {
    !matches!(kind, Kind::BEGIN | Kind::HISTORY) && (kind != Kind::CATALOG || *catalogs == Catalogs::Listed)
}

/// Encodes a history. `states` are the states directly before the one that holds the history, oldest first.
pub fn encode(states: &[Recap]) -> Vec<u8> {
    let (mut body, mut merged, mut crcs) = (Vec::new(), Vec::new(), Vec::new());
    body.varint(states.len() as u64);
    body.varint(states.first().map_or(0, |state| state.bytes.start));
    for state in states {
        body.string(&state.begin);
        body.varint(state.bytes.end - state.bytes.start);
        body.varint(state.catalog_bytes);
        index::encode_rows(&mut body, &state.rows, state.bytes.start);
        let known =
            state.link.map(|link| [&link.to_le_bytes()[..], &index::encode_crcs(&state.rows)].concat());
        crcs.string(&known.unwrap_or_default());
        body.push(match &state.catalogs {
            Catalogs::Listed => 0,
            Catalogs::MergedLater => 1,
            Catalogs::Merged(catalog) => {
                merged.string(catalog);
                2
            }
        });
    }
    body.extend(merged);
    if states.iter().any(|state| state.link.is_some()) {
        body.field(CRCS, &crcs);
    }
    index::encode_bases(&mut body, states.iter().flat_map(|state| &state.rows));
    body
}

/// Parses the history of state `number`, whose begin record is at offset `own`.
pub fn parse(body: &[u8], number: u32, own: u64) -> Result<Vec<Recap>> {
    let wrong = |what: &str| Err(Error::damaged(what));
    let (mut body, mut states) = (Cursor(body), Vec::<Recap>::new());
    let (count, mut start) = (body.varint()?, body.varint()?);
    if count == 0 || count.saturating_add(2) > number.into() || start < End::SIZE {
        return wrong("it sums up states that cannot be there");
    }
    for _ in 0..count {
        let begin = body.limited_string("a record's head", limits::HEAD)?.into();
        let (len, catalog_bytes) = (body.varint()?, body.varint()?);
        let bytes = start..start.saturating_add(len);
        if len < 2 * RecordHeader::LEN + End::SIZE || bytes.end > own || catalog_bytes > len {
            return wrong("it sums up a state that cannot be there");
        }
        let rows = index::parse_rows(&mut body, bytes.start, bytes.end)?;
        let is_open = states.last().is_some_and(|last| last.catalogs == Catalogs::MergedLater);
        let catalogs = match body.byte()? {
            0 if !is_open => Catalogs::Listed,
            1 if states.len() as u64 + 1 < count => Catalogs::MergedLater,
            2 => Catalogs::Merged(Arc::default()),
            0 | 1 => return wrong("a run of merged states has no catalog"),
            _ => return wrong("a state is neither merged nor listed"),
        };
        if !rows.iter().all(|row| repeats(row.kind, &catalogs)) {
            return wrong("it lists a record of a kind that it must leave out");
        }
        start = bytes.end;
        states.push(Recap { begin, link: None, bytes, catalog_bytes, rows, catalogs });
    }
    if start != own {
        return wrong("its states do not end where its own begins");
    }
    for state in &mut states {
        if let Catalogs::Merged(catalog) = &mut state.catalogs {
            *catalog = body.string()?.into();
        }
    }
    body.fields(|tag, value| {
        if tag == CRCS {
            parse_crcs(value, &mut states).map(|()| true)
        } else {
            index::parse_bases(tag, value, states.iter_mut().flat_map(|state| &mut state.rows))
        }
    })?;
    Ok(states)
}

fn parse_crcs(mut field: Cursor<'_>, states: &mut [Recap]) -> Result<()> {
    for state in states {
        let mut crcs = Cursor(field.string()?);
        if !crcs.is_empty() {
            state.link = Some(u32::from_le_bytes(crcs.array()?));
            index::parse_crcs(crcs.0, &mut state.rows)?;
        }
    }
    field.finish()
}

/// The memory that an entry takes, with the names of its owner.
pub fn weight_of_entry(entry: &Entry) -> u64 {
    entry.weight() + (entry.owner.user.len() + entry.owner.group.len()) as u64
}

/// Merges catalogs into one that has the same effect as applying them in order.
#[derive(Default)]
pub struct Merger {
    removals: BTreeSet<(Box<[u8]>, bool)>,
    entries: BTreeMap<Box<[u8]>, Entry>,
    weight: u64,
}

impl Merger {
    /// An upper bound on the memory that the merged catalog takes.
    pub fn weight(&self) -> u64 {
        self.weight
    }

    /// The most that `catalog` can add to the weight.
    pub fn weight_of(catalog: &Catalog) -> u64 {
        let removals = catalog.removals.iter().map(|removal| 64 + removal.path.len() as u64);
        catalog.parts.iter().map(|part| weight_of_entry(&part.entry)).chain(removals).sum()
    }

    pub fn apply(&mut self, catalog: Catalog) {
        for Removal { path, tree } in catalog.removals {
            self.remove(&path);
            let below = [&path[..], b"/"].concat();
            let next = |entries: &BTreeMap<Box<[u8]>, Entry>| {
                let (next, _) = entries.range::<[u8], _>((Included(&below[..]), Unbounded)).next()?;
                (tree && next.starts_with(&below)).then(|| next.clone())
            };
            while let Some(path) = next(&self.entries) {
                self.remove(&path);
            }
            self.weight += 64 + path.len() as u64;
            self.removals.insert((path, tree));
        }
        for Part { entry, resumes, .. } in catalog.parts {
            if resumes.is_none() {
                self.remove(&entry.path);
                self.weight += weight_of_entry(&entry);
                self.entries.insert(entry.path.clone(), entry);
            } else if let Some(first) = self.entries.get_mut(&entry.path) {
                self.weight += weight_of_entry(&entry);
                first.extents.extend(entry.extents);
                first.whole = entry.whole;
            }
        }
    }

    fn remove(&mut self, path: &[u8]) {
        self.weight -= self.entries.remove(path).map_or(0, |entry| weight_of_entry(&entry));
    }

    pub fn finish(self) -> Catalog {
        let mut parts: Vec<_> = self.entries.into_values().map(Part::whole).collect();
        parts.sort_unstable_by(|a, b| order(&a.entry.path, &b.entry.path));
        Catalog {
            removals: self.removals.into_iter().map(|(path, tree)| Removal { path, tree }).collect(),
            parts,
        }
    }
}
