//! The `bwt` decoder.
#![no_main]
lzar_fuzz::target!(decode, "bwt");
