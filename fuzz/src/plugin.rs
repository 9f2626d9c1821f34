//! A plugin's decoder, claim and encoder, for `tools/fuzz.py --plugin`.
//!
//! `LZAR_FUZZ_PLUGIN` names its file, and `LZAR_FUZZ_SAMPLES` lists files to start from. Without a plugin, `audio` stands in.
//! The input is a spec and a mode, and then a length and a stream, or changes and a file.

use std::sync::LazyLock;
use std::{env, fs};

use lzar::{Claim, FileStart, Hint};
use lzar_base::codec::Registry;
use lzar_codecs::conformance::pair::Pair;

use crate::codecs::{draw_spec, samples, typed_samples};
use crate::inputs::Dice;

const STREAM: u8 = 0;
const FILE: u8 = 1;
/// Of each sample. Longer inputs make for too few runs.
const SAMPLE_LEN: usize = 3000;

static PLUGIN: LazyLock<(Registry, String)> = LazyLock::new(|| {
    let mut registry = lzar::Registry::new();
    let Some(path) = env::var_os("LZAR_FUZZ_PLUGIN") else { return (registry.0, "audio".into()) };
    // A campaign lowers the limits of the sandbox, which a real plugin needs in full.
    registry.set_wasm_fuel(if cfg!(fuzzing) { 1024 } else { 1 }.try_into().expect("it is not 0"));
    registry.load_plugin(path).unwrap_or_else(|error| panic!("{error}"));
    let name = registry.codecs().last().expect("the plugin has been added").name().to_owned();
    (registry.0, name)
});

fn pair(dice: &mut Dice<'_>) -> Pair {
    let (registry, name) = &*PLUGIN;
    let spec = draw_spec(registry, registry.newest(name).expect("it is registered"), dice);
    Pair::new(registry, registry, &spec).unwrap_or_else(|error| panic!("{spec}: {error}"))
}

/// The stream for a file, which must come back from it. `changes` may make its hint wrong.
fn encode(pair: &Pair, file: &[u8], changes: &mut Dice<'_>) -> lzar::Result<Vec<u8>> {
    let file = Box::<[u8]>::from(file);
    let mut note = pair.claim(&FileStart::new(b"file", &file))?.unwrap_or_default().note().to_vec();
    let (mut from, mut offset) = (0, 0);
    match changes.below(6) {
        3 => changes.mutate(&mut note),
        4 => offset = u64::MAX - u64::from(changes.byte()),
        5 => from = changes.below(file.len() + 1),
        _ => {}
    }
    let hint = Hint::new(0..file.len() - from, offset + from as u64, Claim::new(&note));
    pair.round_trip_with(&file[from..], &[hint])
}

pub fn run(input: &[u8]) {
    let mut dice = Dice(input);
    let pair = pair(&mut dice);
    let outcome = if dice.byte() % 2 == STREAM {
        let len = dice.below(1 << 16);
        pair.survives(dice.0, len)
    } else {
        let (mut changes, file) = (Dice(dice.bytes(32)), dice.0);
        encode(&pair, file, &mut changes).and_then(|mut stream| {
            while !changes.0.is_empty() {
                changes.mutate(&mut stream);
            }
            pair.survives(&stream, file.len())
        })
    };
    outcome.unwrap_or_else(|error| panic!("{error}"));
}

pub fn seeds() -> Vec<Vec<u8>> {
    let paths =
        env::var_os("LZAR_FUZZ_SAMPLES").into_iter().flat_map(|list| Vec::from_iter(env::split_paths(&list)));
    let given = paths.map(|path| fs::read(&path).unwrap_or_else(|error| panic!("{path:?}: {error}")));
    let (pair, mut seeds) = (pair(&mut Dice(&[0])), Vec::new());
    for file in given.chain(samples(0)).chain(typed_samples("audio")) {
        let file = &file[..file.len().min(SAMPLE_LEN)];
        seeds.push([&[0, FILE, 0], file].concat());
        // If this fails, the seed above is a finding.
        let stream = encode(&pair, file, &mut Dice(&[])).unwrap_or_default();
        seeds.push([&[0, STREAM], &(file.len() as u16).to_le_bytes(), &stream[..]].concat());
    }
    seeds
}
