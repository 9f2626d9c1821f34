//! Every built-in codec passes the checks, and each check catches the fault that it is for.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use lzar_base::codec::{Codec, CodecInfo, Param, Params, expect_len};

use super::specs::draw_spec;
use super::*;
use crate::conformance;

/// One line for each check that fails.
fn failures(registry: &Registry, name: &str) -> Vec<String> {
    let mut failures = Vec::new();
    let verdict = conformance::check_with(registry, name, &[], 64 << 10, |title, outcome| {
        failures.extend(outcome.err().map(|error| format!("{title}: {error}")));
    });
    assert_eq!(verdict.is_ok(), failures.is_empty(), "{verdict:?}");
    failures
}

#[test]
fn every_builtin_codec_conforms() {
    let registry = crate::registry();
    let failed: Vec<_> = std::thread::scope(|scope| {
        let runs: Vec<_> = registry.codecs().map(|c| scope.spawn(|| failures(&registry, c.name()))).collect();
        runs.into_iter().flat_map(|run| run.join().unwrap()).collect()
    });
    assert!(failed.is_empty(), "{}", failed.join("\n"));
}

#[test]
fn the_survey_varies_every_builtin_parameter() {
    let registry = crate::registry();
    for info in registry.codecs() {
        let chains: Vec<_> =
            specs::survey(&registry, info).iter().map(|s| registry.chain(s).unwrap()).collect();
        for param in info.params() {
            let seen: Vec<_> = chains.iter().map(|c| c.stages()[0].params.ints(param.name())).collect();
            let name = format!("{}:{}", info.name(), param.name());
            assert!(seen.iter().any(|values| *values != seen[0]), "{name} never changes");
            assert!(param.most_values() == 1 || seen.iter().any(|v| v.len() > 1), "{name} is never a list");
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    None,
    AtOneValue,
    DecodesByTuning,
    Remembers,
    StopsShort,
    Panics,
    WrongKind,
}

/// Stores its input after one spare byte, with one fault.
struct Faulty(Fault, AtomicU8);

impl Codec for Faulty {
    fn info(&self) -> CodecInfo {
        CodecInfo::new("test.faulty", 1, "")
            .param(Param::int("a", 0..=1000, "5", "").list(4))
            .param(Param::int("b", 0..=1000, "5", "").list(4))
            .param(Param::int("effort", 0..=9, "0", "").tuning())
    }

    fn check(&self, params: &Params) -> Result<()> {
        expect_len(params.ints("a").len(), params.ints("b").len())
    }

    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        output.push(if self.0 == Fault::Remembers { self.1.fetch_add(1, Ordering::Relaxed) } else { 0 });
        let key = match self.0 {
            Fault::AtOneValue => u8::from(params.int("b") == 1000),
            Fault::DecodesByTuning => params.int("effort") as u8,
            _ => 0,
        };
        output.extend(input.iter().map(|byte| byte ^ key));
        Ok(())
    }

    fn decode(&self, params: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        match (self.0, expect_len(input.len(), output.len() + 1)) {
            (Fault::StopsShort, _) | (_, Ok(())) => {}
            (Fault::Panics, Err(error)) => panic!("{error}"),
            (Fault::WrongKind, Err(error)) => return Err(error.with_kind(ErrorKind::Io)),
            (_, Err(error)) => return Err(error),
        }
        let key = params.int("effort") as u8;
        output.iter_mut().zip(input.iter().skip(1)).for_each(|(out, byte)| *out = byte ^ key);
        Ok(())
    }
}

fn with(fault: Fault) -> Registry {
    let mut registry = crate::registry();
    registry.register(Arc::new(Faulty(fault, AtomicU8::new(0)))).unwrap();
    registry
}

#[test]
fn each_fault_is_caught_by_its_check() {
    assert_eq!(failures(&with(Fault::None), "test.faulty"), [""; 0]);
    for (fault, start, end) in [
        (Fault::AtOneValue, "round trips: test.faulty:", "byte 0 came back changed"),
        (Fault::DecodesByTuning, "round trips: test.faulty:", "byte 0 came back changed"),
        (Fault::Remembers, "same input, same bytes", "gave different bytes"),
        (Fault::StopsShort, "garbage input", "without filling its output"),
        (Fault::StopsShort, "damaged streams", "without filling its output"),
        (Fault::Panics, "damaged streams", "the codec panicked"),
        (Fault::WrongKind, "garbage input", "not refused as damaged: the data decodes to 0 bytes, not 1"),
    ] {
        let failures = failures(&with(fault), "test.faulty");
        assert!(failures.iter().any(|f| f.starts_with(start) && f.ends_with(end)), "{failures:?}");
    }
}

#[test]
fn drawn_specs_are_accepted_and_reach_full_lists() {
    let registry = with(Fault::None);
    let info = registry.newest("test.faulty").unwrap();
    assert_eq!(draw_spec(&registry, info, &mut || 0), "test.faulty");
    let mut numbers = Numbers::new(1);
    let lengths = (0..50).map(|_| {
        let chain = registry.chain(&draw_spec(&registry, info, &mut || numbers.next_u64())).unwrap();
        chain.stages()[0].params.ints("a").len()
    });
    assert_eq!(lengths.max(), Some(4));
}
