//! The order in which `--best` takes files, so that similar ones lie side by side.

use std::collections::HashMap;

/// Keeps the order of the walk, in which neighbours are more alike than files of one name or type
/// are. Only a file whose last four names are an earlier one's, most likely another version of it,
/// moves up beside that.
pub fn similar_together<T>(items: Vec<T>, path: impl Fn(&T) -> &[u8]) -> Vec<T> {
    let mut first = HashMap::new();
    let rank = |(i, item)| {
        let path = path(item);
        let tail = memchr::memrchr_iter(b'/', path).nth(3).map_or(path, |at| &path[at..]);
        *first.entry(tail).or_insert(i)
    };
    let ranks: Vec<usize> = items.iter().enumerate().map(rank).collect();
    let mut ranked: Vec<_> = ranks.into_iter().zip(items).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, item)| item).collect()
}
