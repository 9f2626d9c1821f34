//! Compresses a catalog against earlier ones that name mostly the same files. If only times have changed, little else
//! is left of it.

use std::sync::Arc;

use lzar_base::{Optional, Result, limits};
use lzar_format::index::{Note, Row, Summary};
use lzar_format::{BaseCatalog, BaseRef, Catalog, Kind};

use crate::read::Archive;
use crate::read::record::{Many, Place, Reader};
use crate::write::record::{Encoder, NewRecord};

/// A shorter catalog would gain too little for what it risks: if a base is lost, so is the catalog.
const LEAST_PARTS: usize = 64;
/// The most earlier catalogs that are looked at.
const CANDIDATES: usize = 2 * limits::BASE_PARTS as usize;

/// The catalogs of earlier states.
#[derive(Clone)]
pub enum Earlier {
    /// Those of the archive that is being added to.
    Stored(Archive),
    /// Those without a base that this writer has written, each with its decoded bytes.
    Written(Arc<Vec<(Row, Vec<u8>)>>),
}

fn summary(row: &Row) -> Option<&Summary> {
    if let Note::Catalog(summary) = &row.note { Some(summary) } else { None }
}

/// Picks the earlier catalogs that have about as many entries in their range as there are sorted `paths` in it. Each comes
/// with the number of paths that it may have. The most alike come first, and then the newest.
fn alike<'a, T>(paths: &[&[u8]], earlier: impl DoubleEndedIterator<Item = (&'a Row, T)>) -> Vec<(u64, T)> {
    let rate = |(row, item): (&Row, T)| {
        let Summary { entries, least, greatest, .. } = summary(row)?;
        let within = paths
            .partition_point(|path| path[..path.len().min(greatest.len())] <= greatest[..])
            .saturating_sub(paths.partition_point(|path| *path < &least[..])) as u64;
        let (shared, odds) = (within.min(*entries), within.max(*entries).checked_div(within.min(*entries))?);
        (odds < if within > *entries { 16 } else { 4 }).then_some((odds.ilog2(), shared, item))
    };
    let mut rated = Vec::from_iter(earlier.rev().filter_map(rate));
    rated.sort_by_key(|(odds, ..)| *odds);
    rated.into_iter().take(CANDIDATES).map(|(_, shared, item)| (shared, item)).collect()
}

/// The decoded bytes of a catalog, unless it has a base itself.
fn plain_bytes(reader: &Reader, place: &Place) -> Result<Option<Vec<u8>>> {
    let unpack = reader.open(place)?;
    unpack.packed.base.is_none().then(|| Ok(reader.decode(&unpack, None, &[])?.to_vec())).transpose()
}

impl Earlier {
    /// A base for a catalog with these sorted paths: some earlier catalogs, in order, each with its decoded bytes.
    fn base_for(&self, paths: &[&[u8]]) -> Result<Vec<(Row, Vec<u8>)>> {
        type Found<'a> = Box<dyn Iterator<Item = (u64, &'a Row, Result<Option<Vec<u8>>>)> + 'a>;
        let found: Found<'_> = match self {
            Self::Stored(archive) => {
                let places = alike(paths, archive.records(Kind::CATALOG).map(|place| (&place.row, place)));
                let bytes =
                    Many::new(&archive.reader, places.iter().map(|it| it.1), plain_bytes).in_passing();
                Box::new(
                    places.into_iter().zip(bytes).map(|((shared, place), bytes)| (shared, &place.row, bytes)),
                )
            }
            Self::Written(all) => {
                let alike = alike(paths, all.iter().map(|it| (&it.0, it))).into_iter();
                Box::new(alike.map(|(shared, (row, bytes))| (shared, row, Ok(Some(bytes.clone())))))
            }
        };
        let (mut base, mut covered, mut room) = (Vec::new(), 0, limits::BASE as usize);
        for (shared, row, bytes) in found {
            if let Some(bytes) = bytes.optional()?.flatten().filter(|bytes| bytes.len() <= room) {
                (covered, room) = (covered + shared, room - bytes.len());
                base.push((row.clone(), bytes));
            }
            if covered >= paths.len() as u64 * 5 / 4 || base.len() as u64 == limits::BASE_PARTS {
                break;
            }
        }
        base.sort_by_key(|(row, _)| row.offset);
        Ok(base)
    }

    /// The record for `catalog`. It has a base if that saves a third.
    pub fn encode(&self, catalog: &Catalog, encoder: &Encoder) -> Result<NewRecord> {
        let plain = encoder.catalog(catalog)?;
        if catalog.parts.len() < LEAST_PARTS {
            return Ok(plain);
        }
        let mut paths = Vec::from_iter(catalog.parts.iter().map(|part| part.entry.path()));
        paths.sort_unstable();
        let (rows, bytes): (Vec<_>, Vec<_>) = self.base_for(&paths)?.into_iter().unzip();
        if rows.is_empty() {
            return Ok(plain);
        }
        let name = |(row, bytes): (Row, &Vec<u8>)| BaseCatalog {
            record: row.offset..row.offset + row.size,
            decoded_len: bytes.len(),
        };
        let base = BaseRef::Catalogs(rows.into_iter().zip(&bytes).map(name).collect());
        let (based, size) = (encoder.catalog_on(catalog, base, &bytes.concat())?, |it: &NewRecord| {
            it.head.len() + it.body.len()
        });
        Ok(if 3 * size(&based) <= 2 * size(&plain) { based } else { plain })
    }
}
