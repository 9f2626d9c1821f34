//! The keys that a user gives.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar_base::{Advice, Error, Result};
use lzar_format::slots::KeySlot;
use zeroize::Zeroizing;

use crate::roles::{Identity, Prompt, Prompter, PublicKey, Recipient, Sign, Signer};
use crate::secrets::Secrets;
use crate::signers::{self, AllowedSigner};
use crate::{backend, key_text};

/// The most bytes that are read of an SSH key's file.
const KEY_FILE: usize = 64 << 10;

/// The keys that open, seal, sign and authenticate archives, for `Options::keys`.
///
/// Given an identity, a passphrase or an append key, lzar refuses to read a plain archive. Given any key, it writes
/// no plain data. Secrets are wiped when they are dropped, and show in no error or `Debug` output. Files may be in
/// UTF-8 or UTF-16, with any line ends.
#[derive(Clone, Default)]
pub struct Keys {
    pub(super) identities: Vec<Identity>,
    pub(super) passphrase: Option<Zeroizing<String>>,
    /// The secrets from an append key, or those of an archive that has just been written.
    pub(super) secrets: Option<Arc<Secrets>>,
    pub(super) prompter: Prompter,
    recipients: Vec<Recipient>,
    /// The last passphrase among the recipients.
    new_passphrase: Option<Zeroizing<String>>,
    signers: Vec<AllowedSigner>,
    signer: Option<Signer>,
    adopts: bool,
    #[doc(hidden)]
    pub drops_signatures: bool,
    #[doc(hidden)]
    pub decrypts: bool,
    #[doc(hidden)]
    pub accepts_plain: bool,
    #[doc(hidden)]
    pub memory: Option<PathBuf>,
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}

impl Keys {
    /// No key.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes the file of a new post-quantum age identity to `out`, and gives its recipient.
    pub fn new_identity(mut out: impl std::io::Write) -> Result<String> {
        let (secret, recipient) = backend::new_identity()?;
        for part in ["# public key: ", &recipient, "\n", &secret, "\n"] {
            out.write_all(part.as_bytes())?;
        }
        Ok(out.flush().map(|()| recipient)?)
    }

    /// Opens archives with the content of an age identity file, or of an Ed25519 or RSA private key of SSH.
    pub fn identity(mut self, file: impl AsRef<[u8]>) -> Result<Self> {
        self.identities.push(backend::identity(file.as_ref())?);
        Ok(self)
    }

    /// Opens archives with a passphrase. A new archive that has no recipient is sealed to it.
    ///
    /// A byte-order mark and trailing line ends are ignored, and the text is normalised to Unicode NFC.
    pub fn passphrase(self, passphrase: impl AsRef<[u8]>) -> Result<Self> {
        backend::available()?;
        Ok(Self { passphrase: Some(key_text::passphrase(passphrase.as_ref())?), ..self })
    }

    /// Lists and adds to one archive with the content of its append key.
    pub fn append_key(self, file: impl AsRef<[u8]>) -> Result<Self> {
        let text = backend::available().and_then(|()| key_text::decode(file.as_ref()))?;
        match key_text::lines(&text).collect::<Vec<_>>()[..] {
            [(_, line)] => Ok(Self { secrets: Some(Secrets::from_append_key(line)?.into()), ..self }),
            _ => Err(Error::invalid("it is not an append key, which has one line")),
        }
    }

    /// Seals new archives to an age recipient or an SSH public key. A pruned or repacked archive then gets
    /// new secrets, and only the recipients that are given here.
    pub fn recipient(mut self, recipient: &str) -> Result<Self> {
        let recipient = backend::recipient(recipient.trim())?;
        if self.recipients.iter().all(|other| other.name != recipient.name) {
            self.recipients.push(recipient);
        }
        Ok(self)
    }

    /// Like [`recipient`](Self::recipient), for each line of a file that is not empty or a `#` comment.
    pub fn recipients(self, file: impl AsRef<[u8]>) -> Result<Self> {
        let text = key_text::decode(file.as_ref())?;
        if key_text::lines(&text).next().is_none() {
            return Err(Error::invalid("it holds no recipient"));
        }
        key_text::lines(&text).try_fold(self, |keys, (number, line)| {
            keys.recipient(line).map_err(|error| error.context(format_args!("line {number}")))
        })
    }

