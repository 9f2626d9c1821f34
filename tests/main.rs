//! The tests of the library and the command. They are one program, since linking many takes long.

mod cli;
mod format;
mod models;
mod papers;
mod plugins;
mod tar;
