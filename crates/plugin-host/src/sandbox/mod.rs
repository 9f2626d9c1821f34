//! Runs plugins that are WebAssembly modules. A module may come from a stranger, so every step has a limit.
//!
//! A module is checked and measured (`survey`, `cost`), cut down to the code that one task needs (`slice`), and compiled
//! when that task first comes up (`module`, `engine`). Each call gets a fresh `instance`, held to its `limits`.

mod backend;
mod cost;
mod engine;
mod instance;
mod limits;
mod module;
mod slice;
mod survey;

pub(crate) use backend::load;
