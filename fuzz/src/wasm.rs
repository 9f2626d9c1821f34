//! The WebAssembly host: any module is refused or held to its allowance, and no call leaves a trace.

use lzar::ErrorKind;
use lzar_base::codec::Registry;

use crate::codecs::{Decoder, draw_spec};
use crate::inputs::Dice;
use crate::{Corpus, REGISTRY};

/// Copies the input to the output, and returns its length.
pub(crate) const COPY: &str = "(memory.copy (local.get 3) (local.get 1) (local.get 2))
    (i64.extend_i32_u (local.get 2))";

/// Bytes that are no module stay out of the corpus, or it would fill with tests of the validator.
pub fn run(input: &[u8]) -> Corpus {
    let mut dice = Dice(input);
    let (mut choices, len, stream) = (Dice(dice.bytes(16)), dice.below(64), dice.bytes(64));
    match REGISTRY.emptied().embedded(dice.0.into()) {
        Ok(registry) => exercise(&registry, &mut choices, stream, len),
        Err(error) => {
            assert_eq!(error.kind(), ErrorKind::Invalid, "{error}");
            assert!(!error.to_string().contains(char::is_control), "{error:?}");
            // wasmtime must take whatever the survey has passed.
            assert!(!error.to_string().starts_with("the sandbox cannot compile"), "{error}");
            if error.to_string().starts_with("the module is damaged") {
                return Corpus::Reject;
            }
        }
    }
    Corpus::Keep
}

fn exercise(registry: &Registry, choices: &mut Dice<'_>, stream: &[u8], len: usize) {
    let info = registry.codecs().next().expect("the module is a codec");
    // The module may object to any parameters, its own defaults included.
    let Ok(chain) = registry.chain(&draw_spec(registry, info, choices)) else { return };
    let Ok(decoder) = Decoder::new(registry, &chain) else { return };
    for len in [len, stream.len() + 1] {
        let decode = |junk| decoder.decode_over(stream, len, junk).map_err(|error| error.kind());
        let first = decode(0xa5);
        assert!(matches!(first, Ok(_) | Err(ErrorKind::Damaged | ErrorKind::Limit)), "{first:?}");
        assert_eq!(decode(0x3c), first, "a call depends on an earlier one, or on what its buffer held");
    }
    if let Ok(encoded) = chain.encode(stream) {
        assert!(encoded.bytes().len() <= 16 * stream.len() + (1 << 20), "the output is over any bound");
    }
}

/// A module for `fuzz.copy`, with more lines of declaration, a body for its decoder, and more items.
pub(crate) fn module(declared: &str, decode: &str, items: &str) -> Vec<u8> {
    let text = format!(
        r#"(module (memory (export "memory") 1) (data (i32.const 8) "name fuzz.copy\nversion 1\n{declared}")
            (func (export "lzar_codec_abi") (result i32) (i32.const 1))
            (func (export "lzar_codec_describe") (result i32) (i32.const 8))
            (func $decode (export "lzar_codec_decode") (param i32 i32 i32 i32 i32 i32) (result i64) {decode})
            {items})"#
    );
    wat::parse_str(text).expect("the text is a module")
}

pub fn seeds() -> Vec<Vec<u8>> {
    let params = r"summary s\nparam n int -1..9 3 h\nparam w size 1K..1M 4K\ntuning e choice x|y x h";
    let whole_abi = r#"(export "lzar_codec_encode" (func $decode))
        (func (export "lzar_codec_bound") (param i32 i64) (result i64) (local.get 1))
        (func (export "lzar_codec_work") (param i32 i64 i32) (result i64) (i64.const 70000))
        (func (export "lzar_codec_check") (param i32) (result i32)
            (select (i32.const 8) (i32.const 0) (i64.eq (i64.load (local.get 0)) (i64.const 9))))
        (func (export "_initialize") (i32.store (i32.const 4) (i32.const 1)))"#;
    let counts_calls = "(global.set 0 (i32.add (global.get 0) (i32.const 1)))
        (i32.store8 (local.get 3) (global.get 0)) (i64.extend_i32_u (local.get 4))";
    let modules = [
        module("", COPY, ""),
        module(params, COPY, whole_abi),
        module("", counts_calls, "(global (mut i32) (i32.const 0))"),
        module("", "(v128.store (local.get 3) (f32x4.sqrt (v128.load (local.get 1)))) (i64.const 4)", ""),
        module("", "(i64.extend_i32_u (ref.is_null (table.get (local.get 2))))", "(table 9 externref)"),
        module("", "(loop (br_if 0 (local.get 2))) (i64.const -1)", ""),
        module("", "(drop (memory.grow (local.get 2))) (i64.const 4)", ""),
        module("", "(drop (table.grow (ref.null func) (local.get 2))) (i64.const 4)", "(table 1 funcref)"),
        module(
            "",
            "(call_indirect (i32.const 0)) (i64.const 4)",
            "(table funcref (elem $f)) (func $f (call $f))",
        ),
        module(
            "",
            "(f32.store (local.get 3) (f32.sqrt (f32.load (local.get 1)))) (i64.const 4)",
            "(start $s) (func $s)",
        ),
    ];
    modules.iter().map(|module| [&[4, 3, 3, 1, 5, 4, 4][..], b"data", module].concat()).collect()
}
