//! The set of codecs that a program can use.

use std::num::NonZeroU32;
use std::sync::{Arc, LazyLock};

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

/// A registry with more plugins, which are loaded when one is first asked for.
type Deferred = LazyLock<Registry, Box<dyn FnOnce() -> Registry + Send>>;

/// The codec that follows one whose output is a bundle of streams.
const BUNDLE: &str = "bundle";

/// The codecs that can be named in a spec or met in an archive. Cloning is cheap.
#[derive(Clone)]
pub struct Registry {
    codecs: Vec<Registered>,
    deferred: Option<Arc<Deferred>>,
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
            deferred: None,
            chooser,
            sandbox: None,
            plugin_digests: Vec::new(),
            wasm_fuel: NonZeroU32::MIN,
        }
    }

    /// Has `load` add its plugins only when a plugin is first asked for.
    pub fn defer(&mut self, load: impl FnOnce(&mut Self) + Send + 'static) {
        let mut whole = self.clone();
        self.deferred = Some(Arc::new(LazyLock::new(Box::new(move || {
            whole.settle();
            load(&mut whole);
            whole
        }))));
    }

    /// Loads what has been deferred.
    pub fn settle(&mut self) {
        if let Some(whole) = self.deferred.take() {
            (self.codecs, self.plugin_digests) = (whole.codecs.clone(), whole.plugin_digests.clone());
        }
    }

    fn all(&self) -> &[Registered] {
        self.deferred.as_ref().map_or(&self.codecs, |whole| &whole.codecs)
    }

    /// Every version and build of a codec. A built-in name loads no plugin.
    fn named<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Registered> {
        let codecs = if name.contains('.') { self.all() } else { &self.codecs };
        codecs.iter().filter(move |(info, _)| info.name == name)
    }

    pub fn register(&mut self, codec: Arc<dyn Codec>) -> Result<()> {
        self.settle();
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
            if other.is_bundling != info.is_bundling {
                return Err(Error::invalid("only one of its native and WebAssembly builds declares streams"));
            }
        }
        Ok(())
    }

    pub fn codecs(&self) -> impl Iterator<Item = &CodecInfo> {
        self.all().iter().map(|(info, _)| &**info)
    }

    /// The first built-in codec that claims a file, with its position.
    pub fn claim(&self, file: &FileStart<'_>) -> Option<(usize, &CodecInfo, Claim)> {
        self.first_claim(file, |_, _| (), |info| info.origin == Origin::Builtin)
    }

    /// Likewise for the other codecs. One that was loaded from a file is asked only if its module can be embedded, so
    /// that a reader needs no plugin that nobody has named. A claim that fails goes to `failed`, and counts as none.
    pub fn plugins_claim(
        &self,
        file: &FileStart<'_>,
        embeds: bool,
        failed: impl Fn(&str, Error),
    ) -> Option<(usize, &CodecInfo, Claim)> {
        self.first_claim(file, failed, |info| match info.origin {
            Origin::Builtin => false,
            Origin::Native if !info.is_library => true,
            _ => embeds && self.module(&info.name, info.version).is_some(),
        })
    }

    fn first_claim(
        &self,
        file: &FileStart<'_>,
        failed: impl Fn(&str, Error),
        is_asked: impl Fn(&CodecInfo) -> bool,
    ) -> Option<(usize, &CodecInfo, Claim)> {
        // A spec means one build of a name's newest version, which could not read the notes of another version.
        let is_meant = |info: &Arc<CodecInfo>| {
            self.find_newest(&info.name).is_ok_and(|(meant, _)| Arc::ptr_eq(meant, info))
        };
        let asked = self.all().iter().enumerate().filter(|(_, (info, _))| is_asked(info));
        let mut asked = asked.filter(|(_, (info, _))| info.origin == Origin::Builtin || is_meant(info));
        asked.find_map(|(at, (info, codec))| {
            let claim = codec.try_claim(file).map_err(|error| failed(&info.name, error)).ok()?;
            Some((at, &**info, claim.filter(|_| is_meant(info))?))
        })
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
        let stages: Vec<Stage> = spec.split('+').map(stage).collect::<Result<_>>()?;
        if stages.last().is_some_and(|last| last.params.info().is_bundling)
            && self.named(BUNDLE).next().is_some()
        {
            return self.chain(&format!("{spec}+{BUNDLE}"));
        }
        Ok(Chain::new(stages))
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
        self.named(name)
            .filter(|(info, _)| info.version == version)
            .find_map(|(info, _)| info.module.as_ref())
    }

    /// A registry of the WebAssembly builds alone.
    pub fn only_wasm(&self) -> Self {
        let codecs = self.all().iter().filter(|(info, _)| info.origin == Origin::Wasm).cloned().collect();
        Self { codecs, ..self.emptied() }
    }

    /// A registry with these settings and no codec.
    pub fn emptied(&self) -> Self {
        Self { codecs: Vec::new(), deferred: None, plugin_digests: Vec::new(), ..*self }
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
        let version = self.named(name).map(|(info, _)| info.version).max();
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
        let builds = self.named(name).filter(|(info, _)| info.version == version);
        builds.min_by_key(|(info, _)| info.origin == Origin::Wasm)
    }
}
