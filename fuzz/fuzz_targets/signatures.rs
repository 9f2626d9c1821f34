//! The signatures of a plain or sealed archive.
#![no_main]
lzar_fuzz::target!(protected, lzar_fuzz::protected::Aim::Signatures);
