//! Where an archive's bytes go.

use std::fs::File;
use std::io::{self, Write};

use lzar_base::{Error, Result, sys};

use crate::readers::Readers;

/// Writes bytes to the place that was left for them. It may run on any thread.
pub type Filler = Box<dyn FnOnce(&[u8]) -> io::Result<()> + Send>;

/// The destination of an archive. Dropping it without a commit undoes the writes, as far as that is possible.
pub trait Output: Write + Send {
    /// Skips the next `len` bytes, and returns a filler that writes them later. `None` if the output does not allow
    /// that, as when it can be seen before its commit.
    fn leave_room(&mut self, _len: usize) -> Option<Filler> {
        None
    }

    /// Who may read it.
    fn readers(&self) -> Readers {
        Readers::default()
    }

    /// The file that holds what is written, if it can be read before its commit.
    fn read_back(&self) -> Option<File> {
        None
    }

    /// Makes what has been written durable, if existing data depends on that, as in an addition to an archive.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// The archive is complete.
    fn commit(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A pipe, a disk or a tape.
impl Output for File {
    fn commit(&mut self) -> Result<()> {
        sys::settle(self).map_err(|error| Error::from(error).context("cannot write the archive"))
    }
}

/// Any sink of bytes, and who may read it.
pub struct Plain<W>(pub W, pub Readers);

impl<W> Plain<W> {
    pub fn new(sink: W) -> Self {
        Self(sink, Readers::default())
    }
}

impl<W: Write + Send> Output for Plain<W> {
    fn readers(&self) -> Readers {
        self.1.clone()
    }
}

impl<W: Write> Write for Plain<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
