//! The first pass of a verification: each record alone, in parallel, and the digests over them.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use lzar_base::work::{Pool, Ticket};
use lzar_base::{BlockId, Entry, Error, ErrorKind, Event, Events, Hash, Optional, Result, hash};
use lzar_format::index::Note;
use lzar_format::statement::Pin;
use lzar_format::{BlockBase, Digest, Group, HashList, Kind};
use lzar_store::Pipe;

use super::parity::Audit;
use crate::read::content::{Bases, Blocks, Reservation, Schedule};
use crate::read::layout::{Layout, Survey};
use crate::read::record::{Located, Place, Reader, Record, Role};

/// The outcome for one record.
struct Checked {
    place: Place,
    /// The record and the hash of its body, if its checksums hold.
    sound: Option<(Record, Hash)>,
    fault: Option<Error>,
    /// The check of the preceding hash list against this record: the block's number if it matches. `None` if there is
    /// no such list, or it could not be checked.
    listing: Option<Result<BlockId>>,
    /// Set for a delta, which is not yet decoded.
    deferred: Option<Deferred>,
}

/// A block that is decoded after the scan, together with all others of its base. It keeps its hash list until then.
type Deferred = (BlockId, Option<PlacedList>);

/// A base that takes up to this much in the archive, such as a dictionary, is decoded again whenever it is needed.
const SMALL_BASE: u64 = 256 << 10;

/// A hash list, and its place.
type PlacedList = (HashList, Place);

fn false_list(place: &Place) -> Error {
    place.about()(Error::damaged("it is not true of the record after it"))
}

/// The block's number if `list` is true of it.
fn check_list((list, at): PlacedList, block: Option<BlockId>, hash: Hash, bytes: &[u8]) -> Result<BlockId> {
    let is_true = (block, hash) == (Some(list.block), list.of) && list.is_true_of(bytes);
    is_true.then_some(list.block).ok_or_else(|| false_list(&at))
}

/// What the records so far have shown.
#[derive(Default)]
pub struct Records {
    pub problems: Vec<Error>,
    /// The decoded length of each block that is not damaged.
    pub blocks: HashMap<BlockId, usize>,
    /// The base of each block that has one.
    pub bases: HashMap<BlockId, BlockBase>,
    deferred: Vec<Deferred>,
    /// The blocks whose hash list matches their content.
    pub vouched: HashSet<BlockId>,
    /// The offset of each end record, and the digest that it should hold.
    pub digests: HashMap<u64, Hash>,
    /// What a signature should say of each sound record, by its offset.
    pub pins: HashMap<u64, Pin>,
    pub audit: Audit,
    /// The digest of the current state, while all of it has been sound.
    digest: Option<Digest>,
    /// The last parity record's group, and its part number within that group.
    parity: Option<(Group, usize)>,
}

/// Reads a record while a pipe still holds it, and leaves the heavy part of checking it to a job.
fn inspect(
    (reader, bases, layout): (&Arc<Reader>, &Bases, &Layout),
    at: Located,
    place: Place,
    mut listed: Option<PlacedList>,
    admit: &dyn Fn(u64) -> Reservation,
) -> Result<impl FnOnce() -> Checked + Send + use<>> {
    let record = reader.record(at);
    let is_sealed = at.header.is_sealed();
    // Without a key, or with one that opens no block, only the stored bytes can be checked.
    let is_shut = (is_sealed && reader.keyring.lock().is_some())
        || (place.row.kind == Kind::BLOCK && reader.keyring.may_read_blocks().is_err());
    // What a pack holds is decoded as part of its repository, which has the bases.
    let is_packed = matches!(place.row.kind, Kind::BLOCK | Kind::DECODER)
        && !is_shut
        && matches!(reader.role, Role::Archive);
    let is_near =
        |base| layout.block(base).is_ok_and(|it| it.state == place.state && it.row.size <= SMALL_BASE);
    let deferred = match (&place.row.note, place.row.base) {
        (Note::Block(block), Some(base)) if !is_near(base) => Some((*block, listed.take())),
        _ => None,
    };
    let open = |record| bases.checked(reader.prepare(record).map_err(place.about())?, layout);
    let unpack = record.clone().ok().filter(|_| is_packed && deferred.is_none()).map(open);
    let held = admit(unpack.iter().flatten().next().map_or(at.header.size(), |it| it.unpack.memory));
    let read = record.and_then(|record| Ok((reader.stored_body(&record)?, record)));
    read.as_ref().map_err(Error::clone).optional()?;
    let (reader, bases) = (reader.clone(), bases.clone());
    Ok(move || {
        let (_held, about) = (held, place.about());
        let (body, record) = match read {
            Ok(read) => read,
            Err(error) => {
                return Checked {
                    place,
                    sound: None,
                    fault: Some(about(error)),
                    listing: None,
                    deferred: None,
                };
            }
        };
        let (body_hash, mut fault) = (hash(&body), None);
        let decoded = match unpack {
            Some(Ok(opened)) => {
                Some(bases.decode(&opened, Some(body)).map(|bytes| (opened.unpack.packed, bytes)))
            }
            // Even a record that is skipped, or whose codec is missing, must be authentic.
            unpack => {
                fault = match reader.keyring.lock() {
                    Some(_) if is_shut => None,
                    _ if is_shut => record.head().err(),
                    _ => reader.opened(&record, body).err(),
                };
                unpack.and_then(Result::err).map(Err)
            }
        };
        let listing = listed.and_then(|listed| match &decoded {
            Some(Ok((packed, bytes))) => Some(check_list(listed, packed.block, packed.hash, bytes)),
            Some(Err(_)) => None,
            None => (!is_shut).then(|| Err(false_list(&listed.1))),
        });
        let fault = fault.map(about).or(decoded.and_then(Result::err));
        Checked {
            place,
            sound: Some((record, body_hash)),
            deferred: deferred.filter(|_| fault.is_none()),
            fault,
            listing,
        }
    })
}

