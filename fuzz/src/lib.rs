//! The fuzz targets. Each target's module has `run`, which checks one input, and `seeds`.

mod archive;
mod catalog;
mod claims;
mod codecs;
mod containers;
mod decode;
mod extract;
mod foreign;
mod forged;
mod honest;
mod inputs;
mod plugin;
mod protected;
mod reading;
mod repair;
mod round_trip;
mod scratch;
mod spec;
mod tar_import;
mod wasm;

use std::collections::BTreeSet;
use std::sync::LazyLock;

use lzar::Options;
use lzar_base::codec::Registry;

use foreign::Kind;
pub use honest::count_with_deltas;
use inputs::Aim;
pub use inputs::{Dice, noise};

const FROZEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/frozen");

static REGISTRY: LazyLock<Registry> = LazyLock::new(|| lzar::Registry::new().0);

/// One thread, so that an input always takes the same course.
static OPTIONS: LazyLock<Options> = LazyLock::new(|| Options::new().threads(1).memory_limit(160 << 20));

/// Whether an input may join the corpus.
pub enum Corpus {
    Keep,
    Reject,
}

impl From<()> for Corpus {
    fn from((): ()) -> Self {
        Self::Keep
    }
}

type Run = dyn Fn(&[u8]) -> Corpus + Send + Sync;

pub struct Target {
    pub name: String,
    /// Panics if the input shows a fault.
    pub run: Box<Run>,
    pub seeds: Box<dyn Fn() -> Vec<Vec<u8>> + Send + Sync>,
}

fn target<C: Into<Corpus>>(
    name: &str,
    run: impl Fn(&[u8]) -> C + Send + Sync + 'static,
    seeds: impl Fn() -> Vec<Vec<u8>> + Send + Sync + 'static,
) -> Target {
    Target { name: name.into(), run: Box::new(move |input| run(input).into()), seeds: Box::new(seeds) }
}

/// Every target, with one for the decoder of each built-in codec.
pub fn targets() -> Vec<Target> {
    let mut targets = vec![
        target("archive", archive::run, archive::seeds),
        target("catalog", catalog::run, catalog::seeds),
        target("claims", claims::run, claims::seeds),
        target("extract", extract::run, extract::seeds),
        target("forged", forged::run, forged::seeds),
        target("plugin", plugin::run, plugin::seeds),
        target("repair", repair::run, repair::seeds),
        target("round_trip", round_trip::run, round_trip::seeds),
        target("spec", spec::run, spec::seeds),
        target("tar_import", tar_import::run, tar_import::seeds),
        target("wasm", wasm::run, wasm::seeds),
    ];
    for (name, aim) in [("slots", Aim::Slots), ("sealed", Aim::Records), ("signatures", Aim::Signatures)] {
        targets.push(target(name, move |input| protected::run(aim, input), protected::seeds));
    }
    for (name, kind) in [("zip", Kind::Zip), ("sevenz", Kind::SevenZ)] {
        targets.push(target(name, move |input| foreign::run(kind, input), move || foreign::seeds(kind)));
    }
    for codec in BTreeSet::from_iter(REGISTRY.codecs().map(|codec| codec.name())) {
        let name = format!("decode_{codec}");
        targets.push(target(&name, |input| decode::run(codec, input), || decode::seeds(codec)));
    }
    targets
}

fn frozen(name: &str) -> Vec<u8> {
    std::fs::read(format!("{FROZEN}/{name}")).expect("the frozen file is there")
}
