//! The container under damage, forgery and age: salvage, repair, limits and frozen archives.

mod forge;
mod frozen;
#[path = "../plugin_support/mod.rs"]
mod plugin_support;
mod support;
mod survey;
