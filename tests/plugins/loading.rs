//! Plugins through the library: loading, the ABI in both builds, and the sandbox.

use std::path::Path;
use std::process::Command;

use crate::plugins::support::*;
use lzar::{Error, ErrorKind, Registry, Result};

const DATA: &[u8] = b"aaaaaaaaaaaaaaaa a small block";

fn loaded(paths: &[&Path]) -> Result<Registry> {
    let mut registry = Registry::new();
    paths.iter().try_for_each(|path| registry.load_plugin(path))?;
    Ok(registry)
}

fn load(bytes: impl AsRef<[u8]>) -> Result<Registry> {
    loaded(&[&Scratch::new().write("plugin", bytes)])
}

fn round_trip(registry: &Registry, spec: &str) -> Result<Vec<u8>> {
    let chain = registry.chain(spec)?;
    chain.decode(&chain.encode(DATA)?)
}

fn run(module: Module) -> Result<Vec<u8>> {
    round_trip(&load(module.bytes()).unwrap(), "test.copy")
}

#[track_caller]
fn assert_error(error: Error, kind: ErrorKind, cause: &str) {
    assert!(error.kind() == kind && error.to_string().contains(cause), "not {kind:?}, '{cause}': {error:?}");
}

/// One line for each conformance check that fails.
fn failures(registry: &Registry, name: &str) -> String {
    let mut lines = String::new();
    let verdict = registry.check_codec(name, |title, outcome| {
        lines.extend(outcome.err().map(|error| format!("{title}: {error}\n")));
    });
    assert_eq!(verdict.is_ok(), lines.is_empty(), "{verdict:?}");
    lines
}

#[test]
fn plugins_of_both_kinds_conform_and_chain() {
    let scratch = Scratch::new();
    let files = [scratch.compile("rle.so", &rle_source()), scratch.write("copy.wasm", SOUND.bytes())];
    let registry = loaded(&[&files[0], &files[1]]).unwrap();
    assert_eq!(failures(&registry, "example.rle") + &failures(&registry, "test.copy"), "");
    assert_eq!(round_trip(&registry, "example.rle:min=4+test.copy+zstd").unwrap(), DATA);
    let encoded = registry.chain("example.rle").unwrap().encode(b"xaaaaay").unwrap();
    assert_eq!(encoded.bytes(), b"\x00x\x82a\x00y");
}

#[test]
fn a_misbehaving_module_ends_in_a_clear_error() {
    let recursion = "(call $deep) (i64.const 0)";
    let table = "(loop (drop (table.grow (ref.null func) (i32.const 1000))) (br 0)) (i64.const 0)";
    let fill = "(loop (memory.fill (i32.const 0) (i32.const 0) (i32.const 65536)) (br 0)) (i64.const 0)";
    for (body, limit, cause) in [
        (LOOP, true, "out of fuel, and may be in an endless loop"),
        (fill, true, "out of fuel"),
        (GROW, true, "more memory than its 64 MiB"),
        (table, true, "more memory"),
        ("(i64.const -2)", true, "ran out of memory"),
        (TRAP, false, "it trapped"),
        (recursion, false, "it trapped: call stack exhausted"),
        ("(i64.load (i32.const -8))", false, "it trapped: out of bounds"),
        (OVERRUN, false, "wrote past the end of its output"),
        (
            "(i32.store8 (local.get $work) (i32.const 0)) (i64.const 0)",
            false,
            "past the end of its work area",
        ),
        ("(i64.const 31)", false, "claims 31 bytes in an output of 30"),
        ("(i64.const 0x100000001)", false, "claims 4294967297 bytes"),
        ("(i64.const -77)", false, "failed with code -77"),
    ] {
        let base = Module { extra: "(table 1 funcref) (func $deep (call $deep))", ..SOUND };
        let kind = |otherwise| if limit { ErrorKind::Limit } else { otherwise };
        assert_error(run(Module { encode: body, ..base }).unwrap_err(), kind(ErrorKind::Codec), cause);
        assert_error(run(Module { decode: body, ..base }).unwrap_err(), kind(ErrorKind::Damaged), cause);
    }
    let work = r#"(func (export "lzar_codec_work") (param i32 i64 i32) (result i64) (i64.const -1))"#;
    for (module, kind, cause) in [
        (Module { decode: "(i64.const 29)", ..SOUND }, ErrorKind::Damaged, "decodes to 29 bytes, not 30"),
        (Module { bound: "(i64.const -1)", ..SOUND }, ErrorKind::Codec, "its bound for 30 bytes"),
        (Module { extra: work, ..SOUND }, ErrorKind::Limit, "more memory"),
        (Module { memory: "1 1", ..SOUND }, ErrorKind::Limit, "declares a maximum memory"),
    ] {
        assert_error(run(module).unwrap_err(), kind, cause);
    }
}

