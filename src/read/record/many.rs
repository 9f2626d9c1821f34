//! Reads many small records: neighbours in one read, and the rest in parallel.

use std::collections::VecDeque;
use std::sync::Arc;

use super::place::Place;
use super::reader::Reader;
use crate::error::Result;
use crate::work::{Pool, Ticket};

/// Records are read together if no more than this lies between them.
const GAP: u64 = 32 << 10;
/// The most bytes, and the most records, that are read together.
const SPAN: (u64, usize) = (1 << 20, 256);
/// Fewer reads than this are not worth starting threads for.
const WORTH_THREADS: usize = 4;

/// What `read` makes of each of some records, in their order.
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
        // What one record becomes can be large, so under a memory limit there is one at a time.
        let is_roomy = reader.options.has_ample_memory();
        let mut groups = VecDeque::<Vec<Place>>::new();
        for place in places {
            let joins = |group: &&mut Vec<Place>| {
                let gap = place.position.checked_sub(group[group.len() - 1].range().end);
                let span = place.range().end.saturating_sub(group[0].position);
                is_roomy && gap.is_some_and(|gap| gap <= GAP) && span <= SPAN.0 && group.len() < SPAN.1
            };
            match groups.back_mut().filter(joins) {
                Some(group) => group.push(place.clone()),
                None => groups.push_back(vec![place.clone()]),
            }
        }
        let threads =
            if is_roomy && groups.len() >= WORTH_THREADS { reader.options.thread_count().min(8) } else { 1 };
        let (started, ready) = Default::default();
        Self { reader: reader.clone(), read, groups, started, ready, pool: Pool::new(threads), keeps: true }
    }

    /// Keeps none of the bytes between the records. Fresh memory for them costs more than reading them.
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
