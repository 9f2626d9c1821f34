//! Decides from the keys how a new archive, an addition or a rewritten archive is sealed and signed.

use std::sync::Arc;

use lzar_base::{Advice, Error, ErrorKind, Events, Hash, Result};
use lzar_crypto::{Sealer, Secrets, Unlocked, random};
use lzar_format::Kind;
use lzar_format::slots::KeySlot;
use lzar_format::statement::Covered;

use crate::options::Options;
use crate::read::Archive;
use crate::read::layout::State;
use crate::read::slots;
use crate::read::verify::{check, covered};
use crate::write::record::{Protection, Sealing, Signing};

/// What lets a sealed archive be written again for the same recipients.
#[derive(Debug)]
pub struct Inherited {
    secrets: Arc<Secrets>,
    slots: Vec<KeySlot>,
}

impl Inherited {
    /// `None` for a plain archive.
    pub fn of(archive: &Archive) -> Result<Option<Self>> {
        let Some(unlocked) = archive.reader.keyring.unlocked() else { return Ok(None) };
        archive.reader.keyring.may_read_blocks()?;
        Ok(Some(Self { secrets: unlocked.secrets, slots: slots::key_slots(archive)? }))
    }
}

/// For a new archive, which may be made from a sealed one.
pub fn for_new(source: Option<&Inherited>, options: &Options) -> Result<Protection> {
    let keys = &options.keys;
    let sealed = match source {
        _ if keys.decrypts && keys.has_recipients() => {
            return Err(Error::invalid("an archive cannot be both decrypted and sealed to recipients"));
        }
        _ if keys.decrypts => None,
        Some(Inherited { secrets, slots }) if !keys.has_recipients() => {
            Some((secrets.clone(), slots.clone()))
        }
        _ if keys.has_recipients() || keys.opens() => {
            let secrets = Secrets::from_root(random()?.into());
            let slots = keys.slots(&secrets, Vec::new(), options.memory_ceiling())?;
            Some((secrets.into(), slots))
        }
        _ => None,
    };
    let sealing = |(secrets, slots)| -> Result<_> {
        Ok(Sealing { sealer: Sealer::new(secrets)?.into(), slots: Some(slots), keys_at: 0, tag: [0; 16] })
    };
    Ok(Protection {
        sealing: sealed.map(sealing).transpose()?,
        signing: signing(options, [0; 32], Vec::new())?,
    })
}

/// The protection for what a prune or a repair adds to a repository. It `signs` only if states are written again.
pub fn in_place(archive: &Archive, signs: bool) -> Result<Protection> {
    let sealing = |it: Unlocked| {
        Ok::<_, Error>(Sealing {
            sealer: Sealer::new(it.secrets)?.into(),
            slots: None,
            keys_at: 0,
            tag: [0; 16],
        })
    };
    let signing = signs.then(|| signing(&archive.reader.options, [0; 32], Vec::new())).transpose()?.flatten();
    Ok(Protection { sealing: archive.reader.keyring.unlocked().map(sealing).transpose()?, signing })
}

/// The protection for a rewrite of all of `archive`, and the commitment to its secrets if they are new.
pub fn for_rewrite(archive: &Archive) -> Result<(Protection, Option<Hash>)> {
    let (source, options) = (Inherited::of(archive)?, &archive.reader.options);
    may_rewrite(archive, options, CopyKind::Sealed)?;
    let protection = for_new(source.as_ref(), options)?;
    let drawn = drawn(&protection, source.as_ref());
    Ok((protection, drawn))
}

/// The commitment to a new archive's secrets, unless they are those of its source.
pub fn drawn(protection: &Protection, source: Option<&Inherited>) -> Option<Hash> {
    let commitment = protection.sealing.as_ref()?.sealer.secrets.commitment;
    source.is_none_or(|source| source.secrets.commitment != commitment).then_some(commitment)
}

/// What the entries of an archive are copied into.
#[derive(Clone, Copy, PartialEq)]
pub enum CopyKind {
    /// An encrypted lzar archive.
    Sealed,
    /// An lzar archive that is not encrypted.
    Plain,
    /// A zip or a tar, which can be neither encrypted nor signed.
    Foreign,
}

