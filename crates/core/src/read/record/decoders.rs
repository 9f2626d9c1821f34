//! Finds the codecs that a record names: among those that are loaded, or else in the archive itself.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use lzar_base::codec::{Registry, Stage};
use lzar_base::work::Buffer;
use lzar_base::{Advice, Error, ErrorKind, Hash, Result, afford, lock};
use lzar_format::{Kind, PackedStage};

use super::fetch::Fetcher;
use super::find::records_of_kind;
use super::place::Place;
use super::unpack::Unpack;
use crate::options::Options;

/// The memory that a compiled module is taken to need, for each of its bytes.
const COMPILED: u64 = 32;

/// The decoders that an archive carries.
#[derive(Default)]
struct Embedded {
    places: Vec<Place>,
    /// The places that have been looked at, by the hash in their heads.
    named: HashMap<Hash, Vec<Place>>,
    /// Why a decoder that is not damaged could not be read.
    obstacle: Option<Error>,
    searched: bool,
    modules: HashMap<Hash, Arc<[u8]>>,
    loaded: HashMap<Hash, Result<Registry>>,
    memory: u64,
    /// The names of the loaded plugins that failed and were replaced by an embedded decoder. Each is reported once.
    overruled: HashSet<String>,
}

impl Embedded {
    /// A sound copy of a module, from the places known so far.
    fn known_copy(&mut self, fetcher: &Fetcher, registry: &Registry, hash: &Hash) -> Option<Buffer> {
        // Only blocks may use plugins, so a decoder needs no other decoder.
        let open = |place: &Place| {
            let stage = |stage: &PackedStage| registry.stage(&stage.codec);
            fetcher
                .locate(place)
                .and_then(|record| Unpack::new(record, fetcher.ceiling, stage))
                .map_err(place.about())
        };
        let content = |place: &Place| {
            let unpack = open(place)?;
            fetcher
                .body(&unpack.record)
                .and_then(|body| unpack.decode(&body, &fetcher.buffers, &Default::default()))
                .map_err(place.about())
        };
        let mut hinder = |error: Error| {
            self.obstacle = self.obstacle.take().or(Some(error).filter(|e| e.kind() != ErrorKind::Damaged));
        };
        for place in std::mem::take(&mut self.places) {
            match open(&place) {
                Ok(unpack) => self.named.entry(unpack.packed.hash).or_default().push(place),
                Err(error) => hinder(error),
            }
        }
        self.named.remove(hash)?.iter().find_map(|place| content(place).map_err(&mut hinder).ok())
    }

    /// A module, or `None` if it is lost. It is an error if a record that cannot be read here may hold it.
    fn module(&mut self, fetcher: &Fetcher, registry: &Registry, hash: &Hash) -> Result<Option<Arc<[u8]>>> {
        if let Some(module) = self.modules.get(hash) {
            return Ok(Some(module.clone()));
        }
        let mut copy = self.known_copy(fetcher, registry, hash);
        // Search the whole archive once: a scan may not have reached the second copy, which is just before the index.
        if copy.is_none() && fetcher.stock().is_none() && !std::mem::replace(&mut self.searched, true) {
            self.places.extend(records_of_kind(&fetcher.source, Kind::DECODER)?.iter().map(Place::of));
            copy = self.known_copy(fetcher, registry, hash);
        }
        match copy {
            Some(copy) => Ok(Some(self.modules.entry(*hash).or_insert(copy[..].into()).clone())),
            None => self.obstacle.clone().map_or(Ok(None), Err),
        }
    }

    fn load(&mut self, fetcher: &Fetcher, registry: &Registry, hash: &Hash) -> Result<Registry> {
        if let Some(loaded) = self.loaded.get(hash) {
            return loaded.clone();
        }
        let module = self.module(fetcher, registry, hash)?;
        let lost = || Error::damaged("the decoder that it needs is lost");
        let module = module.ok_or_else(lost)?;
        self.memory += COMPILED * module.len() as u64;
        let loaded = afford("compiling the embedded decoders", self.memory, fetcher.ceiling).and_then(|()| {
            registry.embedded(module).map_err(|error| match error.kind() {
                ErrorKind::Invalid => error.with_kind(ErrorKind::Unsupported).context("its embedded decoder"),
                _ => error.context("its embedded decoder"),
            })
        });
        self.loaded.insert(*hash, loaded.clone());
        loaded
    }
}

