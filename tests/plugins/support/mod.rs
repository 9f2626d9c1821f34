//! Builds plugins, sound and hostile, and runs `lzar` where no other plugin is installed.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod shapes;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

pub const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

/// In WebAssembly text: copies the input to the output, and returns its length.
pub const COPY: &str = "(memory.copy (local.get $out) (local.get $in) (local.get $in_len))
                        (i64.extend_i32_u (local.get $in_len))";
/// Like [`COPY`], if the lengths agree.
pub const CHECKED_COPY: &str =
    "(if (i32.ne (local.get $in_len) (local.get $out_len)) (then (return (i64.const -1))))
     (memory.copy (local.get $out) (local.get $in) (local.get $in_len))
     (i64.extend_i32_u (local.get $in_len))";
pub const LOOP: &str = "(loop (br 0)) (i64.const 0)";
pub const GROW: &str = "(loop (drop (memory.grow (i32.const 64))) (br 0)) (i64.const 0)";
pub const TRAP: &str = "(unreachable)";
pub const OVERRUN: &str = "(i32.store8 (i32.add (local.get $out) (local.get $out_len)) (i32.const 0))
                           (i64.extend_i32_u (local.get $out_len))";
/// Reports success, with the first byte changed.
pub const CORRUPT: &str = "(memory.copy (local.get $out) (local.get $in) (local.get $in_len))
    (if (local.get $in_len)
        (then (i32.store8 (local.get $out) (i32.xor (i32.load8_u (local.get $in)) (i32.const 1)))))
    (i64.extend_i32_u (local.get $in_len))";

/// The parts of a module in WebAssembly text. By default it is `test.copy`, which stores its input.
#[derive(Clone, Copy)]
pub struct Module<'a> {
    pub abi: u32,
    pub declaration: &'a str,
    pub memory: &'a str,
    pub bound: &'a str,
    pub encode: &'a str,
    pub decode: &'a str,
    pub extra: &'a str,
}

pub const SOUND: Module = Module {
    abi: 1,
    declaration: r"name test.copy\nversion 1",
    memory: "1",
    bound: "(local.get $len)",
    encode: COPY,
    decode: CHECKED_COPY,
    extra: "",
};

pub fn content() -> Vec<u8> {
    (0..4000).map(|i| (i / 40) as u8).collect()
}

/// `test.copy`, changed to leave out the zeros at the start of [`content`], because a block that
/// does not shrink could be stored without its codec.
pub const SHRINKING: Module = Module {
    encode: "(memory.copy (local.get $out) (i32.add (local.get $in) (i32.const 40)) (i32.const 3960))
             (i64.const 3960)",
    decode: "(memory.fill (local.get $out) (i32.const 0) (i32.const 40))
             (memory.copy (i32.add (local.get $out) (i32.const 40)) (local.get $in) (i32.const 3960))
             (i64.const 4000)",
    ..SOUND
};

impl Module<'_> {
    pub fn text(self) -> String {
        let Self { abi, declaration, memory, bound, encode, decode, extra } = self;
        let buffers = "(param $params i32) (param $in i32) (param $in_len i32) (param $out i32)
                       (param $out_len i32) (param $work i32) (result i64)";
        format!(
            r#"(module {extra}
                (memory (export "memory") {memory})
                (data (i32.const 16) "{declaration}\00")
                (func (export "lzar_codec_abi") (result i32) (i32.const {abi}))
                (func (export "lzar_codec_describe") (result i32) (i32.const 16))
                (func (export "lzar_codec_bound") (param i32) (param $len i64) (result i64) {bound})
                (func (export "lzar_codec_encode") {buffers} {encode})
                (func (export "lzar_codec_decode") {buffers} {decode}))"#
        )
    }

    pub fn bytes(self) -> Vec<u8> {
        wat::parse_str(self.text()).unwrap()
    }
}

/// A temporary directory that is also `lzar`'s working directory and home.
pub struct Scratch(TempDir);

/// How a run of `lzar` ended.
#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Asserts the exit code, and that the messages hold `cause`.
    #[track_caller]
    pub fn expect(self, code: i32, cause: &str) -> Self {
        assert!(self.code == Some(code) && self.stderr.contains(cause), "not {code}, '{cause}': {self:#?}");
        self
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
        path
    }

    /// Compiles C as the guide says to: for WebAssembly if `name` ends in `.wasm`.
    pub fn compile(&self, name: &str, source: &str) -> PathBuf {
        let (compiler, flags) = match name.ends_with(".wasm") {
            true => ("clang", "--target=wasm32 -O2 -nostdlib -Wl,--no-entry -Ispec"),
            false => ("cc", "-shared -fPIC -Ispec"),
        };
        let mut command = Command::new(compiler);
        command.args(flags.split(' ')).arg(self.write(&format!("{name}.c"), source));
        build(command.arg("-o").arg(self.path(name)));
        self.path(name)
    }

    /// Runs `lzar` with the words of `line`.
    pub fn lzar(&self, line: &str) -> Outcome {
        self.lzar_with(&[], line)
    }

    pub fn lzar_with(&self, variables: &[(&str, &str)], line: &str) -> Outcome {
        self.run_with(variables, Command::new(env!("CARGO_BIN_EXE_lzar")).args(line.split_whitespace()))
    }

    pub fn run(&self, command: &mut Command) -> Outcome {
        self.run_with(&[], command)
    }

    fn run_with(&self, variables: &[(&str, &str)], command: &mut Command) -> Outcome {
        command.env_remove("LZAR_PLUGIN_PATH").env_remove("XDG_DATA_HOME").env("HOME", self.0.path());
        let output = command.envs(variables.iter().copied()).current_dir(self.0.path()).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|b| String::from_utf8_lossy(&b).into_owned());
        Outcome { code: output.status.code(), stdout, stderr }
    }
}

/// Runs a compiler at the top of the repository.
pub fn build(command: &mut Command) {
    let output = command.current_dir(REPOSITORY).output().unwrap_or_else(|e| panic!("{command:?}: {e}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// Builds one of the examples in Rust, and gives the path of its library.
pub fn build_example(name: &str) -> PathBuf {
    let folder = Path::new(REPOSITORY).join("examples/plugins").join(name);
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--release", "--locked", "--manifest-path"]).arg(folder.join("Cargo.toml"));
    build(cargo.arg("--target-dir").arg(folder.join("target")));
    folder.join(format!("target/release/liblzar_{name}.so"))
}

pub fn rle_source() -> String {
    fs::read_to_string(Path::new(REPOSITORY).join("examples/plugins/rle.c")).unwrap()
}

/// `text` with its one `old` changed to `new`.
#[track_caller]
pub fn edited(text: &str, old: &str, new: &str) -> String {
    assert_eq!(text.matches(old).count(), 1, "{old}");
    text.replace(old, new)
}
