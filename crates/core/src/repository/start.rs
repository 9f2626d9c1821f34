//! Starts a repository, and adds slots to it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lzar_base::{Error, ErrorKind, Result, lock};
use lzar_crypto::{Unlocked, random};
use lzar_format::repository::{Name, ObjectName, Section};
use lzar_format::slots::KeySlot;

use super::handle::Repository;
use super::new_object::ObjectMaker;
use super::objects::{Listed, Objects, require_listed};
use crate::write::record::Sealing;

/// A claim counts for this many milliseconds, and its writer acts on it for a quarter of that.
pub(super) const CLAIM_LIFE: i64 = 60_000;

impl Repository {
    /// A repository that nothing has been stored of. It is plain unless it has a `sealing`.
    pub fn unstored(objects: Objects, sealing: Option<Sealing>, defers_keys: bool) -> Result<Arc<Self>> {
        let (secrets, slots) =
            sealing.map(|it| (it.sealer.secrets.clone(), it.slots.unwrap_or_default())).unzip();
        let id = secrets.as_ref().map_or_else(random, |secrets| Ok(secrets.id()))?;
        let access = Ok(secrets.map(|secrets| Unlocked { secrets, is_proven: true }));
        Ok(Arc::new(Self {
            own_slots: Some(slots.unwrap_or_default()),
            is_unstored: true.into(),
            defers_keys,
            ..Self::with_access(objects, access, id)
        }))
    }

    /// Stores the keys of a new repository. If another writer has been first, gives that one's instead.
    pub fn establish(&self) -> Result<Option<Vec<Listed>>> {
        let (objects, mut is_unstored) = (&self.objects, lock(&self.is_unstored));
        let Some(slots) = self.own_slots.as_ref().filter(|_| *is_unstored && !self.options.dry_run) else {
            return Ok(None);
        };
        for attempt in 0.. {
            let (claim, started) =
                (ObjectName { section: Section::Claims, name: Name(random()?) }, Instant::now());
            objects.put(claim, Vec::new())?;
            let act = || {
                let (claims, keys) = (objects.list(Section::Claims)?, objects.list(Section::Keys)?);
                let own = claims.iter().find(|it| it.object == claim).map(|own| own.stored_at);
                let is_stale = |it: &Listed| {
                    own.is_some_and(|own| it.object == claim || it.stored_at + CLAIM_LIFE < own)
                };
                let is_in_time = started.elapsed().as_millis() < CLAIM_LIFE as u128 / 4;
                match &keys[..] {
                    [] if own.is_some() && claims.iter().all(is_stale) && is_in_time => {
                        self.store_keys(slots).map(|()| Some(None))
                    }
                    [] => Ok(None),
                    _ => Ok(Some(Some(keys))),
                }
            };
            let outcome = act();
            objects.remove(claim)?;
            if let Some(others) = outcome? {
                if others.is_none() {
                    *is_unstored = false;
                    crate::output::repository::remember_started(self);
                }
                return Ok(others);
            }
            if attempt == 60 {
                break;
            }
            let pause = u64::from(u16::from_le_bytes(random()?)) % (20 << attempt.min(8));
            std::thread::sleep(Duration::from_millis(pause));
        }
        Err(Error::io("the repository cannot be started, since other claims to it keep coming"))
    }

    /// Stores the keys that have been deferred.
    pub fn store_deferred_keys(&self) -> Result<()> {
        self.establish().map(|_| super::commit::publish(self))
    }

    /// Like [`Self::establish`], for a writer that can no longer take other secrets.
    pub(super) fn require_established(&self) -> Result<()> {
        match (!self.defers_keys).then(|| self.establish()).transpose()?.flatten() {
            Some(_) => {
                Err(Error::new(ErrorKind::Exists, "another writer has started a repository here meanwhile"))
            }
            None => Ok(()),
        }
    }

    /// Stores keys that have all of `slots`, the new ones among them.
    pub fn add_slots(&self, slots: &[KeySlot]) -> Result<()> {
        self.store_keys(slots).map(|()| super::commit::publish(self))
    }

    /// Without its slots a sealed repository is lost, so two objects have them. A plain one's id is its keys' name.
    fn store_keys(&self, slots: &[KeySlot]) -> Result<()> {
        let (maker, mut stored) = (ObjectMaker::of(self)?, Vec::new());
        for _ in 0..if slots.is_empty() { 1 } else { 2 } {
            let mut name = Name(random()?);
            if slots.is_empty() {
                name.0[..self.id.len()].copy_from_slice(&self.id);
            }
            let (object, bytes) = maker.keys(name, slots)?;
            self.objects.put(object, bytes).map(|()| stored.push(object))?;
        }
        if self.options.dry_run {
            Ok(())
        } else {
            require_listed(&stored, &self.objects.list(Section::Keys)?)
        }
    }
}
