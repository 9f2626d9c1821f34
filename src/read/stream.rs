//! An archive that arrives through a pipe.

use std::io::Read;
use std::sync::Arc;

use super::archive::Archive;
use crate::error::Result;
use crate::options::Options;
use crate::read::record::Reader;
use crate::storage::Source;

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
        Self { reader: Reader::new(Source::pipe(input, options.memory_ceiling()), options) }
    }

    /// Reads it all into a temporary file, for anything that an [`Archive`] can do.
    pub fn into_archive(self) -> Result<Archive> {
        Archive::from_pipe(self.reader, true)
    }

    /// Reads it all and keeps no content: the result can list and describe its entries, and no more.
    pub fn into_listing(self) -> Result<Archive> {
        Archive::from_pipe(self.reader, false)
    }
}
