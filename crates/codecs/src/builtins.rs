//! The list of the codecs that are part of lzar.

use std::sync::Arc;

use lzar_base::codec::{Codec, Registry};

use crate::{
    alzw, amdm, arm64, bwt, bwt2, cm, delta, difflz, inflate, jpeg, lz4, lzma, lzw, store, x86, zstd,
};

/// A registry of the built-in codecs.
pub fn registry() -> Registry {
    let register = |mut registry: Registry, codec| {
        registry.register(codec).expect("built-in codecs declare themselves correctly");
        registry
    };
    let general = builtins().into_iter().fold(Registry::new(&crate::choose::ByContent), register);
    lzar_models::codecs(&general).into_iter().fold(general, register)
}

/// Every built-in codec but the models. A new one needs a line here and a page under `spec/codecs/`.
fn builtins() -> Vec<Arc<dyn Codec>> {
    vec![
        Arc::new(store::Store),
        Arc::new(zstd::Zstd),
        Arc::new(lz4::Lz4),
        Arc::new(lzma::Lzma),
        Arc::new(bwt::Bwt),
        Arc::new(lzw::Lzw),
        Arc::new(amdm::Amdm),
        Arc::new(alzw::Alzw),
        Arc::new(difflz::DiffLz),
        Arc::new(x86::X86(1)),
        Arc::new(x86::X86(2)),
        Arc::new(arm64::Arm64),
        Arc::new(delta::Delta),
        Arc::new(bwt2::Bwt2),
        Arc::new(cm::Cm),
        Arc::new(inflate::Inflate),
        Arc::new(jpeg::Jpeg),
    ]
}
