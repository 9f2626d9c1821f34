//! Runs items on scoped threads, within a budget of threads and memory.

use std::sync::{Arc, Mutex};
use std::thread::Builder;

use super::locks::lock;
use super::pool::{Gauge, Held};
use crate::Result;

/// The threads and the memory that the jobs of one operation share. Its clones share them too.
#[derive(Clone)]
pub struct ThreadBudget {
    threads: u64,
    busy: Gauge,
    most_memory: u64,
    memory: Gauge,
    /// Buffers that have stood between two codecs of a chain. Fresh ones would cost page faults.
    spares: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl ThreadBudget {
    pub fn new(threads: usize, most_memory: u64) -> Self {
        Self {
            threads: threads as u64,
            busy: Gauge::default(),
            most_memory,
            memory: Gauge::default(),
            spares: Arc::default(),
        }
    }

    /// Counts one thread and `memory` as in use until the result is dropped.
    #[must_use]
    pub fn occupy(&self, memory: u64) -> [Held; 2] {
        [self.busy.hold(1), self.reserve(memory)]
    }

    pub(crate) fn reserve(&self, memory: u64) -> Held {
        self.memory.hold(memory)
    }

    /// A vector of any length and content.
    pub(crate) fn take_spare(&self) -> Vec<u8> {
        lock(&self.spares).pop().unwrap_or_default()
    }

    pub(crate) fn keep_spare(&self, spare: Vec<u8>) {
        let mut spares = lock(&self.spares);
        let kept: usize = spares.iter().chain([&spare]).map(Vec::capacity).sum();
        if (1 << 20..=20 << 20).contains(&spare.capacity()) && kept as u64 <= self.most_memory / 8 {
            spares.push(spare);
        }
    }

    /// Whether the threads or the memory are exceeded, with a helper that takes `memory` counted in. A helper that
    /// takes at most 1/64 of the memory is never refused for memory.
    fn is_exceeded(&self, memory: u64) -> bool {
        self.busy.level() > self.threads
            || (memory > self.most_memory / 64 && self.memory.level() > self.most_memory)
    }

    fn try_occupy(&self, memory: u64) -> Option<[Held; 2]> {
        (self.busy.level() < self.threads).then(|| self.occupy(memory)).filter(|_| !self.is_exceeded(memory))
    }

    /// See [`CodecContext::in_parallel`](crate::codec::CodecContext::in_parallel).
    pub(crate) fn in_parallel<I: Send, T: Send>(
        &self,
        items: Vec<I>,
        memory: u64,
        job: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let results = Mutex::new(Vec::with_capacity(items.len()));
        let items = Mutex::new(items.into_iter().enumerate());
        let next = || lock(&items).next();
        let run = |(at, item)| {
            let result = job(item);
            if result.is_err() {
                lock(&items).by_ref().for_each(drop);
            }
            lock(&results).push((at, result));
        };
        let help = |_held| {
            std::iter::from_fn(|| if self.is_exceeded(memory) { None } else { next() }).for_each(&run);
        };
        std::thread::scope(|scope| {
            while let Some(item) = next() {
                let waiting = lock(&items).len();
                for held in (0..waiting).map_while(|_| self.try_occupy(memory)) {
                    // The work still gets done if the system grants no thread.
                    drop(Builder::new().spawn_scoped(scope, move || help(held)));
                }
                run(item);
            }
        });
        let mut results = std::mem::take(&mut *lock(&results));
        results.sort_unstable_by_key(|(at, _)| *at);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

/// Runs jobs that mostly wait, such as requests, up to `lanes` at once whatever the number of cores. Gives their results
/// in order.
pub fn side_by_side<I: Send, T: Send>(items: Vec<I>, lanes: usize, job: impl Fn(I) -> T + Sync) -> Vec<T> {
    let helpers = ThreadBudget::new(lanes.saturating_sub(1), 0);
    helpers.in_parallel(items, 0, |item| Ok(job(item))).expect("no job fails")
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn idle_threads_help_and_results_keep_their_order() {
        let together = std::sync::Barrier::new(3);
        let square = |n: u32| (n < 3).then(|| together.wait()).map_or(n * n, |_| n * n);
        assert_eq!(side_by_side((0..50).collect(), 3, square), Vec::from_iter((0..50).map(|n| n * n)));
    }

    #[test]
    fn no_helper_starts_without_a_thread_or_memory_to_spare() {
        for (threads, blocks, memory) in [(1, 1, 0), (8, 1, 41), (2, 2, 0)] {
            let budget = ThreadBudget::new(threads, 100);
            let _blocks = Vec::from_iter((0..blocks).map(|_| budget.occupy(60 / blocks)));
            let ids = budget.in_parallel(vec![(); 200], memory, |()| Ok(std::thread::current().id()));
            assert_eq!(ids.unwrap().into_iter().collect::<HashSet<_>>().len(), 1);
        }
    }

    #[test]
    fn the_first_failure_is_the_result() {
        let job = |n: u32| if n < 7 { Ok(()) } else { Err(crate::Error::damaged(n.to_string())) };
        let error = ThreadBudget::new(4, 0).in_parallel((0..100).collect(), 0, job).unwrap_err();
        assert_eq!(error.to_string(), "7");
    }
}
