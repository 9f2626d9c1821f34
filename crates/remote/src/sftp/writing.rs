//! Writes a file over SFTP under a temporary name, and renames it once it is complete and on its medium.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;

use lzar_base::{Error, ErrorKind, Result, temporary_name};
use lzar_store::{Output, Readers, Undo};
use openssh_sftp_protocol::file_attrs::FileAttrs;
use openssh_sftp_protocol::open_options::{CreateFlags, OpenOptions};
use openssh_sftp_protocol::request::RequestInner;
use openssh_sftp_protocol::response::Extensions;

use super::address::parent;
use super::folders;
use super::packets::{Refusable, path, with_mode};
use super::server::{Attempt, Open, Server, WINDOW};
use super::session::Ticket;
use crate::retry::Fault;

/// A server is silent while it syncs. So it syncs after this many bytes each time, and never has much to do at once.
const SYNC_EVERY: u64 = 128 << 20;

/// A name beside the file at `path`, which listings leave out.
pub fn temporary_beside(path: &str) -> String {
    format!("{}{}", parent(path), String::from_utf8_lossy(&temporary_name()))
}

/// Makes a file with at most this mode. One that an earlier attempt has made is removed first.
pub fn make_file(attempt: &Attempt<'_>, file: &str, mode: u32, is_repeated: bool) -> Result<Open, Fault> {
    if is_repeated {
        attempt.call(RequestInner::Remove(path(file)))?.done().if_granted()?;
    }
    let request = OpenOptions::new().write(true).create(path(file), CreateFlags::Excl, with_mode(mode));
    attempt.open(RequestInner::Open(request))
}

/// Where a new file goes, and what it is to be like.
pub struct Plan {
    pub path: String,
    pub label: Vec<u8>,
    pub replaces: bool,
    /// The mode that it gets once it is complete, less what its readers withhold. Until then it is private. With
    /// `None`, it has the server's usual mode from the start.
    pub mode: Option<u32>,
}

/// The bytes that the server has not confirmed, which are sent again on a new connection.
#[derive(Default)]
struct Unconfirmed {
    /// How many bytes lie before them.
    offset: u64,
    /// An empty step stands for a sync.
    steps: VecDeque<Vec<u8>>,
    /// For the first steps, those that have been sent on this connection.
    tickets: VecDeque<Ticket>,
    /// Where the first step that has not been sent goes.
    sent_to: u64,
}

pub struct NewFile {
    server: Arc<Server>,
    plan: Plan,
    temporary: String,
    /// Removes the temporary name.
    undo: Undo,
    open: Option<Open>,
    /// The step that is being filled.
    step: Vec<u8>,
    len: u64,
    unconfirmed: Unconfirmed,
    /// A write that has failed has left a hole, so all that follows fails too.
    failure: Option<Error>,
    readers: Readers,
}

impl NewFile {
    /// `make_parents` runs if the file's folder is missing.
    pub fn start(
        server: Arc<Server>,
        plan: Plan,
        make_parents: impl Fn(&Attempt<'_>) -> Result<(), Fault>,
    ) -> Result<Self> {
        let (temporary, mut is_repeated) = (temporary_beside(&plan.path), false);
        let mode = if plan.mode.is_some() { 0o600 } else { 0o666 };
        let open = server.persist(|attempt| {
            let is_repeated = std::mem::replace(&mut is_repeated, true);
            match make_file(attempt, &temporary, mode, is_repeated).if_present()? {
                Some(open) => Ok(open),
                None => make_parents(attempt).and_then(|()| make_file(attempt, &temporary, mode, false)),
            }
        })?;
        let (cleaner, name) = (server.clone(), temporary.clone());
        Ok(Self {
            undo: Undo::new(&server.retries.events, move || cleaner.clean_up(&name)),
            server,
            plan,
            temporary,
            open: Some(open),
            step: Vec::new(),
            len: 0,
            unconfirmed: Unconfirmed::default(),
            failure: None,
            readers: Readers::elsewhere(),
        })
    }

    /// The file, opened again if its connection has dropped.
    fn resume(&mut self, attempt: &Attempt<'_>) -> Result<Open, Fault> {
        if let Some(open) = self.open.take().filter(|open| open.is_open_in(attempt)) {
            return Ok(open);
        }
        let open =
            attempt.open(RequestInner::Open(OpenOptions::new().write(true).open(path(&self.temporary))))?;
        let len = attempt.call(RequestInner::Fstat(open.handle()))?.attributes()?.get_size();
        if len < Some(self.unconfirmed.offset) {
            return Err(Fault::permanent(
                "the connection has failed, and the server has lost some of what it had taken",
            ));
        }
        self.unconfirmed.tickets.clear();
        self.unconfirmed.sent_to = self.unconfirmed.offset;
        Ok(open)
    }

    /// Sends all steps, and waits until no more than `most` are unconfirmed.
    fn drain(&mut self, most: usize) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let server = self.server.clone();
        loop {
            let before = self.unconfirmed.offset;
            let is_done = server.persist(|attempt| {
                let open = self.resume(attempt)?;
                match self.unconfirmed.drain(attempt, self.open.insert(open), most) {
                    // After some progress, the time for trying again starts anew.
                    Err(Fault::Transient(..)) if self.unconfirmed.offset > before => Ok(false),
                    outcome => outcome.map(|()| true),
                }
            });
            if is_done.map_err(|error| self.failure.insert(error.context("cannot write it")).clone())? {
                return Ok(());
            }
        }
    }

