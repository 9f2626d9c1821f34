//! What the sandbox promises to a module: its features, its stack and its fuel, under limits of the system too.

use std::fs;
use std::process::Command;

use lzar::{Encoded, Registry, Result};

use crate::plugins::support::*;

/// What a module's decoder makes of `input`, in `len` bytes.
fn decode(extra: &str, body: &str, input: &[u8], len: usize) -> Result<Vec<u8>> {
    let (decode, mut registry) =
        (&format!("{body} (i64.extend_i32_u (local.get $out_len))"), Registry::new());
    registry.load_plugin(Scratch::new().write("plugin", Module { extra, decode, ..SOUND }.bytes()))?;
    registry.chain("test.copy")?.decode(&Encoded { bytes: input.to_vec(), lengths: vec![len] })
}

#[test]
fn vectors_work_and_every_nan_is_canonical() {
    let body = "(v128.store (local.get $out) (f32x4.sqrt (v128.load (local.get $in))))
                (f32.store offset=16 (local.get $out) (f32.add (f32.load offset=8 (local.get $in)) (f32.const 1)))";
    let bytes = |bits: &[u32]| Vec::from_iter(bits.iter().flat_map(|bits| bits.to_le_bytes()));
    let (input, nan) = ([4f32.to_bits(), (-1f32).to_bits(), 0xffc1_2345, 0], 0x7fc0_0000);
    assert_eq!(decode("", body, &bytes(&input), 20).unwrap(), bytes(&[2f32.to_bits(), nan, nan, 0, nan]));
}

#[test]
fn external_references_are_null() {
    let extra = "(table $t 2 externref) (global $g (mut externref) (ref.null extern))
                 (func $pass (param externref) (result externref) (local.get 0))";
    let body = "(table.set $t (i32.const 1) (call $pass (global.get $g)))
                (i32.store8 (local.get $out) (ref.is_null (table.get $t (i32.const 1))))";
    assert_eq!(decode(extra, body, b"", 1).unwrap(), [1]);
}

/// 4,096 calls that hold 4 MiB of locals between them, on a thread that has far less.
#[test]
fn the_promised_stack_is_there() {
    let each = |text: fn(usize) -> String| String::from_iter((1..128).map(text));
    let extra = format!(
        "(func $deep (param i32) (local {}) {}
            (if (local.get 0) (then (call $deep (i32.sub (local.get 0) (i32.const 1))))) {})",
        "i64 ".repeat(127),
        each(|at| format!("(local.set {at} (i64.load offset={} (i32.const 64)))", 8 * at)),
        each(|at| format!("(i64.store offset={} (i32.const 64) (local.get {at}))", 8 * at)),
    );
    let thread = std::thread::Builder::new().stack_size(256 << 10);
    let outcome = thread.spawn(move || decode(&extra, "(call $deep (i32.const 4094))", b"", 0));
    outcome.unwrap().join().unwrap().unwrap();
}

#[test]
fn a_unit_of_fuel_is_an_instruction_or_sixteen_bytes() {
    // Counting takes 7 instructions, and the fill 4 and its bytes.
    let fill = "(memory.fill (i32.const 64) (i32.const 0) (i32.const 1615))";
    for (work, units) in [("", 7), (fill, 111)] {
        let spend = |percent: u64| {
            let turns = (1 << 25) / units * percent / 100;
            let count =
                format!("(i32.ne (i32.const {turns}) (local.tee $n (i32.add (local.get $n) (i32.const 1))))");
            decode("", &format!("(local $n i32) (loop {work} (br_if 0 {count}))"), b"", 0)
        };
        spend(99).unwrap();
        assert!(spend(101).unwrap_err().to_string().contains("out of fuel"));
    }
}

