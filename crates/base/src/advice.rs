//! The ways on that an error can suggest.

/// What the caller can change to get past an [`Error`](crate::Error). A program can word it for its own interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// Allow replacing the output.
    Replace,
    /// Allow replacing the archive with all its states, or add to it.
    ReplaceOrAdd,
    /// Check that the name is the one meant for the new archive.
    CheckName,
    /// Allow overwriting the file.
    Overwrite,
    /// Say what to do with files that exist.
    ChooseExisting,
    /// Write to another location.
    NewLocation,
    /// Copy the archive into a repository.
    CopyToRepository,
    /// Turn the series into a repository, by copying it onto itself.
    Upgrade,
    /// Remove every byte that no state needs.
    Purge,
    /// Allow the repair to give up what is lost.
    GiveUpLost,
    /// If the emptiness is real, allow it once.
    AllowEmpty,
    /// Add its data as a stream, or add the node alone, without recursion.
    StreamOrNode,
    /// Add the symlink alone, without recursion.
    NoRecursion,
    /// Leave extended attributes and ACLs out.
    NoXattrs,
    /// Raise the memory limit.
    MemoryLimit,
    /// Raise the limit on the size of the content.
    MaxSize,
    /// If the WebAssembly module is trusted, multiply its fuel by this.
    WasmFuel(u32),
    /// Load the plugin that has the codec.
    LoadPlugin,
    /// Write a zip or a tar instead.
    ChooseFormat,
    /// Choose another state, such as this one.
    ChooseState(Option<u32>),
    /// Choose a job.
    ChooseJob,
    /// Extract into another directory, without the leading components of the paths.
    OtherDirectory,
    /// Give a rule for the states to keep.
    KeepRule,
    /// Keep states only by name or by count, and force the prune.
    IgnoreDates,
    /// Give the passphrase.
    Passphrase,
    /// Give an identity, a passphrase or an append key.
    Key,
    /// Give it as an append key.
    AppendKey,
    /// Name the trusted signers.
    Signers,
    /// Ask for a result without signatures.
    DropSignatures,
    /// Sign the result, or ask for one without signatures.
    SignOrDropSignatures,
    /// Adopt the unsigned states.
    AdoptUnsigned,
    /// Name the recipients to encrypt to.
    Encrypt,
    /// Ask for a plain result.
    Decrypt,
    /// Ask for a plain result, or name recipients.
    DecryptOrEncrypt,
    /// Have the store bring the object back from cold storage.
    Thaw,
}