#[test]
fn the_multiplier_raises_fuel_and_memory() {
    let spin = "(local $n i32) (loop (br_if 0 (i32.ne (i32.const 8000000)
                    (local.tee $n (i32.add (local.get $n) (i32.const 1))))))";
    for greed in [spin, "(drop (memory.grow (i32.const 1100)))"] {
        let module = Module { decode: &format!("{greed} {COPY}"), ..SOUND };
        assert_eq!(run(module).unwrap_err().advice(), Some(lzar::Advice::WasmFuel(4)));
        let mut registry = Registry::new();
        registry.set_wasm_fuel(4.try_into().unwrap());
        registry.load_plugin(Scratch::new().write("greedy", module.bytes())).unwrap();
        assert_eq!(round_trip(&registry, "test.copy").unwrap(), DATA);
    }
}

#[test]
fn every_call_gets_a_fresh_initialised_instance() {
    let extra = r#"(global $ready (mut i32) (i32.const 0))
                   (func (export "_initialize") (global.set $ready (i32.const 1)))"#;
    let once = format!(
        "(if (i32.or (i32.eqz (global.get $ready)) (i32.load (i32.const 0))) (then (unreachable)))
         (global.set $ready (i32.const 0)) (i32.store (i32.const 0) (i32.const 1)) {COPY}"
    );
    let registry = load(Module { extra, encode: &once, decode: &once, ..SOUND }.bytes()).unwrap();
    for _ in 0..2 {
        assert_eq!(round_trip(&registry, "test.copy").unwrap(), DATA);
    }
}

