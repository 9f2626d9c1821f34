//! Archives made with plugin codecs: carrying the decoder, lacking it, and not trusting it.

use std::fs;

use crate::plugins::support::*;

/// A scratch directory with `in/file`.
fn with_input() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/file", content());
    scratch
}

/// Extracts `a.lzar` with `options`, and compares.
#[track_caller]
fn assert_extracts(scratch: &Scratch, options: &str) {
    scratch.lzar(&format!("verify a.lzar {options}")).expect(0, "");
    scratch.lzar(&format!("extract a.lzar -C out {options}")).expect(0, "");
    assert_eq!(fs::read(scratch.path("out/in/file")).unwrap(), content());
    fs::remove_dir_all(scratch.path("out")).unwrap();
}

/// Extracting `a.lzar` with `options` fails so, and leaves no file of any name.
#[track_caller]
fn assert_refused(scratch: &Scratch, options: &str, code: i32, cause: &str) {
    scratch.lzar(&format!("extract a.lzar -C out {options}")).expect(code, cause);
    let left = walkdir::WalkDir::new(scratch.path("out")).into_iter().flatten();
    let files: Vec<_> = left.filter(|entry| !entry.file_type().is_dir()).collect();
    assert!(files.is_empty(), "{files:?}");
}

/// Each way for a module to go wrong: its body, the exit code when it decodes, and the message.
const HOSTILE: [(&str, i32, &str); 5] = [
    (LOOP, 4, "out of fuel"),
    (GROW, 4, "more memory"),
    (TRAP, 3, "trapped"),
    (OVERRUN, 3, "past the end of its output"),
    ("(i64.extend_i32_u (local.get $out_len))", 3, ""),
];

#[test]
#[ignore = "needs clang and lld"]
fn rle_travels_as_webassembly_and_either_build_reads_a_native_archive() {
    let scratch = with_input();
    for name in ["rle.wasm", "rle.so"] {
        scratch.compile(name, &rle_source());
    }
    for plugins in ["--plugin rle.wasm", "--plugin rle.so --plugin rle.wasm"] {
        let created = scratch.lzar(&format!("create a.lzar in --force --codec example.rle {plugins}"));
        assert!(!created.expect(0, "").stderr.contains("plugin"));
        assert_extracts(&scratch, "");
        assert_refused(&scratch, "--no-embedded", 4, "example.rle");
    }
    scratch.lzar("create a.lzar in --force --codec example.rle --plugin rle.so").expect(0, "");
    assert_refused(&scratch, "", 4, "example.rle");
    assert_extracts(&scratch, "--plugin rle.so");
    assert_extracts(&scratch, "--plugin rle.wasm");
}

#[test]
fn an_archive_without_its_decoder_says_what_is_missing() {
    let scratch = with_input();
    scratch.compile("rle.so", &rle_source());
    scratch.lzar("create a.lzar in --codec example.rle --plugin rle.so").expect(0, "example.rle");
    assert_refused(&scratch, "", 4, "example.rle");
    assert_refused(&scratch, "", 4, ".local/share/lzar/plugins");
    scratch.lzar("verify a.lzar").expect(4, "example.rle");
    assert!(scratch.lzar("list a.lzar").expect(0, "").stdout.contains("in/file"));
    assert!(scratch.lzar("info a.lzar").expect(0, "").stdout.contains("example.rle"));
    assert_extracts(&scratch, "--plugin rle.so");
    scratch.compile(".local/share/lzar/plugins/rle.so", &rle_source());
    assert_extracts(&scratch, "");
}

#[test]
fn a_module_is_embedded_and_used_unless_either_end_declines() {
    let scratch = with_input();
    scratch.write("sound", SHRINKING.bytes());
    scratch.lzar("create a.lzar in --codec test.copy --plugin sound").expect(0, "");
    assert_extracts(&scratch, "");
    assert_refused(&scratch, "--no-embedded", 4, "test.copy");
    assert_extracts(&scratch, "--no-embedded --plugin sound");
    scratch.lzar("create a.lzar in --codec test.copy --plugin sound --no-embed --force").expect(0, "");
    assert_refused(&scratch, "", 4, "test.copy");
}

/// The archive carries a sound decoder, which stands in once the loaded one has failed.
#[test]
fn a_hostile_decoder_puts_no_byte_on_disk() {
    let scratch = with_input();
    scratch.write("sound", SHRINKING.bytes());
    scratch.lzar("create a.lzar in --codec test.copy --plugin sound").expect(0, "");
    for (decode, code, cause) in HOSTILE {
        scratch.write("hostile", Module { decode, ..SHRINKING }.bytes());
        assert_refused(&scratch, "--plugin hostile --no-embedded", code, cause);
        scratch.lzar("verify a.lzar --plugin hostile").expect(0, "plugin 'test.copy' failed");
        assert_extracts(&scratch, "--plugin hostile");
    }
}

#[test]
fn a_hostile_encoder_or_decoder_fails_create_and_leaves_no_archive() {
    let scratch = with_input();
    let corrupting = format!("{} (i32.store8 (local.get $out) (i32.const 99))", SHRINKING.encode);
    let mut modules = vec![(Module { encode: &corrupting, ..SHRINKING }, "test.copy")];
    for (body, code, cause) in HOSTILE {
        // A decoder that only needs too much gives way to a built-in codec.
        modules.extend((code == 3).then_some((Module { decode: body, ..SHRINKING }, cause)));
        modules.extend((!cause.is_empty()).then_some((Module { encode: body, ..SHRINKING }, cause)));
    }
    modules.push((Module { extra: r#"(import "env" "read" (func))"#, ..SOUND }, "imports env.read"));
    modules.push((Module { abi: 2, ..SOUND }, "ABI version 2"));
    modules.push((Module { declaration: r"name zstd\nversion 1", ..SOUND }, "reserved"));
    for (module, cause) in modules {
        scratch.write("hostile", module.bytes());
        let outcome = scratch.lzar("create a.lzar in --codec test.copy --plugin hostile");
        assert!(matches!(outcome.code, Some(1 | 2 | 4)) && outcome.stderr.contains(cause), "{outcome:#?}");
        assert_eq!(fs::read_dir(scratch.path("")).unwrap().count(), 2, "{outcome:#?}");
    }
}

#[test]
fn create_tries_the_decoder_that_it_embeds_not_the_native_one() {
    let scratch = with_input();
    scratch.compile("rle.so", &rle_source());
    let declaration = r"name example.rle\nversion 1\ntuning min int 3..130 3";
    scratch.write("rle.wasm", Module { declaration, decode: TRAP, ..SOUND }.bytes());
    scratch
        .lzar("create a.lzar in --codec example.rle --plugin rle.so --plugin rle.wasm")
        .expect(1, "trapped");
    assert!(!scratch.path("a.lzar").exists());
}
