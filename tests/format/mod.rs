//! The container under damage, forgery and age: salvage, repair, limits and frozen archives.

mod agreement;
mod bases;
mod every_byte;
mod failed_reads;
pub mod forge;
mod frozen;
mod hostile;
mod limits;
mod matrix;
mod reads;
mod repair;
mod spec;
mod support;
pub mod survey;
mod tampering;
