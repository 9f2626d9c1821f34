//! The one error type.

use std::any::Any;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::{fmt, io};

use crate::Advice;
use crate::text::escape;
use crate::work::lock;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system, the network or a server refused, or a file changed while it was read.
    Io,
    /// Something is in the way, and replacing it was not asked for.
    Exists,
    /// No entry or state has that name.
    NotFound,
    /// An argument is wrong: a codec spec, a pattern, a path, an option or a plugin file.
    Invalid,
    /// A codec failed to encode, or did not give back what it was given.
    Codec,
    /// The bytes are not what was written.
    Damaged,
    /// The archive asks for something dangerous, such as a path that leaves the target, or is not authentic.
    Unsafe,
    /// The input is not an archive.
    NotAnArchive,
    /// The archive needs a codec that is not loaded.
    MissingCodec,
    /// The archive needs a feature that this version, or this way of reading, lacks.
    Unsupported,
    /// A size, count or amount of work is over a limit, or the system has refused memory.
    Limit,
    /// The caller asked the operation to stop.
    Cancelled,
    /// The keys that were given do not open the archive. With none at all, the kind is [`Self::Unsupported`].
    WrongKey,
}

/// A failure: its kind, a message that names the cause, and the path it concerns, if any.
///
/// Displaying an error escapes control characters, so it is safe on a terminal.
#[derive(Clone)]
pub struct Error(Box<Inner>);

/// The error of another library or of the system. It is only ever read, so a panic cannot corrupt it.
type Cause = Arc<AssertUnwindSafe<Box<dyn std::error::Error + Send + Sync>>>;

type Partial = Arc<Mutex<Option<Box<dyn Any + Send>>>>;

#[derive(Clone)]
struct Inner {
    kind: ErrorKind,
    message: String,
    path: Option<Vec<u8>>,
    io: Option<io::ErrorKind>,
    is_failed_read: bool,
    advice: Option<Advice>,
    cause: Option<Cause>,
    /// The result of an operation that went on after this failure. The first clone to ask for it takes it.
    partial: Option<Partial>,
}

impl Error {
    /// Makes an error. A codec reports bytes that it cannot decode as [`ErrorKind::Damaged`].
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Inner {
            kind,
            message: message.into(),
            path: None,
            io: None,
            is_failed_read: false,
            advice: None,
            cause: None,
            partial: None,
        }))
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The entry or file that the error concerns.
    pub fn path(&self) -> Option<&[u8]> {
        self.0.path.as_deref()
    }

    /// The operating system's reason, if it gave one.
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.0.io
    }

    /// What the caller can change to get past it, if a setting would help.
    pub fn advice(&self) -> Option<Advice> {
        self.0.advice
    }

    #[doc(hidden)]
    pub fn advising(mut self, advice: impl Into<Option<Advice>>) -> Self {
        self.0.advice = advice.into();
        self
    }

    /// If the operation went on after this failure, its result for all that did not fail. Otherwise the error itself.
    ///
    /// So `archive.entries().or_else(Error::into_partial)` lists what is left of a damaged archive.
    pub fn into_partial<T: 'static>(self) -> Result<T> {
        let partial = self.0.partial.as_ref().and_then(|it| lock(it).take_if(|value| value.is::<T>()));
        partial.and_then(|value| value.downcast().ok()).map(|value| *value).ok_or(self)
    }

    /// Marks it as a failure to fetch an archive's bytes. That says nothing about the bytes, so unlike damage it is
    /// never worked around: it ends the operation.
    #[doc(hidden)]
    pub fn failed_read(mut self) -> Self {
        self.0.is_failed_read = true;
        self
    }

    #[doc(hidden)]
    pub fn is_failed_read(&self) -> bool {
        self.0.is_failed_read
    }

    pub(crate) fn with_partial(mut self, value: impl Any + Send) -> Self {
        self.0.partial = Some(Arc::new(Mutex::new(Some(Box::new(value)))));
        self
    }

    /// Whether the file is not there, as opposed to there and unreadable.
    #[doc(hidden)]
    pub fn is_gone(&self) -> bool {
        matches!(self.0.io, Some(io::ErrorKind::NotFound | io::ErrorKind::NotADirectory))
    }

    #[doc(hidden)]
    pub fn io(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Io, message)
    }

    #[doc(hidden)]
    pub fn damaged(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Damaged, message)
    }

    #[doc(hidden)]
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    #[doc(hidden)]
    pub fn limit(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    #[doc(hidden)]
    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    #[doc(hidden)]
    pub fn refused(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsafe, message)
    }

    /// Names the entry or file concerned.
    #[doc(hidden)]
    pub fn at(mut self, path: impl AsRef<[u8]>) -> Self {
        self.0.path = Some(path.as_ref().to_vec());
        self
    }

    /// Puts the name of a URL or folder before the message, unless the error already shows it. Unlike a path set by
    /// [`Self::at`], the name survives a later call of `at`.
    #[doc(hidden)]
    pub fn about(self, name: impl AsRef<[u8]>) -> Self {
        let name = escape(name.as_ref());
        if self.to_string().contains(&*name) { self } else { self.context(name) }
    }

    /// Puts what was being done before the message.
    #[doc(hidden)]
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Puts a consequence or a piece of advice after the message.
    #[doc(hidden)]
    pub fn adding(mut self, more: impl fmt::Display) -> Self {
        self.0.message = format!("{}; {more}", self.0.message);
        self
    }

    /// Keeps the error that led to this one, for [`source`](std::error::Error::source).
    #[doc(hidden)]
    pub fn caused_by(mut self, cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        self.0.cause = Some(Arc::new(AssertUnwindSafe(Box::new(cause))));
        self
    }

    #[doc(hidden)]
    pub fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }
}

/// For a reader that can do without a record.
pub trait Optional<T> {
    /// `None` if the record is damaged or cannot be understood. A [failed read](Error::failed_read) stays an error.
    fn optional(self) -> Result<Option<T>>;
}

impl<T> Optional<T> for Result<T> {
    fn optional(self) -> Result<Option<T>> {
        self.map(Some).or_else(|error| if error.is_failed_read() { Err(error) } else { Ok(None) })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.0.path {
            write!(f, "{}: ", escape(path))?;
        }
        // Messages quote escaped names, whose backslashes must not be doubled again.
        for (i, piece) in self.0.message.split('\\').enumerate() {
            write!(f, "{}{}", if i == 0 { "" } else { "\\" }, escape(piece.as_bytes()))?;
        }
        Ok(())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.0.kind)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.0.cause.as_ref()?.0)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast::<Error>().unwrap_or_else(|error| {
            let text = error.to_string();
            let kind =
                if error.kind() == io::ErrorKind::OutOfMemory { ErrorKind::Limit } else { ErrorKind::Io };
            let mut ours = Self::new(kind, text.split(" (os error").next().unwrap_or_default());
            ours.0.io = Some(error.kind());
            ours.caused_by(error)
        })
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        io::Error::new(error.io_kind().unwrap_or(io::ErrorKind::InvalidData), error)
    }
}
