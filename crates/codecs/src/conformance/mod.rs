//! The checks that any codec must pass, built in or not.

pub mod inputs;
pub mod specs;
#[cfg(test)]
mod tests;
pub mod typed;

use std::error::Error as _;
use std::panic::{AssertUnwindSafe, catch_unwind};

use inputs::{Input, Numbers};
use lzar_base::codec::{CodecContext, ContractViolation, FileStart, Origin, Registry, Stage};
use lzar_base::{Error, ErrorKind, Result};

/// Bytes on each side of a decoder's output that it must leave alone.
const MARGIN: usize = 256;
/// One spec in this many is also tested on an input long enough to fill a 16-bit dictionary.
const LARGE_EVERY: usize = 6;
/// The block size that `--codec` writes by default. Sums and products of lengths pass 32 bits here.
const FULL_BLOCK: usize = 16 << 20;

pub fn check_codec(registry: &Registry, name: &str, report: impl FnMut(&str, Result<()>)) -> Result<()> {
    check_with(registry, name, FULL_BLOCK, report)
}

/// Like `check_codec`. `full` is the length of the one large block, on which only the default spec is tested.
fn check_with(
    registry: &Registry,
    name: &str,
    full: usize,
    mut report: impl FnMut(&str, Result<()>),
) -> Result<()> {
    let info = registry.newest(name)?;
    let sandboxed = registry.only_wasm();
    let two_builds = info.origin() != Origin::Wasm && registry.module(name, info.version()).is_some();
    let specs = specs::survey(registry, info);
    let mut failures = 0;
    let mut run = |title: &str, build: &str, specs: &[String], check: &dyn Fn(&str, usize) -> Result<()>| {
        let each = |(i, spec): (usize, &String)| {
            let outcome = catch_unwind(AssertUnwindSafe(|| check(spec, i)));
            outcome.unwrap_or_else(|_| Err(fault("the codec panicked"))).map_err(|e| e.context(spec))
        };
        let outcome = specs.iter().enumerate().try_for_each(each);
        failures += usize::from(outcome.is_err());
        report(&format!("{title}{build}"), outcome);
    };
    let builds = [(registry, " (native)"), (&sandboxed, " (wasm)")];
    for &(registry, build) in if two_builds { &builds[..] } else { &builds[..1] } {
        let build = if two_builds { build } else { "" };
        run("round trips", build, &specs, &|spec, i| round_trips(registry, spec, &samples(i, full)));
        run("same input, same bytes", build, &specs, &|spec, i| repeats(registry, spec, i));
        run("garbage input", build, &specs, &|spec, i| survives_garbage(registry, spec, i));
        run("damaged streams", build, &specs, &|spec, i| survives_damage(registry, spec, i));
    }
    if two_builds {
        run("each build decodes the other", "", &specs, &|spec, i| {
            builds_agree([registry, &sandboxed], spec, &samples(i, full))
        });
    }
    match failures {
        0 => Ok(()),
        _ => Err(fault(format!("{name} failed {failures} of the checks"))),
    }
}

fn fault(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Codec, message)
}

/// A spec's encoder, and the decoder that a reader would make from its block header.
struct Pair {
    encoder: Stage,
    decoder: Stage,
}

impl Pair {
    fn new(writer: &Registry, reader: &Registry, spec: &str) -> Result<Self> {
        let encoder = writer.chain(spec)?.stages()[0].clone();
        Ok(Self { decoder: reader.stage(&encoder.header())?, encoder })
    }

    /// Those of the typed files that the codec claims.
    fn claimed(&self, seed: usize) -> Vec<Input> {
        let is_claimed = |file: &typed::File| {
            self.encoder.codec.claim(&FileStart::new(file.name.as_bytes(), &file.bytes)).is_some()
        };
        let files = typed::files(&mut Numbers::new(seed), 64).into_iter().filter(is_claimed);
        files.map(|file| Input { kind: file.name, bytes: file.bytes }).collect()
    }

    fn encode(&self, input: &[u8]) -> Result<Vec<u8>> {
        let mut stream = Vec::new();
        self.encoder.codec.encode_with(&self.encoder.params, input, &mut stream, &CodecContext::default())?;
        Ok(stream)
    }

    /// Decodes into a buffer full of `junk`. The outer error is a fault of the codec; the inner one is its refusal.
    fn decode(&self, stream: &[u8], len: usize, junk: u8) -> Result<Result<Vec<u8>>> {
        let mut buffer = vec![junk; len + 2 * MARGIN];
        let Stage { codec, params } = &self.decoder;
        let outcome =
            codec.decode_with(params, stream, &mut buffer[MARGIN..][..len], &CodecContext::default());
        if buffer[..MARGIN].iter().chain(&buffer[MARGIN + len..]).any(|&byte| byte != junk) {
            return Err(fault("the decoder wrote outside its output"));
        }
        Ok(outcome.map(|()| buffer[MARGIN..][..len].to_vec()))
    }

