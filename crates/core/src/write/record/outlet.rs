//! Where a packer's records go: one after another into an archive, or into the packs of a repository.

use lzar_base::Result;
use lzar_base::work::Held;
use lzar_format::Begin;

use super::emit::Emitter;
use super::encode::{Encoder, NewRecord};
use crate::repository::Deposit;

pub enum Outlet<'a> {
    Archive(Box<Emitter<'a>>),
    Repository(Box<Deposit>),
}

impl Outlet<'_> {
    pub fn encoder(&self) -> &Encoder {
        match self {
            Self::Archive(emitter) => emitter.encoder(),
            Self::Repository(deposit) => deposit.encoder(),
        }
    }

    pub fn begin(&mut self, begin: &Begin, stripe: usize) -> Result<()> {
        match self {
            Self::Archive(emitter) => emitter.begin(begin, stripe)?,
            Self::Repository(deposit) => deposit.begin().clone_from(begin),
        }
        Ok(())
    }

    /// `held` accounts for the record's memory, and is released once it is written.
    pub fn emit(&mut self, record: NewRecord, held: Option<Held>) -> Result<()> {
        match self {
            Self::Archive(emitter) => emitter.emit(record, held),
            Self::Repository(deposit) => deposit.emit(record),
        }
    }
}
