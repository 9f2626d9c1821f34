//! Models: codecs that know a kind of file. Each splits its input into streams, which shared back ends then code.

mod audio;
mod back_ends;
mod bitmap;
mod bundle;
mod estimate;
mod integers;
mod json;
mod model;
mod numbers;
mod streams;
mod table;
mod text;

use std::sync::Arc;

use lzar_base::codec::{Codec, Registry};

use model::ModelCodec;

/// Every model, in the order in which they are asked to claim a file. `back_ends` has `zstd`, `bwt2`, `lzma` and `cm`.
pub fn codecs(back_ends: &Registry) -> Vec<Arc<dyn Codec>> {
    vec![
        ModelCodec::<audio::Audio>::shared(back_ends),
        ModelCodec::<json::Json>::shared(back_ends),
        ModelCodec::<table::Table>::shared(back_ends),
        ModelCodec::<numbers::Numbers>::shared(back_ends),
        ModelCodec::<bundle::Bundle>::shared(back_ends),
    ]
}
