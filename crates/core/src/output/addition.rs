//! The end of an archive file, to which a state is added.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use lzar_base::sys::{self, Positioned, Status, bytes};
use lzar_base::{Error, ErrorKind, Location, Result, escape};
use lzar_store::lock::hold;
use lzar_store::{Access, Addition, Output, Plain, Readers, Source, cutting_back};

use super::known::recognise;
use super::site::Site;
use crate::options::Options;
use crate::read::Archive;
use crate::repair::heal;
use crate::write::base::Base;
use crate::write::{Tail, lacks_its_repeat, repeat_again};

/// Locks the archive at `path`, and gives an output at its end.
pub fn append(path: &Path, options: &Options) -> Result<(Box<dyn Output>, Site, Base)> {
    if options.dry_run {
        let base = Base::new(crate::read::open::open(path, &options.at_latest())?)?;
        let location_record = recognise(&Location::new(path), &base.archive, options)?;
        let site = Site { location_record, ..Site::of(Status::of_path(path).ok()) };
        return Ok((Box::new(Plain::new(io::sink())), site, base));
    }
    let (file, events) = (Arc::new(File::options().read(true).write(true).open(path)?), options.events());
    if !Status::of(&*file)?.is_file() {
        return Err(Error::io("only an archive that is a regular file can be added to"));
    }
    let (status, location) = (hold(&file, path, true)?, Location::new(path));
    let read = |options: &Options| {
        let mut archive =
            Archive::from_source(Source::file(file.try_clone()?, options.mmap)?, &options.at_latest())?;
        archive.location = Some(location.clone());
        Ok::<_, Error>(archive)
    };
    let mut archive = read(options).map_err(|error| match error.kind() {
        ErrorKind::NotAnArchive => {
            error.adding("only lzar archives can be added to, and the archive's name comes first")
        }
        _ => error,
    })?;
    // A missing end may belong to a finished state that a copy cut short.
    if let Some(end) = heal::missing_end(&archive.reader, archive.layout())? {
        events.note(format_args!("restoring the archive's last {} bytes from its recovery data", end.len()));
        file.write_all_at(&end, archive.len()).and_then(|()| sys::settle(&file))?;
        archive = read(options)?;
    }
    let mut base = Base::new(archive)?;
    let location_record = recognise(&location, &base.archive, options)?;
    // Only a program that ignores the lock can have done this.
    if Status::of(&*file)?.size != base.archive.len() {
        return Err(Error::new(ErrorKind::Io, "its length has changed; nothing was added"));
    }
    // A tail may itself be one that was being ended, and then its repeat is still to come.
    for _ in 0..2 {
        if base.len() == base.archive.len() && !lacks_its_repeat(&base.archive) {
            break;
        }
        settle_tail(&file, path, &base, options).map_err(|error| error.adding("nothing was added"))?;
        // With its secrets, nobody is asked for a passphrase again.
        let secrets = base.archive.reader.keyring.secrets();
        base = Base::new(read(&options.with_keys(options.keys.with_secrets(secrets)))?)?;
    }
    let readers = match base.archive.reader.keyring.unlocked() {
        Some(_) => Readers::default(),
        None => Readers::of_visible(path, &status, file.clone(), base.events.clone()),
    };
    let out = Addition::at(base.len(), &file, readers, &events);
    Ok((out, Site { location_record, ..Site::of(Some(status)) }, base))
}

/// Makes the archive end with a finished state, and loses no whole record of the unfinished one after `base`.
fn settle_tail(file: &Arc<File>, path: &Path, base: &Base, options: &Options) -> Result<()> {
    let (events, number) = (&base.events, base.archive.finished().len() + 1);
    let tail_is_no_repeat = base.archive.all_states().get(number - 1).is_some_and(|it| !it.begin.is_repeat);
    if lacks_its_repeat(&base.archive) && !tail_is_no_repeat {
        file.set_len(base.len())?;
        return repeat_again(&base.archive, Addition::at(base.len(), file, Readers::default(), events));
    }
    let Some(tail) = Tail::of(&base.archive)? else { return Ok(file.set_len(base.len())?) };
    if options.keys.demand_signatures() && !options.keys.adopts() && !tail.is_signed() {
        let aside = set_aside(path, base, options)?;
        events.warn(format_args!("an addition was never finished or signed, so it is moved to {aside}"));
        return Ok(file.set_len(base.len())?);
    }
    let (end, is_complete) = (tail.end(), tail.is_complete());
    file.set_len(end)?;
    let undo = cutting_back(file, end, events);
    let append = || Ok(Addition::at(Status::of(&**file)?.size, file, Readers::default(), events));
    tail.keep(append, || Source::file(file.try_clone()?, options.mmap))?;
    undo.commit(|| Ok(()))?;
    match is_complete {
        true => events.note(format_args!("state {number} lacked only its end, and now has one")),
        false => events.warn(format_args!(
            "an addition was never finished; its whole files are kept as state {number}, and state {} repeats state {}",
            number + 1,
            number - 1
        )),
    }
    Ok(())
}

/// The name of a file beside the archive at `path` that holds one of its unfinished additions, if there is one.
pub fn tail_beside(path: &Path) -> Option<Box<[u8]>> {
    let path = std::path::absolute(path).ok()?;
    let start = [bytes(path.file_name()?.as_ref()), b".from-"].concat();
    let names = sys::OpenDir::at(path.parent()?).ok()?.dir().names().ok()?;
    names.into_iter().map(|(name, _)| name).find(|name| name.starts_with(&start))
}

/// Copies all that follows `base` to a file beside the archive. Gives that file's name, for a message.
fn set_aside(path: &Path, base: &Base, options: &Options) -> Result<String> {
    const STEP: u64 = 4 << 20;
    let (mut name, source) = (path.as_os_str().to_owned(), &base.archive.reader.source);
    name.push(format!(".from-{}-to-{}", base.len(), source.len()));
    let (mut out, _site) = super::file::create(name.as_ref(), true, &Access::Private, options)?;
    for offset in (base.len()..source.len()).step_by(STEP as usize) {
        out.write_all(&source.bytes(offset, STEP)?)?;
    }
    out.commit().map(|()| escape(bytes(name.as_ref())).into_owned())
}
