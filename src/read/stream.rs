//! An archive that arrives through a pipe.

use std::io::Read;
use std::sync::{Arc, Mutex};

use super::layout::Survey;
use super::pipe::Pipe;
use super::reader::Reader;
use super::source::Source;
use super::{Archive, Report, verify};
use crate::{Options, Result};

/// An archive that can be read only once, front to back.
pub struct Stream {
    pub(crate) reader: Arc<Reader>,
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Stream").finish_non_exhaustive()
    }
}

impl Stream {
    /// Nothing is read yet.
    pub fn new(input: impl Read + Send + 'static, options: &Options) -> Self {
        let pipe = Pipe::new(Box::new(input), options.memory_ceiling() / 4);
        Self { reader: Reader::new(Source::Pipe(Arc::new(Mutex::new(pipe))), options) }
    }

    /// Reads it all into a temporary file, for anything that an [`Archive`] can do.
    pub fn into_archive(self) -> Result<Archive> {
        self.reader.source.if_pipe(Pipe::keep)?;
        self.into_listing()
    }

    /// Reads it all and keeps no content: the result can list and describe its entries, and no more.
    pub fn into_listing(self) -> Result<Archive> {
        let layout = Survey::new(&self.reader)?.finish()?.into();
        Ok(Archive { reader: self.reader, layout, identity: None })
    }

    /// Like [`Archive::verify`]. An archive with recovery data is kept in a temporary file meanwhile.
    pub fn verify(self) -> Result<Report> {
        verify::with_prospects(&self.reader)
    }
}
