//! Reduces a layout to what a trusted signature vouches for.

use lzar_base::work::Buffer;
use lzar_base::{Advice, Error, ErrorKind, Hash, Optional, Result, afford, hash, limits};
use lzar_crypto::{PublicKey, signer_of};
use lzar_format::Kind;
use lzar_format::index::{Note, Row};
use lzar_format::statement::{self, Statement};

use super::states::{Layout, State};
use crate::read::record::{Pins, Place, Reader};

/// A state's signature record, parsed but not yet verified.
pub struct Signed {
    pub statement: Statement,
    /// The hash of the encoded statement.
    pub hash: Hash,
    pub place: Place,
    signature: Vec<u8>,
    bytes: Buffer,
}

impl Signed {
    /// Reads the signature of `state`. `None` if it has no signature that this version understands.
    pub fn of(reader: &Reader, state: &State) -> Result<Option<Self>> {
        let Some(place) = state.places.last().filter(|place| place.row.kind == Kind::SIGNATURE) else {
            return Ok(None);
        };
        let read = || {
            limits::check("its length", place.row.size, limits::STATEMENT + limits::STATEMENT / 8)?;
            afford("its list of records", 3 * place.row.size, reader.ceiling)?;
            let record = reader.locate(place)?;
            let (signature, bytes) = (statement::parse_head(record.head()?)?.to_vec(), reader.body(&record)?);
            let statement = Statement::parse(&bytes, place.row.offset)?;
            if (statement.id, statement.state) != (place.id, state.number) {
                return Err(Error::refused("it was made for another archive or state"));
            }
            Ok(Self { statement, hash: hash(&bytes), place: place.clone(), signature, bytes })
        };
        match read() {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            signed => signed.map(Some).map_err(place.about()),
        }
    }

    /// Verifies the signature, and returns the key that made it.
    pub fn signer(&self) -> Result<PublicKey> {
        signer_of(&self.signature, &self.bytes)
    }

    /// Fails unless the statement names the hash of the statement before the states that it covers. `hash_of(i)` gives
    /// the hash of the statement in the state at index `i`.
    pub fn follows(&self, hash_of: impl FnOnce(usize) -> Option<Hash>) -> Result<()> {
        if self.statement.before().checked_sub(1).map_or(Some([0; 32]), hash_of)
            == Some(self.statement.earlier)
        {
            return Ok(());
        }
        Err(Error::refused("its signature does not follow from the states before it"))
    }
}

/// For each finished state, its signature, or an error if its statement does not chain back to the first state.
fn links(reader: &Reader, layout: &Layout) -> Result<Vec<Result<Signed>>> {
    let mut links = Vec::<Result<Signed>>::new();
    for (state, number) in layout.finished().iter().zip(1..) {
        let link = || {
            state.unreadable.clone().map_or(Ok(()), Err)?;
            if state.number != number {
                return Err(Error::refused("a state before it is lost"));
            }
            let signed = Signed::of(reader, state)?.ok_or_else(|| Error::refused("it is not signed"))?;
            signed.follows(|at| Some(links.get(at)?.as_ref().ok()?.hash)).map(|()| signed)
        };
        let link = link();
        link.as_ref().map_err(Error::clone).optional()?;
        links.push(link);
    }
    Ok(links)
}

/// If the keys demand signatures, pins the records that the last trusted signature vouches for. The states after that
/// signature become unreadable, unless they are being adopted.
pub fn authenticated(reader: &Reader, mut layout: Layout) -> Result<Layout> {
    let keys = &reader.options.keys;
    if !keys.demand_signatures() || reader.keyring.lock().is_some() {
        return Ok(layout);
    }
    let links = links(reader, &layout)?;
    let trusted = |at: usize| {
        let signed = links[at].as_ref().map_err(Error::clone)?;
        keys.accept(&signed.signer()?).map(|()| signed)
    };
    let last = (0..links.len()).rev().find_map(|at| trusted(at).ok());
    let (count, mut pins) = (last.map_or(0, |last| last.statement.state as usize), Pins::default());
    let before = |signed: &&Signed| links.get(signed.statement.before().checked_sub(1)?)?.as_ref().ok();
    for signed in std::iter::successors(last, before) {
        for (state, covered) in
            layout.states[signed.statement.before()..].iter_mut().zip(&signed.statement.states)
        {
            pins.by_offset
                .extend(covered.rows.iter().map(|row| row.offset).zip(covered.pins.iter().copied()));
            let own = Some(&signed.place.row).filter(|_| state.number == signed.statement.state);
            take_rows(state, covered.rows.iter().chain(own), &signed.place)
                .unwrap_or_else(|why| refuse(state, why));
        }
    }
    let adopts = keys.adopts();
    pins.free_from = adopts.then(|| last.map_or(0, |last| last.place.row.offset));
    reader.keyring.pin(pins);
    for state in &mut layout.states[..count] {
        let first = state.places.first().filter(|first| first.row.kind == Kind::BEGIN);
        let first = first.ok_or_else(|| Error::refused("it has no begin record"));
        match first.and_then(|first| reader.begin(first)) {
            Ok((begin, head)) => (state.begin, state.begin_head) = (begin, Some(head)),
            Err(why) if why.is_failed_read() => return Err(why),
            Err(why) => refuse(state, why),
        }
    }
    if let Some(state) = layout.states.get_mut(count).filter(|_| !adopts) {
        let why = (count < links.len()).then(|| trusted(count).err()).flatten();
        let why = why.unwrap_or_else(|| Error::refused("it was never finished"));
        refuse(state, why.advising(keys.signs().then_some(Advice::AdoptUnsigned)));
    }
    let usable = layout.states.iter().take_while(|state| state.unreadable.is_none());
    let numbered = |place: &Place| {
        if let Note::Block(block) = place.row.note { Some((block, place.clone())) } else { None }
    };
    // If two blocks have one number, the earlier one stays.
    let blocks: Vec<_> = usable.flat_map(|state| &state.places).filter_map(numbered).collect();
    Ok(Layout {
        blocks: blocks.into_iter().rev().collect(),
        vouched: (count, last.map_or([0; 32], |last| last.hash)),
        ..layout
    })
}

fn refuse(state: &mut State, why: Error) {
    let why = if why.kind() == ErrorKind::Damaged { why.with_kind(ErrorKind::Unsafe) } else { why };
    let name = state
        .begin
        .object
        .map_or_else(|| format!("state {}", state.number), |it| format!("the state in states/{it}"));
    state.unreadable.get_or_insert(why.context(format_args!("{name} is refused")));
}

/// Replaces a state's rows by the signed `rows`, or fails if they differ. A signed record may be absent only if a scan
/// has met damage in that state.
fn take_rows<'a>(state: &mut State, rows: impl Iterator<Item = &'a Row>, signature: &Place) -> Result<()> {
    let (mut met, mut places) = (state.places.iter().peekable(), Vec::new());
    let differs = || Error::refused("its records are not those that were signed");
    for row in rows {
        let is_it = |place: &&Place| {
            let note = if place.row.note == Note::None { Note::None } else { row.note.clone() };
            place.row == Row { note, ..*row }
        };
        places.push(match met.next_if(is_it) {
            Some(place) => {
                Place { row: Row { crc: place.row.crc, base: place.row.base, ..row.clone() }, ..*place }
            }
            None if state.has_gap => Place {
                row: row.clone(),
                state: state.number,
                position: row.offset,
                found: false,
                ..*signature
            },
            None => return Err(differs()),
        });
    }
    if met.next().is_some() {
        return Err(differs());
    }
    (state.places, state.has_unknown_loss) = (places, false);
    Ok(())
}
