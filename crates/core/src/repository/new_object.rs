//! Makes an object in memory, as an archive of one state.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use lzar_base::work::Spawner;
use lzar_base::{Events, Result, lock};
use lzar_crypto::{Sealer, Sign, random};
use lzar_format::index::Row;
use lzar_format::repository::{Name, ObjectName, Section};
use lzar_format::slots::KeySlot;
use lzar_format::{Begin, Kind};
use lzar_store::Plain;

use super::handle::Repository;
use crate::read::layout::State;
use crate::write::record::{Anchor, Emitter, Encoder, NewRecord, Protection, Sealing, Signing, Sink};
use crate::write::{WriteOptions, WritePlan};

/// What all objects of one writer share.
#[derive(Clone)]
pub struct ObjectMaker {
    pub encoder: Encoder,
    sealer: Option<Arc<Sealer>>,
    /// The percentage of parity, and the length of its stripes.
    parity: (u8, usize),
    pub events: Events,
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Vec<u8>>>);

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut all = lock(&self.0);
        all.try_reserve(bytes.len())?;
        all.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct NewObject {
    pub object: ObjectName,
    emitter: Emitter<'static>,
    bytes: Shared,
}

impl ObjectMaker {
    pub fn new(plan: &WritePlan, sealer: Option<Arc<Sealer>>, events: Events) -> Result<Self> {
        let encoder = Encoder::new(plan, sealer.clone(), true)?;
        Ok(Self { encoder, sealer, parity: (plan.begin.recovery, plan.stripe), events })
    }

    /// For objects that are written as this state was.
    pub fn like(state: Option<&State>, repository: &Repository) -> Result<Self> {
        let recovery = state.map_or(0, |state| state.begin.recovery);
        let write = WriteOptions { recovery: Some(recovery), ..WriteOptions::default() };
        let sealer = repository.secrets()?.map(Sealer::new).transpose()?.map(Arc::new);
        Self::new(&WritePlan::new(&write, &repository.options)?, sealer, repository.options.events())
    }

    pub fn of(repository: &Repository) -> Result<Self> {
        Self::like(None, repository)
    }

    pub fn sealer(&self) -> Option<&Arc<Sealer>> {
        self.sealer.as_ref()
    }

    fn start(
        &self,
        object: ObjectName,
        begin: Begin,
        slots: &[KeySlot],
        sign: Option<Sign>,
    ) -> Result<NewObject> {
        let slots = Some(slots.to_vec()).filter(|slots| !slots.is_empty());
        let protection = Protection {
            sealing: self.sealer.clone().map(|sealer| Sealing { sealer, slots, keys_at: 0, tag: [0; 16] }),
            signing: sign.map(|sign| Signing {
                sign,
                earlier: [0; 32],
                adopted: Vec::new(),
                pins: Vec::new(),
            }),
        };
        let (bytes, encoder) = (Shared::default(), self.encoder.clone());
        let sink = Sink::new(Box::new(Plain::new(bytes.clone())), Spawner::default());
        let mut emitter =
            Emitter::new(sink, Anchor::default(), Vec::new(), encoder, protection, self.events.clone());
        emitter.begin(&Begin { object: Some(object.name), ..begin }, self.parity.1)?;
        Ok(NewObject { object, emitter, bytes })
    }

    /// A pack or a condemnation. Its parity is that of a backup, which is enough for a burst however small it is.
    pub fn plain(&self, section: Section) -> Result<NewObject> {
        let begin = Begin { recovery: self.parity.0, is_backup: self.parity.0 > 0, ..Begin::default() };
        self.start(ObjectName { section, name: Name(random()?) }, begin, &[], None)
    }

    pub fn state(&self, begin: Begin, sign: Option<Sign>) -> Result<NewObject> {
        self.start(ObjectName { section: Section::States, name: Name(random()?) }, begin, &[], sign)
    }

    pub fn keys(&self, name: Name, slots: &[KeySlot]) -> Result<(ObjectName, Vec<u8>)> {
        self.start(ObjectName { section: Section::Keys, name }, Begin::default(), slots, None)?.finish()
    }
}

impl NewObject {
    /// Writes a record, and says where it lies.
    pub fn add(&mut self, record: NewRecord) -> Result<Row> {
        self.emitter.emit(record, None)?;
        Ok(self.emitter.last_row().expect("a record has just been written").clone())
    }

    pub fn add_table(&mut self, kind: Kind, bytes: Vec<u8>) -> Result<()> {
        self.emitter.emit(self.emitter.encoder().table(kind, bytes)?, None)
    }

    pub fn len(&self) -> u64 {
        lock(&self.bytes.0).len() as u64
    }

    pub fn finish(mut self) -> Result<(ObjectName, Vec<u8>)> {
        self.emitter.end()?;
        Ok((self.object, std::mem::take(&mut *lock(&self.bytes.0))))
    }
}
