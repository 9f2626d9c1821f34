//! Appends a state that changes no entry, and gives a sealed archive more slots.

use std::sync::Arc;

use lzar_base::work::Spawner;
use lzar_base::{Error, ErrorKind, Result};
use lzar_format::{Begin, Losses};

use super::base::Base;
use super::pack::{Packer, Target};
use super::plan::WritePlan;
use super::protection;
use crate::options::Options;
use crate::read::memory::Mark;

/// The new state copies the date and the scope of the last one, so a prune or a roll-back treats it as that state.
/// A repository needs no new state.
pub fn add_recipients(target: Target<'_>, base: Arc<Base>, options: &Options) -> Result<Option<Mark>> {
    if !options.keys.has_recipients() {
        return Err(Error::invalid("no recipient and no new passphrase was given"));
    }
    let protection = protection::for_addition((&base.archive, &base.events), options, true)?;
    if protection.sealing.as_ref().is_none_or(|sealing| sealing.slots.is_none()) {
        return Err(Error::new(ErrorKind::Exists, "the archive has these recipients already"));
    }
    if let Some(survey) = &base.archive.survey {
        let slots = protection.sealing.and_then(|sealing| sealing.slots).unwrap_or_default();
        return survey.repository.add_slots(&slots).map(|()| None);
    }
    let last = base.archive.finished().last().map(|state| state.begin.clone()).unwrap_or_default();
    let mut plan = WritePlan::like(&last, options)?;
    plan.begin = Begin { label: None, is_repeat: false, identity: None, ..last };
    let (scope, events) = (base.scope_record()?, base.events.clone());
    let mut packer = Packer::new(target, Some(base), plan, protection, Spawner::default(), events)?;
    packer.end([&Losses::default(); 2], scope).and_then(|()| packer.commit()).map(|(mark, _)| Some(mark))
}
