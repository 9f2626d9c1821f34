//! What `create`, `add` and `backup` take in.

use std::collections::HashSet;
use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use lzar::{Error, ErrorKind, Result, ScanOptions, Writer, escape};
use same_file::Handle;

use crate::args::archive::is_dash;
use crate::args::dumps::Dump;
use crate::args::name_lists;
use crate::args::scan_options::ScanArgs;
use crate::session::Session;
use crate::streams::open_data;
use crate::sys;
use crate::ui::hints;
use crate::ui::show::named;

#[derive(clap::Args)]
#[command(next_help_heading = "What to take")]
pub struct Inputs {
    /// Files and directories; a leading / or ../ is not stored
    #[arg(value_name = "PATH", required_unless_present_any = ["files_from", "from_tar", "stdin_name", "output_of"])]
    #[arg(help_heading = None::<&str>)]
    pub paths: Vec<PathBuf>,
    /// Start the paths from this directory
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".", hide_default_value = true)]
    directory: PathBuf,
    /// Read more paths, a line each; - is standard input
    #[arg(long, value_name = "FILE")]
    files_from: Vec<PathBuf>,
    /// The paths of --files-from end in NUL, as `find -print0` writes them
    #[arg(long, requires = "files_from")]
    null: bool,
    /// Take a directory without what is below it
    #[arg(long)]
    no_recursion: bool,
    /// Take the members of a tar, plain or in gzip, bzip2, xz, lzma, zstd or lz4; - is standard input
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["paths", "directory", "files_from", "no_recursion", "one_file_system", "dereference"])]
    #[arg(conflicts_with_all = ["exclude_caches", "gitignore"])]
    from_tar: Option<PathBuf>,
    /// Run COMMAND, without a shell, and store its output as NAME if it succeeds
    #[arg(long, value_name = "NAME=COMMAND", conflicts_with = "from_tar")]
    output_of: Vec<String>,
    /// Store standard input as a file of this name
    #[arg(long, value_name = "NAME", conflicts_with = "from_tar")]
    stdin_name: Option<PathBuf>,
    #[command(flatten)]
    scanning: ScanArgs,
    /// Only list what would be stored and removed
    #[arg(long)]
    dry_run: bool,
}

/// How an addition finds what has changed.
#[derive(clap::Args)]
pub struct AddArgs {
    /// Also record what has been removed under the paths, as a backup always does
    #[arg(long)]
    sync: bool,
    /// Take a path as it is although it is gone, has become empty or is no longer a mount point
    #[arg(long)]
    allow_empty: bool,
    /// Read every file, even if its inode, size and times are as they were
    #[arg(long)]
    reread: bool,
    /// Where to note which files need not be read again [default: ~/.cache/lzar]
    #[arg(long, value_name = "DIR")]
    cache_dir: Option<PathBuf>,
}

