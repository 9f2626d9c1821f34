//! Choosing codecs from the content. Every function is pure, so the choice never varies between runs.

mod class;
mod probe;
mod recipe;
mod trial;

pub(crate) use class::{Class, classify};
pub(crate) use probe::will_shrink;
pub(crate) use recipe::Recipe;
pub(crate) use trial::Goal;