/// Fails if a copy of `archive` would lose some protection unasked.
pub fn may_rewrite(archive: &Archive, options: &Options, copy: CopyKind) -> Result<()> {
    let keys = &options.keys;
    if archive.reader.keyring.unlocked().is_some() && copy != CopyKind::Sealed && !keys.decrypts {
        return Err(
            Error::invalid("the archive is encrypted, and its copy would not be").advising(Advice::Decrypt)
        );
    }
    if archive.is_signed() && !keys.signs() && !keys.drops_signatures {
        let advice =
            if copy == CopyKind::Foreign { Advice::DropSignatures } else { Advice::SignOrDropSignatures };
        return Err(Error::invalid("the archive is signed, and its signatures cannot be carried over")
            .advising(advice));
    }
    Ok(())
}

/// Fails unless the recipients in the keys can read `archive`, or it `enrols` them. Gives its slots if there are any such.
pub fn require_recipients(
    (archive, events): (&Archive, &Events),
    options: &Options,
    enrols: bool,
) -> Result<Vec<KeySlot>> {
    if !options.keys.has_recipients() {
        return Ok(Vec::new());
    }
    let why =
        "refused: the archive is not encrypted, so nothing was added; `lzar repack` writes an encrypted copy";
    archive.reader.keyring.unlocked().ok_or_else(|| Error::refused(why))?;
    let known = slots::key_slots(archive)?;
    for name in options.keys.strangers(&known).filter(|_| !enrols) {
        let why = format!("{name} cannot read this archive; `lzar keys add` adds a recipient");
        events.fail(Error::new(ErrorKind::NotFound, why));
    }
    Ok(known)
}

/// The protection for the next state of `archive`. With `enrols`, new recipients in the keys get key slots.
pub fn for_addition(
    (archive, events): (&Archive, &Events),
    options: &Options,
    enrols: bool,
) -> Result<Protection> {
    let keys = &options.keys;
    let known = require_recipients((archive, events), options, enrols)?;
    let sealing = match archive.reader.keyring.unlocked() {
        None => None,
        Some(unlocked) => {
            let count = known.len();
            let slots =
                enrols.then(|| keys.slots(&unlocked.secrets, known, options.memory_ceiling())).transpose()?;
            let keys_at = archive.records(Kind::KEYS).next_back().map_or(0, |place| place.row.offset);
            let tags = archive.finished().last().and_then(|state| state.begin.tags).unwrap_or_default();
            let slots = slots.filter(|slots| slots.len() > count);
            Some(Sealing { sealer: Sealer::new(unlocked.secrets)?.into(), slots, keys_at, tag: tags[0] })
        }
    };
    if !keys.signs()
        && archive.is_signed()
        && !(archive.survey.is_some() && (enrols || keys.drops_signatures))
    {
        let why =
            "the archive is signed, and the new state is not; readers who demand a signature will refuse it";
        events.fail(Error::new(ErrorKind::Io, why));
    }
    let (vouched, earlier) = archive.vouched();
    let adopted = if keys.signs() && archive.survey.is_none() {
        adopted(archive, vouched, events)?
    } else {
        Vec::new()
    };
    Ok(Protection { sealing, signing: signing(options, earlier, adopted)? })
}

/// The finished states after the first `vouched`. They are verified, since the signature will answer for them.
fn adopted(archive: &Archive, vouched: usize, events: &Events) -> Result<Vec<Covered>> {
    let count = archive.finished().len();
    if vouched == count {
        return Ok(Vec::new());
    }
    archive.reader.keyring.may_read_blocks()?;
    let len = archive.finished().last().and_then(State::ends_at).unwrap_or(0);
    let verdict = check(&archive.reader.anew(archive.reader.source.afresh(len)), &events.silent())?;
    let refuse = |error: Error| error.adding("nothing was adopted (see `lzar verify`)");
    verdict.report.problems.first().cloned().map_or(Ok(()), Err).map_err(refuse)?;
    events.note(format_args!("the signature also vouches for all from state {} on", vouched + 1));
    let states = archive.finished()[vouched..].iter().map(|state| covered(&state.places, &verdict.pins));
    states.collect::<Option<_>>().ok_or_else(|| refuse(Error::damaged("the archive has changed")))
}

/// A dry run signs nothing, so it asks for no passphrase and no touch of a hardware key.
fn signing(options: &Options, earlier: Hash, adopted: Vec<Covered>) -> Result<Option<Signing>> {
    let sign = if options.dry_run { None } else { options.keys.prepare_to_sign()? };
    Ok(sign.map(|sign| Signing { sign, earlier, adopted, pins: Vec::new() }))
}
