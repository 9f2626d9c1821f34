//! How a writer asks which codecs suit some content.

use super::{Chain, CodecContext, Encoded, Level, Registry};
use crate::Result;

/// The files that share blocks, since one way of coding suits them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Class {
    /// Files that no codec has claimed, in a group that the [`Chooser`] has numbered.
    General(u8),
    /// Files that were claimed by the built-in codec at this position in the registry.
    Claimed(usize),
    /// Files that were claimed by the plugin at this position, and would otherwise be in another class.
    Contested(usize, Builtin),
    /// Files for which the user has named a chain, in the rule with this number.
    Given(usize),
}

impl Class {
    pub const DEFAULT: Self = Self::General(0);
}

/// The classes that lzar chooses when it has neither a plugin nor a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Builtin {
    General(u8),
    Claimed(usize),
}

impl From<Builtin> for Class {
    fn from(class: Builtin) -> Self {
        match class {
            Builtin::General(number) => Self::General(number),
            Builtin::Claimed(at) => Self::Claimed(at),
        }
    }
}

/// What a choice depends on, besides the content.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub registry: &'a Registry,
    pub level: Level,
    /// The most that encoding one block may take.
    pub memory: u64,
}

/// Chooses codecs from the content. Every answer depends on the arguments alone, so archives are reproducible.
pub trait Chooser: Sync + std::panic::RefUnwindSafe {
    /// The number of the general class for an unclaimed file that starts with `sample`.
    fn classify(&self, level: Level, sample: &[u8]) -> u8;

    /// Whether a file of this class may be recompressed, and so should lie whole in one block.
    fn keeps_whole(&self, class: Class) -> bool;

    /// Whether the files of this class are compressed already, so that long blocks gain nothing.
    fn is_incompressible(&self, class: Class) -> bool;

    /// Up to `size` bytes of what recurs in some samples, which lie one after another. It is empty if too little does.
    fn dictionary(&self, samples: &[u8], lens: &[usize], size: usize) -> Vec<u8>;

    /// The size of a class's blocks.
    fn block_size(&self, setting: Setting<'_>, class: Class) -> usize;

    /// The recipe for a block of `len` bytes in `pieces` files or chunks. `block` gives the bytes, at the cost of a
    /// copy, and only the strong levels call it.
    fn recipe<'b>(
        &self,
        setting: Setting<'_>,
        class: Class,
        len_and_pieces: (usize, usize),
        block: Box<dyn FnOnce() -> &'b [u8] + 'b>,
    ) -> Result<Box<dyn Recipe>>;
}

/// A way to encode one block. It may settle on its chain only while it encodes.
pub trait Recipe: Send {
    /// The most memory that encoding `len` bytes takes, besides those bytes.
    fn memory(&self, len: u64) -> u64;

    /// Encodes `block`, and gives the chain that it took. A block that is to be stored is not copied to `encoded`.
    fn encode(&self, block: &[u8], encoded: &mut Encoded, context: &CodecContext) -> Result<Chain>;
}

impl Recipe for Chain {
    fn memory(&self, len: u64) -> u64 {
        self.encode_memory(len)
    }

    fn encode(&self, block: &[u8], encoded: &mut Encoded, context: &CodecContext) -> Result<Chain> {
        if !self.is_store() {
            self.encode_into(block, encoded, context)?;
        }
        Ok(self.clone())
    }
}
