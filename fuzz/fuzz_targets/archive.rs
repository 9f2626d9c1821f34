//! See `src/archive.rs`.
#![no_main]
lzar_fuzz::target!(archive);