pub struct Decoders {
    options: Options,
    embedded: Mutex<Embedded>,
}

impl Decoders {
    pub fn new(options: &Options) -> Self {
        Self { options: options.clone(), embedded: Mutex::default() }
    }

    pub fn add(&self, place: &Place) {
        lock(&self.embedded).places.push(place.clone());
    }

    /// The module with this hash, unless it is lost.
    pub fn module(&self, hash: &Hash, fetcher: &Fetcher) -> Result<Option<Arc<[u8]>>> {
        lock(&self.embedded).module(fetcher, &self.options.registry, hash)
    }

    /// The loaded codec for a stage, or else the one that the archive carries.
    pub fn stage(&self, stage: &PackedStage, fetcher: &Fetcher) -> Result<Stage> {
        match self.options.registry.stage(&stage.codec) {
            Err(error) if error.kind() == ErrorKind::MissingCodec => {
                self.carried(stage, fetcher).unwrap_or_else(|| Err(with_hint(&error, stage)))
            }
            found => found,
        }
    }

    fn carried(&self, stage: &PackedStage, fetcher: &Fetcher) -> Option<Result<Stage>> {
        let hash = stage.decoder.filter(|_| self.options.embedded && is_plugin(stage))?;
        let registry = lock(&self.embedded).load(fetcher, &self.options.registry, &hash);
        Some(registry.and_then(|registry| registry.stage(&stage.codec)))
    }

    /// Handles a body whose checksum holds but which failed to decode. If its chain used a loaded plugin, the
    /// archive's embedded decoder is tried instead. If there is no such decoder, the error points to the plugin.
    pub fn second_opinion(
        &self,
        unpack: &Unpack,
        body: &[u8],
        error: Error,
        fetcher: &Fetcher,
    ) -> Result<Buffer> {
        let packed = &unpack.packed;
        let loaded = |stage: &PackedStage| self.options.registry.stage(&stage.codec);
        let suspects = || packed.stages.iter().filter(|stage| is_plugin(stage) && loaded(stage).is_ok());
        let Some(first) = suspects().next() else { return Err(error) };
        let Some(name) =
            suspects().find(|stage| self.carried(stage, fetcher).is_some()).map(|stage| &stage.codec.name)
        else {
            let hint = format!("its stored bytes are sound, so suspect the plugin '{}'", first.codec.name);
            return Err(error.adding(hint));
        };
        let stage = |stage: &PackedStage| self.carried(stage, fetcher).unwrap_or_else(|| loaded(stage));
        let decoded = Unpack::new(unpack.record.clone(), fetcher.ceiling, stage)?.decode(
            body,
            &fetcher.buffers,
            &Default::default(),
        )?;
        if lock(&self.embedded).overruled.insert(name.clone()) {
            self.options.events().note(format_args!(
                "warning: the loaded plugin '{name}' failed, so the archive's own decoder is used: {error}"
            ));
        }
        Ok(decoded)
    }
}

fn is_plugin(stage: &PackedStage) -> bool {
    stage.codec.name.contains('.')
}

/// Says where a missing codec could come from.
fn with_hint(missing: &Error, stage: &PackedStage) -> Error {
    let hint = if is_plugin(stage) {
        let folders = lzar_base::folders::plugin_dirs();
        let folders: Vec<_> = folders.iter().map(|folder| folder.to_string_lossy()).collect();
        let carried =
            stage.decoder.map_or("", |_| "the archive carries a decoder, but those are turned off; ");
        format!("{carried}plugins load from LZAR_PLUGIN_PATH and {}", folders.join(", "))
    } else {
        "a newer lzar is needed".to_owned()
    };
    Error::new(ErrorKind::MissingCodec, format!("{missing}: {hint}"))
        .advising(is_plugin(stage).then_some(Advice::LoadPlugin))
}
