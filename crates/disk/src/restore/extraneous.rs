//! Finds what a state lacks below the directories that are restored, and spares what it may never have saved.

use std::collections::{HashMap, HashSet};
use std::io::ErrorKind::NotFound;
use std::path::{Path, PathBuf};

use lzar_base::sys::{self, Dir, Inode, Name, Status};
use lzar_base::{Entry, Error, ErrorKind, Events, Result, escape};
use lzar_core::read::entries::{Matcher, Selection, losses};
use lzar_core::read::layout::covers_a_directory;
use lzar_core::read::{Archive, lookup};
use lzar_format::Scope;
use lzar_format::path::{components, join, lies_in, lineage, order, split, within};

use super::options::ExtractOptions;
use super::stored_ignores::StoredIgnores;
use super::supplier::Supplier;
use super::surplus::Surplus;
use crate::dirs::Dirs;
use crate::restore::backup;
use crate::restore::links;
use crate::scan::{GITIGNORE, IgnoreRules, Ignores};

/// The names in each directory of a state, each with whether it is a directory.
type Held<'a> = HashMap<&'a [u8], HashMap<&'a [u8], bool>>;

/// What the ignore files on disk leave out in a directory, and what those of the state do.
type BothIgnores = [Ignores; 2];

/// A walk under way. Its paths are stored names.
struct Search<'a> {
    held: Held<'a>,
    /// What is stripped from each name.
    prefix: &'a [u8],
    /// The exclusions of the extraction and of the backup.
    excluded: [Matcher; 2],
    passed: HashSet<Box<[u8]>>,
    precious: HashSet<Inode>,
    ignoring: IgnoreRules,
    stored: StoredIgnores,
    undeletable: Vec<Error>,
    /// The mounts below which the state has entries. They are searched, but nothing in them is deleted.
    mounts: HashSet<Box<[u8]>>,
    replaces: bool,
    doomed: Vec<(Box<[u8]>, Inode)>,
    /// What is spared, and the directories above it.
    spared: HashSet<Box<[u8]>>,
    events: &'a Events,
}

/// What `directory` holds and the chosen state lacks.
pub fn surplus(archive: &Archive, directory: &Path, options: &ExtractOptions) -> Result<Surplus> {
    let mut options = options.with_full_paths(directory);
    options.followed = links::links_in(archive, directory, &options)?.followed;
    let (states, strict) = (archive.states()?, archive.reader.options.events().silent());
    let entries = lookup::listing(archive, &options.selection, &strict)?;
    let (lost, refuse) = (losses::in_force(&archive.reader, states)?, |why| Err(Error::io(why)));
    // A scope lists what could not be read, so that it is spared.
    let scope = strict.outcome().and_then(|()| match archive.scope()? {
        _ if lost.are_from_damage() => refuse("the state is incomplete"),
        None if !lost.is_empty() => refuse("the state lacks what could not be read when it was made"),
        scope => Ok(scope),
    });
    let mut stored = StoredIgnores::default();
    let scope = scope.and_then(|scope| {
        if let Some(ignoring) =
            scope.as_ref().map(ignoring_of).filter(|ignoring| ignoring.caches || ignoring.gitignore)
        {
            let all = lookup::listing(archive, &Selection::new(), &strict)?;
            stored = strict.outcome().and_then(|()| StoredIgnores::read(archive, &all, ignoring))?;
        }
        Ok(scope)
    });
    let (covers_a_directory, parents) = (covers_a_directory(states), backup::parents_of_backup(archive)?);
    let coverage = Coverage { scope, covers_a_directory, own: archive.identity, stored, parents };
    find_extraneous(archive, &entries, coverage, directory, &options)
}

fn ignoring_of(scope: &Scope) -> IgnoreRules {
    IgnoreRules { caches: scope.excludes_caches, gitignore: scope.obeys_gitignore }
}

