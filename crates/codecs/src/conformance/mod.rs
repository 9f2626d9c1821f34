//! The checks that any codec must pass, built in or not.

pub mod inputs;
pub mod pair;
mod samples;
pub mod specs;
#[cfg(test)]
mod tests;
pub mod typed;

use std::panic::{AssertUnwindSafe, catch_unwind};

use inputs::{Input, Numbers};
use lzar_base::codec::{FileStart, Origin, Registry};
use lzar_base::{Error, ErrorKind, Result};
use pair::Pair;
use samples::Sample;

/// The files that a user gives are tried with this many specs.
const SAMPLED_SPECS: usize = 4;
/// One spec in this many is also tested on an input long enough to fill a 16-bit dictionary.
const LARGE_EVERY: usize = 6;
/// The block size that `--codec` writes by default. Sums and products of lengths pass 32 bits here.
const FULL_BLOCK: usize = 16 << 20;

pub fn check_codec(
    registry: &Registry,
    name: &str,
    files: &[Sample<'_>],
    report: impl FnMut(&str, Result<()>),
) -> Result<()> {
    check_with(registry, name, files, FULL_BLOCK, report)
}

/// Like `check_codec`. `full` is the length of the one large block, on which only the default spec is tested.
fn check_with(
    registry: &Registry,
    name: &str,
    files: &[Sample<'_>],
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
        run("round trips", build, &specs, &|spec, i| round_trips(registry, spec, &blocks(i, full)));
        run("same input, same bytes", build, &specs, &|spec, i| repeats(registry, spec, i));
        run("garbage input", build, &specs, &|spec, i| survives_garbage(registry, spec, i));
        run("damaged streams", build, &specs, &|spec, i| survives_damage(registry, spec, i));
        run("claims", build, &specs[..specs.len().min(1)], &|spec, _| claims(registry, spec));
        for (title, check) in samples::CHECKS.into_iter().filter(|_| !files.is_empty()) {
            run(title, build, &specs[..specs.len().min(SAMPLED_SPECS)], &|spec, i| {
                let twin =
                    (build == " (native)").then(|| Pair::new(&sandboxed, &sandboxed, spec)).transpose()?;
                samples::run(check, &Pair::new(registry, registry, spec)?, twin.as_ref(), files, i)
            });
        }
    }
    if two_builds {
        run("each build decodes the other", "", &specs, &|spec, i| {
            builds_agree([registry, &sandboxed], spec, &blocks(i, full))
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

/// The inputs for spec number `seed` of the survey. Number 0, the default spec, also gets a block of `full` bytes.
fn blocks(seed: usize, full: usize) -> Vec<Input> {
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

/// A claim is made for every file, of any kind and name.
fn claims(registry: &Registry, spec: &str) -> Result<()> {
    let (pair, mut numbers) = (Pair::new(registry, registry, spec)?, Numbers::new(0));
    let mut inputs = inputs::small(&mut numbers);
    inputs.push(Input { kind: "long", bytes: inputs::mixed(&mut numbers, FileStart::LEN) });
    inputs.extend(
        typed::files(&mut numbers, 64).into_iter().map(|file| Input { kind: file.name, bytes: file.bytes }),
    );
    each_input(&inputs, |bytes| {
        let names = [&b"a"[..], b"a/b.", b"\xff.\xfe", &[b'.'; 5000]];
        names.into_iter().try_for_each(|name| pair.claim(&FileStart::new(name, bytes)).map(drop))
    })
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
    let first = pair.encode(&input, &[])?;
    let again = || pair.encode(&other, &[]).and_then(|_| pair.encode(&input, &[]));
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
        let stream = pair.encode(&inputs::mixed(&mut numbers, len), &[])?;
        for wrong_len in [0, len - 1, len + 1, 3 * len] {
            pair.survives(&stream, wrong_len)?;
        }
        for _ in 0..12 {
            pair.survives(&inputs::mutated(&mut numbers, &stream), len)?;
        }
    }
    Ok(())
}
