//! What a packer writes to.

use std::sync::Arc;

use lzar_base::work::Spawner;
use lzar_base::{BlockId, Events, Result};
use lzar_store::{Output, Readers};

use crate::read::Archive;
use crate::repository::{Deposit, Intent, Survey};
use crate::write::base::Base;
use crate::write::plan::WritePlan;
use crate::write::record::{Emitter, Encoder, Outlet, Protection, Sink};

pub enum Target<'a> {
    Archive(Box<dyn Output + 'a>),
    Repository(Arc<Survey>, Intent),
}

impl<'a> From<Box<dyn Output + 'a>> for Target<'a> {
    fn from(out: Box<dyn Output + 'a>) -> Self {
        Self::Archive(out)
    }
}

impl<'a> Target<'a> {
    /// `archive` must be a repository.
    pub fn in_repository(archive: &Archive, intent: Intent) -> Self {
        Self::Repository(archive.own_survey().clone(), intent)
    }

    pub(super) fn readers(&self) -> Readers {
        match self {
            Self::Archive(out) => out.readers(),
            Self::Repository(survey, _) => survey.repository.objects.readers.clone(),
        }
    }

    /// Begins the state that follows `base`. Gives the outlet for its records, and the first free block number.
    pub(super) fn open(
        self,
        base: Option<&Base>,
        (plan, protection): (&WritePlan, Protection),
        pool: &Spawner,
        events: &Events,
    ) -> Result<(Outlet<'a>, BlockId)> {
        let out = match self {
            Self::Archive(out) => out,
            Self::Repository(survey, intent) => {
                let (free, inherited) =
                    (survey.stock.free_number(), base.map(|it| it.entries.clone()).unwrap_or_default());
                let mut deposit =
                    Deposit::new((survey, intent), inherited, plan, protection, events.clone())?;
                deposit.begin().clone_from(&plan.begin);
                return Ok((Outlet::Repository(deposit.into()), free));
            }
        };
        let sealer = protection.sealing.as_ref().map(|sealing| sealing.sealer.clone());
        let (encoder, sink) = (Encoder::new(plan, sealer, false)?, Sink::new(out, pool.clone()));
        let earlier = |base: &Base| (base.anchor, base.decoders().collect(), base.next_block());
        let (anchor, embedded, free) = base.map(earlier).unwrap_or_default();
        let mut emitter = Emitter::new(sink, anchor, embedded, encoder, protection, events.clone());
        emitter.begin(&plan.begin, plan.stripe)?;
        // A reader of a pipe must keep the dictionaries.
        emitter.amend_begin(|begin| begin.points_back |= begin.is_seekable);
        if let Some(base) = base.filter(|_| plan.begin.recovery > 0) {
            emitter.cover(&base.archive.reader.source, vec![base.uncovered()..base.len(); 1]);
        }
        Ok((Outlet::Archive(emitter.into()), free))
    }
}
