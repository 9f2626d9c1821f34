//! The `difflz` decoder.
#![no_main]
lzar_fuzz::target!(decode, "difflz");