    fn send_step(&mut self, most: usize) -> Result<()> {
        let before = self.len;
        self.len += self.step.len() as u64;
        self.unconfirmed.steps.extend(Some(std::mem::take(&mut self.step)).filter(|it| !it.is_empty()));
        self.unconfirmed.steps.extend((before / SYNC_EVERY < self.len / SYNC_EVERY).then(Vec::new));
        self.drain(most)
    }

    /// Gives the file its mode, syncs it and closes it.
    fn settle(&mut self, attempt: &Attempt<'_>) -> Result<(), Fault> {
        let open = self.resume(attempt)?;
        let attrs = self.plan.mode.map(|mode| with_mode(self.readers.narrow(mode)));
        // If the server has no modes, the file stays as private as it could be made.
        attrs.map(|attrs| attempt.send(RequestInner::Fsetstat { handle: open.handle(), attrs }));
        let can_sync = attempt.session.offers(Extensions::FSYNC);
        let synced = can_sync.then(|| attempt.send(RequestInner::Fsync(open.handle())));
        synced.into_iter().chain([open.close()]).try_for_each(|ticket| attempt.wait(ticket)?.done())
    }

    /// `is_repeated` says that an earlier attempt may have done it, although its answer was lost.
    fn rename(&self, attempt: &Attempt<'_>, is_repeated: bool) -> Result<(), Fault> {
        let (from, to) = (&*self.temporary, &*self.plan.path);
        let is_ours = |it: FileAttrs| it.get_size() == Some(self.len);
        if is_repeated && attempt.look_at(from)?.is_none() && attempt.look_at(to)?.is_some_and(is_ours) {
            return Ok(());
        }
        let (oldpath, newpath) = (path(from), path(to));
        if self.plan.replaces && attempt.session.offers(Extensions::POSIX_RENAME) {
            return attempt.call(RequestInner::PosixRename { oldpath, newpath })?.done();
        }
        // The protocol's own rename refuses to replace, but not every server keeps to that.
        let taken = || Fault::Permanent(Error::new(ErrorKind::Exists, "another writer has stored it first"));
        if !self.plan.replaces && attempt.look_at(to)?.is_some() {
            return Err(taken());
        }
        let rename = || attempt.call(RequestInner::Rename { oldpath: path(from), newpath: path(to) });
        match rename()?.done() {
            Err(_) if attempt.look_at(from)?.is_some() && attempt.look_at(to)?.is_some() => {
                self.plan.replaces.then_some(()).ok_or_else(taken)?;
                attempt.call(RequestInner::Remove(path(to)))?.done()?;
                rename()?.done()
            }
            outcome => outcome,
        }
    }

    fn finish(&mut self) -> Result<()> {
        self.send_step(0)?;
        let (server, mut is_repeated) = (self.server.clone(), false);
        server.persist(|attempt| self.settle(attempt)).map_err(|error| error.context("cannot write it"))?;
        server.persist(|attempt| self.rename(attempt, std::mem::replace(&mut is_repeated, true)))?;
        // Since the temporary name is gone, it does not matter whether a signal has come first.
        let _ = self.undo.commit(|| Ok(()));
        let synced = server.persist(|attempt| folders::sync(attempt, parent(&self.plan.path)));
        synced.map_err(|error| error.context("it is written, but its name may not survive a crash"))
    }
}

impl Unconfirmed {
    fn drain(&mut self, attempt: &Attempt<'_>, open: &Open, most: usize) -> Result<(), Fault> {
        while let Some(step) = self.steps.get(self.tickets.len()) {
            attempt.pace(step.len())?;
            let (handle, offset) = (open.handle(), self.sent_to);
            self.tickets.push_back(attempt.send(match step.is_empty() {
                true => RequestInner::Fsync(handle),
                false => RequestInner::Write { handle, offset, data: step.into() },
            }));
            self.sent_to += step.len() as u64;
        }
        while self.tickets.len() > most
            && let Some(ticket) = self.tickets.pop_front()
        {
            let answer = attempt.wait(ticket)?;
            if !self.steps[0].is_empty() || attempt.session.offers(Extensions::FSYNC) {
                answer.done()?;
            }
            self.offset += self.steps.pop_front().map_or(0, |step| step.len() as u64);
        }
        Ok(())
    }
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let full = self.server.step();
        if self.step.len() == full {
            self.send_step(WINDOW).map_err(|error| error.about(&self.plan.label))?;
        }
        self.step.write(&bytes[..bytes.len().min(full - self.step.len())])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output for NewFile {
    fn readers(&self) -> Readers {
        self.readers.clone()
    }

    fn commit(&mut self) -> Result<()> {
        self.finish().map_err(|error| error.about(&self.plan.label))
    }
}
