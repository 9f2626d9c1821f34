//! What authenticates one archive's records: its secrets, its states' tags, and what signatures have pinned.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use lzar_base::{Error, ErrorKind, Hash, Result, hash, lock};
use lzar_crypto::{Opener, Secrets, Unlocked};
use lzar_format::sealed::{BodySeal, Envelope, Tag};
use lzar_format::statement::Pin;
use lzar_format::{Begin, Kind, RecordHeader};
use lzar_store::Source;

use super::key_search::unlock;
use super::place::Located;
use crate::options::Options;

/// The hashes that signatures give, by the offsets of their records.
#[derive(Default)]
pub struct Pins {
    pub by_offset: HashMap<u64, Pin>,
    /// When unsigned states are being adopted: the offset from which records need no pin.
    pub free_from: Option<u64>,
}

/// The opener of sealed records and [`Unlocked::is_proven`], or `None` for a plain archive.
type Access = Result<Option<(Arc<Opener>, bool)>>;

fn opened(unlocked: Unlocked) -> (Arc<Opener>, bool) {
    (Opener::new(unlocked.secrets).into(), unlocked.is_proven)
}

pub struct Keyring {
    source: Source,
    options: Options,
    /// Found out when the first record is opened.
    access: OnceLock<Access>,
    /// `None` if the records are of many objects, and are bound to their use by their hashes.
    tags: Option<Mutex<HashMap<u32, Tag>>>,
    pins: Mutex<Option<Arc<Pins>>>,
}

impl Keyring {
    pub fn new(source: Source, options: &Options) -> Self {
        let (access, pins) = Default::default();
        Self { source, options: options.clone(), access, tags: Some(Mutex::default()), pins }
    }

    /// For the joined objects of a repository, each of which has its own tag. Their records are known by their hashes.
    pub fn without_tags(self) -> Self {
        Self { tags: None, ..self }
    }

    /// For records whose secrets have been looked for elsewhere.
    pub fn with_access(self, access: Result<Option<Unlocked>>) -> Self {
        Self { access: access.map(|unlocked| unlocked.map(opened)).into(), ..self }
    }

    /// Takes over the secrets that another reader of the same archive has found, so that nobody is asked twice.
    /// With `always`, it also takes over that there are none.
    pub fn share(&self, other: &Self, always: bool) {
        if let Some(access) = other.access.get().filter(|access| always || matches!(access, Ok(Some(_)))) {
            self.access.get_or_init(|| access.clone());
        }
    }

    fn access(&self) -> &Access {
        self.access.get_or_init(|| Ok(unlock(&self.source, &self.options)?.map(opened)))
    }

    /// The secrets, if the archive has been found to be sealed and has been opened.
    pub fn unlocked(&self) -> Option<Unlocked> {
        let (opener, is_proven) = self.access.get()?.as_ref().ok()?.as_ref()?;
        Some(Unlocked { secrets: opener.secrets.clone(), is_proven: *is_proven })
    }

    /// Like [`Self::unlocked`], whether or not the secrets are proven.
    pub fn secrets(&self) -> Option<Arc<Secrets>> {
        self.unlocked().map(|unlocked| unlocked.secrets)
    }

    /// Why no record can be opened, if unlocking has been tried and has failed.
    pub fn lock(&self) -> Option<&Error> {
        self.access.get()?.as_ref().err()
    }

    /// Fails if the keys are wrong for the archive. Having no key, or slots that are damaged, is not a failure here,
    /// since the stored bytes can still be checked.
    pub fn refusal(&self) -> Result<()> {
        let is_final = |error: &&Error| !matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::Damaged);
        self.lock().filter(is_final).cloned().map_or(Ok(()), Err)
    }

    /// Fails if the key at hand is an append key.
    pub fn may_read_blocks(&self) -> Result<()> {
        self.unlocked().map_or(Ok(()), |unlocked| unlocked.secrets.root().map(drop))
    }

    /// The envelope in a stored head, unless the record is plain.
    pub fn open_head(&self, header: &RecordHeader, head: &[u8]) -> Result<Option<Envelope>> {
        let kind = header.kind();
        if !kind.is_sealable() {
            return Ok(None);
        }
        match (self.access(), header.is_sealed()) {
            (Ok(None), false) => Ok(None),
            (Ok(None), true) => Err(kind.forged("it is sealed, in an archive that is not")),
            (Ok(Some((opener, _))), true) => {
                let envelope = opener.head(header, head)?;
                self.agree(header.slot().state, envelope.tag, kind).map(|()| Some(envelope))
            }
            (Err(error), is_sealed) if is_sealed || self.refusal().is_err() => Err(error.clone()),
            _ => Err(kind.forged("it is plain, in an encrypted archive")),
        }
    }

    /// Opens a body in place, and gives its length.
    pub fn open_body(&self, kind: Kind, seal: &BodySeal, body: &mut [u8]) -> Result<usize> {
        let (opener, _) =
            self.access().as_ref().map_err(Error::clone)?.as_ref().expect("its head has been opened");
        opener.body(kind, seal, body)
    }

    fn agree(&self, state: u32, tag: Tag, kind: Kind) -> Result<()> {
        if self.tags.as_ref().is_none_or(|tags| *lock(tags).entry(state).or_insert(tag) == tag) {
            return Ok(());
        }
        Err(kind.forged("it belongs to another copy of the archive"))
    }

    /// In a sealed archive, checks that the tags in `begin` match those seen for state `number` and the state before.
    pub fn bind(&self, number: u32, begin: &Begin) -> Result<()> {
        if self.unlocked().is_none() {
            return Ok(());
        }
        let [own, before] = begin.tags.ok_or_else(|| Error::refused("it is sealed, and has no tags"))?;
        self.agree(number.saturating_sub(1), before, Kind::BEGIN)
            .and_then(|()| self.agree(number, own, Kind::BEGIN))
    }

    /// Forgets the tags seen so far. A scan then learns them from the front, so that if two states
    /// disagree, the later state is blamed.
    pub fn forget_tags(&self) {
        self.tags.iter().for_each(|tags| lock(tags).clear());
    }

    /// From now on, records are checked against `pins`, and a record that was not signed is rejected.
    pub fn pin(&self, pins: Pins) {
        *lock(&self.pins) = Some(pins.into());
    }

    /// Whether a signature vouches for the record at `offset`.
    pub fn is_pinned(&self, offset: u64) -> bool {
        lock(&self.pins).as_ref().is_some_and(|pins| pins.by_offset.contains_key(&offset))
    }

    pub fn check_front(&self, at: &Located, head: &[u8]) -> Result<()> {
        self.check(at, |pin| pin.front, || Pin::front_of(&at.header, head))
    }

    pub fn check_body(&self, at: &Located, body: &[u8]) -> Result<()> {
        self.check(at, |pin| pin.body, || hash(body))
    }

    fn check(&self, at: &Located, expected: fn(&Pin) -> Hash, found: impl FnOnce() -> Hash) -> Result<()> {
        let (kind, offset) = (at.header.kind(), at.header.slot().offset);
        // A signature does not pin parity, itself, or the index and end record that come after it.
        let is_exempt = !kind.is_sealable() || matches!(kind, Kind::INDEX | Kind::SIGNATURE);
        let Some(pins) = lock(&self.pins).clone().filter(|_| !is_exempt) else { return Ok(()) };
        match pins.by_offset.get(&offset) {
            Some(pin) if expected(pin) == found() => Ok(()),
            None if pins.free_from.is_some_and(|free| offset >= free) => Ok(()),
            _ => Err(kind.forged("it is not what was signed")),
        }
    }
}
