//! The set of codecs that a program can use.

use std::num::NonZeroU32;
use std::path::Path;
use std::sync::Arc;

use lzar_codecs::conformance;

use crate::{Chain, Codec, CodecInfo, Error, Result};

/// The codecs that can be named in a spec or met in an archive. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Registry(#[doc(hidden)] pub lzar_base::codec::Registry);

impl Default for Registry {
    fn default() -> Self {
        Self::new()
    }
}

impl Registry {
    /// A registry of the built-in codecs.
    pub fn new() -> Self {
        let mut registry = lzar_codecs::registry();
        registry.sandbox = Some(lzar_plugin_host::load_embedded);
        Self(registry)
    }

    /// Adds a codec. One name and version may have both a native and a WebAssembly build: the
    /// native one runs, and the other is embedded in archives.
    pub fn register(&mut self, codec: Arc<dyn Codec>) -> Result<()> {
        self.0.register(codec)
    }

    /// Every registered codec, in order of registration.
    pub fn codecs(&self) -> impl Iterator<Item = &CodecInfo> {
        self.0.codecs()
    }

    /// Parses a spec: `name[:key=value,...]`, chained with `+` in encoding order.
    ///
    /// A name means its highest registered version.
    pub fn chain(&self, spec: &str) -> Result<Chain> {
        self.0.chain(spec)
    }

    /// Runs the conformance checks on each loaded build of the codec `name`, across its parameters.
    ///
    /// `report` gets the title and the outcome of each check as it ends. The inputs are the same on
    /// every run. Fails if there is no such codec, or if any check failed.
    ///
    /// ```
    /// lzar::Registry::new().check_codec("lz4", |title, outcome| println!("{title}: {outcome:?}"))?;
    /// # Ok::<(), lzar::Error>(())
    /// ```
    pub fn check_codec(&self, name: &str, report: impl FnMut(&str, Result<()>)) -> Result<()> {
        self.check_codec_on(name, &[], report)
    }

    /// Like [`check_codec`](Self::check_codec), and also tries the codec on `samples` of the files that it is meant
    /// for. Each is a name and a content, of which the first 16 MiB count. They are tried whole, cut and damaged, and
    /// with right and wrong hints.
    pub fn check_codec_on(
        &self,
        name: &str,
        samples: &[(&[u8], &[u8])],
        report: impl FnMut(&str, Result<()>),
    ) -> Result<()> {
        conformance::check_codec(&self.0, name, samples, report)
    }

    /// Loads the codec in a shared library or a WebAssembly module; the content tells which it is.
    ///
    /// A shared library runs with all the rights of this process and stays loaded until it ends.
    /// Loading a file again, or a copy of it, does nothing.
    pub fn load_plugin(&mut self, path: impl AsRef<Path>) -> Result<()> {
        lzar_plugin_host::load_plugin(&mut self.0, path.as_ref())
    }

    /// Loads every `.wasm` file and every shared library (`.so`, `.dylib` or `.dll`, depending on the system) from
    /// the absolute directories in `LZAR_PLUGIN_PATH`, and then from `lzar/plugins` under `XDG_DATA_HOME` or
    /// `~/.local/share`. Each directory is loaded in order of name.
    ///
    /// A plugin that fails to load is left out, and its error goes to `on_error`.
    pub fn load_installed_plugins(&mut self, on_error: impl FnMut(Error)) {
        lzar_plugin_host::load_installed_plugins(&mut self.0, on_error)
    }

    /// Like [`load_installed_plugins`](Self::load_installed_plugins), but waits until a plugin is first asked for.
    /// Reading an archive that uses none then costs nothing.
    pub fn load_installed_plugins_on_demand(&mut self, on_error: impl FnMut(Error) + Send + 'static) {
        self.0.defer(|registry| lzar_plugin_host::load_installed_plugins(registry, on_error))
    }

    /// Multiplies the fuel and the memory that a WebAssembly codec may spend on a block, and the work of compiling it.
    /// A writer still keeps only the blocks that a reader can decode without it.
    ///
    /// It applies to plugins loaded after this call, and to the decoders that archives carry.
    pub fn set_wasm_fuel(&mut self, multiplier: NonZeroU32) {
        self.0.wasm_fuel = multiplier;
    }
}
