//! See `src/extract.rs`.
#![no_main]
lzar_fuzz::target!(extract);