#[test]
fn a_module_that_is_no_sound_plugin_is_refused_at_loading() {
    let with = |extra| Module { extra, ..SOUND }.bytes();
    let declaring = |declaration| Module { declaration, ..SOUND }.bytes();
    let changed = |old, new| wat::parse_str(edited(&SOUND.text(), old, new)).unwrap();
    let nop_after_end = b"\0asm\x01\0\0\0\x01\x04\x01\x60\0\0\x03\x02\x01\0\x0a\x06\x01\x04\0\x0b\x01\x0b";
    let beyond = "more than the sandbox offers";
    for (bytes, cause) in [
        (b"#!/bin/sh\n".to_vec(), "neither a shared library nor a WebAssembly module"),
        (Vec::new(), "neither a shared library"),
        (SOUND.bytes()[..60].to_vec(), "the module is damaged"),
        ([SOUND.bytes(), vec![0; 4 << 20]].concat(), "larger than 4 MiB"),
        (nop_after_end.to_vec(), "the module is damaged"),
        (wat::parse_str("(module)").unwrap(), "does not export lzar_codec_abi"),
        (Module { abi: 2, ..SOUND }.bytes(), "ABI version 2, and this lzar has 1"),
        (with(r#"(import "env" "read" (func))"#), "it imports env.read"),
        (with("(func $spin (loop (br 0))) (start $spin)"), "out of fuel"),
        (with("(table 1000000 funcref)"), "table"),
        (with("(memory 1)"), beyond),
        (with("(func $tail (return_call $tail))"), beyond),
        (with("(func unreachable i8x16.relaxed_swizzle drop)"), beyond),
        (with("(global i32 (i32.add (i32.const 1) (i32.const 1)))"), beyond),
        (with(r#"(func (export "lzar_codec_check"))"#), "lzar_codec_check is not of the type"),
        (Module { memory: "60000", ..SOUND }.bytes(), "more memory than its 64 MiB"),
        (changed("lzar_codec_encode", "encode"), "does not export lzar_codec_encode"),
        (changed(r#"(export "memory")"#, ""), "does not export memory"),
        (changed("(result i32) (i32.const 16)", "(result i32) (i32.const -1)"), "a string with no end"),
        (declaring(r"name test.\ff"), "not UTF-8"),
        (declaring(r"name zstd\nversion 2"), "reserved for built-in codecs"),
    ] {
        let error = load(bytes).unwrap_err();
        assert!(error.path().is_some_and(|path| path.ends_with(b"/plugin")), "{error:?}");
        assert_error(error, ErrorKind::Invalid, cause);
    }
}

#[test]
fn an_error_keeps_that_of_the_loader_or_the_sandbox_as_its_source() {
    use std::error::Error as _;

    let trapped = run(Module { decode: TRAP, ..SOUND }).unwrap_err();
    for error in [trapped, load(&SOUND.bytes()[..60]).unwrap_err()] {
        assert!(error.source().is_some(), "{error:?}");
    }
    let error = loaded(&[&Scratch::new().compile("a.so", "int unrelated;")]).unwrap_err();
    assert!(error.source().unwrap().is::<libloading::Error>(), "{error:?}");
}

#[test]
fn a_library_that_is_no_sound_plugin_is_refused_at_loading() {
    let (scratch, rle) = (Scratch::new(), rle_source());
    let abi = |body| edited(&rle, "return LZAR_CODEC_ABI;", body);
    let whole = std::fs::read(scratch.compile("whole.so", &rle)).unwrap();
    for (path, cause) in [
        (scratch.compile("a.so", "int unrelated;"), "does not export lzar_codec_abi"),
        (scratch.compile("b.so", &abi("return 2;")), "ABI version 2"),
        (scratch.compile("c.so", &abi("int absent(void); return absent();")), "absent"),
        (scratch.compile("d.so", &edited(&rle, "name example.rle", "name lz4")), "reserved for built-in"),
        (scratch.compile("e.so", &edited(&rle, "lzar_codec_decode", "decode")), "export lzar_codec_decode"),
        (scratch.write("f.so", &whole[..5000]), "cut short"),
        (scratch.write("g.so", &whole[..20]), "cannot load the plugin"),
        (scratch.path("missing.so"), "No such file"),
        (scratch.path(""), "not a regular file"),
    ] {
        assert_error(loaded(&[&path]).unwrap_err(), ErrorKind::Invalid, cause);
    }
}

#[test]
fn two_plugins_of_one_name_clash_but_copies_of_one_do_not() {
    let scratch = Scratch::new();
    let [first, copy] = ["first", "copy"].map(|name| scratch.write(name, SOUND.bytes()));
    let other = scratch.write("other", Module { decode: COPY, ..SOUND }.bytes());
    let registry = loaded(&[&first, &first, &copy]).unwrap();
    assert_eq!(registry.codecs().filter(|codec| codec.name() == "test.copy").count(), 1);
    assert_error(loaded(&[&first, &other]).unwrap_err(), ErrorKind::Invalid, "already loaded");
}

#[test]
fn the_checks_catch_plugins_that_overrun_or_trap() {
    let (scratch, rle) = (Scratch::new(), rle_source());
    let encoder = edited(&rle, "(void)out_cap,", "out[out_cap] = 0,");
    let decoder = edited(&rle, "(void)params, (void)work;", "out[out_len] = 0;");
    let worker = edited(&rle, "(void)params, (void)work;", "((uint8_t *)work)[4000] = 0;");
    let trapping = edited(CHECKED_COPY, "(return (i64.const -1))", TRAP);
    for (path, name, cause) in [
        (scratch.compile("encoder.so", &encoder), "example.rle", "wrote past the end of its output"),
        (scratch.compile("decoder.so", &decoder), "example.rle", "wrote outside its output"),
        (scratch.compile("worker.so", &worker), "example.rle", "past the end of its work area"),
        (scratch.write("trap", Module { decode: &trapping, ..SOUND }.bytes()), "test.copy", "it trapped"),
        (
            scratch.write("wrong", Module { decode: CORRUPT, ..SOUND }.bytes()),
            "test.copy",
            "came back changed",
        ),
    ] {
        let failures = failures(&loaded(&[&path]).unwrap(), name);
        assert!(failures.contains(cause), "{failures}");
    }
}

/// Parameters of each type, a work area and a veto reach a plugin as the header says.
fn the_whole_abi_works(file: &str) {
    let scratch = Scratch::new();
    let path = scratch.compile(file, include_str!("support/whole_abi.c"));
    let registry = loaded(&[&path]).unwrap();
    let encoded = registry.chain("test.whole:add=-2,order=backward,pad=1K").unwrap().encode(b"cde").unwrap();
    assert_eq!(encoded.bytes(), [&b"cba"[..], &[0; 1024]].concat());
    assert_error(registry.chain("test.whole:add=0").unwrap_err(), ErrorKind::Invalid, "would change nothing");
    assert_eq!(failures(&registry, "test.whole"), "");
}

#[test]
fn the_whole_abi_works_natively() {
    the_whole_abi_works("whole.so");
}

#[test]
#[ignore = "needs clang and lld"]
fn the_whole_abi_works_in_the_sandbox() {
    the_whole_abi_works("whole.wasm");
}

#[test]
#[ignore = "needs clang and lld"]
fn the_two_builds_of_rle_decode_each_other_and_a_mismatch_is_caught() {
    let (scratch, rle) = (Scratch::new(), rle_source());
    let [native, wasm] = ["rle.so", "rle.wasm"].map(|name| scratch.compile(name, &rle));
    assert_eq!(failures(&loaded(&[&native, &wasm]).unwrap(), "example.rle"), "");
    let other = edited(&rle, "MAX_RUN = 130, RUN_BIAS = 125", "MAX_RUN = 129, RUN_BIAS = 126");
    let failures =
        failures(&loaded(&[&native, &scratch.compile("other.wasm", &other)]).unwrap(), "example.rle");
    assert!(failures.starts_with("each build decodes the other"), "{failures}");
}

#[test]
#[ignore = "needs clang and lld"]
fn an_overflow_that_only_a_full_block_reaches_is_found() {
    let source =
        include_str!("../../docs/plugins.md").split("```").find_map(|part| part.strip_prefix("c\n")).unwrap();
    // Each build agrees with itself, but in WebAssembly the product wraps from 4 MiB on.
    let source = source.replace("(i < step ? 0 :", "((i << 10 >> 10) < step ? 0 :");
    let scratch = Scratch::new();
    let [native, wasm] = ["diff.so", "diff.wasm"].map(|name| scratch.compile(name, &source));
    let failures = failures(&loaded(&[&native, &wasm]).unwrap(), "acme.diff");
    assert!(
        failures.starts_with("each build decodes the other") && failures.contains("full-size"),
        "{failures}"
    );
}

#[test]
#[ignore = "needs clang and lld"]
fn the_plugin_in_the_guide_conforms() {
    let source = include_str!("../../docs/plugins.md").split("```").find_map(|part| part.strip_prefix("c\n"));
    let scratch = Scratch::new();
    let [native, wasm] = ["diff.so", "diff.wasm"].map(|name| scratch.compile(name, source.unwrap()));
    assert_eq!(failures(&loaded(&[&native, &wasm]).unwrap(), "acme.diff"), "");
}

#[test]
#[ignore = "needs rustc"]
fn the_rust_plugin_in_the_guide_conforms_and_a_panic_is_found() {
    let source = include_str!("../../docs/plugins.md")
        .split("```")
        .find_map(|part| part.strip_prefix("rust\n"))
        .unwrap();
    let folder = tempfile::tempdir().unwrap();
    let rustc = |name: &str, kind: &str, file: &Path| {
        let mut rustc = Command::new(Path::new(env!("CARGO")).with_file_name("rustc"));
        rustc.args(["--edition=2024", "-O", "--crate-name", name, "--crate-type", kind]);
        rustc.arg("-L").arg(folder.path()).arg("--out-dir").arg(folder.path());
        build(rustc.args((kind == "cdylib").then_some("--extern=lzar_plugin")).arg(file));
    };
    rustc("lzar_plugin", "rlib", &Path::new(REPOSITORY).join("plugin/src/lib.rs"));
    let check = |name: &str, source: &str| {
        std::fs::write(folder.path().join("lib.rs"), format!("#![forbid(unsafe_code)]\n{source}")).unwrap();
        rustc(name, "cdylib", &folder.path().join("lib.rs"));
        failures(&loaded(&[&folder.path().join(format!("lib{name}.so"))]).unwrap(), "acme.diff")
    };
    assert_eq!(check("sound", source), "");
    let careless = check("careless", &edited(source, "input.len() != output.len()", "false"));
    assert!(careless.starts_with("garbage input") && careless.contains("misbehaved"), "{careless}");
}

#[test]
#[ignore = "builds the brotli crate"]
fn the_brotli_example_conforms() {
    let registry = loaded(&[&build_example("brotli")]).unwrap();
    assert_eq!(failures(&registry, "example.brotli"), "");
    let source = rle_source();
    let size = |spec| registry.chain(spec).unwrap().encode(source.as_bytes()).unwrap().bytes().len();
    assert!(size("example.brotli:quality=11") < size("example.brotli:quality=0"));
}