/// What an archive knows of the tree that it was made from.
pub struct Coverage {
    /// What was left out, if that is recorded; or why nothing may be deleted.
    pub scope: Result<Option<Scope>>,
    /// Whether its entries are all that one directory held.
    pub covers_a_directory: bool,
    /// The archive's own file.
    pub own: Option<Inode>,
    pub stored: StoredIgnores,
    /// The directories that it holds only because they lie above a backup's paths.
    pub parents: HashSet<Box<[u8]>>,
}

/// What `directory` holds beside the sorted `entries`, which may be those of any kind of archive.
pub fn find_extraneous(
    supplier: &dyn Supplier,
    entries: &[Entry],
    coverage: Coverage,
    directory: &Path,
    options: &ExtractOptions,
) -> Result<Surplus> {
    let (events, prefix) = (supplier.options().events(), common_prefix(entries, options.strip)?);
    let mut surplus = Surplus {
        doomed: Vec::new(),
        in_the_way: HashSet::new(),
        is_certain: matches!(coverage.scope, Ok(Some(_))),
        obstacle: None,
        undeletable: Vec::new(),
        found_for: supplier.target_of(directory)?,
    };
    let searched = coverage.scope.and_then(|scope| {
        let is_whole = coverage.covers_a_directory && options.selection.starts_full();
        let walked = entries.iter().filter(|it| !coverage.parents.contains(it.path()));
        let tops = tops(walked, is_whole, prefix, scope.as_ref(), &options.followed);
        let mut search = Search::new(entries, prefix, scope.unwrap_or_default(), options, &events)?;
        search.precious.extend(coverage.own);
        search.stored = coverage.stored;
        if surplus.found_for.1.is_some() {
            search.walk((directory, options.open(directory)?), &tops, &mut surplus)
        } else {
            Ok(())
        }
    });
    surplus.obstacle = searched.err();
    events.proceed().map(|()| surplus)
}

/// What stripping takes from the entries that keep a name.
fn common_prefix(entries: &[Entry], strip: usize) -> Result<&[u8]> {
    let mut prefixes = entries.iter().filter_map(|entry| {
        let kept = components(entry.path()).count().checked_sub(strip).filter(|&kept| kept > 0)?;
        Some(lineage(entry.path()).nth(kept).unwrap_or_default())
    });
    let first = prefixes.next().unwrap_or_default();
    if prefixes.any(|other| other != first) {
        return Err(Error::invalid("nothing can be deleted where stripping merges several directories"));
    }
    Ok(first)
}

/// The outermost directories that are restored, and that the backup has walked.
fn tops<'a>(
    entries: impl Iterator<Item = &'a Entry>,
    is_whole: bool,
    prefix: &'a [u8],
    scope: Option<&Scope>,
    followed: &[(Box<[u8]>, PathBuf)],
) -> Vec<&'a [u8]> {
    let roots: Option<HashSet<_>> = scope.map(|scope| scope.roots.iter().cloned().collect());
    let directories = entries.filter(|entry| entry.is_dir()).map(Entry::path);
    let walked = is_whole.then_some(&[][..]).into_iter().chain(directories);
    let walked = walked.filter(|top| roots.as_ref().is_none_or(|roots| lies_in(top, roots)));
    let restored =
        |top: &'a [u8]| if within(prefix, top) { Some(prefix) } else { within(top, prefix).then_some(top) };
    let mut tops: Vec<_> = walked.filter_map(restored).collect();
    // No walk from above leads through a symlink.
    let is_followed = |top: &&[u8]| followed.iter().any(|(name, _)| **name == **top);
    let linked: Vec<_> = tops.iter().copied().filter(is_followed).collect();
    tops.dedup_by(|top, above| within(top, above));
    tops.retain(|top| !is_followed(top));
    tops.extend(linked);
    tops
}