/// The compiled code then checks each access by itself.
#[test]
fn a_limit_on_the_address_space_changes_nothing() {
    let scratch = Scratch::new();
    scratch.write("in", content());
    let limited = |line: &str| {
        let mut shell = Command::new("sh");
        shell.args([
            "-c",
            &format!(r#"ulimit -v 700000; exec "$0" --threads 2 {line}"#),
            env!("CARGO_BIN_EXE_lzar"),
        ]);
        scratch.run(&mut shell)
    };
    scratch.write("sound", SHRINKING.bytes());
    limited("create a.lzar in --plugin sound --codec test.copy").expect(0, "");
    limited("extract a.lzar -C out").expect(0, "");
    assert_eq!(fs::read(scratch.path("out/in")).unwrap(), content());
    for (decode, code, cause) in [
        ("(i64.load (i32.const -8))", 3, "out of bounds"),
        ("(i64.load offset=9000000 (i32.const 0))", 3, "out of bounds"),
        ("(call $deep) (i64.const 0)", 3, "call stack exhausted"),
        (GROW, 4, "more memory than its 64 MiB"),
        (LOOP, 4, "out of fuel"),
    ] {
        scratch.write("hostile", Module { decode, extra: "(func $deep (call $deep))", ..SHRINKING }.bytes());
        limited("verify a.lzar --no-embedded --plugin hostile").expect(code, cause);
    }
}

const FAULTS: [(&str, &str); 3] = [
    ("(i64.load (i32.const -8))", "out of bounds"),
    ("(i64.div_u (i64.const 1) (i64.load (i32.const 512)))", "divide by zero"),
    (TRAP, "unreachable"),
];

/// A program inherits the blocked signals of the one that starts it.
#[test]
fn blocked_signals_do_not_turn_a_trap_into_a_crash() {
    let scratch = Scratch::new();
    scratch.write("in", content());
    scratch.write("sound", SHRINKING.bytes());
    scratch.lzar("create a.lzar in --plugin sound --codec test.copy").expect(0, "");
    for (decode, cause) in FAULTS {
        scratch.write("hostile", Module { decode, ..SHRINKING }.bytes());
        let mut env = Command::new("env");
        env.args(["--block-signal", env!("CARGO_BIN_EXE_lzar")]);
        scratch.run(env.args("verify a.lzar --no-embedded --plugin hostile".split(' '))).expect(3, cause);
    }
}

/// Each has a handler for faults.
#[test]
fn a_module_traps_and_a_mapped_file_shrinks_in_one_process() {
    use lzar_store::{MappedFile, ReadAt};

    for (body, cause) in FAULTS {
        let file = tempfile::tempfile().unwrap();
        file.set_len(5 << 20).unwrap();
        let mapped = MappedFile::new(file, 5 << 20, true);
        assert!(decode("", &format!("(drop {body})"), b"", 0).unwrap_err().to_string().contains(cause));
        mapped.file().set_len(10_000).unwrap();
        assert_eq!(mapped.read_at(&mut vec![0; 3 << 20], 0).unwrap(), 10_000);
    }
}

#[test]
fn a_writer_with_more_fuel_keeps_only_what_any_reader_can_decode() {
    let scratch = Scratch::new();
    scratch.write("in", content());
    let spin = "(local $n i32) (loop (br_if 0 (i32.ne (i32.const 8000000)
                    (local.tee $n (i32.add (local.get $n) (i32.const 1))))))";
    for greed in [spin, "(drop (memory.grow (i32.const 1100)))"] {
        for (is_in_the_decoder, options) in [(true, ""), (true, "--no-embed"), (false, "")] {
            let [encode, decode] = [SHRINKING.encode, SHRINKING.decode].map(|body| format!("{greed} {body}"));
            let module = match is_in_the_decoder {
                true => Module { decode: &decode, ..SHRINKING },
                false => Module { encode: &encode, ..SHRINKING },
            };
            scratch.write("greedy", module.bytes());
            let line =
                format!("create a.lzar in --force --plugin greedy --codec test.copy --wasm-fuel 8 {options}");
            let warned =
                scratch.lzar(&line).expect(0, "").stderr.contains("a built-in codec takes the place");
            let is_used = scratch.lzar("info a.lzar").stdout.contains("test.copy");
            assert_eq!((warned, is_used), (is_in_the_decoder, !is_in_the_decoder));
            scratch.lzar("verify a.lzar").expect(0, "");
        }
    }
}
