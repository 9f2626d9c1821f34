//! The set of codecs that a program can use.

use std::num::NonZeroU32;
use std::sync::Arc;

use super::chain::{Chain, MAX_STAGES, StageHeader};
use super::param::is_word;
use super::{Chooser, Claim, Codec, CodecInfo, FileStart, Origin, Params, Stage};
use crate::text::suggest;
use crate::{Advice, Error, ErrorKind, Result};

const MAX_NAME: usize = 64;
const MAX_PARAMS: usize = 32;

/// What other tools call their methods, and what to use here.
const OTHER_NAMES: [(&[&str], &str); 5] = [
    (&["xz", "7z", "lzma2", "lzip"], "did you mean 'lzma'?"),
    (&["bzip2", "bz2", "bzip3"], "did you mean 'bwt2'?"),
    (&["none", "copy", "stored"], "did you mean 'store'?"),
    (&["ppmd", "paq", "zpaq"], "did you mean 'cm'?"),
    (&["gzip", "gz", "zip", "deflate", "zlib"], "use 'zstd'"),
];

/// Makes a codec of a WebAssembly module that an archive carries, given the multiplier for its fuel.
type LoadModule = fn(Arc<[u8]>, NonZeroU32) -> Result<Arc<dyn Codec>>;

type Registered = (Arc<CodecInfo>, Arc<dyn Codec>);

/// The codecs that can be named in a spec or met in an archive. Cloning is cheap.
#[derive(Clone)]
pub struct Registry {
    codecs: Vec<Registered>,
    pub chooser: &'static dyn Chooser,
    pub sandbox: Option<LoadModule>,
    /// The digest of each plugin file that has been loaded.
    pub plugin_digests: Vec<blake3::Hash>,
    pub wasm_fuel: NonZeroU32,
}

impl std::fmt::Debug for Registry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.codecs().map(CodecInfo::name)).finish()
    }
}

impl Registry {
    /// A registry without codecs.
    pub fn new(chooser: &'static dyn Chooser) -> Self {
        Self {
            codecs: Vec::new(),
            chooser,
            sandbox: None,
            plugin_digests: Vec::new(),
            wasm_fuel: NonZeroU32::MIN,
        }
    }

    pub fn register(&mut self, codec: Arc<dyn Codec>) -> Result<()> {
        let info = codec.info();
        self.admit(&info).map_err(|error| error.context(format_args!("codec '{}'", info.name)))?;
        self.codecs.push((Arc::new(info), codec));
        Ok(())
    }

    fn admit(&self, info: &CodecInfo) -> Result<()> {
        if info.name.len() > MAX_NAME || !info.name.split('.').all(is_word) {
            return Err(Error::invalid(format!("a name is at most {MAX_NAME} of a-z, 0-9, _, - and dots")));
        }
        if info.origin != Origin::Builtin && !info.name.contains('.') {
            return Err(Error::invalid("names without a dot are reserved for built-in codecs"));
        }
        if info.params.len() > MAX_PARAMS {
            return Err(Error::invalid(format!("it declares more than {MAX_PARAMS} parameters")));
        }
        for (i, param) in info.params.iter().enumerate() {
            param.check_declaration()?;
            if info.params[..i].iter().any(|earlier| earlier.name() == param.name()) {
                return Err(Error::invalid(format!("it declares '{}' twice", param.name())));
            }
        }
        for other in self.codecs().filter(|other| other.name == info.name && other.version == info.version) {
            if other.origin == info.origin {
                return Err(Error::invalid(format!(
                    "version {} of that name is already loaded",
                    info.version
                )));
            }
            let shape = |p: &super::Param| (p.name().to_owned(), p.range(), p.is_tuning());
            if !other.params.iter().map(shape).eq(info.params.iter().map(shape)) {
                return Err(Error::invalid("its native and WebAssembly builds declare different parameters"));
            }
        }
        Ok(())
    }

    pub fn codecs(&self) -> impl Iterator<Item = &CodecInfo> {
        self.codecs.iter().map(|(info, _)| &**info)
    }

    /// The first codec that claims a file, with its position. Built-in ones are asked last.
    pub fn claim(&self, file: &FileStart<'_>) -> Option<(usize, &CodecInfo, Claim)> {
        let those = |are_builtin| {
            let all = self.codecs.iter().enumerate();
            all.filter(move |(_, (info, _))| (info.origin == Origin::Builtin) == are_builtin)
        };
        // A spec means a name's newest version, which could not read the notes of another.
        let is_newest = |info: &CodecInfo| {
            self.codecs().all(|other| other.name != info.name || other.version <= info.version)
        };
        let claim = |(at, (info, codec)): (usize, &Registered)| {
            Some((at, codec.claim(file).filter(|_| is_newest(info))?))
        };
        those(false).chain(those(true)).find_map(claim).map(|(at, claim)| (at, &*self.codecs[at].0, claim))
    }

