//! Lists, makes and syncs folders over SFTP.

use lzar_store::Object;
use openssh_sftp_protocol::file_attrs::{FileAttrs, FileType};
use openssh_sftp_protocol::request::{OpenFileRequest, RequestInner};
use openssh_sftp_protocol::response::Extensions;

use super::address::parent;
use super::packets::{self, Refusable, path, with_mode};
use super::server::Attempt;
use crate::retry::Fault;

/// How many pages of a listing are asked for at once: (at first, in each later round).
const WAVES: (usize, usize) = (2, 32);

/// All that `folder` holds, by name. A symlink stands for its target.
pub fn entries(attempt: &Attempt<'_>, folder: &str) -> Result<Vec<(String, FileAttrs)>, Fault> {
    let Some(open) = attempt.open(RequestInner::Opendir(path(folder))).if_present()? else {
        return Ok(Vec::new());
    };
    let (mut listed, mut wave) = (Vec::new(), WAVES.0);
    while wave > 0 {
        let pages = Vec::from_iter((0..wave).map(|_| attempt.send(RequestInner::Readdir(open.handle()))));
        wave = WAVES.1;
        for page in pages {
            // The pages after the end may be refused.
            let names = attempt.wait(page)?.names();
            let names = if wave == 0 { names.unwrap_or_default() } else { names? };
            wave = if names.is_empty() { 0 } else { wave };
            listed.extend(names);
        }
    }
    let mut entries = Vec::new();
    for entry in listed {
        let name = entry.filename.to_string_lossy().into_owned();
        if matches!(&*name, "" | "." | "..") || name.contains('/') {
            continue;
        }
        let attributes = match (entry.attrs.get_filetype(), entry.attrs.get_size()) {
            (Some(FileType::Symlink), _) | (_, None) => attempt
                .call(RequestInner::Stat(path(&format!("{folder}{name}"))))?
                .attributes()
                .if_present()?,
            _ => Some(entry.attrs),
        };
        entries.extend(attributes.map(|it| (name, it)));
    }
    Ok(entries)
}

/// `None` for anything but a file.
pub fn object((name, attributes): (String, FileAttrs)) -> Option<Object> {
    let stored_at = packets::time(&attributes).map_or(0, |seconds| 1000 * i64::from(seconds));
    let is_file = matches!(attributes.get_filetype(), Some(FileType::RegularFile) | None);
    is_file.then_some(Object { name, len: attributes.get_size()?, stored_at })
}

pub fn mode_of(attempt: &Attempt<'_>, folder: &str) -> Result<Option<u32>, Fault> {
    Ok(packets::mode(&attempt.call(RequestInner::Stat(path(folder)))?.attributes()?))
}

/// Makes the names in `folder` durable. The protocol has no word for that, but OpenSSH opens a folder like a file.
pub fn sync(attempt: &Attempt<'_>, folder: &str) -> Result<(), Fault> {
    if attempt.session.offers(Extensions::FSYNC)
        && let Some(open) =
            attempt.open(RequestInner::Open(OpenFileRequest::open(path(folder)))).if_granted()?
    {
        attempt.call(RequestInner::Fsync(open.handle()))?.done().if_granted()?;
    }
    Ok(())
}

/// False if it is there already.
fn make(attempt: &Attempt<'_>, folder: &str, mode: u32) -> Result<bool, Fault> {
    let bare = folder.strip_suffix('/').filter(|it| !it.is_empty()).unwrap_or(folder);
    match attempt.call(RequestInner::Mkdir { path: path(bare), attrs: with_mode(mode) })?.done() {
        Ok(()) => sync(attempt, parent(folder)).map(|()| true),
        // A refusal does not say whether the name is taken.
        Err(_) if attempt.look_at(bare)?.is_some() => Ok(false),
        Err(fault) => Err(fault),
    }
}

/// Makes the folders that the object `name` lies in, from `location` down. `location` gets at most `mode`.
pub fn make_parents(attempt: &Attempt<'_>, location: &str, name: &str, mode: u32) -> Result<(), Fault> {
    make(attempt, location, mode)?;
    let mode = mode_of(attempt, location)?.unwrap_or(mode);
    for folder in name.match_indices('/').map(|(end, _)| format!("{location}{}", &name[..=end])) {
        if make(attempt, &folder, mode)? {
            // The server's umask may have taken from the mode.
            let request = RequestInner::Setstat { path: path(&folder), attrs: with_mode(mode) };
            attempt.call(request)?.done().if_granted()?;
        }
    }
    Ok(())
}
