//! Who can open a sealed archive.

use std::collections::HashSet;
use std::io::Write;

use lzar_base::{Error, ErrorKind, Result};
use lzar_format::Kind;
use lzar_format::slots::{self, KeySlot};

use super::archive::Archive;
use super::record::{StoredKeys, last_keys};

/// One recipient's or passphrase's way into an archive, from `Archive::slots`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SlotInfo {
    /// The kind of its age stanza, such as `X25519`, `ssh-ed25519` or `scrypt`.
    pub kind: String,
    /// The recipient, shortened if it is long. `None` unless a key has opened the archive.
    pub name: Option<String>,
    /// Where it lies in the archive, or in an object in a repository's `keys/`. Those bytes are an age file.
    pub bytes: std::ops::Range<u64>,
}

fn not_sealed() -> Error {
    Error::new(ErrorKind::NotFound, "the archive is not encrypted")
}

pub fn slots(archive: &Archive) -> Result<Vec<SlotInfo>> {
    let named = archive.reader.keyring.unlocked().map(|_| key_slots(archive)).transpose()?;
    let Some(survey) = &archive.survey else {
        return described(
            &last_keys(&archive.reader.source)?.ok_or_else(not_sealed)?,
            named.as_deref(),
            &mut HashSet::new(),
        );
    };
    let (mut keys, mut seen) = (Vec::from_iter(&survey.repository.keys), HashSet::new());
    keys.sort_by_key(|(listed, _)| listed.stored_at);
    let all = keys
        .into_iter()
        .map(|(_, stored)| described(stored.as_ref().ok_or_else(not_sealed)?, named.as_deref(), &mut seen));
    Ok(all.collect::<Result<Vec<_>>>()?.concat())
}

/// The slots in a keys record that have not been `seen`. `named` are the authentic ones, if a key is at hand.
fn described(
    stored: &StoredKeys,
    named: Option<&[KeySlot]>,
    seen: &mut HashSet<Vec<u8>>,
) -> Result<Vec<SlotInfo>> {
    let start = stored.at.end() - stored.body.len() as u64;
    let describe = |file: &[u8]| {
        let is_it = |slot: &&KeySlot| slot.file == file;
        let forged = || Error::refused("its slots fail authentication");
        let slot = named.map(|named| named.iter().find(is_it).ok_or_else(forged)).transpose()?;
        let offset = start + (file.as_ptr().addr() - stored.body.as_ptr().addr()) as u64;
        Ok(SlotInfo {
            kind: String::from_utf8_lossy(slots::stanzas(file).next().unwrap_or_default()).into(),
            name: slot.map(|slot| slot.name.clone()),
            bytes: offset..offset + file.len() as u64,
        })
    };
    slots::files(&stored.body)?.into_iter().filter(|file| seen.insert(file.to_vec())).map(describe).collect()
}

pub fn append_key(archive: &Archive, mut out: impl Write) -> Result<()> {
    archive.finished_and_readable()?;
    let line = archive.reader.keyring.unlocked().ok_or_else(not_sealed)?.secrets.append_key();
    let comment =
        "# An append key of an lzar archive. It lists and adds, and reads no content. Keep it secret.\n";
    [comment, &line, "\n"].iter().try_for_each(|part| out.write_all(part.as_bytes()))?;
    Ok(out.flush()?)
}

/// The authentic slots, from the last keys record that survives.
pub fn key_slots(archive: &Archive) -> Result<Vec<KeySlot>> {
    if let Some(survey) = &archive.survey {
        return survey.repository.slots();
    }
    let (mut fault, mut latest) = (None, None);
    for place in archive.layout.of_kind(Kind::KEYS).rev() {
        let is_latest = *latest.get_or_insert(place.state) == place.state;
        match archive.reader.slots(place) {
            Ok(slots) if is_latest => return Ok(slots),
            Ok(slots) => {
                archive.reader.options.events().warn("the slots that were added last are lost");
                return Ok(slots);
            }
            Err(error) if error.is_failed_read() => return Err(error),
            Err(error) => fault = fault.or(Some(error)),
        }
    }
    Err(fault.unwrap_or_else(|| Error::damaged("the archive's slots are lost")))
}
