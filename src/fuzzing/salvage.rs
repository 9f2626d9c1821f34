//! The salvaging scan, by itself.

use crate::read::layout::Survey;
use crate::read::record::Reader;
use crate::storage::Source;
use crate::{Archive, Options, Result};

/// Opens an archive by the salvaging scan, even if its indexes are sound.
pub fn salvage(bytes: Vec<u8>, options: &Options) -> Result<Archive> {
    let reader = Reader::new(Source::new(bytes)?, options);
    let layout = Survey::new(&reader)?.finish()?;
    Ok(Archive::with_layout(reader, layout))
}
