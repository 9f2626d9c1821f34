//! A file or a folder on another host, reached through the user's `ssh`, as a store.

mod address;
mod folders;
mod packets;
mod reading;
mod server;
mod session;
mod ssh;
mod writing;

use std::io::{Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lzar_base::sys::Status;
use lzar_base::{Error, Events, Location, Result, is_temporary_name, lock};
use lzar_store::{Access, Creation, FolderListing, Object, Output, Pace, ReadAt, Store, part_number};
use openssh_sftp_protocol::file_attrs::{FileAttrs, FileType};
use openssh_sftp_protocol::request::RequestInner;

use self::address::parent;
use self::packets::{Refusable, path};
use self::reading::{Front, RemoteFile};
use self::server::{Attempt, Server};
use self::writing::{NewFile, Plan, make_file, temporary_beside};
use crate::retry::Fault;

pub struct Sftp {
    server: Arc<Server>,
    /// A folder's ends in `/`.
    path: String,
    label: Vec<u8>,
    /// The version of the location itself whose front was read last.
    own: Mutex<Option<Arc<RemoteFile>>>,
    /// Held while folders are made, so that no thread finds one before it has its mode.
    making: Mutex<()>,
}

impl Sftp {
    /// `rest` is what follows the `sftp://` of `location`.
    pub fn new(
        location: &Location,
        rest: &str,
        timeout: Duration,
        events: &Events,
        pace: &Pace,
    ) -> Result<Self> {
        location.path().to_str().ok_or_else(|| Error::invalid("a URL must be UTF-8"))?;
        let (login, path) = address::parse(rest)?;
        let server = Server::new(login, timeout, events, pace).into();
        Ok(Self { server, path, label: location.label(), own: Mutex::default(), making: Mutex::default() })
    }

    fn path(&self, name: &str) -> String {
        format!("{}{name}", self.path)
    }

    fn label(&self, name: &str) -> Vec<u8> {
        [&self.label, name.as_bytes()].concat()
    }

    /// Runs `operation` on the path of `name`, as [`Server::persist`] does.
    fn with<T>(
        &self,
        name: &str,
        mut operation: impl FnMut(&Attempt<'_>, &str) -> Result<T, Fault>,
    ) -> Result<T> {
        let path = self.path(name);
        self.server
            .persist(|attempt| operation(attempt, &path))
            .map_err(|error| error.about(self.label(name)))
    }

    fn make_parents(&self, attempt: &Attempt<'_>, name: &str, access: &Access) -> Result<(), Fault> {
        if name.is_empty() {
            return Ok(());
        }
        let _alone = lock(&self.making);
        folders::make_parents(attempt, &self.path, name, access.folder_mode())
    }

    /// The mode for the new file `name`. `None` for the server's usual one.
    fn mode(&self, name: &str, access: &Access) -> Result<Option<u32>> {
        let model = match access {
            Access::Usual => return Ok(None),
            Access::Private => return Ok(Some(0o600)),
            Access::Like(model) => model,
        };
        if let Ok(Status { mode, .. }) = Status::of_path(model) {
            // The model's group is none of the server's, so the group gets no more than everyone.
            return Ok(Some(mode & 0o666 & !(0o070 & !(mode << 3))));
        }
        let folder = if name.is_empty() { parent(&self.path) } else { &self.path };
        self.with(name, |attempt, _| match folders::mode_of(attempt, folder).if_present()? {
            // A folder such as /tmp lets everyone write, and must not pass that on.
            Some(mode) => Ok(Some(mode.map_or(0o600, |mode| mode & 0o664))),
            None => Ok(None),
        })
    }

    /// The mode that the server gives a file at `name`, which only an empty file there can show.
    fn usual_mode(&self, name: &str, access: &Access) -> Result<u32> {
        let (probe, mut is_repeated) = (temporary_beside(&self.path(name)), false);
        self.with(name, |attempt, _| {
            let is_repeated = std::mem::replace(&mut is_repeated, true);
            let open = match make_file(attempt, &probe, 0o666, is_repeated).if_present()? {
                Some(open) => open,
                None => self
                    .make_parents(attempt, name, access)
                    .and_then(|()| make_file(attempt, &probe, 0o666, false))?,
            };
            let asked = attempt.send(RequestInner::Fstat(open.handle()));
            drop(open);
            attempt.call(RequestInner::Remove(path(&probe)))?.done().if_granted()?;
            let attributes = attempt.wait(asked)?.attributes().if_granted()?;
            Ok(attributes.as_ref().and_then(packets::mode).unwrap_or(0o600) & 0o666)
        })
    }

    fn start(&self, name: &str, replaces: bool, mode: Option<u32>, access: &Access) -> Result<NewFile> {
        let plan = Plan { path: self.path(name), label: self.label(name), replaces, mode };
        NewFile::start(self.server.clone(), plan, |attempt| self.make_parents(attempt, name, access))
            .map_err(|error| error.about(self.label(name)))
    }
}

impl Store for Sftp {
    fn local_path(&self) -> Option<&Path> {
        None
    }

    /// One transfer fills the connection. More only hide the round trips for opening and renaming.
    fn lanes(&self) -> usize {
        16
    }

    fn parts(&self) -> Result<FolderListing> {
        let mut listing = FolderListing::default();
        for (name, attributes) in self.with("", folders::entries)? {
            match part_number(&name) {
                Some(number) => listing.parts.push((number, attributes.get_size().unwrap_or(0))),
                None => listing.has_others |= !name.starts_with('.') && name != "lost+found",
            }
        }
        listing.parts.sort_unstable();
        Ok(listing)
    }

    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>> {
        let objects = self.with(folder, folders::entries)?.into_iter().filter_map(folders::object);
        Ok(Some(objects.filter(|it| !is_temporary_name(&it.name)).collect()))
    }

    fn unfinished(&self, folder: &str) -> Result<Vec<Object>> {
        let objects = self.with(folder, folders::entries)?.into_iter().filter_map(folders::object);
        Ok(objects.filter(|it| is_temporary_name(&it.name)).collect())
    }

    fn exists(&self, name: &str) -> Result<bool> {
        Ok(self.with(name, |attempt, path| attempt.look_at(path))?.is_some())
    }

    fn front(&self, name: &str, len: u64) -> Result<(Box<dyn Read + Send>, Option<u64>)> {
        let file = RemoteFile::open(self.server.clone(), self.path(name), self.label(name));
        let file = Arc::new(file.map_err(|error| error.about(self.label(name)))?);
        if name.is_empty() {
            *lock(&self.own) = Some(file.clone());
        }
        let size = file.len;
        Ok((Box::new(Front::new(file, len)), Some(size)))
    }

    fn ranges(&self, name: &str, len: u64) -> Arc<dyn ReadAt> {
        let own = lock(&self.own).clone().filter(|own| name.is_empty() && own.len == len);
        own.unwrap_or_else(|| {
            RemoteFile::of_len(self.server.clone(), self.path(name), self.label(name), len).into()
        })
    }

    fn create(&self, name: &str, Creation { replaces, access, .. }: &Creation) -> Result<Box<dyn Output>> {
        let old = if *replaces { self.with(name, |attempt, path| attempt.look_at(path))? } else { None };
        if old.and_then(|it| it.get_filetype()) == Some(FileType::Directory) {
            return Err(Error::io("it is a directory").about(self.label(name)));
        }
        // What the file will hold may narrow its mode, so it is private until then. A file that it replaces stays as
        // closed as it was.
        let old = old.filter(|it: &FileAttrs| it.get_filetype() == Some(FileType::RegularFile));
        let mode = self.mode(name, access)?.map_or_else(|| self.usual_mode(name, access), Ok)?;
        let mode = mode & (old.as_ref().and_then(packets::mode).unwrap_or(0o666) | 0o600);
        Ok(Box::new(self.start(name, *replaces, Some(mode), access)?))
    }

    fn put(&self, name: &str, bytes: Vec<u8>, Creation { access, .. }: &Creation) -> Result<()> {
        let mut file = self.start(name, true, self.mode(name, access)?, access)?;
        file.write_all(&bytes)?;
        file.commit()
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.with(name, |attempt, file| {
            attempt.call(RequestInner::Remove(path(file)))?.done().if_present().map(drop)
        })
    }
}