impl Records {
    pub fn new() -> Self {
        Self { digest: Some(Digest::after(&[0; 32])), ..Self::default() }
    }

    /// Whether some of an entry's content is in no sound block.
    pub fn lack(&self, entry: &Entry) -> bool {
        entry.slices().any(|slice| Some(&slice.range().end) > self.blocks.get(&slice.block))
    }

    pub fn check_all(&mut self, reader: &Arc<Reader>, survey: &mut Survey, events: &Events) -> Result<()> {
        let (pool, schedule) = (Pool::new(reader.options.thread_count()), Schedule::unannounced(reader));
        let (mut pending, mut last_list, mut faults) = (VecDeque::new(), None::<PlacedList>, 0);
        // Any block may turn out to be a base.
        reader.source.if_pipe(|pipe| {
            pipe.keep_while_there_is_room();
            Ok(())
        })?;
        let mut scan = || {
            while let Some((at, place)) = survey.next_record()? {
                events.proceed()?;
                let is_locked = reader.keyring.lock().is_some();
                if is_locked || survey.layout.states.last().is_some_and(|state| state.begin.recovery > 0) {
                    reader.source.if_pipe(Pipe::keep)?;
                }
                // After a gap, the block that a list was about may be lost.
                if std::mem::replace(&mut faults, survey.layout.damage.len()) != survey.layout.damage.len() {
                    last_list = None;
                }
                let listed = last_list.take_if(|_| place.row.kind != Kind::PARITY);
                if place.row.kind == Kind::HASHES && !is_locked {
                    last_list = self.hash_list(reader, &place);
                }
                let job =
                    inspect((reader, schedule.bases(), &survey.layout), at, place, listed, &|memory| {
                        schedule.reserve(&pool, memory)
                    })?;
                pending.push_back(pool.submit(job));
                if survey.layout.damage.is_empty() {
                    self.audit.pass(reader, at)?;
                }
                events.send(Event::Progress(at.header.size()));
                while let Some(ticket) = pending.pop_front_if(|ticket| ticket.is_ready()) {
                    self.take(reader, ticket.wait());
                }
            }
            Ok(())
        };
        let outcome = scan();
        pending.into_iter().for_each(|ticket| self.take(reader, ticket.wait()));
        outcome
    }

    /// Decodes the deltas, base by base.
    pub fn check_deferred(
        &mut self,
        reader: &Arc<Reader>,
        layout: &Arc<Layout>,
        events: &Events,
    ) -> Result<()> {
        let blocks = Blocks { bases: Bases::of(reader), layout: layout.clone() };
        let order = blocks.in_any_order(self.deferred.iter().map(|(block, _)| *block));
        let mut deferred = HashMap::<_, _>::from_iter(self.deferred.drain(..));
        let threads = reader.options.thread_count().min(order.len());
        let (pool, schedule, mut pending) = (Pool::new(threads), blocks.announce(&order), VecDeque::new());
        for block in order {
            events.proceed()?;
            let (listed, started) = (deferred.remove(&block), schedule.start(block, layout, &pool));
            pending.push_back(pool.submit(move || {
                let decoded = started.and_then(|(decode, _held)| decode());
                // A base has had its turn in the scan.
                let check = |listed: Option<PlacedList>| {
                    decoded.map(|bytes| listed.map(|it| check_list(it, Some(block), hash(&bytes), &bytes)))
                };
                (block, listed.map_or(Ok(None), check))
            }));
            while let Some(ticket) = pending.pop_front_if(|ticket| ticket.is_ready()) {
                self.take_deferred(ticket.wait());
            }
        }
        pending.into_iter().map(Ticket::wait).for_each(|outcome| self.take_deferred(outcome));
        // A block that could not be tried is lost all the same if its base is.
        for (block, base) in &self.bases {
            if !self.blocks.contains_key(&base.block) {
                self.blocks.remove(block);
            }
        }
        Ok(())
    }

