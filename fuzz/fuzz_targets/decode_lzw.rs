//! The `lzw` decoder.
#![no_main]
lzar_fuzz::target!(decode, "lzw");
