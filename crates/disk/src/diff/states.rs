//! Compares two states of one archive.

use lzar_base::{Entry, Event, Events, Result};
use lzar_core::read::content::{ChunkHashes, Sequence};
use lzar_core::read::entries::Selection;
use lzar_core::read::{Archive, Change, log, lookup};
use lzar_core::write::ingest::Comparer;
use lzar_format::path::{order, within};

use super::difference::{Difference, compare, relinked};

fn find<'a>(entries: &'a [Entry], like: &Entry) -> Option<&'a Entry> {
    entries.binary_search_by(|entry| order(entry.path(), like.path())).ok().map(|at| &entries[at])
}

/// How the chosen state differs from the state `from`, sorted by path.
pub fn diff_from(archive: &Archive, from: &str, selection: &Selection) -> Result<Vec<Difference>> {
    let (events, mut matcher) = (archive.reader.options.events(), selection.matcher()?);
    let mut old = lookup::listing(&archive.at(from)?, &Selection::new(), &events)?;
    let mut new = lookup::listing(archive, &Selection::new(), &events)?;
    matcher.prefer_names(|name| old.iter().chain(&new).any(|entry| within(entry.path(), name)));
    [&mut old, &mut new].into_iter().for_each(|entries| entries.retain(|entry| matcher.selects_entry(entry)));
    log::report_unused(archive, &matcher, &events);

    let pairs: Vec<_> = old.iter().filter_map(|old| Some([old, find(&new, old)?])).collect();
    let mut differences: Vec<_> =
        pairs.iter().map(|[old, new]| compare(old, new, new.size(), true)).collect();
    let keys = |side: usize| pairs.iter().map(move |pair| pair[side].link_key());
    relinked(keys(0), keys(1)).into_iter().for_each(|at| differences[at].metadata.push("links"));
    let is_open =
        |([old, new], found): &(&[&Entry; 2], &mut Difference)| !found.content && old.extents != new.extents;
    compare_content(archive, pairs.iter().zip(&mut differences).filter(is_open).collect(), &events)?;

    differences.retain(Difference::is_any);
    for (entries, others, change) in [(&old, &new, Change::Removed), (&new, &old, Change::Added)] {
        let alone = entries.iter().filter(|entry| find(others, entry).is_none());
        differences.extend(alone.map(|entry| Difference::new(entry.path(), change)));
    }
    differences.sort_by(|a, b| order(&a.path, &b.path));
    events.conclude(differences)
}

fn compare_content(
    archive: &Archive,
    mut pairs: Vec<(&[&Entry; 2], &mut Difference)>,
    events: &Events,
) -> Result<()> {
    let hashes = ChunkHashes::of_entries(archive, pairs.iter().flat_map(|(pair, _)| **pair))?;
    pairs.retain_mut(|(pair, found)| {
        hashes.are_alike(**pair).map(|is_same| found.content = !is_same).is_none()
    });
    archive.require_codecs(pairs.iter().flat_map(|(pair, _)| **pair))?;
    events.send(Event::Total(pairs.iter().fold(0, |sum, (pair, _)| pair[0].size().saturating_add(sum))));
    let [mut olds, mut news] =
        [0, 1].map(|side| Sequence::new(archive, pairs.iter().map(|(pair, _)| pair[side])));
    let mut comparer = Comparer::default();
    for ([old, new], found) in pairs {
        events.proceed()?;
        match comparer.same_bytes([&mut olds.content(old), &mut news.content(new)]) {
            Ok(is_same) => found.content = !is_same,
            Err(error) => events.fail(error.into()),
        }
        events.send(Event::Progress(old.size()));
    }
    Ok(())
}
