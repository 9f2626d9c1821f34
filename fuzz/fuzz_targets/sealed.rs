//! The records of a sealed archive.
#![no_main]
lzar_fuzz::target!(protected, lzar_fuzz::protected::Aim::Records);