impl<'a> Search<'a> {
    fn new(
        entries: &'a [Entry],
        prefix: &'a [u8],
        scope: Scope,
        options: &ExtractOptions,
        events: &'a Events,
    ) -> Result<Self> {
        let mut held = Held::new();
        for entry in entries {
            for path in lineage(entry.path()) {
                let ((directory, name), is_dir) = (split(path), entry.is_dir() || path != entry.path());
                if held.entry(directory).or_default().insert(name, is_dir).is_some() {
                    break;
                }
            }
        }
        let statuses = options.spared.iter().flat_map(|path| [Status::of_name(path), Status::of_path(path)]);
        let recorded =
            Selection::new().within(&scope.patterns).map_err(|error| error.with_kind(ErrorKind::Unsupported));
        Ok(Self {
            held,
            prefix,
            excluded: [options.selection.matcher()?, recorded?.matcher()?],
            ignoring: ignoring_of(&scope),
            stored: StoredIgnores::default(),
            undeletable: Vec::new(),
            mounts: HashSet::new(),
            passed: scope.passed.into_iter().collect(),
            precious: statuses.flatten().map(|status| status.inode).collect(),
            replaces: options.replaces(),
            doomed: Vec::new(),
            spared: HashSet::new(),
            events,
        })
    }

    fn destination<'p>(&self, path: &'p [u8]) -> &'p [u8] {
        let rest = &path[self.prefix.len()..];
        rest.strip_prefix(b"/").unwrap_or(rest)
    }

    fn holds(&self, path: &[u8]) -> Option<bool> {
        self.held.get(split(path).0)?.get(split(path).1).copied()
    }

    fn spare(&mut self, path: &[u8]) {
        self.spared.extend(lineage(path).chain([&[][..]]).map(Box::from));
    }

    fn walk(
        mut self,
        (target, mut dirs): (&Path, Dirs),
        tops: &[&[u8]],
        surplus: &mut Surplus,
    ) -> Result<()> {
        let mut waiting = Vec::new();
        for &top in tops.iter().filter(|top| !lies_in(top, &self.passed)) {
            let place = self.destination(top);
            match dirs.enter(place, 0) {
                Ok(_) => {
                    let on_disk = self.ignoring.above(&target.join(sys::path(place)), top, self.events);
                    waiting.push((top.to_vec(), [on_disk, self.stored.above(top)]));
                }
                // What is not a directory here is for the restoring to deal with.
                Err(failure) if failure.is_gone() => {}
                Err(failure) => return Err(failure.at(place)),
            }
        }
        if tops.contains(&self.prefix) {
            let (dir, mut names) = (dirs.enter(&[], 0)?, self.held.get(self.prefix).into_iter().flatten());
            surplus.is_certain &= names.any(|(name, _)| dir.status(name, false).is_ok());
        }
        while let Some((path, outer)) = waiting.pop() {
            self.events.proceed()?;
            let place = self.destination(&path);
            let visited = dirs.enter(place, 0).and_then(|dir| self.visit(dir, &path, &outer));
            let (below, ignores) = visited.map_err(|failure| failure.at(place))?;
            waiting.extend(below.into_iter().map(|path| (path, ignores.clone())));
        }
        if self.events.failures() > 0 {
            return Err(Error::io("a .gitignore cannot be read"));
        }
        surplus.undeletable = std::mem::take(&mut self.undeletable);
        // Keep a `.gitignore` or a `CACHEDIR.TAG` beside spared files, or the next deletion would take them.
        let is_needed =
            |path: &[u8]| self.ignoring.heeds(split(path).1) && self.spared.contains(split(path).0);
        self.doomed.sort_unstable_by(|a, b| order(&a.0, &b.0));
        let mut reported = HashSet::new();
        for (path, inode) in
            self.doomed.iter().filter(|(path, _)| !self.spared.contains(path) && !is_needed(path))
        {
            if let Some(mount) = lineage(path).find(|above| self.mounts.contains(*above)) {
                let why =
                    "files that the state lacks stay, since it is another mount; select it to delete them";
                let error = reported.insert(mount).then(|| Error::io(why).at(self.destination(mount)));
                surplus.undeletable.extend(error);
                continue;
            }
            surplus.doomed.push((self.destination(path).into(), *inode));
            surplus.in_the_way.extend(self.holds(path).map(|_| self.destination(path).into()));
        }
        Ok(())
    }

    /// Sorts out one directory, and gives the directories in it that are to be visited.
    fn visit(
        &mut self,
        dir: Dir<'_>,
        path: &[u8],
        outer: &BothIgnores,
    ) -> Result<(Vec<Vec<u8>>, BothIgnores)> {
        let mut names = dir.names()?;
        names.sort_unstable();
        let (device, aliases) = (dir.own_status()?.inode.0, self.aliases(dir, path, &names));
        let (stored, mut below, mut unknown) = (self.stored_ignores(dir, path, &outer[1]), Vec::new(), 0);
        let (left_out, ignores) = self.ignoring.filter((dir, path), &mut names, &outer[0], None, self.events);
        left_out.iter().for_each(|path| self.spare(path));
        for (name, _) in names {
            let status = match dir.status(&name, false) {
                Err(error) if error.kind() == NotFound => continue,
                status => status?,
            };
            let child = join(path, &name);
            let is_surplus = match self.holds(&child) {
                None => true,
                Some(_) if !status.is_dir() => continue,
                Some(false) if !self.replaces => continue,
                Some(is_dir) => !is_dir,
            };
            let is_mount = (status.is_dir() && status.inode.0 != device) || dir.is_mount(&name);
            let was_entered = is_mount && status.is_dir() && self.held.contains_key(&child[..]);
            if was_entered {
                self.mounts.insert(child[..].into());
            } else if is_mount {
                let place = escape(self.destination(&child));
                self.events.note(format_args!("{place}: nothing is deleted in another mount"));
            }
            // The state does not record whether its paths were typed with `./`.
            let excludes =
                |it: &Matcher| [false, true].map(|dotted| it.excluded(&child, || status.is_dir(), dotted));
            let is_excluded = self.excluded.iter().flat_map(excludes).any(|is_excluded| is_excluded);
            let is_ignored =
                is_surplus && (self.stored.is_cache(path) || stored.ignore(&child, &|| status.is_dir()));
            let is_unsaved =
                is_excluded || is_ignored || status.kind.is_none() || self.passed.contains(&child[..]);
            let is_spared = (is_mount && !was_entered) || is_unsaved || self.precious.contains(&status.inode);
            if is_spared || (is_surplus && aliases > 0) {
                unknown += usize::from(!is_spared);
                self.spare(&child);
                continue;
            }
            self.doomed.extend(is_surplus.then(|| (child[..].into(), status.inode)));
            below.extend(status.is_dir().then_some(child));
        }
        if unknown > aliases {
            let why = "this file system spells some of its names otherwise, so nothing in it is deleted";
            self.undeletable.push(Error::io(why).at(self.destination(path)));
        }
        Ok((below, [ignores, stored]))
    }

    /// What the state's `.gitignore` files ignore in a directory.
    fn stored_ignores(&self, dir: Dir<'_>, path: &[u8], outer: &Ignores) -> Ignores {
        let ignores = self.stored.inside(path, outer);
        // A `.gitignore` that ignored itself was never saved. Once it is gone, it may have ignored anything.
        let is_lost = self.ignoring.gitignore
            && self.passed.contains(&join(path, GITIGNORE)[..])
            && dir.status(GITIGNORE, false).is_err();
        if is_lost { ignores.with_text(b"*", Vec::new(), path) } else { ignores }
    }

    /// How many names of the state open a file that the directory lists under another spelling, such as `a.txt` for
    /// `A.TXT` on FAT.
    fn aliases(&self, dir: Dir<'_>, path: &[u8], listed: &[Name]) -> usize {
        let is_listed = |name: &[u8]| listed.binary_search_by(|(other, _)| other[..].cmp(name)).is_ok();
        let names = self.held.get(path).into_iter().flat_map(HashMap::keys);
        names.filter(|name| !is_listed(name) && dir.status(name, false).is_ok()).count()
    }
}
