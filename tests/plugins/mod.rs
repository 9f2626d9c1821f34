//! Native and WebAssembly plugins.

mod archives;
mod claims;
mod command;
mod compiling;
mod loading;
mod sandbox;
pub mod support;
