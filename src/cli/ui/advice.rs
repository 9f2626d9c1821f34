//! Words the library's advice with the command's options.

use lzar::{Advice, Error};

/// An error's message, and the way on.
pub fn with_advice(error: &Error) -> String {
    let advice = match error.advice() {
        Some(Advice::Replace) => "; use --force to replace it",
        Some(Advice::ReplaceOrAdd) => {
            "; use --force to replace it and all its states, or `lzar add` to add to it"
        }
        Some(Advice::CheckName) => "; the archive's name comes first, or after -o, and must be a new one",
        Some(Advice::Overwrite) => "; use --overwrite to replace it",
        Some(Advice::ChooseExisting) => {
            "; use --overwrite or --skip-existing, or --update to replace only what differs"
        }
        Some(Advice::NewLocation) => " (-o)",
        Some(Advice::CopyToRepository) => " (`lzar copy` copies states into one)",
        Some(Advice::Upgrade) => {
            "; `lzar copy LOCATION/ LOCATION/`, with its location twice, turns it into a repository"
        }
        Some(Advice::Purge) => "; if a dropped state had it, --purge removes what is left of it",
        Some(Advice::GiveUpLost) => "; --force gives it up for good, and keeps what survives",
        Some(Advice::AllowEmpty) => "; if the data is really gone, give --allow-empty once",
        Some(Advice::StreamOrNode) => {
            "; for its data, use --output-of or --stdin-name; for the node alone, --no-recursion"
        }
        Some(Advice::NoRecursion) => ", and --no-recursion the symlink",
        Some(Advice::NoXattrs) => "; --no-xattrs leaves that out",
        Some(Advice::MemoryLimit) => " (--memory-limit)",
        Some(Advice::MaxSize) => " (--max-size)",
        Some(Advice::LoadPlugin) => " (load its plugin with --plugin FILE)",
        Some(Advice::ChooseFormat) => ", or `create --format` for a zip or a tar.gz",
        Some(Advice::ChooseJob) => "; choose one with --job",
        Some(Advice::OtherDirectory) => " with -C and --strip-components",
        Some(Advice::KeepRule) => ", such as --keep-daily 7, or give --exclude",
        Some(Advice::IgnoreDates) => {
            "; to drop a state with a wrong date, use only --keep and --keep-last, with --force"
        }
        Some(Advice::Passphrase) => "; use --passphrase-file or LZAR_PASSPHRASE",
        Some(Advice::Key) => "; use --identity, --passphrase-file or --append-key",
        Some(Advice::AppendKey) => "; give it with --append-key",
        Some(Advice::Signers) => " (--signers)",
        Some(Advice::DropSignatures) => "; give --drop-signatures",
        Some(Advice::SignOrDropSignatures) => "; give --sign or --drop-signatures",
        Some(Advice::AdoptUnsigned) => "; to vouch for it all the same, give --adopt-unsigned",
        Some(Advice::Encrypt) => "; give --recipient or --encrypt",
        Some(Advice::Decrypt) => "; give --decrypt for a plain one",
        Some(Advice::DecryptOrEncrypt) => "; give --decrypt for that, or --encrypt",
        Some(Advice::Thaw) => {
            "; restore it with the store's own tools, and run the command again once it is back"
        }
        Some(Advice::WasmFuel(times)) => &format!("; if you trust it, allow more with --wasm-fuel {times}"),
        Some(Advice::ChooseState(Some(number))) => &format!(" (--at {number})"),
        Some(Advice::ChooseState(None)) => "; choose another state with --at",
        _ => "",
    };
    format!("{error}{advice}")
}
