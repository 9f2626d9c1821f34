//! Reads the earlier catalogs that a catalog is compressed against.

use lzar_base::{Error, Result};
use lzar_format::{BaseCatalog, Kind};

use super::place::{Located, Place};
use super::reader::Reader;
use super::unpack::Unpack;

/// Opens one catalog of the base of `user`, and checks it against what `user` says of it.
fn open(reader: &Reader, user: &Place, named: &BaseCatalog) -> Result<Unpack> {
    let wrong = |why| Error::damaged(format!("its base, the catalog at byte {}, {why}", named.record.start));
    if named.record.end > user.row.offset {
        return Err(wrong("does not stand before it"));
    }
    let at = Located::at(&reader.source, reader.position_of_catalog(named.record.start))?;
    let is_it = |place: &Place| {
        (place.row.kind, place.id, place.row.offset..place.row.offset.saturating_add(place.row.size))
            == (Kind::CATALOG, user.id, named.record.clone())
    };
    let unpack = reader.open(&at.as_ref().map(Place::of).filter(is_it).ok_or_else(|| wrong("is lost"))?)?;
    match &unpack.packed {
        packed if packed.base.is_some() => Err(wrong("has a base itself")),
        packed if packed.decoded_len() != named.decoded_len => Err(wrong("has another length")),
        _ => Ok(unpack),
    }
}

/// The bytes of the base of the catalog at `user`.
pub(super) fn gather(reader: &Reader, user: &Place, catalogs: &[BaseCatalog]) -> Result<Vec<u8>> {
    if reader.source.is_remote() {
        let earlier = catalogs.iter().map(|it| it.record.clone()).filter(|it| it.end <= user.row.offset);
        reader.read_ahead_all(earlier.collect());
    }
    let gather = || {
        let opened = catalogs.iter().map(|named| open(reader, user, named)).collect::<Result<Vec<_>>>()?;
        let mut bytes = Vec::with_capacity(catalogs.iter().map(|catalog| catalog.decoded_len).sum());
        for unpack in opened {
            bytes.extend_from_slice(&reader.decode(&unpack, None, &[])?);
        }
        Ok(bytes)
    };
    gather().map_err(user.about())
}
