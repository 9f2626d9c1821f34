//! The `bwt2` decoder.
#![no_main]
lzar_fuzz::target!(decode, "bwt2");
