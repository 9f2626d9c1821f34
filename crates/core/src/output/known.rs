//! Checks that the archive at a location is the one that this machine knows there. Otherwise anyone could seal an
//! archive of their own to the user's public key, put it in that place, and read all that is added to it.

use std::fs;
use std::io;

use lzar_base::sys::bytes;
use lzar_base::{Advice, Error, ErrorKind, Hash, Location, Result, escape};

use crate::options::Options;
use crate::read::Archive;
use crate::read::memory::{LocationRecord, notes_about, write_note};
use crate::write::base::Base;

const OTHER_PROOFS: &str = "give an append key, the passphrase or trusted signers";

fn line(commitment: &Hash) -> String {
    format!("{}\n", blake3::Hash::from(*commitment))
}

/// Notes that the archive at `location` has just been written, with new secrets.
pub fn remember(location: &Location, commitment: &Hash, options: &Options) {
    let Some(directory) = &options.keys.memory else { return };
    let written = notes_about(location, directory)
        .and_then(|all| all.iter().try_for_each(|note| write_note(note, line(commitment).as_bytes())));
    if let Err(error) = written {
        let error = Error::from(error).at(bytes(directory));
        options.events().warn(format_args!("the archive is not remembered, for later additions: {error}"));
    }
}

/// What this machine remembers of `location`. It fails if `archive`, which lies there, must not be added to.
pub fn recognise(location: &Location, archive: &Archive, options: &Options) -> Result<LocationRecord> {
    let location_record = LocationRecord::of(location, options);
    location_record.require_current_secrets(archive)?;
    require_own(location, archive, options).map(|()| location_record)
}

/// Reports a failure if `base` lacks what this machine has written to it. The addition goes on all the same.
pub fn report_losses(location: &Location, record: &LocationRecord, base: &Base) -> Result<()> {
    let failure = record.lost_states(&base.archive)?.map(|why| Error::new(ErrorKind::Io, why));
    failure.into_iter().for_each(|failure| base.events.fail(failure.about(location.label())));
    Ok(())
}

/// Fails unless the archive at `location` is plain, or known to be the user's own.
fn require_own(location: &Location, archive: &Archive, options: &Options) -> Result<()> {
    let keys = &options.keys;
    let is_vouched_for = keys.demand_signatures()
        && (archive.vouched().0 > 0 || archive.finished().iter().any(|it| it.is_vouched_for));
    let Some(unlocked) = archive.reader.keyring.unlocked() else { return Ok(()) };
    if unlocked.is_proven || is_vouched_for {
        return Ok(());
    }
    let unproven = "nothing was added, since an identity alone does not show that the archive is yours";
    let directory = keys
        .memory
        .as_ref()
        .ok_or_else(|| Error::invalid(format!("{unproven}; {OTHER_PROOFS}")).advising(Advice::Signers))?;
    let failed = |error: io::Error| {
        Error::from(error)
            .context(format_args!("{unproven}, and {} cannot be used", escape(bytes(directory))))
            .adding(OTHER_PROOFS)
            .advising(Advice::Signers)
    };
    let (commitment, mut missing) = (&unlocked.secrets.commitment, Vec::new());
    let notes = notes_about(location, directory).map_err(failed)?;
    for note in &notes {
        match fs::read(note) {
            Ok(known) if known == line(commitment).as_bytes() => {}
            Ok(_) => {
                return Err(Error::refused(format!(
                    "refused: it is not the archive that was here before, so nothing was added; \
                     if you have replaced it yourself, delete {}",
                    escape(bytes(note))
                )));
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => missing.push(note),
            Err(error) => return Err(failed(error)),
        }
    }
    if missing.len() == notes.len() {
        options
            .events()
            .note("this archive is new to this machine; from now on, no other is added to in its place");
    }
    missing
        .iter()
        .filter(|_| !options.dry_run)
        .try_for_each(|note| write_note(note, line(commitment).as_bytes()))
        .map_err(failed)
}