    /// Gives the stream, if it decodes to `input`.
    fn round_trip(&self, input: &[u8]) -> Result<Vec<u8>> {
        let stream = self.encode(input)?;
        match self.decode(&stream, input.len(), 0xa5)??.iter().zip(input).position(|(a, b)| a != b) {
            Some(at) => Err(fault(format!("byte {at} came back changed"))),
            None => Ok(stream),
        }
    }

    /// Checks that decoding either fails as `Damaged`, or gives an output that does not depend on the buffer's old
    /// bytes.
    fn survives(&self, stream: &[u8], len: usize) -> Result<()> {
        let outcome = self.decode(stream, len, 0xa5).and_then(|first| match first {
            Err(error) if error.source().is_some_and(|it| it.is::<ContractViolation>()) => Err(error),
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(()),
            Err(error) => Err(error.context("not refused as damaged")),
            Ok(first) if self.decode(stream, len, 0x3c)?.is_ok_and(|second| second == first) => Ok(()),
            Ok(_) => Err(fault("the decoder reported success without filling its output")),
        });
        let start = &stream[..stream.len().min(16)];
        outcome.map_err(|e| e.context(format_args!("decoding {} bytes {start:02x?} to {len}", stream.len())))
    }
}

/// The inputs for spec number `seed` of the survey. Number 0, the default spec, also gets a block of `full` bytes.
fn samples(seed: usize, full: usize) -> Vec<Input> {
    let mut numbers = Numbers::new(seed);
    let mut inputs = inputs::small(&mut numbers);
    let len = if seed.is_multiple_of(LARGE_EVERY) { 320 << 10 } else { 24 << 10 };
    inputs.push(Input { kind: "dictionary-filling", bytes: inputs::mixed(&mut numbers, len) });
    inputs.extend((seed == 0).then(|| Input { kind: "full-size", bytes: inputs::mixed(&mut numbers, full) }));
    inputs
}

fn each_input(inputs: &[Input], check: impl Fn(&[u8]) -> Result<()>) -> Result<()> {
    inputs.iter().try_for_each(|Input { kind, bytes }| {
        check(bytes).map_err(|error| error.context(format_args!("{kind} input of length {}", bytes.len())))
    })
}

fn round_trips(registry: &Registry, spec: &str, inputs: &[Input]) -> Result<()> {
    let pair = Pair::new(registry, registry, spec)?;
    each_input(inputs, |bytes| pair.round_trip(bytes).map(drop))?;
    each_input(&pair.claimed(spec.len()), |bytes| pair.round_trip(bytes).map(drop))
}

/// Each build decodes the other's stream, and both write the same one.
fn builds_agree([native, wasm]: [&Registry; 2], spec: &str, inputs: &[Input]) -> Result<()> {
    let (there, back) = (Pair::new(native, wasm, spec)?, Pair::new(wasm, native, spec)?);
    each_input(inputs, |bytes| match there.round_trip(bytes)? == back.round_trip(bytes)? {
        true => Ok(()),
        false => Err(fault("the two builds write different bytes")),
    })
}

/// The stream depends neither on earlier calls nor on calls that run at the same time.
fn repeats(registry: &Registry, spec: &str, seed: usize) -> Result<()> {
    let pair = Pair::new(registry, registry, spec)?;
    let mut numbers = Numbers::new(seed);
    let (input, other) = (inputs::mixed(&mut numbers, 4000), inputs::mixed(&mut numbers, 3000));
    let first = pair.encode(&input)?;
    let again = || pair.encode(&other).and_then(|_| pair.encode(&input));
    let (here, there) = std::thread::scope(|scope| {
        let there = scope.spawn(again);
        (again(), there.join().unwrap_or_else(|_| Err(fault("the codec panicked"))))
    });
    if here? != first || there? != first {
        return Err(fault("encoding one input twice gave different bytes"));
    }
    Ok(())
}

fn survives_garbage(registry: &Registry, spec: &str, seed: usize) -> Result<()> {
    let pair = Pair::new(registry, registry, spec)?;
    let mut numbers = Numbers::new(seed);
    for Input { bytes, .. } in inputs::small(&mut numbers) {
        for len in [0, bytes.len(), numbers.below(8 * bytes.len() + 64)] {
            pair.survives(&bytes, len)?;
        }
    }
    Ok(())
}

fn survives_damage(registry: &Registry, spec: &str, seed: usize) -> Result<()> {
    let pair = Pair::new(registry, registry, spec)?;
    let mut numbers = Numbers::new(seed);
    for len in [40, 1500] {
        let stream = pair.encode(&inputs::mixed(&mut numbers, len))?;
        for wrong_len in [0, len - 1, len + 1, 3 * len] {
            pair.survives(&stream, wrong_len)?;
        }
        for _ in 0..12 {
            pair.survives(&inputs::mutated(&mut numbers, &stream), len)?;
        }
    }
    Ok(())
}
