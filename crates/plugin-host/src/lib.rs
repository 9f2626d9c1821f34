//! Codecs loaded from shared libraries and WebAssembly modules, as `spec/PLUGINS.md` describes.

mod abi;
mod claims;
mod declaration;
mod elf;
mod native;
#[cfg(feature = "sandbox")]
mod sandbox;

use std::env;
use std::fs::{self, File};
use std::io::{self, Read};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar_base::codec::{Codec, Registry};
use lzar_base::{Error, ErrorKind, Result, sys};

#[cfg(feature = "sandbox")]
use sandbox::load as load_module;

/// The first bytes of a WebAssembly module.
const WASM_MAGIC: &[u8] = b"\0asm";
/// The largest WebAssembly module that is loaded or embedded.
const MAX_MODULE: usize = 4 << 20;

/// Where a module comes from.
#[derive(Clone, Copy, PartialEq)]
enum Provider {
    /// The user loaded it. It serves many archives, so it is run again even after it has run out of fuel.
    Plugin,
    /// One archive carries it, and it need only decode.
    Archive,
}

#[cfg(not(feature = "sandbox"))]
fn load_module(_: Arc<[u8]>, _: Provider, _: NonZeroU32) -> Result<abi::Plugin> {
    Err(Error::unsupported("WebAssembly needs a build of lzar with the feature 'sandbox'"))
}

pub fn load_plugin(registry: &mut Registry, path: &Path) -> Result<()> {
    load_file(registry, path).map_err(|error| blame(error.context("cannot load the plugin"), path))
}

pub fn load_installed_plugins(registry: &mut Registry, mut on_error: impl FnMut(Error)) {
    for dir in lzar_base::folders::plugin_dirs() {
        match plugin_files(&dir) {
            Ok(files) => files.iter().filter_map(|f| load_plugin(registry, f).err()).for_each(&mut on_error),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => on_error(blame(Error::from(error).context("cannot look for plugins"), &dir)),
        }
    }
}

/// The codec in a module that an archive carries. It need not be able to encode.
pub fn load_embedded(module: Arc<[u8]>, fuel: NonZeroU32) -> Result<Arc<dyn Codec>> {
    let plugin = load_module(module, Provider::Archive, fuel);
    Ok(Arc::new(plugin.map_err(|error| error.with_kind(ErrorKind::Invalid))?))
}

fn load_file(registry: &mut Registry, path: &Path) -> Result<()> {
    // An absolute path is one that the dynamic loader will not search for.
    let path = fs::canonicalize(path)?;
    if !fs::metadata(&path)?.is_file() {
        return Err(Error::invalid("it is not a regular file"));
    }
    let mut file = File::open(&path)?;
    let mut start = Vec::new();
    file.by_ref().take(MAX_MODULE as u64 + 1).read_to_end(&mut start)?;
    let is_native = sys::LIBRARY_MAGIC.iter().any(|magic| start.starts_with(magic));
    if !is_native && !start.starts_with(WASM_MAGIC) {
        return Err(Error::invalid("it is neither a shared library nor a WebAssembly module"));
    }
    let digest = blake3::Hasher::new().update(&start).update_reader(&file)?.finalize();
    registry.settle();
    if registry.plugin_digests.contains(&digest) {
        return Ok(());
    }
    let plugin = if is_native {
        elf::check_whole(&start, file.metadata()?.len())?;
        native::load(&path)?
    } else {
        load_module(start.into(), Provider::Plugin, registry.wasm_fuel)?
    };
    registry.register(Arc::new(plugin))?;
    registry.plugin_digests.push(digest);
    Ok(())
}

fn blame(error: Error, path: &Path) -> Error {
    error.with_kind(ErrorKind::Invalid).at(sys::bytes(path))
}

fn plugin_files(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = fs::read_dir(dir)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| {
        file.extension().is_some_and(|end| end == env::consts::DLL_EXTENSION || end == "wasm")
    });
    files.sort();
    Ok(files)
}

#[cfg(all(test, feature = "sandbox"))]
mod tests {
    use super::*;

    #[test]
    fn an_embedded_module_stands_alone_and_need_only_decode() {
        let text = r#"(module (memory (export "memory") 1) (data (i32.const 8) "name t.zeros\nversion 2")
            (func (export "lzar_codec_abi") (result i32) (i32.const 1))
            (func (export "lzar_codec_describe") (result i32) (i32.const 8))
            (func (export "lzar_codec_decode") (param i32 i32 i32 i32 i32 i32) (result i64)
                (i64.extend_i32_u (local.get 4))))"#;
        let mut registry = lzar_codecs::registry();
        registry.sandbox = Some(load_embedded);
        registry.wasm_fuel = NonZeroU32::new(3).unwrap();
        let embedded = registry.embedded(wat::parse_str(text).unwrap().into()).unwrap();
        assert_eq!(embedded.codecs().map(|codec| codec.name()).collect::<Vec<_>>(), ["t.zeros"]);
        let (chain, mut output) = (embedded.chain("t.zeros").unwrap(), [7; 5]);
        chain.decode_into(b"", &[5], &mut output, &Default::default()).unwrap();
        assert_eq!(output, [0; 5]);
        assert_eq!(chain.decode_memory(&[5]), 3 * ((64 << 20) + 8 * 5));
        let error = registry.embedded(Arc::from(sys::LIBRARY_MAGIC[0])).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
    }

    #[test]
    fn only_an_embedded_module_is_not_run_again_once_it_is_out_of_fuel() {
        // It loops on one byte of input, and refuses three.
        let text = r#"(module (memory (export "memory") 1) (data (i32.const 8) "name t.spin\nversion 1")
            (func (export "lzar_codec_abi") (result i32) (i32.const 1))
            (func (export "lzar_codec_describe") (result i32) (i32.const 8))
            (func (export "lzar_codec_bound") (param i32 i64) (result i64) (i64.const 0))
            (func (export "lzar_codec_encode") (export "lzar_codec_decode")
                (param i32 i32 i32 i32 i32 i32) (result i64)
                (loop (memory.fill (i32.const 0) (i32.const 0) (i32.const 65536))
                    (br_if 0 (i32.eq (local.get 2) (i32.const 1))))
                (i64.extend_i32_s (i32.sub (i32.const 0) (local.get 2)))))"#;
        let module: Arc<[u8]> = wat::parse_str(text).unwrap().into();
        let outcomes = |registry: Registry| {
            let chain = registry.chain("t.spin").unwrap();
            [3, 0, 1, 0].map(|len| {
                chain.decode_into(&[0; 3][..len], &[0], &mut [], &Default::default()).err().map(|e| e.kind())
            })
        };
        let (damaged, limit) = (Some(ErrorKind::Damaged), Some(ErrorKind::Limit));
        let mut registry = lzar_codecs::registry();
        registry.sandbox = Some(load_embedded);
        assert_eq!(outcomes(registry.embedded(module.clone()).unwrap()), [damaged, None, limit, limit]);
        let plugin = load_module(module, Provider::Plugin, NonZeroU32::MIN).unwrap();
        registry.register(Arc::new(plugin)).unwrap();
        assert_eq!(outcomes(registry), [damaged, None, limit, None]);
    }
}
