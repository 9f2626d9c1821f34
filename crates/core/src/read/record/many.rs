//! Reads many small records: neighbours in one read, and the rest in parallel.

use std::collections::VecDeque;
use std::sync::Arc;

use lzar_base::Result;
use lzar_base::work::{Pool, Ticket};
use lzar_format::Kind;

use super::fetch::{REQUESTS, SMALL_RECORD};
use super::place::Place;
use super::reader::Reader;

/// Records are read together if no more than this lies between them.
const GAP: u64 = 32 << 10;
/// The most bytes, and the most records, that are read together.
const SPAN: (u64, usize) = (1 << 20, 256);
/// A page takes a hundred times its length once it is decoded. So a group has this many, and so many groups are read at once.
const PAGES: (usize, usize) = (8, 4);
/// Fewer reads than this are not worth starting threads for.
const WORTH_THREADS: usize = 4;

/// An iterator over the results of calling `read` on each of some records, in the order given.
pub struct Many<T> {
    reader: Arc<Reader>,
    read: fn(&Reader, &Place) -> Result<T>,
    groups: VecDeque<Vec<Place>>,
    started: VecDeque<Ticket<Vec<Result<T>>>>,
    ready: std::vec::IntoIter<Result<T>>,
    pool: Pool,
    keeps: bool,
}

impl<T: Send + 'static> Many<T> {
    pub fn new<'a>(
        reader: &Arc<Reader>,
        places: impl IntoIterator<Item = &'a Place>,
        read: fn(&Reader, &Place) -> Result<T>,
    ) -> Self {
        // A decoded record can be large, so without ample memory the records are read one at a time.
        let is_roomy = reader.options.has_ample_memory();
        Self::grouped(reader, places, read, is_roomy, |_| is_roomy)
    }

    /// Like [`Self::new`], for a `read` that needs only heads. Long records are not joined with their neighbours into
    /// one read, since that would fetch their bodies.
    pub fn heads<'a>(
        reader: &Arc<Reader>,
        places: impl IntoIterator<Item = &'a Place>,
        read: fn(&Reader, &Place) -> Result<T>,
    ) -> Self {
        let is_roomy = reader.options.has_ample_memory();
        Self::grouped(reader, places, read, is_roomy || reader.source.is_remote(), |place| {
            is_roomy && place.row.size <= SMALL_RECORD
        })
    }

    fn grouped<'a>(
        reader: &Arc<Reader>,
        places: impl IntoIterator<Item = &'a Place>,
        read: fn(&Reader, &Place) -> Result<T>,
        in_parallel: bool,
        may_join: impl Fn(&Place) -> bool,
    ) -> Self {
        let mut groups = VecDeque::<Vec<Place>>::new();
        for place in places {
            let joins = |group: &&mut Vec<Place>| {
                let (first, last) = (&group[0], &group[group.len() - 1]);
                let is_near = place.position.checked_sub(last.range().end).is_some_and(|gap| gap <= GAP)
                    && reader.source.medium().parts_up_to(first.position, 0).contains(&place.position);
                let most = if place.row.kind == Kind::PAGE { PAGES.0 } else { SPAN.1 };
                let fits = place.range().end.saturating_sub(first.position) <= SPAN.0 && group.len() < most;
                may_join(last) && may_join(place) && is_near && fits
            };
            match groups.back_mut().filter(joins) {
                Some(group) => group.push(place.clone()),
                None => groups.push_back(vec![place.clone()]),
            }
        }
        let has_pages = groups.front().is_some_and(|group| group[0].row.kind == Kind::PAGE);
        let threads = match groups.len() {
            count if has_pages && reader.source.is_remote() => count.min(PAGES.1),
            count if in_parallel && reader.source.is_remote() => count.min(REQUESTS),
            WORTH_THREADS.. if in_parallel => reader.options.thread_count().min(8),
            _ => 1,
        };
        let (started, ready) = Default::default();
        Self { reader: reader.clone(), read, groups, started, ready, pool: Pool::new(threads), keeps: true }
    }

    /// Drops each group's read-ahead bytes once its records are read. Allocating fresh memory to keep them costs more
    /// than reading them again.
    pub fn in_passing(self) -> Self {
        Self { keeps: false, ..self }
    }
}

impl<T: Send + 'static> Iterator for Many<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        while self.ready.len() == 0 {
            while self.started.len() <= 2 * self.pool.workers()
                && let Some(group) = self.groups.pop_front()
            {
                let (reader, read, keeps) = (self.reader.clone(), self.read, self.keeps);
                self.started.push_back(self.pool.submit_short(move || {
                    let span = match &group[..] {
                        [first, .., last] => reader.read_ahead(first.position..last.range().end),
                        _ => Ok(()),
                    };
                    let all =
                        group.iter().map(|place| span.clone().and_then(|()| read(&reader, place))).collect();
                    if !keeps {
                        reader.source.forget(group[0].position);
                    }
                    all
                }));
            }
            self.ready = self.started.pop_front()?.wait().into_iter();
        }
        self.ready.next()
    }
}
