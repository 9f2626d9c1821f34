//! See `src/forged.rs`.
#![no_main]
lzar_fuzz::target!(forged);