    fn take_deferred(&mut self, (block, outcome): (BlockId, Result<Option<Result<BlockId>>>)) {
        match outcome {
            Ok(listing) => self.take_listing(listing),
            Err(fault) => {
                if fault.kind() == ErrorKind::Damaged {
                    self.blocks.remove(&block);
                }
                self.problems.push(fault);
            }
        }
    }

    fn take_listing(&mut self, listing: Option<Result<BlockId>>) {
        match listing {
            Some(Ok(block)) => drop(self.vouched.insert(block)),
            listing => self.problems.extend(listing.and_then(Result::err)),
        }
    }

    fn hash_list(&mut self, reader: &Reader, place: &Place) -> Option<PlacedList> {
        let report =
            |error: Error| self.problems.extend(Some(error).filter(|it| it.kind() != ErrorKind::Unsupported));
        reader.hash_list(place).map_err(report).ok().map(|list| (list, place.clone()))
    }

    fn take(&mut self, reader: &Reader, Checked { place, sound, fault, listing, deferred }: Checked) {
        self.take_listing(listing);
        self.deferred.extend(deferred);
        let damaged = fault.as_ref().is_some_and(|fault| fault.kind() == ErrorKind::Damaged);
        if let (Note::Block(block), false) = (&place.row.note, damaged) {
            // Even without its codec, a block has a length that extents must keep within.
            let packed = sound.as_ref().and_then(|(record, _)| record.packed().ok());
            self.bases
                .extend(packed.as_ref().and_then(|packed| Some((*block, packed.block_base()?.clone()))));
            self.blocks.insert(*block, packed.map_or(usize::MAX, |packed| packed.decoded_len()));
        }
        // A damaged catalog is reported by the second pass, which also says which entries are lost.
        self.problems
            .extend(fault.filter(|_| place.row.kind != Kind::CATALOG || reader.keyring.lock().is_some()));
        let Some((record, body_hash)) = sound else {
            (self.digest, self.parity) = (None, None);
            return;
        };
        // Reading a record reports a flag that is too new. Without a key nothing is read, so it is reported here.
        let is_unread = reader.keyring.lock().is_some() && !place.row.kind.is_ignorable();
        let fault = self.well_formed(&record).err();
        let malformed = fault.filter(|error| is_unread || error.kind() != ErrorKind::Unsupported);
        self.problems.extend(malformed.map(place.about()));
        let front = Pin::front_of(&record.at.header, &record.stored_head);
        self.pins.insert(place.row.offset, Pin { front, body: body_hash });
        match (place.row.kind, &mut self.digest) {
            (Kind::END, digest) => {
                self.digests.extend(digest.take().map(|digest| (place.row.offset, digest.finish())));
                *digest = record.end().ok().map(|end| Digest::after(&end.digest));
            }
            (Kind::PARITY, _) | (_, None) => {}
            (_, Some(digest)) => digest.add(&record.at.header, &record.stored_head, &body_hash),
        }
    }

    /// Checks the records that no reader of entries ever parses.
    fn well_formed(&mut self, record: &Record) -> Result<()> {
        let header = &record.at.header;
        header.flags_understood()?;
        match header.kind() {
            Kind::PARITY => self.parity(record),
            Kind::BEGIN | Kind::END if header.body_len != 0 => Err(Error::damaged("it has a body")),
            Kind::CHUNKS if record.head().is_ok() => record.chunk_lists(&[]).map(drop),
            _ => Ok(()),
        }
    }

    fn parity(&mut self, record: &Record) -> Result<()> {
        let (group, part) = record.parity()?;
        let size = group.start_of(part + 1) - group.start_of(part);
        let follows = self.parity.as_ref().is_none_or(|last| part == 0 || *last == (group.clone(), part - 1));
        self.parity = Some((group, part));
        if size == record.at.header.size() && follows {
            Ok(())
        } else {
            Err(Error::damaged("it does not fit its group"))
        }
    }
}
