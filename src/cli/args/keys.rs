//! The options that give keys: to open an archive, to seal a new one, and to sign.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use lzar::{Error, Keys, Prompt, Result, escape};
use lzar_base::folders;
use zeroize::Zeroizing;

use crate::session::Session;
use crate::ui::prompt;
use crate::ui::show::named;

const HEADING: &str = "Keys";
/// The longest key file that is accepted, in bytes.
const LONGEST: usize = 1 << 20;

type Secret = Zeroizing<Vec<u8>>;

#[derive(clap::Args)]
pub struct OpenArgs {
    /// Open the archive with this age identity or SSH private key
    #[arg(short, long, value_name = "FILE", help_heading = HEADING)]
    identity: Vec<PathBuf>,
    /// Take the passphrase from this file, and not from LZAR_PASSPHRASE or the terminal
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    passphrase_file: Option<PathBuf>,
    /// Ask for the passphrase, even where the command could do without
    #[arg(long, conflicts_with = "passphrase_file", help_heading = HEADING)]
    ask_passphrase: bool,
    /// List or add with this append key, which reads no content
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    append_key: Option<PathBuf>,
    /// Refuse states that none of these allowed signers vouches for
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    signers: Vec<PathBuf>,
}

#[derive(clap::Args)]
pub struct Recipients {
    /// Encrypt to this age recipient or SSH public key
    #[arg(long, value_name = "KEY", help_heading = HEADING)]
    recipient: Vec<String>,
    /// Encrypt to each recipient in this file
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    recipients_file: Vec<PathBuf>,
    /// Encrypt to the passphrase in this file, which may differ from the one that opens the archive
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    new_passphrase_file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct SealArgs {
    /// Encrypt to a passphrase
    #[arg(long, help_heading = HEADING)]
    encrypt: bool,
    #[command(flatten)]
    recipients: Recipients,
}

#[derive(clap::Args)]
pub struct SignArgs {
    /// Sign with this SSH private key; given a public key, ssh-agent signs with its private one
    #[arg(long, value_name = "SSH_KEY", help_heading = HEADING)]
    sign: Option<PathBuf>,
    /// Let the signature also vouch for earlier states that are not signed by you or your signers
    #[arg(long, requires = "sign", help_heading = HEADING)]
    adopt_unsigned: bool,
}

/// The signing options of a command that writes an archive again.
#[derive(clap::Args)]
pub struct ResignArgs {
    #[command(flatten)]
    signing: SignArgs,
    /// Write a signed archive again without signatures
    #[arg(long, conflicts_with = "sign", help_heading = HEADING)]
    drop_signatures: bool,
}

#[derive(clap::Args)]
pub struct RewriteArgs {
    #[command(flatten)]
    sealing: SealArgs,
    /// Write an encrypted archive again as a plain one
    #[arg(long, help_heading = HEADING)]
    #[arg(conflicts_with_all = ["encrypt", "recipient", "recipients_file", "new_passphrase_file"])]
    decrypt: bool,
    #[command(flatten)]
    resigning: ResignArgs,
}

/// Hands the content of a file of keys to `take`. Errors name the file.
fn with_file<T>(path: &Path, take: impl FnOnce(Secret) -> Result<T>) -> Result<T> {
    let read = || {
        if path.as_os_str() == "-" {
            return Err(Error::invalid("for a key on standard input, give /dev/stdin"));
        }
        // The buffer never has to grow, so no unwiped copy of the key is left in memory.
        let mut content = Zeroizing::new(Vec::with_capacity(LONGEST + 2));
        if File::open(path)?.take(LONGEST as u64 + 1).read_to_end(&mut content)? > LONGEST {
            return Err(Error::invalid("it is too long to be a file of keys"));
        }
        take(content)
    };
    // A user may give the key itself instead of its file's name. The error must not show that key.
    let is_a_key = ["AGE-", "LZAR-APPEND-KEY", "-----BEGIN"]
        .iter()
        .any(|start| path.to_string_lossy().starts_with(start));
    read().map_err(|error| match is_a_key {
        true => Error::invalid("give the name of the key's file, and not the key"),
        false => named(path, &error),
    })
}

fn with_files(keys: Keys, paths: &[PathBuf], add: fn(Keys, Secret) -> Result<Keys>) -> Result<Keys> {
    paths.iter().try_fold(keys, |keys, path| with_file(path, |content| add(keys, content)))
}

fn typed(passphrase: Zeroizing<String>) -> Secret {
    passphrase.as_bytes().to_vec().into()
}

impl OpenArgs {
    /// The files that these options name.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.identity.iter().chain(&self.passphrase_file).chain(&self.append_key).chain(&self.signers)
    }