    pub fn chain(&self, spec: &str) -> Result<Chain> {
        if spec.split('+').count() > MAX_STAGES {
            return Err(Error::invalid(format!("a chain has at most {MAX_STAGES} codecs")));
        }
        let stage = |text: &str| {
            let (name, params) = text.split_once(':').unwrap_or((text, ""));
            let name = name.trim();
            if name.is_empty() {
                return Err(Error::invalid("a codec's name is missing from the spec"));
            }
            let (info, codec) = self.find_newest(name)?;
            let params = Params::parse(info, params).and_then(|params| codec.check(&params).map(|()| params));
            let params = params.map_err(|error| error.with_kind(ErrorKind::Invalid).context(name))?;
            Ok(Stage { codec: codec.clone(), params })
        };
        Ok(Chain::new(spec.split('+').map(stage).collect::<Result<_>>()?))
    }

    /// The decoder for one stage of a block. Its parameters are checked like typed ones.
    pub fn stage(&self, header: &StageHeader) -> Result<Stage> {
        let StageHeader { name, version, .. } = header;
        let Some((info, codec)) = self.find(name, *version) else {
            let other = self.newest(name).map(|other| format!(", though version {} is", other.version));
            let other = other.unwrap_or_default();
            let message = format!("codec '{name}' (bitstream version {version}) is not available{other}");
            return Err(Error::new(ErrorKind::MissingCodec, message));
        };
        let params = Params::parse_stored(info, &header.params).and_then(|p| codec.check(&p).map(|()| p));
        let params = params.map_err(|error| {
            error
                .with_kind(ErrorKind::Unsupported)
                .context(format_args!("cannot use the parameters of {name}"))
        })?;
        Ok(Stage { codec: codec.clone(), params })
    }

    /// The WebAssembly build of a codec, if one is loaded.
    pub fn module(&self, name: &str, version: u32) -> Option<&Arc<[u8]>> {
        let mut builds = self.codecs().filter(|info| info.name == name && info.version == version);
        builds.find_map(|info| info.module.as_ref())
    }

    /// A registry of the WebAssembly builds alone.
    pub fn only_wasm(&self) -> Self {
        let codecs = self.codecs.iter().filter(|(info, _)| info.origin == Origin::Wasm).cloned().collect();
        Self { codecs, ..self.emptied() }
    }

    /// A registry with these settings and no codec.
    pub fn emptied(&self) -> Self {
        Self { codecs: Vec::new(), plugin_digests: Vec::new(), ..*self }
    }

    /// A registry of just the codec in `module`, which need not be able to encode.
    pub fn embedded(&self, module: Arc<[u8]>) -> Result<Self> {
        let load = self.sandbox.ok_or_else(|| Error::unsupported("there is no sandbox to run it in"))?;
        let mut registry = self.emptied();
        registry.register(load(module, self.wasm_fuel)?)?;
        Ok(registry)
    }

    /// The codec that `name` means in a spec.
    pub fn newest(&self, name: &str) -> Result<&CodecInfo> {
        Ok(&self.find_newest(name)?.0)
    }

    fn find_newest(&self, name: &str) -> Result<&Registered> {
        let version = self.codecs().filter(|info| info.name == name).map(|info| info.version).max();
        version.and_then(|version| self.find(name, version)).ok_or_else(|| {
            // A plugin's name is not a misspelling of a built-in one.
            let is_plugin = name.contains('.');
            let alike = self.codecs().map(CodecInfo::name).filter(|other| !is_plugin || other.contains('.'));
            let known = OTHER_NAMES.iter().find(|(names, _)| names.contains(&&*name.to_lowercase()));
            let hint = known.map_or_else(|| suggest(name, alike), |(_, hint)| format!("; {hint}"));
            let is_a_format = known.is_some_and(|(names, _)| names.contains(&"zip"));
            let advice =
                is_plugin.then_some(Advice::LoadPlugin).or(is_a_format.then_some(Advice::ChooseFormat));
            Error::invalid(format!("no codec '{name}'{hint}")).advising(advice)
        })
    }

    fn find(&self, name: &str, version: u32) -> Option<&Registered> {
        let builds = self.codecs.iter().filter(|(info, _)| info.name == name && info.version == version);
        builds.min_by_key(|(info, _)| info.origin == Origin::Wasm)
    }
}
