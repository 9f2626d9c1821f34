//! Uploads an object in parts as it is written. Nothing shows in the store before the commit.

use std::io::{self, Write};
use std::sync::Arc;

use lzar_base::{Error, ErrorKind, Result, lock};
use lzar_store::Output;
use opendal_core::{Buffer, Writer};

use crate::bucket::Bucket;
use crate::client::block_on;
use crate::parts::{MOST_PARTS, Parts};
use crate::retry::Fault;
use crate::target::Target;
use crate::transport::{CommitStatus, UploadState};
use crate::written::{Compare, Stored, UploadDigest};

/// An upload of up to this many parts can start again, since they all stay in memory. With the part that is being
/// filled, that is no more than a longer upload holds.
const KEPT_PARTS: u32 = 5;
/// How often an upload starts again.
const RESTARTS: u32 = 3;

pub struct Upload {
    target: Arc<Target>,
    store: Arc<Bucket>,
    state: Arc<UploadState>,
    /// `None` once the object is complete.
    writer: Option<Writer>,
    lengths: Parts,
    part: Vec<u8>,
    /// How many parts were sent before `part`, and what they held.
    parts: u32,
    written: UploadDigest,
    /// All those parts, or none if there are more than [`KEPT_PARTS`].
    kept: Vec<Buffer>,
    /// The error of a part that failed. That part's bytes are gone, so every later part fails too.
    failure: Option<Error>,
}

impl Upload {
    pub fn start(target: Arc<Target>, store: Arc<Bucket>, key: &str, replaces: bool) -> Result<Self> {
        let lengths = store.parts().or_chosen()?;
        let state = Arc::new(UploadState { key: key.into(), replaces, ..UploadState::default() });
        let (writer, written) = (Some(block_on(store.writer(&state))?), UploadDigest::new());
        Ok(Self {
            target,
            store,
            state,
            writer,
            lengths,
            part: Vec::new(),
            parts: 0,
            written,
            kept: Vec::new(),
            failure: None,
        })
    }

    fn send(&mut self, part: Buffer) -> Result<()> {
        match self.writer.as_mut().filter(|_| self.parts <= MOST_PARTS) {
            Some(writer) => block_on(async { writer.write(part).await.map_err(|it| self.store.explain(it)) }),
            None => Err(self.lengths.too_many()),
        }
    }

    fn send_part(&mut self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        self.written.add(&self.part);
        self.parts += 1;
        let part = Buffer::from(std::mem::take(&mut self.part));
        if self.parts <= KEPT_PARTS {
            self.kept.push(part.clone());
        } else {
            self.kept.clear();
        }
        self.send(part).map_err(|error| self.failure.insert(self.target.about(error)).clone())
    }

    /// If this fails, the parts stay unseen until the store's own rules remove them.
    fn abort(&mut self) {
        if let Some(mut writer) = self.writer.take() {
            let _ = block_on(async { Ok(writer.abort().await) });
        }
    }

    /// Sends all parts again, as a new upload.
    fn restart(&mut self) -> Result<()> {
        self.abort();
        *lock(&self.state.commit) = CommitStatus::Sent;
        self.writer = Some(block_on(self.store.writer(&self.state))?);
        self.kept.clone().into_iter().try_for_each(|part| self.send(part))
    }

    /// Checks the store's word that the object is there. The check is passed if the object cannot be read.
    fn confirm(&self) -> Result<()> {
        let mut attempts = self.target.client.retries.attempts()?;
        loop {
            match self.written.look_for(&self.target, Compare::Tail) {
                Stored::Ours | Stored::Unknown => return Ok(()),
                Stored::Another if !self.state.replaces => {
                    return Err(Error::new(ErrorKind::Exists, "the store has let another writer replace it"));
                }
                // Some stores take a moment to show a new object.
                Stored::Another | Stored::Nothing => block_on(
                    attempts.after(Fault::transient("the store has accepted it, but does not hold it")),
                )?,
            }
        }
    }

    /// What the store holds after a commit that it has not confirmed.
    fn look_after_failure(&self) -> Stored {
        self.target.client.retries.give_another_chance();
        // The object that was to be replaced may have the same length and the same end, as two tars often have.
        self.written.look_for(&self.target, if self.state.replaces { Compare::Whole } else { Compare::Tail })
    }

    /// Makes the object appear. An error has the kind `Exists` only if the object is known to be another writer's.
    fn complete(&mut self) -> Result<()> {
        let mut restarts = 0..RESTARTS;
        while let Some(writer) = &mut self.writer {
            let Err(error) = block_on(async { writer.close().await.map_err(|it| self.store.explain(it)) })
            else {
                self.writer = None;
                return self.confirm();
            };
            let status = *lock(&self.state.commit);
            if status == CommitStatus::NotSent {
                return Err(error);
            }
            match (self.look_after_failure(), status) {
                (Stored::Ours, _) => self.writer = None,
                (Stored::Another, _) if !self.state.replaces => {
                    return Err(Error::new(ErrorKind::Exists, "another writer has stored it first"));
                }
                (Stored::Unknown, CommitStatus::Refused) => return Err(error),
                (Stored::Unknown, _) => {
                    return Err(error
                        .with_kind(ErrorKind::Io)
                        .adding("it may have been stored all the same"));
                }
                (_, CommitStatus::Abandoned) if !self.kept.is_empty() && restarts.next().is_some() => {
                    self.restart()?
                }
                (_, CommitStatus::Abandoned) => {
                    return Err(error.adding("the upload must start again, so run the command again"));
                }
                _ => return Err(error.with_kind(ErrorKind::Io)),
            }
        }
        Ok(())
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.part.len() == self.lengths.len_after(self.written.len()) {
            self.send_part()?;
        }
        let room = self.lengths.len_after(self.written.len()) - self.part.len();
        self.part.try_reserve_exact(room)?;
        self.part.write(&bytes[..bytes.len().min(room)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output for Upload {
    fn commit(&mut self) -> Result<()> {
        self.send_part()?;
        self.state.crc32c.get_or_init(|| self.written.crc32c());
        self.complete().map_err(|error| self.target.about(self.lengths.explain(error, self.written.len())))
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.abort();
    }
}
