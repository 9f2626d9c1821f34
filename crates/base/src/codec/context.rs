//! What a codec is lent while it works on one block: hints, idle threads, memory for them, and a way to report progress.

use std::any::Any;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Hint;
use crate::Result;
use crate::work::{Held, ThreadBudget};

/// Counts the finished work on one block, from 0 up to its length.
pub struct Meter<'a> {
    len: u64,
    done: AtomicU64,
    /// Called with each increase. It fails if the work should stop.
    tell: &'a (dyn Fn(u64) -> Result<()> + Sync),
}

impl<'a> Meter<'a> {
    pub fn new(len: u64, tell: &'a (dyn Fn(u64) -> Result<()> + Sync)) -> Self {
        Self { len, done: AtomicU64::new(0), tell }
    }

    fn reach(&self, done: u64) -> Result<()> {
        (self.tell)(done.saturating_sub(self.done.fetch_max(done, Relaxed)))
    }

    pub fn finish(&self) -> Result<()> {
        self.reach(self.len)
    }
}

/// Where an encoder keeps its tables of a base that many blocks share.
pub type Prepared = OnceLock<Box<dyn Any + Send + Sync>>;

/// What a [`Codec`](super::Codec) is lent for one block. The default has no hints and no helper threads, and reports to nobody.
#[derive(Default)]
pub struct CodecContext<'a> {
    budget: Option<&'a ThreadBudget>,
    meter: Option<&'a Meter<'a>>,
    hints: &'a [Hint],
    base: &'a [u8],
    prepared: Option<&'a Prepared>,
    /// The part of the meter that the present step fills.
    share: Range<u64>,
    /// The work of the present step, and how much of it is done.
    total: u64,
    done: AtomicU64,
}

impl<'a> CodecContext<'a> {
    /// The caller has already counted its own thread, with [`ThreadBudget::occupy`].
    #[doc(hidden)]
    pub fn new(budget: &'a ThreadBudget, meter: Option<&'a Meter<'a>>) -> Self {
        Self { budget: Some(budget), meter, share: 0..meter.map_or(0, |meter| meter.len), ..Self::default() }
    }

    /// Where the runs of an encoder's input come from, in order. Only the first codec of a chain has any.
    pub fn hints(&self) -> &'a [Hint] {
        self.hints
    }

    /// The same context with other hints, which are in order.
    #[must_use]
    pub fn with_hints(&self, hints: &'a [Hint]) -> Self {
        Self { hints, ..self.with_total(0) }
    }

    /// The bytes that stand in front of the block, for the one codec that the format allows a base.
    #[doc(hidden)]
    pub fn base(&self) -> (&'a [u8], Option<&'a Prepared>) {
        (self.base, self.prepared)
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_base(&self, base: &'a [u8], prepared: Option<&'a Prepared>) -> Self {
        Self { base, prepared, ..self.with_total(0) }
    }

    /// Runs `job` on every item, and gives the results in order, or the error of the first item that failed.
    ///
    /// The codec's declared memory must cover one job. A helper thread starts only if a thread is idle and there are
    /// `memory` bytes to spare, and it leaves after its item if another block needs either.
    pub fn in_parallel<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        memory: u64,
        job: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        match self.budget {
            Some(budget) => budget.in_parallel(items.into_iter().collect(), memory, job),
            None => items.into_iter().map(job).collect(),
        }
    }

    /// Keeps `memory` from the helper threads until the result is dropped.
    #[doc(hidden)]
    pub fn reserve(&self, memory: u64) -> Option<Held> {
        self.budget.map(|budget| budget.reserve(memory))
    }

    /// A vector of any length and content, for the bytes between two codecs.
    pub(super) fn take_spare(&self) -> Vec<u8> {
        self.budget.map(ThreadBudget::take_spare).unwrap_or_default()
    }

    pub(super) fn keep_spare(&self, spare: Option<Vec<u8>>) {
        self.budget.zip(spare).into_iter().for_each(|(budget, spare)| budget.keep_spare(spare));
    }

    /// The context for a step that makes up `percents` of this one's progress. With `20..100`, the step's own progress
    /// moves the caller's from 20% to 100%.
    #[must_use]
    pub fn step(&self, percents: Range<u64>) -> Self {
        Self {
            share: self.position(percents.start, 100)..self.position(percents.end, 100),
            ..self.with_total(0)
        }
    }

    /// The context for work that is complete once [`advance`](Self::advance) has been told of `total`.
    #[must_use]
    pub fn with_total(&self, total: usize) -> Self {
        Self { share: self.share.clone(), total: total as u64, done: AtomicU64::new(0), ..*self }
    }

    /// Says, from any thread, that `amount` more is done. Fails if the work should stop.
    pub fn advance(&self, amount: usize) -> Result<()> {
        let done = self.done.fetch_add(amount as u64, Relaxed) + amount as u64;
        self.meter.map_or(Ok(()), |meter| meter.reach(self.position(done, self.total)))
    }

    /// Where the meter stands when `done` of `total` is done.
    fn position(&self, done: u64, total: u64) -> u64 {
        let Range { start, end } = self.share;
        start
            + (u128::from(end.saturating_sub(start)) * u128::from(done.min(total)) / u128::from(total.max(1)))
                as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_fill_their_shares_of_the_meter() {
        let (sender, told) = std::sync::mpsc::channel();
        let tell = |amount| sender.send(amount).or(Ok(()));
        let (budget, meter) = (ThreadBudget::new(1, 0), Meter::new(1000, &tell));
        let context = CodecContext::new(&budget, Some(&meter));
        context.step(0..0).with_total(5).advance(5).unwrap();
        context.step(0..20).with_total(4).advance(2).unwrap();
        context.step(20..100).step(0..50).with_total(1).advance(1).unwrap();
        meter.finish().unwrap();
        assert_eq!(Vec::from_iter(told.try_iter()), [0, 100, 500, 400]);
    }
}
