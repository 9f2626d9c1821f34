//! The events by which an operation reports its progress and its failures.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use crate::entry::Entry;
use crate::work::lock;
use crate::{Error, ErrorKind, Result};

/// Something that happens during an operation. Events come from any thread.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The entry with this path was stored or restored.
    Entry(&'a [u8]),
    /// The entry with this path was recorded as removed, or the file was deleted.
    Removed(&'a [u8]),
    /// A new block was written.
    Block {
        /// The names of its codecs, joined by `+`.
        codec: &'a str,
        /// Its decoded length.
        content_bytes: u64,
        /// What it takes in the archive.
        archive_bytes: u64,
    },
    /// This many more bytes are done.
    Progress(u64),
    /// This many bytes are expected in all.
    Total(u64),
    /// Something worth saying that is no failure. Names in it are escaped.
    Note(&'a str),
    /// No failure, but a sign that the result may lack something that the user expects of it. A program
    /// that hides notes should still show this. Names in it are escaped.
    Warning(&'a str),
    /// One file failed, or damage was found. The operation goes on with the rest.
    Failed(&'a Error),
}

pub type Handler = Arc<dyn Fn(Event<'_>) + Send + Sync>;

/// Where one operation's events go.
#[derive(Clone, Default)]
pub struct Events {
    handler: Option<Handler>,
    first: Arc<Mutex<Option<Error>>>,
    /// The failed read that ends the operation.
    fatal: Arc<OnceLock<Error>>,
    failures: Arc<AtomicU64>,
    stop: Arc<AtomicBool>,
}

impl Events {
    pub fn new(handler: Option<Handler>, stop: Arc<AtomicBool>) -> Self {
        Self { handler, stop, ..Self::default() }
    }

    pub fn send(&self, event: Event<'_>) {
        if let Some(handler) = &self.handler {
            handler(event);
        }
    }

    /// Sends [`Event::Total`] with the size of these entries' data, not counting holes.
    pub fn expect<'a>(&self, entries: impl IntoIterator<Item = &'a Entry>) {
        self.send(Event::Total(entries.into_iter().map(Entry::data_len).fold(0, u64::saturating_add)));
    }

    pub fn note(&self, message: impl fmt::Display) {
        self.send(Event::Note(&message.to_string()));
    }

    pub fn warn(&self, message: impl fmt::Display) {
        self.send(Event::Warning(&message.to_string()));
    }

    /// Reports a failure after which the operation goes on. A failed read ends it instead, so that a server that is
    /// gone gives one error and not one for each file.
    pub fn fail(&self, error: Error) {
        if error.is_failed_read() {
            return drop(self.fatal.set(error.adding("the rest was not tried")));
        }
        self.failures.fetch_add(1, Ordering::Relaxed);
        self.send(Event::Failed(&error));
        lock(&self.first).get_or_insert(error);
    }

    pub fn failures(&self) -> u64 {
        self.failures.load(Ordering::Relaxed)
    }

    /// Events that go nowhere, but obey the same stop flag.
    pub fn silent(&self) -> Self {
        Self { stop: self.stop.clone(), ..Self::default() }
    }

    /// Events that go to `handler` alone, and obey the same stop flag.
    pub fn heard_by(&self, handler: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self { handler: Some(Arc::new(handler)), ..self.silent() }
    }

    /// Events that pass on only progress, and obey the same stop flag.
    pub fn progress_only(&self) -> Self {
        let outer = self.clone();
        self.heard_by(move |event| {
            if let Event::Progress(_) = event {
                outer.send(event);
            }
        })
    }

    /// Fails once the caller has asked to stop, or a read has failed.
    pub fn proceed(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Cancelled, "interrupted"));
        }
        self.fatal.get().cloned().map_or(Ok(()), Err)
    }

    /// Fails with the first failure, if there was one.
    pub fn outcome(&self) -> Result<()> {
        self.fatal.get().cloned().or_else(|| lock(&self.first).take()).map_or(Ok(()), Err)
    }

    /// Ends an operation with `result`, or with its first failure, which then [carries](Error::into_partial) `result`.
    pub fn conclude<T: Send + 'static>(&self, result: T) -> Result<T> {
        match self.outcome() {
            Ok(()) => Ok(result),
            Err(error) if error.is_failed_read() => Err(error),
            Err(first) => Err(first.with_partial(result)),
        }
    }
}
