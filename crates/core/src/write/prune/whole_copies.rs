//! Finds the states that must stay because the kept ones have a file only in part, or have lost it to damage.

use std::collections::{BTreeSet, HashMap, HashSet};

use lzar_base::Result;

use crate::read::Archive;
use crate::read::entries::losses;
use crate::read::log;

/// The latest states of one job that have a file, by their positions.
#[derive(Default)]
struct Copies {
    whole: Option<usize>,
    whole_and_kept: Option<usize>,
    hurt_and_kept: Option<usize>,
}

/// The positions of the states that are not kept, and have the last whole copy of a file whose latest kept copy in
/// that job is torn or lost. `jobs` has the positions of each job's states.
pub fn with_whole_copies(
    archive: &Archive,
    jobs: &[Vec<usize>],
    is_kept: &[bool],
) -> Result<BTreeSet<usize>> {
    if !is_kept.contains(&false) {
        return Ok(BTreeSet::new());
    }
    let (archive, events) = (archive.unabridged()?, archive.reader.options.events().silent());
    let (states, mut doubtful, mut lost) = (archive.finished(), HashSet::new(), Vec::new());
    log::each_version(&archive, &events, |entry| doubtful.extend((!entry.whole).then_some(entry.path)))?;
    let mut unread = Vec::new();
    losses::each_in_force(&archive.reader, states, |_, losses| {
        lost.push(losses.are_from_damage());
        unread.push(losses.unread.clone());
    })?;
    // A path that nothing stands in for may have had another name before, as a dump with a date in its name has.
    let suspects: HashSet<_> = unread.iter().flatten().map(|path| &path[..]).collect();
    let mut present = HashSet::new();
    let relevant = if suspects.is_empty() { &[] } else { states };
    log::replay(&archive, relevant, &events, |at, table| {
        for revision in table.take_revisions().iter().filter(|it| suspects.contains(it.path())) {
            let path = Box::<[u8]>::from(revision.path());
            if revision.after.is_some() {
                present.insert(path)
            } else {
                present.remove(&path)
            };
        }
        lost[at] |= unread[at].iter().any(|path| !path.is_empty() && !present.contains(path));
        Ok(())
    })?;
    // Damage may cost entries that cannot be named, so there too the state as a whole counts as one file.
    let (the_state, mut copies) = (Box::<[u8]>::default(), HashMap::<_, Copies>::new());
    let job_of: HashMap<_, _> =
        (0..).zip(jobs).flat_map(|(job, all)| all.iter().map(move |&at| (at, job))).collect();
    let mut note = |at: usize, path: &[u8], is_whole: bool| {
        let Some(job): Option<&usize> = job_of.get(&at) else { return };
        let copies = copies.entry((*job, Box::<[u8]>::from(path))).or_default();
        match (is_whole, is_kept[at]) {
            (true, true) => (copies.whole, copies.whole_and_kept) = (Some(at), Some(at)),
            (true, false) => copies.whole = Some(at),
            (false, true) => copies.hurt_and_kept = Some(at),
            (false, false) => {}
        }
    };
    lost.iter().enumerate().for_each(|(at, is_hurt)| note(at, &the_state, !is_hurt));
    let mut standing = HashMap::<Box<[u8]>, bool>::new();
    let relevant = if doubtful.is_empty() { &[] } else { states };
    log::replay(&archive, relevant, &events, |at, table| {
        for revision in table.take_revisions().iter().filter(|it| doubtful.contains(it.path())) {
            match &revision.after {
                Some(entry) => standing.insert(entry.path.clone(), entry.whole),
                None => standing.remove(revision.path()),
            };
        }
        standing.iter().for_each(|(path, &is_whole)| note(at, path, is_whole));
        Ok(())
    })?;
    let needed = copies.into_values().filter(|it| it.hurt_and_kept > it.whole_and_kept);
    Ok(needed.filter_map(|it| it.whole).filter(|&at| !is_kept[at]).collect())
}
