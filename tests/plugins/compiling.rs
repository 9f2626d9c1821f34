//! Modules that are made to be slow to compile. Each is refused before the compiler starts.

use lzar::{Advice, Registry};

use crate::plugins::support::shapes::SHAPES;
use crate::plugins::support::*;

fn load(module: Module) -> lzar::Result<Registry> {
    let mut registry = Registry::new();
    registry.load_plugin(Scratch::new().write("plugin", module.bytes())).map(|()| registry)
}

#[test]
fn each_shape_runs_when_it_is_small_and_is_refused_before_it_fills_a_module() {
    for (name, too_large, shape) in SHAPES {
        let module = |size| {
            let (body, extra) = shape(size);
            load(Module { decode: &format!("{body} {COPY}"), extra: &extra, ..SOUND })
        };
        let chain = module(3).unwrap().chain("test.copy").unwrap();
        let outcome = chain.decode(&chain.encode(&[0; 200]).unwrap());
        assert!(
            outcome.as_ref().err().is_none_or(|error| !error.to_string().contains("compile")),
            "{name}: {outcome:?}"
        );
        let error = module(too_large).expect_err(name);
        assert!(error.to_string().contains("would take too long to compile"), "{name}: {error}");
        assert_eq!(error.advice(), Some(Advice::WasmFuel(4)));
    }
}

#[test]
fn code_that_no_call_reaches_costs_nothing_and_the_multiplier_allows_more() {
    let (_, too_large, shape) = SHAPES.into_iter().find(|(name, ..)| *name == "merges").unwrap();
    let body = shape(too_large).0;
    let extra =
        format!("(func (param i32) (param $in i32) (param i32) (param $out i32) (param i32 i32) {body})");
    let chain = load(Module { extra: &extra, ..SOUND }).unwrap().chain("test.copy").unwrap();
    assert_eq!(chain.decode(&chain.encode(b"abc").unwrap()).unwrap(), b"abc");

    let scratch = Scratch::new();
    scratch.write("slow", Module { decode: &format!("{body} {COPY}"), ..SHRINKING }.bytes());
    scratch.write("in", content());
    let create = "create a.lzar in --plugin slow --codec test.copy";
    scratch.lzar(create).expect(2, "too long to compile; if you trust it, allow more with --wasm-fuel 4");
    scratch
        .lzar(&format!("{create} --wasm-fuel 1000"))
        .expect(0, "a reader with the default limits could not");
    scratch.lzar("verify a.lzar").expect(0, "");
}