    fn has_a_key_file(&self) -> bool {
        !self.identity.is_empty() || self.append_key.is_some()
    }

    /// The passphrase in a file or the environment.
    fn given(&self) -> Result<Option<Secret>> {
        match &self.passphrase_file {
            Some(path) => with_file(path, |content| Ok(Some(content))),
            None if self.ask_passphrase => Ok(None),
            None => Ok(std::env::var_os("LZAR_PASSPHRASE").map(|text| text.into_encoded_bytes().into())),
        }
    }

    fn passphrase(&self) -> Result<Option<Secret>> {
        if self.ask_passphrase { prompt::passphrase("Passphrase").map(typed).map(Some) } else { self.given() }
    }

    /// All keys but the passphrase. `ask` is called for the passphrase if the archive turns out to need it.
    fn others(
        &self,
        session: &Session,
        ask: impl Fn() -> Option<String> + Send + Sync + 'static,
    ) -> Result<Keys> {
        let console = session.console();
        let keys = Keys::new().on_prompt(move |prompt| match prompt {
            Prompt::Passphrase => console.aside(&ask),
            Prompt::Secret(question) => console.aside(|| prompt::secret(question)),
            Prompt::Question(question) => console.aside(|| prompt::answer(question)),
            Prompt::Message(message) => {
                console.say(&format!("lzar: {}", escape(message.as_bytes())));
                None
            }
            _ => None,
        });
        let keys = folders::state_dir().iter().fold(keys, |keys, dir| keys.remember_in(dir.join("archives")));
        let keys = with_files(keys, &self.identity, Keys::identity)?;
        with_files(
            with_files(keys, self.append_key.as_slice(), Keys::append_key)?,
            &self.signers,
            Keys::signers,
        )
    }

    fn asking(&self, session: &Session, asks: bool) -> Result<Keys> {
        self.others(session, move || asks.then(|| prompt::secret("Passphrase")).flatten())
    }

    /// The keys for reading. The terminal is asked for a passphrase only if no other key is given.
    pub fn keys(&self, session: &Session) -> Result<Keys> {
        self.passphrase()?
            .into_iter()
            .try_fold(self.asking(session, !self.has_a_key_file())?, Keys::passphrase)
    }

    /// The keys for a command that can do without any.
    pub fn optional_keys(&self, session: &Session) -> Result<Keys> {
        self.passphrase()?.into_iter().try_fold(self.asking(session, false)?, Keys::passphrase)
    }

    /// The keys for `keys add`. With `--new-passphrase` and a key file that opens the archive, the passphrase in
    /// `--passphrase-file` or LZAR_PASSPHRASE is taken as the new one.
    pub fn keys_to_enrol(
        &self,
        recipients: &Recipients,
        wants_passphrase: bool,
        session: &Session,
    ) -> Result<Keys> {
        if !wants_passphrase || recipients.new_passphrase_file.is_some() {
            return recipients.add_to(self.keys(session)?);
        }
        let (keys, given) = match self.has_a_key_file() {
            true => (self.asking(session, false)?, self.given()?),
            false => (self.keys(session)?, None),
        };
        recipients.add_to(keys)?.new_passphrase(or_asked(given)?)
    }
}

fn or_asked(new_passphrase: Option<Secret>) -> Result<Secret> {
    new_passphrase.map_or_else(|| prompt::new_passphrase().map(typed), Ok)
}

impl Recipients {
    fn has_public_keys(&self) -> bool {
        !(self.recipient.is_empty() && self.recipients_file.is_empty())
    }

