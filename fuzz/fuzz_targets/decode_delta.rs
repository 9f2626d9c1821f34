//! The `delta` decoder.
#![no_main]
lzar_fuzz::target!(decode, "delta");
