//! Goes from the entries of one state in a repository to those of the next, by the pages in which they differ.

use std::collections::HashSet;

use lzar_base::{Entry, Hash};
use lzar_format::path::order;
use lzar_format::repository::{Manifest, PageRef};
use lzar_format::{Catalog, Part, Removal};

/// The pages of `own` that `other` lacks. A page with a part of a file always counts, since parts go together.
pub fn only_in<'a>(own: &'a Manifest, other: &Manifest) -> impl Iterator<Item = &'a PageRef> + use<'a> {
    let shared =
        HashSet::<Hash>::from_iter(other.pages.iter().filter(|it| !it.is_split).map(|it| it.address));
    own.pages.iter().filter(move |page| !shared.contains(&page.address))
}

/// Takes out of the `new` pages what the `gone` ones have too, and gives a catalog that removes the rest of these.
pub fn difference<'a>(gone: Vec<Catalog>, new: impl Iterator<Item = &'a mut Catalog>) -> Catalog {
    let is_whole = |part: &Part| !part.continues && part.resumes.is_none();
    let mut old = Vec::from_iter(
        gone.into_iter().flat_map(|page| page.parts).map(|part| (is_whole(&part), part.entry)),
    );
    old.sort_by(|(_, a), (_, b)| order(a.path(), b.path()));
    let (mut stays, mut next) = (vec![false; old.len()], 0);
    let find = |entry: &Entry, next: usize| match old.get(next) {
        Some((_, old)) if old.path == entry.path => Some(next),
        _ => old.binary_search_by(|(_, old)| order(old.path(), entry.path())).ok(),
    };
    for page in new {
        page.parts.retain(|part| {
            let Some(at) = find(&part.entry, next) else { return true };
            next = at + 1;
            let is_same = old[at].0 && is_whole(part) && old[at].1.same_file(&part.entry);
            !is_same || std::mem::replace(&mut stays[at], true)
        });
    }
    let left = old.into_iter().zip(stays).filter(|(_, stays)| !stays);
    Catalog {
        removals: left.map(|((_, entry), _)| Removal { path: entry.path, tree: false }).collect(),
        parts: Vec::new(),
    }
}
