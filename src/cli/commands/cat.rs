//! `lzar cat`.

use std::ffi::{OsStr, OsString};
use std::io::{Read, Write};

use lzar::{Entry, EntryKind, Error, ErrorKind, Input, Result, Selection, escape};
use lzar_format::path::{components, order, relative, within};

use crate::args::archive::{AnyArchiveArgs, selection};
use crate::session::Session;
use crate::ui::hints;

/// Write the content of files to standard output
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar cat src.lzar src/main.rs
  lzar cat --at 1 backup.lzar notes.txt | diff - notes.txt")]
pub struct Args {
    #[command(flatten)]
    input: AnyArchiveArgs,
    /// The files, in this order; a directory or a pattern stands for the files that it selects
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<OsString>,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    match args.input.open(hints::refuse_swapped("cat", &args.input.source.archive, &args.paths), session)? {
        Input::Lzar(opened) => {
            let archive = opened.into_archive()?;
            cat(
                &args.paths,
                |it| archive.select_to_restore(it).or_else(Error::into_partial),
                |files, visit| archive.read_each(files, visit),
                session,
            )
        }
        Input::Foreign(other) => cat(
            &args.paths,
            |it| other.select(it).or_else(Error::into_partial),
            |files, visit| other.read_each(files, visit),
            session,
        ),
    }
}

type Visit<'a> = &'a mut dyn FnMut(&Entry, &mut dyn Read) -> Result<()>;

/// Whether a typed path can only mean the entry of that name.
fn is_plain(path: &OsStr) -> bool {
    let path = path.as_encoded_bytes();
    !path.iter().any(|byte| br"*?[{\:".contains(byte)) && components(path).all(|name| name != b"..")
}

/// The entries at and below a plain path. `entries` are in the archive's order.
fn subtree<'a>(entries: &'a [Entry], top: &OsStr) -> &'a [Entry] {
    let (top, _) = relative(top.as_encoded_bytes());
    let rest = &entries[entries.partition_point(|entry| order(entry.path(), &top).is_lt())..];
    &rest[..rest.partition_point(|entry| within(entry.path(), &top))]
}

fn cat(
    paths: &[OsString],
    select: impl Fn(&Selection) -> Result<Vec<Entry>>,
    read_each: impl Fn(&[Entry], Visit<'_>) -> Result<()>,
    session: &Session,
) -> Result<()> {
    let complain = |path: &[u8], what: &str| {
        session.fail(&Error::new(ErrorKind::Io, format!("{}: {what}", escape(path))))
    };
    // All plain names are looked up in one pass over the archive. Each pattern takes a pass of its own.
    let plain = Vec::from_iter(paths.iter().filter(|path| is_plain(path)).cloned());
    let found = if plain.is_empty() { Vec::new() } else { select(&selection(&plain)?)? };
    let mut files = Vec::new();
    for path in paths.chunks(1) {
        let entries =
            if is_plain(&path[0]) { subtree(&found, &path[0]).to_vec() } else { select(&selection(path)?)? };
        let before = files.len();
        let refusal = entries.first().map(|entry| match entry.target() {
            Some(target) => format!("it is not a regular file, but a symlink to {}", escape(target)),
            None => "it is not a regular file, and holds none".into(),
        });
        files.extend(entries.into_iter().filter(|entry| entry.kind() == EntryKind::File));
        if let Some(why) = refusal.filter(|_| files.len() == before) {
            complain(path[0].as_encoded_bytes(), &why);
        }
    }
    let (mut out, mut buffer) = (session.out(), vec![0; 256 << 10]);
    read_each(&files, &mut |entry, content| {
        if !entry.is_whole() {
            complain(entry.path(), "it changed or failed while it was archived");
        }
        loop {
            match content.read(&mut buffer) {
                Ok(0) => return Ok(()),
                Ok(count) => out.write_all(&buffer[..count])?,
                Err(error) => {
                    session.fail(&error.into());
                    return Ok(());
                }
            }
        }
    })?;
    Ok(out.flush()?)
}