    fn public_keys(&self, keys: Keys) -> Result<Keys> {
        let add = |keys: Keys, text: &String| {
            let hint = if Path::new(text).is_file() { "; for a file, use --recipients-file" } else { "" };
            keys.recipient(text)
                .map_err(|error| Error::new(error.kind(), format!("--recipient: {error}{hint}")))
        };
        with_files(self.recipient.iter().try_fold(keys, add)?, &self.recipients_file, Keys::recipients)
    }

    fn add_to(&self, keys: Keys) -> Result<Keys> {
        with_files(self.public_keys(keys)?, self.new_passphrase_file.as_slice(), Keys::new_passphrase)
    }
}

impl SealArgs {
    /// The keys for a new archive. If recipients are given, the archive is sealed to LZAR_PASSPHRASE too only with
    /// `--encrypt`.
    pub fn keys_to_create(&self, opening: &OpenArgs, session: &Session) -> Result<Keys> {
        let keys = self.recipients.add_to(opening.asking(session, false)?)?;
        let is_wanted = self.encrypt || opening.ask_passphrase || opening.passphrase_file.is_some();
        match opening.given()? {
            _ if self.recipients.new_passphrase_file.is_some() => Ok(keys),
            given if is_wanted => keys.new_passphrase(or_asked(given)?),
            Some(given) if !self.recipients.has_public_keys() => keys.new_passphrase(given),
            _ => Ok(keys),
        }
    }

    /// The keys for a backup to an existing archive. The options that created the archive also work here.
    pub fn keys_to_go_on(&self, opening: &OpenArgs, session: &Session) -> Result<Keys> {
        let keys = self.recipients.public_keys(opening.asking(session, !opening.has_a_key_file())?)?;
        let passphrase = match (opening.passphrase()?, &self.recipients.new_passphrase_file) {
            (None, Some(path)) => Some(with_file(path, Ok)?),
            (None, None) if self.encrypt && !opening.has_a_key_file() => {
                Some(typed(prompt::passphrase("Passphrase")?))
            }
            (passphrase, _) => passphrase,
        };
        passphrase.into_iter().try_fold(keys, Keys::passphrase)
    }
}

impl SignArgs {
    pub fn add_to(&self, keys: Keys) -> Result<Keys> {
        self.sign.iter().try_fold(keys.adopt_unsigned(self.adopt_unsigned), Keys::sign)
    }
}

impl ResignArgs {
    pub fn add_to(&self, keys: Keys) -> Result<Keys> {
        self.signing.add_to(keys.drop_signatures(self.drop_signatures))
    }
}

impl RewriteArgs {
    /// Like [`Self::keys`], for a copy that may exist. If it is to be sealed, the keys may be for it alone.
    pub fn keys_to_copy(&self, opening: &OpenArgs, session: &Session) -> Result<Keys> {
        self.keys(opening, session)
            .map(|keys| (keys.has_recipients(), keys))
            .map(|(seals, keys)| keys.accept_plain(seals))
    }

    /// The keys that open an archive, and those for its copy.
    pub fn keys(&self, opening: &OpenArgs, session: &Session) -> Result<Keys> {
        let SealArgs { encrypt, recipients } = &self.sealing;
        let keys = if *encrypt && recipients.new_passphrase_file.is_none() && !opening.ask_passphrase {
            // The passphrase seals the copy. It is offered to the input only on request: a sealed input can use it,
            // and a plain input is not refused for having been given a key.
            let given = opening.given()?;
            let keys = match given.clone() {
                Some(given) => opening.others(session, move || String::from_utf8(given.to_vec()).ok())?,
                None => opening.asking(session, !opening.has_a_key_file())?,
            };
            keys.new_passphrase(or_asked(given)?)?
        } else if *encrypt && recipients.new_passphrase_file.is_none() {
            opening.keys(session)?.new_passphrase(or_asked(None)?)?
        } else {
            opening.keys(session)?
        };
        self.resigning.add_to(recipients.add_to(keys)?.decrypt(self.decrypt))
    }
}
