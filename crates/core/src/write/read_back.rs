//! Keeps what a plugin has encoded only if any reader can decode it, and otherwise turns to a built-in codec.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::sync::{Arc, Mutex};

use lzar_base::codec::{
    Builtin, Chain, Class, CodecContext, Encoded, Hint, Level, Origin, Recipe, Registry, Setting, Stage,
};
use lzar_base::{Error, ErrorKind, Events, Result, afford, lock};

pub fn is_plugin(stage: &Stage) -> bool {
    stage.params.info().origin() != Origin::Builtin
}

pub fn has_plugin(chain: &Chain) -> bool {
    chain.stages().iter().any(is_plugin)
}

/// How a plugin came to get a block.
#[derive(Clone, Copy)]
pub enum Choice {
    /// The user has named it, so its failure is an error. Only a decoder that needs too much is passed over.
    Named,
    /// The plugin at this position has claimed the files. No fault of its may stop the writer.
    Claimed(usize, Builtin),
}

/// Warns once of each plugin that is passed over.
#[derive(Clone)]
pub struct Warnings {
    events: Events,
    warned: Arc<Mutex<HashSet<String>>>,
}

impl Warnings {
    pub fn new(events: Events) -> Self {
        Self { events, warned: Arc::default() }
    }

    pub fn passed_over(&self, name: &str, why: &str) {
        if lock(&self.warned).insert(name.to_owned()) {
            self.events
                .note(format_args!("warning: a built-in codec takes the place of '{name}' where {why}"));
        }
    }
}

pub struct ReadBack {
    recipe: Box<dyn Recipe>,
    choice: Choice,
    /// It has the limits of a reader that is given no option.
    registry: Registry,
    level: Level,
    memory: u64,
    warnings: Warnings,
}

impl ReadBack {
    pub fn new(recipe: Box<dyn Recipe>, choice: Choice, setting: Setting<'_>, warnings: &Warnings) -> Self {
        let Setting { registry, level, memory } = setting;
        let mut registry = registry.clone();
        registry.wasm_fuel = NonZeroU32::MIN;
        Self { recipe, choice, registry, level, memory, warnings: warnings.clone() }
    }

    /// A stage as a reader makes it: from the parameters in the block's head, and from the module if there is one.
    fn as_read(&self, stage: &Stage) -> Result<Stage> {
        let info = stage.params.info();
        match self.registry.module(info.name(), info.version()) {
            Some(module) => self.registry.embedded(module.clone())?.stage(&stage.header()),
            None => Ok(Stage { codec: stage.codec.clone(), params: stage.params.as_stored()? }),
        }
    }

    fn decode(&self, chain: &Chain, encoded: &Encoded, block: &[u8], cx: &CodecContext) -> Result<()> {
        let stages = chain.stages().iter().map(|stage| self.as_read(stage)).collect::<Result<_>>()?;
        let as_read = Chain::new(stages);
        // Who has named no plugin expects to extract within the memory that writing took.
        if let Choice::Claimed(..) = self.choice {
            afford("decoding it", as_read.decode_memory(&encoded.lengths), self.memory)?;
        }
        let mut decoded = vec![0; block.len()];
        as_read.decode_into(&encoded.bytes, &encoded.lengths, &mut decoded, &cx.step(0..0))?;
        if decoded == block { Ok(()) } else { Err(Error::damaged("it gives other bytes")) }
    }

    fn fall_back(&self, block: &[u8], encoded: &mut Encoded, cx: &CodecContext) -> Result<Chain> {
        let (class, hints) = match self.choice {
            Choice::Named => (Class::DEFAULT, Vec::new()),
            Choice::Claimed(_, rival) => (rival.into(), Hint::for_rival(cx.hints())),
        };
        let setting = Setting { registry: &self.registry, level: self.level, memory: self.memory };
        let recipe = self.registry.chooser.recipe(setting, class, (block.len(), 1), Box::new(|| block))?;
        recipe.encode(block, encoded, &cx.with_hints(&hints))
    }
}

impl Recipe for ReadBack {
    /// Decoding holds the block again, and its copy in the sandbox.
    fn memory(&self, len: u64) -> u64 {
        self.recipe.memory(len).max((4 * len).min(self.memory))
    }

    fn encode(&self, block: &[u8], encoded: &mut Encoded, cx: &CodecContext) -> Result<Chain> {
        let (name, why) = match (self.recipe.encode(block, encoded, cx), self.choice) {
            (Ok(chain), _) if !has_plugin(&chain) => return Ok(chain),
            (Ok(chain), _) => {
                let Err(error) = self.decode(&chain, encoded, block, cx) else { return Ok(chain) };
                // Loading a module reports each failure as an invalid file, and advises where a limit is the cause.
                let is_too_greedy = error.kind() == ErrorKind::Limit || error.advice().is_some();
                let why = match (is_too_greedy, self.choice) {
                    _ if error.kind() == ErrorKind::Cancelled => return Err(error),
                    (true, _) => format!("a reader with the default limits could not decode it: {error}"),
                    (false, Choice::Claimed(..)) => {
                        format!("it does not decode what it has encoded: {error}")
                    }
                    (false, Choice::Named) => {
                        let fault = format!("codec '{chain}' does not decode what it has encoded: {error}");
                        return Err(Error::new(ErrorKind::Codec, fault));
                    }
                };
                (chain.names(), why)
            }
            (Err(error), Choice::Claimed(at, _)) if error.kind() != ErrorKind::Cancelled => {
                let plugin = self.registry.codecs().nth(at).expect("a claim comes from a registered codec");
                (plugin.name().to_owned(), format!("it fails: {error}"))
            }
            (Err(error), _) => return Err(error),
        };
        self.fall_back(block, encoded, cx).inspect(|_| self.warnings.passed_over(&name, &why))
    }
}
