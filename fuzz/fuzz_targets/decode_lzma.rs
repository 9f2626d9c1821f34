//! The `lzma` decoder.
#![no_main]
lzar_fuzz::target!(decode, "lzma");
