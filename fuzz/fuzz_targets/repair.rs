//! See `src/repair.rs`.
#![no_main]
lzar_fuzz::target!(repair);
