//! See `src/spec.rs`.
#![no_main]
lzar_fuzz::target!(spec);
