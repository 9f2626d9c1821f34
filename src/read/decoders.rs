//! Finds the codecs that a record names: among those that are loaded, or else in the archive itself.

use std::collections::{HashMap, HashSet};

use super::layout::Place;
use super::reader::Reader;
use super::scan::records_of_kind;
use crate::codec::Stage;
use crate::format::Hash;
use crate::format::packed::{Packed, PackedStage};
use crate::format::record::Kind;
use crate::options::afford;
use crate::work::{Buffer, lock};
use crate::{Chain, Error, ErrorKind, Registry, Result};

/// The memory that a compiled module is taken to need, for each of its bytes.
const COMPILED: u64 = 32;

/// The decoders that an archive carries.
#[derive(Default)]
pub struct Embedded {
    places: Vec<Place>,
    /// The places that have been looked at, by the hash in their heads.
    named: HashMap<Hash, Vec<Place>>,
    /// Why a decoder that is not damaged could not be read.
    obstacle: Option<Error>,
    searched: bool,
    loaded: HashMap<Hash, Result<Registry>>,
    memory: u64,
    /// The plugins that an embedded decoder has had to stand in for.
    overruled: HashSet<String>,
}

impl Embedded {
    /// A sound copy of a module, from the places known so far.
    fn module(&mut self, reader: &Reader, hash: &Hash) -> Option<Buffer> {
        let mut hinder = |error: Error| {
            self.obstacle = self.obstacle.take().or(Some(error).filter(|e| e.kind() != ErrorKind::Damaged));
        };
        for place in std::mem::take(&mut self.places) {
            match reader.open(&place) {
                Ok(unpack) => self.named.entry(unpack.packed.hash).or_default().push(place),
                Err(error) => hinder(error),
            }
        }
        self.named.remove(hash)?.iter().find_map(|place| reader.content(place).map_err(&mut hinder).ok())
    }

    fn load(&mut self, reader: &Reader, hash: &Hash) -> Result<Registry> {
        if let Some(loaded) = self.loaded.get(hash) {
            return loaded.clone();
        }
        let mut module = self.module(reader, hash);
        // A scan has not yet come to the second copy, which stands before the index.
        if module.is_none() && !std::mem::replace(&mut self.searched, true) {
            self.places.extend(records_of_kind(&reader.source, Kind::DECODER)?.iter().map(Place::of));
            module = self.module(reader, hash);
        }
        let lost = || Error::damaged("the decoder that it needs is lost");
        let module = module.ok_or_else(|| self.obstacle.clone().unwrap_or_else(lost))?;
        self.memory += COMPILED * module.len() as u64;
        let loaded = afford("compiling the embedded decoders", self.memory, reader.ceiling).and_then(|()| {
            reader.options.registry.embedded(module[..].into()).map_err(|error| match error.kind() {
                ErrorKind::Invalid => error.with_kind(ErrorKind::Unsupported).context("its embedded decoder"),
                _ => error.context("its embedded decoder"),
            })
        });
        self.loaded.insert(*hash, loaded.clone());
        loaded
    }
}

impl Reader {
    pub fn add_decoder(&self, place: &Place) {
        lock(&self.embedded).places.push(place.clone());
    }

    /// A loaded codec for each stage, or else the one that the archive carries.
    pub(super) fn chain(&self, packed: &Packed) -> Result<Chain> {
        let stage = |stage: &PackedStage| match self.options.registry.stage(&stage.codec) {
            Err(error) if error.kind() == ErrorKind::MissingCodec => {
                self.carried(stage).unwrap_or_else(|| Err(with_hint(&error, stage)))
            }
            found => found,
        };
        packed.stages.iter().map(stage).collect::<Result<_>>().map(Chain::new)
    }

    fn carried(&self, stage: &PackedStage) -> Option<Result<Stage>> {
        let hash = stage.decoder.filter(|_| self.options.embedded && is_plugin(stage))?;
        Some(lock(&self.embedded).load(self, &hash).and_then(|registry| registry.stage(&stage.codec)))
    }

    /// Deals with a sound body that did not decode. If a loaded plugin had a hand in that, `retry` gets
    /// the embedded decoders in its place, and failing that the error blames it.
    pub(super) fn second_opinion<T>(
        &self,
        packed: &Packed,
        error: Error,
        retry: impl FnOnce(&Chain) -> Result<T>,
    ) -> Result<T> {
        let loaded = |stage: &PackedStage| self.options.registry.stage(&stage.codec);
        let suspects = || packed.stages.iter().filter(|stage| is_plugin(stage) && loaded(stage).is_ok());
        let Some(first) = suspects().next() else { return Err(error) };
        let Some(name) =
            suspects().find(|stage| self.carried(stage).is_some()).map(|stage| &stage.codec.name)
        else {
            let hint = format!("its stored bytes are sound, so suspect the plugin '{}'", first.codec.name);
            return Err(Error::new(error.kind(), format!("{error}; {hint}")));
        };
        let stages = packed.stages.iter().map(|stage| self.carried(stage).unwrap_or_else(|| loaded(stage)));
        let decoded = retry(&Chain::new(stages.collect::<Result<_>>()?))?;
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
        let folders = Registry::plugin_dirs();
        let folders: Vec<_> = folders.iter().map(|folder| folder.to_string_lossy()).collect();
        let carried =
            stage.decoder.map_or("", |_| "the archive carries a decoder, but those are turned off; ");
        format!("{carried}plugins load from --plugin FILE, LZAR_PLUGIN_PATH and {}", folders.join(", "))
    } else {
        "a newer lzar is needed".to_owned()
    };
    Error::new(ErrorKind::MissingCodec, format!("{missing}: {hint}"))
}
