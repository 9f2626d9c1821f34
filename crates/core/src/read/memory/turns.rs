//! Which share of an archive is checked next, so that checks of a share each take in all of it in time.

use std::path::PathBuf;

use lzar_base::{Location, Result};
use lzar_crypto::random;

use super::files::{notes_about, write_note};
use crate::options::Options;

/// Whatever is checked has a key, and is taken in the order of the keys, round and round.
pub struct Turn {
    note: Option<PathBuf>,
    /// The first key whose turn it is.
    next: u64,
}

impl Turn {
    /// Where the last check of this `kind` at `location` has stopped. If nothing is remembered, that is anywhere.
    pub fn of(kind: &str, location: Option<&Location>, options: &Options) -> Result<Self> {
        let notes =
            location.zip(options.keys.memory.as_ref()).and_then(|(it, memory)| notes_about(it, memory).ok());
        let note = notes.and_then(|notes| Some(notes.first()?.with_extension(kind)));
        let known = note.as_ref().and_then(|note| std::fs::read(note).ok()?.try_into().ok());
        Ok(Self {
            note: note.filter(|_| !options.dry_run),
            next: u64::from_le_bytes(known.map_or_else(random, Ok)?),
        })
    }

    /// The next of `all`, each given with its key and its size, that make up at least `share` of the total size.
    pub fn take<T>(&mut self, mut all: Vec<(u64, u64, T)>, share: f64) -> Vec<T> {
        all.sort_by_key(|(key, ..)| key.wrapping_sub(self.next));
        let mut left = (all.iter().map(|(_, size, _)| size).sum::<u64>() as f64 * share).ceil() as u64;
        let take = |(key, size, item): (u64, u64, T)| {
            (left > 0)
                .then(|| (self.next, left) = (key.wrapping_add(1), left.saturating_sub(size)))
                .map(|()| item)
        };
        all.into_iter().map_while(take).collect()
    }

    /// Remembers that what was taken has been checked. If that fails, it is only checked again.
    pub fn pass(self) {
        self.note.inspect(|note| _ = write_note(note, &self.next.to_le_bytes()));
    }
}
