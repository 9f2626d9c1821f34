//! Times the compiler on the slowest modules that the sandbox accepts. Linux only.
//!
//! `cargo bench --bench compiling [WORD...]` takes each shape of code whose name has one of the words, in one function and
//! in many. `cargo bench --bench compiling FILE` times the decoder of a module.

#[path = "../tests/plugins/support/shapes.rs"]
mod shapes;

use std::error::Error;
use std::num::NonZeroU32;
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{env, fs};

use shapes::{SHAPES, Shape};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// A codec whose decoder calls `count` functions, each with the shape at this size.
fn module(shape: Shape, size: usize, count: usize) -> Result<Vec<u8>> {
    let (body, fields) = shape(size);
    let (buffers, zeros) = (
        "(param i32) (param $in i32) (param i32) (param $out i32) (param i32 i32)",
        "(i32.const 0)".repeat(6),
    );
    let functions = String::from_iter((0..count).map(|at| format!("(func $part{at} {buffers} {body})")));
    let calls = String::from_iter((0..count).map(|at| format!("(call $part{at} {zeros})")));
    Ok(wat::parse_str(format!(
        r#"(module {fields} {functions} (memory (export "memory") 1) (data (i32.const 16) "name a.b\nversion 1")
            (func (export "lzar_codec_abi") (result i32) (i32.const 1))
            (func (export "lzar_codec_describe") (result i32) (i32.const 16))
            (func (export "lzar_codec_bound") (param i32 i64) (result i64) (i64.const 0))
            (func (export "lzar_codec_encode") {buffers} (result i64) (i64.const 0))
            (func (export "lzar_codec_decode") {buffers} (result i64) {calls} (i64.const 0)))"#
    ))?)
}

/// Leaves in `file` the module for the largest number below `refused` that is accepted, to within a twentieth.
fn largest(file: &Path, mut refused: usize, module: impl Fn(usize) -> Result<Vec<u8>>) -> Result<usize> {
    let mut accepted = 1;
    while refused - accepted > 1 + accepted / 20 {
        let number = accepted.midpoint(refused);
        fs::write(file, module(number)?)?;
        // Loading a plugin estimates its decoder, and does not compile it.
        *if lzar::Registry::new().load_plugin(file).is_ok() { &mut accepted } else { &mut refused } = number;
    }
    fs::write(file, module(accepted)?)?;
    Ok(accepted)
}

fn time(file: &Path) -> Result {
    let (bytes, start) = (fs::read(file)?, Instant::now());
    let kilobytes = bytes.len() / 1000;
    lzar_plugin_host::load_embedded(bytes.into(), NonZeroU32::MIN)?;
    let (seconds, status) = (start.elapsed().as_secs_f64(), fs::read_to_string("/proc/self/status")?);
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no peak memory")?;
    println!("{kilobytes:5} KB: {seconds:.2} s, {}", peak.trim());
    Ok(())
}

fn main() -> Result {
    let words = Vec::from_iter(env::args().skip(1).filter(|word| word != "--bench"));
    if let Some(file) = words.first().map(Path::new).filter(|path| path.is_file()) {
        return time(file);
    }
    let file = tempfile::NamedTempFile::new()?.into_temp_path();
    // A process of its own has a peak memory of its own.
    let run = |title: String| -> Result {
        let output = Command::new(env::current_exe()?).arg(&file).output()?;
        print!("{title:44} {}", String::from_utf8([output.stdout, output.stderr].concat())?);
        Ok(())
    };
    for (name, too_large, shape) in SHAPES {
        if words.is_empty() || words.iter().any(|word| name.contains(word)) {
            let size = largest(&file, too_large, |size| module(shape, size, 1))?;
            run(format!("{name}, {size}"))?;
            let size = size.div_ceil(8);
            let count = largest(&file, 512, |count| module(shape, size, count))?;
            run(format!("{name}, {count} × {size}"))?;
        }
    }
    Ok(())
}