    /// Like [`recipient`](Self::recipient), for a passphrase.
    pub fn new_passphrase(mut self, passphrase: impl AsRef<[u8]>) -> Result<Self> {
        let passphrase = self.new_passphrase.insert(key_text::passphrase(passphrase.as_ref())?).clone();
        self.recipients.push(backend::passphrase_recipient(passphrase)?);
        Ok(self)
    }

    /// Reads only states that one of these keys vouches for. `file` is in OpenSSH's format for allowed signers, with
    /// no option but `namespaces`. lzar signs in the namespace `lzar`.
    pub fn signers(mut self, file: impl AsRef<[u8]>) -> Result<Self> {
        self.signers.extend(signers::parse(file.as_ref(), backend::public_key)?);
        Ok(self)
    }

    /// Signs each state that is written, with the SSH key at `path`. For a public key or a security key it runs
    /// `ssh-keygen`, which finds the agent or the token.
    ///
    /// A signature vouches for all earlier states, so the key also counts as one of the [signers](Self::signers).
    pub fn sign(self, path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut file) = (path.as_ref(), Zeroizing::new(Vec::with_capacity(KEY_FILE + 1)));
        let read = File::open(path).and_then(|opened| opened.take(KEY_FILE as u64).read_to_end(&mut file));
        let signer = read.map_err(Error::from).and_then(|_| backend::signer(path, &file));
        Ok(Self {
            signer: Some(signer.map_err(|error| error.at(path.as_os_str().as_encoded_bytes()))?),
            ..self
        })
    }

    /// Whether a signature may vouch for earlier states that no signer has vouched for.
    #[must_use]
    pub fn adopt_unsigned(self, adopt: bool) -> Self {
        Self { adopts: adopt, ..self }
    }

    /// Whether a signed archive may be written again without signatures.
    #[must_use]
    pub fn drop_signatures(self, drop: bool) -> Self {
        Self { drops_signatures: drop, ..self }
    }

    /// Whether a sealed archive is written again as a plain one.
    #[must_use]
    pub fn decrypt(self, decrypt: bool) -> Self {
        Self { decrypts: decrypt, ..self }
    }

    /// Whether a plain archive is read although a key is given, as when that key is for the place that it is copied to.
    #[must_use]
    pub fn accept_plain(self, accept: bool) -> Self {
        Self { accepts_plain: accept, ..self }
    }

    /// The directory in which this machine remembers what it has written to each location, and the damage that
    /// `verify` has found. With it, an addition notices a disk that is not mounted, an
    /// archive that has lost states, and a copy from before a recipient was removed.
    ///
    /// Anyone can seal an archive to your public key, and put it in the place of yours. So with only an identity,
    /// lzar adds to an archive only if it is the remembered one. A passphrase, an append key or signers need no record.
    #[must_use]
    pub fn remember_in(self, directory: impl AsRef<Path>) -> Self {
        Self { memory: Some(directory.as_ref().to_owned()), ..self }
    }

    /// Sets the function that asks the user. `answer` gives `None` if nobody can be asked. By default nobody is
    /// asked.
    #[must_use]
    pub fn on_prompt(self, answer: impl Fn(Prompt<'_>) -> Option<String> + Send + Sync + 'static) -> Self {
        Self { prompter: Prompter(Some(Arc::new(answer))), ..self }
    }

    /// Whether it has a key that opens archives.
    #[doc(hidden)]
    pub fn opens(&self) -> bool {
        !self.identities.is_empty() || self.passphrase.is_some() || self.secrets.is_some()
    }

    #[doc(hidden)]
    pub fn has_a_passphrase(&self) -> bool {
        self.passphrase.is_some()
    }

    #[doc(hidden)]
    pub fn has_signers(&self) -> bool {
        !self.signers.is_empty()
    }

    #[doc(hidden)]
    pub fn has_recipients(&self) -> bool {
        !self.recipients.is_empty()
    }

    /// Whether writing an archive again changes how it is protected.
    #[doc(hidden)]
    pub fn change_protection(&self) -> bool {
        self.has_recipients() || self.decrypts || self.drops_signatures || self.adopts
    }

    /// The keys for reading back an archive that was written with `self`. `secrets` are its own, if it is sealed.
    #[doc(hidden)]
    pub fn for_result(&self, secrets: Option<Arc<Secrets>>) -> Self {
        Self { signer: self.signer.clone(), ..Self::of_secrets(secrets) }
    }

    /// Keys that open the archive with these `secrets`, if it is sealed, and neither sign nor demand signatures.
    #[doc(hidden)]
    pub fn of_secrets(secrets: Option<Arc<Secrets>>) -> Self {
        Self { secrets, ..Self::default() }
    }

    /// The same keys, with the secrets that they have unlocked.
    #[doc(hidden)]
    pub fn with_secrets(&self, secrets: Option<Arc<Secrets>>) -> Self {
        Self { secrets, ..self.clone() }
    }

    /// The same keys, for an archive that may exist already: the passphrase that would seal a new one opens it.
    #[doc(hidden)]
    pub fn reopening(&self) -> Self {
        Self { passphrase: self.new_passphrase.clone().or_else(|| self.passphrase.clone()), ..self.clone() }
    }

    /// The same keys, for a scratch file: nothing is remembered of it.
    #[doc(hidden)]
    pub fn forgetful(&self) -> Self {
        Self { memory: None, ..self.clone() }
    }

    #[doc(hidden)]
    pub fn without_signer(&self) -> Self {
        Self { signer: None, ..self.clone() }
    }

    /// The same keys, for the copy of an archive that has these `secrets`. With `decrypts`, they open nothing.
    #[doc(hidden)]
    pub fn for_copy(&self, secrets: Option<Arc<Secrets>>) -> Self {
        let keys = Self { accepts_plain: false, ..self.reopening() };
        match self.decrypts {
            true => Self { identities: Vec::new(), passphrase: None, secrets: None, ..keys },
            false => Self { secrets: keys.secrets.or(secrets), ..keys },
        }
    }

    /// The names of the recipients that none of `slots` is for.
    #[doc(hidden)]
    pub fn strangers<'a>(&'a self, slots: &'a [KeySlot]) -> impl Iterator<Item = &'a str> {
        let names = self.recipients.iter().filter_map(|recipient| recipient.name.as_deref());
        names.filter(|name| slots.iter().all(|slot| slot.name != *name))
    }

    /// `slots`, plus a new slot for each recipient that has none. With no slots and no recipients, one for the
    /// passphrase.
    #[doc(hidden)]
    pub fn slots(&self, secrets: &Secrets, mut slots: Vec<KeySlot>, memory: u64) -> Result<Vec<KeySlot>> {
        let implied = self.passphrase.clone().filter(|_| slots.is_empty() && self.recipients.is_empty());
        let implied = implied.map(backend::passphrase_recipient).transpose()?;
        for Recipient { name, wrap } in self.recipients.iter().chain(&implied) {
            if slots.iter().all(|slot| Some(&slot.name) != name.as_ref()) {
                let file = wrap(secrets.root()?, &self.prompter, memory)?;
                slots.push(KeySlot { name: name.clone().unwrap_or_else(|| "passphrase".into()), file });
            }
        }
        if slots.is_empty() {
            return Err(
                Error::invalid("a key was given, so no plain archive is written").advising(Advice::Encrypt)
            );
        }
        Ok(slots)
    }

    #[doc(hidden)]
    pub fn signs(&self) -> bool {
        self.signer.is_some()
    }

    /// Whether the signature that will be made may vouch for states that no signer has.
    #[doc(hidden)]
    pub fn adopts(&self) -> bool {
        self.adopts && self.signs()
    }

    #[doc(hidden)]
    pub fn prepare_to_sign(&self) -> Result<Option<Sign>> {
        self.signer.as_ref().map(|signer| (signer.prepare)(&self.prompter)).transpose()
    }

    /// Whether states must be signed to be read.
    #[doc(hidden)]
    pub fn demand_signatures(&self) -> bool {
        self.has_signers() || self.signs()
    }

    /// The names that the allowed signers give to `key`.
    #[doc(hidden)]
    pub fn principals<'a>(&'a self, key: &'a PublicKey) -> impl Iterator<Item = &'a str> {
        self.signers.iter().filter(move |allowed| allowed.key == *key).map(|allowed| &allowed.principals[..])
    }

    /// Fails unless `key` may vouch for states.
    #[doc(hidden)]
    pub fn accept(&self, key: &PublicKey) -> Result<()> {
        if self.principals(key).next().is_some() || self.signer.as_ref().is_some_and(|own| own.public == *key)
        {
            return Ok(());
        }
        Err(Error::refused(format!("it is signed by {}, which is not among the signers", key.fingerprint)))
    }
}
