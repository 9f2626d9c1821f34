//! Reads ranges of a file over SFTP, with many requests on their way at once.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use lzar_base::{Error, Result, lock};
use lzar_store::ReadAt;
use openssh_sftp_protocol::file_attrs::{FileAttrs, FileType};
use openssh_sftp_protocol::request::{OpenFileRequest, RequestInner};

use super::packets::{self, nonsense, path};
use super::server::{Attempt, Open, Server, WINDOW};
use crate::retry::Fault;
use crate::target::REPLACED;

/// How much a stream fetches at a time.
const PIECE: u64 = 8 << 20;

pub struct RemoteFile {
    server: Arc<Server>,
    path: String,
    label: Vec<u8>,
    pub len: u64,
    /// For a file that may be replaced: its time, and its handle, which stays with this version. Any other file is
    /// opened for each read, since a folder may have more files than a server has handles.
    pinned: Option<(Option<u32>, Mutex<Arc<Open>>)>,
}

fn open(attempt: &Attempt<'_>, file: &str) -> Result<Open, Fault> {
    attempt.open(RequestInner::Open(OpenFileRequest::open(path(file))))
}

fn inspect(attempt: &Attempt<'_>, file: &str) -> Result<(Open, FileAttrs), Fault> {
    let open = open(attempt, file)?;
    let attributes = attempt.call(RequestInner::Fstat(open.handle()))?.attributes()?;
    Ok((open, attributes))
}

impl RemoteFile {
    /// A file that never changes. Nothing is sent yet.
    pub fn of_len(server: Arc<Server>, path: String, label: Vec<u8>, len: u64) -> Self {
        Self { server, path, label, len, pinned: None }
    }

    /// The version of a file that is there now.
    pub fn open(server: Arc<Server>, path: String, label: Vec<u8>) -> Result<Self> {
        let (open, attributes) = server.persist(|attempt| inspect(attempt, &path))?;
        if attributes.get_filetype() == Some(FileType::Directory) {
            return Err(Error::io("it is a directory; to read what it holds, end its name with /"));
        }
        let len = attributes.get_size().ok_or_else(|| Error::io("the server does not give its length"))?;
        Ok(Self {
            server,
            path,
            label,
            len,
            pinned: Some((packets::time(&attributes), Mutex::new(open.into()))),
        })
    }

    fn handle(&self, attempt: &Attempt<'_>) -> Result<Arc<Open>, Fault> {
        let Some((time, pinned)) = &self.pinned else { return open(attempt, &self.path).map(Arc::new) };
        let mut pinned = lock(pinned);
        if !pinned.is_open_in(attempt) {
            let (open, now) = inspect(attempt, &self.path)?;
            if (now.get_size(), packets::time(&now)) != (Some(self.len), *time) {
                return Err(Fault::permanent(REPLACED));
            }
            *pinned = open.into();
        }
        Ok(pinned.clone())
    }

    /// Fills the `missing` ranges of `buffer`, which starts at `offset`, and takes each off the list once it is filled.
    fn fill(
        &self,
        attempt: &Attempt<'_>,
        (buffer, offset): (&mut [u8], u64),
        missing: &mut VecDeque<Range<usize>>,
    ) -> Result<(), Fault> {
        let (open, mut asked) = (self.handle(attempt)?, VecDeque::new());
        loop {
            while let Some(next) = missing.get(asked.len()).filter(|_| asked.len() < WINDOW) {
                attempt.pace(next.len())?;
                let (offset, len) = (offset + next.start as u64, next.len() as u32);
                asked.push_back(attempt.send(RequestInner::Read { handle: open.handle(), offset, len }));
            }
            let Some(ticket) = asked.pop_front() else { return Ok(()) };
            let (answer, range) = (attempt.wait(ticket)?, missing[0].clone());
            let data = answer.data()?;
            if data.is_empty() {
                return Err(Fault::permanent(REPLACED));
            }
            buffer[range.clone()].get_mut(..data.len()).ok_or_else(nonsense)?.copy_from_slice(data);
            missing.pop_front();
            // A server may send less than it was asked for.
            missing.extend(Some(range.start + data.len()..range.end).filter(|rest| !rest.is_empty()));
        }
    }
}

impl ReadAt for RemoteFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let (len, step) =
            (self.len.saturating_sub(offset).min(buffer.len() as u64) as usize, self.server.step());
        let mut missing: VecDeque<_> = (0..len).step_by(step).map(|at| at..len.min(at + step)).collect();
        while let Some(first) = missing.front().cloned() {
            let fill = |attempt: &Attempt<'_>| match self.fill(attempt, (buffer, offset), &mut missing) {
                // After some progress, the time for trying again starts anew.
                Err(Fault::Transient(..)) if missing.front() != Some(&first) => Ok(()),
                outcome => outcome,
            };
            self.server.persist(fill).map_err(|error| error.about(&self.label))?;
        }
        Ok(len)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.len)
    }
}

/// The front of a file, as a stream.
pub struct Front {
    file: Arc<RemoteFile>,
    /// What has not been fetched.
    rest: Range<u64>,
    piece: io::Cursor<Vec<u8>>,
}

impl Front {
    pub fn new(file: Arc<RemoteFile>, len: u64) -> Self {
        Self { rest: 0..len.min(file.len), file, piece: io::Cursor::default() }
    }
}

impl Read for Front {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            let mut piece = vec![0; PIECE.min(self.rest.end - self.rest.start) as usize];
            self.rest.start += self.file.read_at(&mut piece, self.rest.start)? as u64;
            self.piece = io::Cursor::new(piece);
        }
        self.piece.read(buffer)
    }
}
