//! The `x86` decoder.
#![no_main]
lzar_fuzz::target!(decode, "x86");
