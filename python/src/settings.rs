//! The options and the keys of one archive.

use std::path::PathBuf;
use std::time::Duration;

use lzar::{Keys, Options, Prompt, Registry, Result};
use lzar_base::folders;
use pyo3::prelude::*;

use crate::task::Task;

/// The content of the files of keys, and the path of the one that signs.
#[derive(FromPyObject)]
pub struct GivenKeys(
    Option<Vec<u8>>,
    Vec<Vec<u8>>,
    Vec<String>,
    Option<Vec<u8>>,
    Option<Vec<u8>>,
    Option<PathBuf>,
);

#[pyclass(frozen, module = "lzar._lzar")]
pub struct Settings {
    /// For an archive that exists, and for a new one, which the passphrase seals.
    pub existing: Options,
    pub new: Options,
}

fn keys(
    GivenKeys(passphrase, identities, recipients, append_key, signers, sign): GivenKeys,
) -> Result<[Keys; 2]> {
    let from_the_environment = |prompt: Prompt<'_>| {
        std::env::var("LZAR_PASSPHRASE").ok().filter(|_| matches!(prompt, Prompt::Passphrase))
    };
    let keys = Keys::new().on_prompt(from_the_environment);
    let keys =
        folders::state_dir().iter().fold(keys, |keys, folder| keys.remember_in(folder.join("archives")));
    let keys = identities.iter().try_fold(keys, Keys::identity)?;
    let keys = recipients.iter().try_fold(keys, |keys, recipient| keys.recipient(recipient))?;
    let keys = signers.iter().try_fold(append_key.iter().try_fold(keys, Keys::append_key)?, Keys::signers)?;
    let keys = sign.iter().try_fold(keys, Keys::sign)?;
    Ok([
        passphrase.iter().try_fold(keys.clone(), Keys::passphrase)?,
        passphrase.iter().try_fold(keys, Keys::new_passphrase)?,
    ])
}

#[pymethods]
impl Settings {
    #[new]
    fn new(
        py: Python<'_>,
        keys: GivenKeys,
        plugins: Vec<PathBuf>,
        threads: usize,
        memory_limit: Option<u64>,
        timeout: Duration,
    ) -> PyResult<Self> {
        Task::new(None).run(py, false, move || {
            let mut registry = Registry::new();
            plugins.iter().try_for_each(|plugin| registry.load_plugin(plugin))?;
            registry.load_installed_plugins_on_demand(drop);
            // Memory maps would need a signal handler, and those are the host's.
            let options = Options::new().registry(registry).threads(threads).timeout(timeout).mmap(false);
            let options = memory_limit.into_iter().fold(options, Options::memory_limit);
            let options = folders::cache_dir().iter().fold(options, Options::cache_dir);
            let [existing, new] = self::keys(keys)?.map(|keys| options.clone().keys(keys));
            Ok(Self { existing, new })
        })
    }
}
