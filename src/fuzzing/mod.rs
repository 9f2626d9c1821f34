//! The internals that the targets in `fuzz/` need. No other build has this module.

mod catalogs;
mod codecs;
mod dice;
mod forge;
mod tables;

pub use codecs::{Decoder, draw_spec, embedded, forge_stream, noise, samples, specs_agree};
pub use dice::Dice;
pub use forge::{Forgery, forge_parity, forged_content};
pub use tables::{check_drawn_catalog, check_table, table_seeds};

use crate::read::layout::Survey;
use crate::read::reader::Reader;
use crate::read::source::Source;
use crate::{Archive, Options, Result};

/// Opens an archive by the salvaging scan, even if its indexes are sound.
pub fn salvage(bytes: Vec<u8>, options: &Options) -> Result<Archive> {
    let reader = Reader::new(Source::new(bytes)?, options);
    let layout = Survey::new(&reader)?.finish()?.into();
    Ok(Archive { reader, layout, identity: None })
}
