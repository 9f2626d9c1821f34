//! Finds out, without a key, whether an archive is sealed and where its slots are. Then tries the user's keys on them.

use lzar_base::work::{Buffer, Buffers};
use lzar_base::{Cursor, Error, ErrorKind, Hash, Result, limits};
use lzar_crypto::{Unlocked, Unlocking};
use lzar_format::{ArchiveId, End, FileHeader, Kind, slots};
use lzar_store::Source;

use super::find::{Finder, records_of_kind};
use super::place::Located;
use super::stored;
use crate::options::Options;

/// A keys record whose checksums hold. Nothing in it is authenticated.
pub struct StoredKeys {
    pub at: Located,
    pub commitment: Hash,
    pub body: Buffer,
}

/// The archive's first record that survives, of the kinds that a sealed archive seals.
fn first_record(source: &Source) -> Result<Option<Located>> {
    let id = FileHeader::parse(&source.bytes(0, FileHeader::LEN)?)?.map(|header| header.id);
    // An archive that is stored in this one never lies at the offsets that its records state.
    let is_ours = |at: &Located| id.map_or(at.shift() == 0, |id| at.header.slot().id == id);
    let (mut next, mut stranger) = (Located::at(source, FileHeader::LEN)?, None);
    let (mut finder, mut from) = (Finder::default(), 0);
    loop {
        match next.filter(|at| at.header.kind().is_sealable()) {
            Some(at) if is_ours(&at) => return Ok(Some(at)),
            at => stranger = stranger.or(at),
        }
        source.if_pipe(|pipe| pipe.keep())?;
        next = finder.find(source, from, u64::MAX)?;
        let Some(at) = next else { return Ok(stranger) };
        from = at.position + 1;
    }
}

/// Turns a `Damaged` error into `None`.
fn if_sound<T>(read: Result<T>) -> Result<Option<T>> {
    read.map(Some).or_else(|error| if error.kind() == ErrorKind::Damaged { Ok(None) } else { Err(error) })
}

/// The head of the record at `position`, if it is a sound one of this kind.
fn head_at(source: &Source, position: u64, kind: Kind) -> Result<Option<(Located, Vec<u8>)>> {
    let Some(at) = Located::at(source, position)?.filter(|at| at.header.kind() == kind) else {
        return Ok(None);
    };
    if_sound(stored::head(source, &at).map(|head| (at, head)))
}

fn keys_at(source: &Source, position: u64) -> Result<Option<StoredKeys>> {
    let Some((at, head)) = head_at(source, position, Kind::KEYS)? else { return Ok(None) };
    let read = || {
        let body = stored::body(source, &at, &Buffers::new(0), limits::SLOTS * (limits::SLOT + 3))?;
        slots::files(&body)?;
        Ok(StoredKeys { at, commitment: Cursor(&head).hash()?, body })
    };
    if_sound(read())
}

/// The keys record that the last index points to.
fn latest(source: &Source) -> Result<Option<StoredKeys>> {
    let Some(end) = source.size().and_then(|size| size.checked_sub(End::SIZE)) else { return Ok(None) };
    let Some(Ok(end)) = head_at(source, end, Kind::END)?.map(|(_, head)| End::parse(&head)) else {
        return Ok(None);
    };
    let index = head_at(source, end.index.get(), Kind::INDEX)?;
    index.and_then(|(_, head)| Cursor(&head).varint().ok()).map_or(Ok(None), |offset| keys_at(source, offset))
}

/// Searches all the bytes for the last sound keys record. The flag is true if a later state's keys record is damaged,
/// or if no sound one is found.
fn searched(source: &Source, id: ArchiveId) -> Result<(Option<StoredKeys>, bool)> {
    let found = records_of_kind(source, Kind::KEYS)?;
    let mut damaged_state = 0;
    for at in found.iter().rev().filter(|at| at.header.slot().id == id) {
        match keys_at(source, at.position)? {
            Some(keys) => return Ok((Some(keys), damaged_state > at.header.slot().state)),
            None => damaged_state = damaged_state.max(at.header.slot().state),
        }
    }
    Ok((None, true))
}

fn slots_are_lost() -> Error {
    Error::damaged("the archive is encrypted, and both copies of its slots are damaged (see `lzar repair`)")
}

/// The archive's last keys record, or `None` if the archive is not sealed.
pub fn last_keys(source: &Source) -> Result<Option<StoredKeys>> {
    let Some(first) = first_record(source)?.filter(|at| at.header.is_sealed()) else { return Ok(None) };
    let search = || searched(source, first.header.slot().id)?.0.ok_or_else(slots_are_lost);
    latest(source)?.map_or_else(search, Ok).map(Some)
}

/// The archive's id, if it is sealed.
pub fn sealed_id(source: &Source) -> Result<Option<ArchiveId>> {
    Ok(first_record(source)?.filter(|at| at.header.is_sealed()).map(|at| at.header.slot().id))
}

/// For a plain archive. Whoever gives a key expects a sealed one.
pub fn refuse_plain(options: &Options) -> Result<()> {
    let why = "refused: the archive is not encrypted, although a key was given; has it been replaced?";
    if options.keys.opens() && !options.keys.accepts_plain { Err(Error::refused(why)) } else { Ok(()) }
}

/// The archive's secrets, or `None` if the archive is not sealed.
pub fn unlock(source: &Source, options: &Options) -> Result<Option<Unlocked>> {
    let Some(first) = first_record(source)?.filter(|at| at.header.is_sealed()) else {
        return refuse_plain(options).map(|()| None);
    };
    let id = first.header.slot().id;
    let mut unlocking = Unlocking::new(&options.keys, id, options.memory_ceiling());
    let attempt = |unlocking: &mut Unlocking, keys: Option<StoredKeys>| {
        keys.and_then(|keys| unlocking.with_slots(&keys.commitment, &slots::files(&keys.body).ok()?))
    };
    if let Some(unlocked) = unlocking.without_slots() {
        return Ok(Some(unlocked));
    }
    let latest = latest(source)?;
    let knows_all = latest.is_some();
    if let Some(unlocked) = attempt(&mut unlocking, latest) {
        return Ok(Some(unlocked));
    }
    // Anyone can append slots that open nothing, so the archive's first keys record is tried too.
    let earliest =
        keys_at(source, if first.header.kind() == Kind::KEYS { first.position } else { first.end() })?;
    let is_hopeless = earliest.is_some() && source.size().is_none();
    if let Some(unlocked) = attempt(&mut unlocking, earliest) {
        return Ok(Some(unlocked));
    }
    // A pipe is not read to its end for a user who has no key.
    if knows_all || (is_hopeless && !unlocking.has_a_key()) {
        return Err(unlocking.refusal());
    }
    let (last, has_lost_some) = searched(source, id)?;
    let unlocked = attempt(&mut unlocking, last);
    unlocked.map(Some).ok_or_else(|| if has_lost_some { slots_are_lost() } else { unlocking.refusal() })
}