/// What the inputs are for.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    Create,
    Add(&'a AddArgs),
    Backup(&'a AddArgs),
}

/// The inputs, with their lists read and their patterns checked.
pub struct Gathered {
    paths: Vec<PathBuf>,
    directory: PathBuf,
    tar: Option<File>,
    dumps: Vec<Dump>,
    scan: ScanOptions,
}

impl Inputs {
    /// Fails if none of the paths exists, since an empty archive might then replace a full one. `--sync`,
    /// dumps and `backup` skip this check.
    pub fn gather(&self, purpose: Purpose<'_>, session: &Session) -> Result<Gathered> {
        session.set_dry_run(self.dry_run, "store");
        let (adding, sync, is_backup) = match purpose {
            Purpose::Create => (None, false, false),
            Purpose::Add(adding) => (Some(adding), adding.sync, false),
            Purpose::Backup(adding) => (Some(adding), false, true),
        };
        let allow_empty = adding.is_some_and(|adding| adding.allow_empty);
        if sync && self.from_tar.is_some() {
            return Err(Error::invalid("--sync needs paths on disk, not --from-tar"));
        }
        let files =
            self.scanning.exclusions.exclude_from.iter().chain(&self.files_from).chain(&self.from_tar);
        name_lists::one_standard_input(files.chain(&self.stdin_name.as_ref().map(|_| "-".into())))?;
        let mut paths = sys::expand(&self.paths, &self.directory);
        for list in &self.files_from {
            let listed = name_lists::paths(list, self.null, &self.directory, session)?;
            if listed.is_empty() && is_backup && !allow_empty {
                let why =
                    "the list is empty, so the backup lacks its files; if that is right, give --allow-empty";
                session.fail(&named(list, &Error::new(ErrorKind::Io, why)));
            }
            paths.extend(listed);
        }
        let scan = self.scanning.options(&self.directory, session)?;
        let scan = scan.recurse(!self.no_recursion).sync(sync).measure(session.shows_progress());
        let scan = adding
            .and_then(|adding| adding.cache_dir.as_ref())
            .into_iter()
            .fold(scan, ScanOptions::cache_dir);
        let scan = scan.reread(adding.is_some_and(|adding| adding.reread)).allow_empty(allow_empty);
        if paths.iter().any(|path| is_dash(path)) && self.directory.join("-").symlink_metadata().is_err() {
            session.warn("a path of - is a file's name; to store standard input, give --stdin-name NAME");
        }
        self.directory.metadata().map_err(|error| named(&self.directory, &error.into()))?;
        let missing = |path: &PathBuf| {
            let error = self.directory.join(path).symlink_metadata().err()?;
            (error.kind() == io::ErrorKind::NotFound).then(|| named(path, &error.into()))
        };
        let needs_a_path = !sync && !is_backup && self.stdin_name.is_none() && self.output_of.is_empty();
        if needs_a_path
            && !paths.is_empty()
            && let Some(absent) = paths.iter().map(missing).collect::<Option<Vec<_>>>()
        {
            absent.iter().for_each(|error| session.fail(error));
            return Err(Error::new(ErrorKind::Io, "nothing was written"));
        }
        let tar = self.from_tar.as_deref().map(|path| open_data(path, "a tar")).transpose()?;
        let input = || open_data(Path::new("-"), "a file's content");
        let piped = self.stdin_name.iter().map(|name| Dump::piped(name, input, allow_empty));
        let dumps: Vec<_> =
            piped.chain(self.output_of.iter().map(|it| Dump::output_of(it))).collect::<Result<_>>()?;
        let mut names = HashSet::new();
        if let Some(twice) = dumps.iter().map(Dump::name).find(|name| !names.insert(*name)) {
            return Err(Error::invalid(format!("two dumps are named '{}'", escape(twice))));
        }
        Ok(Gathered { paths, directory: self.directory.clone(), tar, dumps, scan })
    }
}

impl Gathered {
    /// Refuses to put the archive in the place of a file that is to go into it.
    pub fn spare(&self, archive: &Path) -> Result<()> {
        let is_a_file = |file: io::Result<Metadata>| file.is_ok_and(|file| file.is_file() && file.len() > 0);
        // An older archive may be among the inputs, as after a shell's `*`. Replacing that is allowed.
        let is_at_risk = is_a_file(archive.metadata()) && !hints::starts_like_an_archive(archive);
        let Some(Ok(own)) = is_at_risk.then(|| Handle::from_path(archive)) else { return Ok(()) };
        let typed = self
            .paths
            .iter()
            .map(|path| self.directory.join(path))
            .filter(|it| is_a_file(it.symlink_metadata()));
        let open = self.tar.iter().chain(self.dumps.iter().filter_map(Dump::input));
        let files =
            typed.map(Handle::from_path).chain(open.map(|input| Handle::from_file(input.try_clone()?)));
        if !files.flatten().any(|file| file == own) {
            return Ok(());
        }
        Err(named(
            archive,
            &Error::invalid("it is an input, and not an lzar archive; give the archive another name"),
        ))
    }

    pub fn add_to(self, writer: &mut Writer<'_>, session: &Session) -> Result<()> {
        let has_dumps = !self.dumps.is_empty();
        self.dumps.into_iter().try_for_each(|dump| dump.add_to(writer, &self.scan, session.is_dry_run()))?;
        if has_dumps && self.paths.is_empty() {
            return Ok(());
        }
        match self.tar {
            Some(tar) => writer.add_tar(tar, &self.scan),
            None => writer.add_paths(&self.paths, &self.scan),
        }
    }
}

impl AddArgs {
    pub fn with_cache(&self, options: lzar::Options) -> lzar::Options {
        self.cache_dir.iter().fold(options, lzar::Options::cache_dir)
    }
}
