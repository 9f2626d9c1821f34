//! Reads and writes lzar archives: fast, small, seekable, repairable, and with plugin codecs.
//!
//! | To | Use |
//! |---|---|
//! | write an archive, from paths or from memory, or add to one | [`Writer`] |
//! | list, look up, read, extract, verify, compare or repair one | [`Archive`] |
//! | keep backups with a history | [`Writer::backup`], [`Archive::log`], [`Archive::prune`], [`Archive::copy`] |
//! | extract or verify one from a pipe | [`Stream`] |
//! | use one on a web server or in an object store | [`Location`] |
//! | read a zip, a 7z or a tar, or write a zip or a tar | [`Input`], [`Format`] |
//! | mount one | `Archive::mount` |
//! | set threads and memory, and hear of progress and failures | [`Options`] |
//! | encrypt and sign | [`Keys`] |
//! | add a codec | [`Codec`], [`Registry`] |
//!
//! The `lzar` command works on archives through this API alone. Without the default `cli` feature, none of its
//! dependencies are built. The other default features are `encryption`, without which [`Keys`] takes no key,
//! `remote`, without which URLs are refused, `foreign`, without which zip and 7z are not read, and `mount`.

#![warn(missing_docs)]

mod archive;
mod input;
mod location;
mod options;
mod registry;
mod stream;
mod write_options;
mod writer;

pub use archive::Archive;
pub use input::{Foreign, Input};
pub use location::Location;
pub use lzar_base::Event;
/// ```
/// use lzar::{Codec, CodecInfo, Error, ErrorKind, Param, Params, Registry, Result};
///
/// struct Xor;
///
/// impl Codec for Xor {
///     fn info(&self) -> CodecInfo {
///         CodecInfo::new("example.xor", 1, "Flips bits").param(Param::int("key", 0..=255, "1", "bits to flip"))
///     }
///     fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
///         let key = params.int("key") as u8;
///         output.extend(input.iter().map(|byte| byte ^ key));
///         Ok(())
///     }
///     fn decode(&self, params: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
///         if input.len() != output.len() {
///             return Err(Error::new(ErrorKind::Damaged, "wrong length"));
///         }
///         let key = params.int("key") as u8;
///         output.iter_mut().zip(input).for_each(|(out, byte)| *out = byte ^ key);
///         Ok(())
///     }
/// }
///
/// let mut registry = Registry::new();
/// registry.register(std::sync::Arc::new(Xor))?;
/// let chain = registry.chain("example.xor:key=32+zstd")?;
/// assert_eq!(chain.decode(&chain.encode(b"hello")?)?, b"hello");
/// # Ok::<(), Error>(())
/// ```
pub use lzar_base::codec::Codec;
pub use lzar_base::codec::{
    Chain, Claim, CodecContext, CodecInfo, Encoded, FileStart, Hint, Origin, Param, Params,
};
/// ```
/// assert_eq!(lzar::escape(b"caf\xe9\n"), r"caf\xe9\n");
/// ```
pub use lzar_base::text::escape;
/// ```
/// assert_eq!(lzar::parse_date("1970-01-02T01:00+01:00")?, 86_400);
/// # Ok::<(), lzar::Error>(())
/// ```
pub use lzar_base::text::parse_date;
/// ```
/// assert_eq!(lzar::parse_duration("1d12h")?.as_secs(), 36 * 3600);
/// # Ok::<(), lzar::Error>(())
/// ```
pub use lzar_base::text::parse_duration;
/// ```
/// assert_eq!(lzar::parse_size("64k")?, 65536);
/// # Ok::<(), lzar::Error>(())
/// ```
pub use lzar_base::text::parse_size;
pub use lzar_base::{Advice, Error, ErrorKind, Result};
pub use lzar_base::{Entry, EntryKind};
/// ```
/// let analysis = lzar::Analysis::of(b"abcabcabc", 3, 16 << 10)?;
/// assert_eq!((analysis.literals, analysis.lengths), (3, [(6, 1)].into()));
/// # Ok::<(), lzar::Error>(())
/// ```
pub use lzar_codecs::Analysis;
pub use lzar_core::copy::{Copied, CopiedState};
pub use lzar_core::read::content::EntryReader;
pub use lzar_core::read::entries::Selection;
pub use lzar_core::read::verify::Report;
pub use lzar_core::read::{Change, Entries, Info, KindInfo, PathLog, SlotInfo, StateInfo, StateLog};
pub use lzar_core::write::prune::{Fate, PruneOptions};
pub use lzar_core::write::{Format, Preset, Summary};
/// ```
/// use lzar::{Archive, Entry, EntryKind, ErrorKind, Keys, Options, WriteOptions, Writer};
///
/// let (mut identity, mut bytes) = (Vec::new(), Vec::new());
/// let recipient = Keys::new_identity(&mut identity)?;
/// let sealing = Options::new().keys(Keys::new().recipient(&recipient)?);
/// let mut writer = Writer::new(&mut bytes, &WriteOptions::new(), &sealing)?;
/// writer.add(Entry::new("diary.txt", EntryKind::File), &b"dear diary"[..])?;
/// writer.finish()?;
///
/// let locked = Archive::new(bytes.clone(), &Options::new())?;
/// assert_eq!(locked.entries().unwrap_err().kind(), ErrorKind::Unsupported);
/// let opened = Archive::new(bytes, &Options::new().keys(Keys::new().identity(&identity)?))?;
/// assert_eq!(opened.verify()?.authenticated, Some(true));
/// # Ok::<(), lzar::Error>(())
/// ```
pub use lzar_crypto::Keys;
pub use lzar_crypto::Prompt;
pub use lzar_disk::{Difference, Existing, ExtractOptions, Pruned, ScanOptions, Surplus};
#[cfg(all(feature = "mount", target_os = "linux"))]
pub use lzar_mount::Mount;
pub use lzar_store::ReadAt;
pub use options::Options;
pub use registry::Registry;
pub use stream::{Opened, Stream};
pub use write_options::WriteOptions;
pub use writer::Writer;
