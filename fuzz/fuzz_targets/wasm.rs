//! See `src/wasm.rs`.
#![no_main]
lzar_fuzz::target!(wasm);
