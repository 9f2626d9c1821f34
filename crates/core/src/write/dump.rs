//! Content that counts only if it is read to its end, such as a program's output.

use std::collections::HashSet;
use std::io::Read;

use lzar_base::{Advice, Entry, Error, ErrorKind, Result};

use super::archiver::Archiver;
use super::base::Row;
use super::ingest::Dense;
use super::pack::Op;
use crate::transfer::EntrySink;

/// Admits and packs such a file. If reading fails, or gives nothing where the older version has content, a backup or
/// an addition keeps the older version, and any other state cannot be finished.
pub fn stream_whole(
    archiver: &mut Archiver<'_>,
    mut entry: Entry,
    content: impl Read,
    may_be_empty: bool,
) -> Result<()> {
    let (path, had_news) = (entry.path.clone(), archiver.account.has_news);
    archiver.account.add_sources([path.clone()]);
    archiver.admit(&mut entry, false)?;
    archiver.queue(Op::Start { entry, replaces: false })?;
    let mut counted = content.take(u64::MAX);
    let failure = archiver.read_all(&mut Dense(&mut counted))?;
    if failure.is_none() && (may_be_empty || counted.limit() < u64::MAX) {
        return archiver.queue(Op::Finish { whole: true });
    }
    let former = archiver.find_former(std::slice::from_ref(&path))?;
    let older = former.as_ref().and_then(|former| former.own_within(&path).first()).map(Row::entry);
    let older = older.filter(|older| older.path == path && !older.is_dir());
    let emptied = older.as_ref().filter(|older| older.size() > 0).map(|_| {
        Error::new(ErrorKind::Io, "it is empty, so its older version stays").advising(Advice::AllowEmpty)
    });
    let Some(error) = failure.or(emptied) else { return archiver.queue(Op::Finish { whole: true }) };
    if archiver.base().is_none() && !archiver.is_backup() {
        return archiver.abandon(error.at(path).adding("nothing was written"));
    }
    archiver.events().fail(error.at(&path));
    archiver.queue(Op::Withdraw)?;
    older.map_or(Ok(()), |older| archiver.queue(Op::Revert(older)))?;
    archiver.account.has_news = had_news;
    archiver.account.scope.passed.push(path.clone());
    archiver.account.miss(&HashSet::from([path]), None, |_| false);
    Ok(())
}
