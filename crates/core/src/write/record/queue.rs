//! The queue in which records are encoded in parallel, and from which they are written in order.

use std::collections::VecDeque;

use lzar_base::Result;
use lzar_base::work::{Gauge, Held, Spawner, Ticket};
use lzar_format::Begin;

use super::encode::{Encoder, NewRecord};
use super::outlet::Outlet;
use crate::repository::Deposit;
use crate::write::plan::WritePlan;

/// The records of one job, each with the memory that it holds until it is written.
type Queued = Ticket<Result<Vec<(NewRecord, Held)>>>;

pub struct Queue<'a> {
    outlet: Outlet<'a>,
    pool: Spawner,
    records: VecDeque<Queued>,
    /// The blocks that wait for a thread or have one.
    encoding: Gauge,
    /// The memory of all records that are not yet written.
    memory: Gauge,
    most_memory: u64,
    /// The most records that may wait. Behind a slow block, later blocks go on being encoded until this many wait.
    most_records: usize,
    /// Whether a record has been queued.
    has_started: bool,
}

impl<'a> Queue<'a> {
    pub fn new(outlet: Outlet<'a>, pool: Spawner, plan: &WritePlan) -> Self {
        let (records, encoding, memory, most_memory, most_records, has_started) = Default::default();
        let mut queue =
            Self { outlet, pool, records, encoding, memory, most_memory, most_records, has_started };
        queue.keep_within(plan);
        queue
    }

    pub fn encoder(&self) -> &Encoder {
        self.outlet.encoder()
    }

    pub fn keep_within(&mut self, plan: &WritePlan) {
        self.most_records = (self.pool.workers().max(1) + 1) * if plan.is_strong() { 64 } else { 6 };
        self.most_memory = plan.memory;
    }

    /// Changes the begin record, unless a record has been queued. The test is "queued" and not "written", because the
    /// latter depends on the threads' timing.
    pub fn amend_begin(&mut self, amend: impl FnOnce(&mut Begin)) {
        match &mut self.outlet {
            Outlet::Archive(_) if self.has_started => {}
            Outlet::Archive(emitter) => emitter.amend_begin(amend),
            Outlet::Repository(deposit) => amend(deposit.begin()),
        }
    }

    /// The deposit, if the records go to a repository. Those that are queued have not reached it.
    pub fn deposit(&mut self) -> Option<&mut Deposit> {
        if let Outlet::Repository(deposit) = &mut self.outlet { Some(deposit) } else { None }
    }

    /// Queues one block, or some small ones. They need this much memory while `besides` is in use elsewhere.
    pub fn push_blocks(
        &mut self,
        needs: u64,
        besides: u64,
        make: impl FnOnce(&Encoder) -> Result<Vec<NewRecord>> + Send + 'static,
    ) -> Result<()> {
        self.has_started = true;
        self.wait_for(needs.saturating_add(besides), 1)?;
        let working = [self.encoding.hold(1), self.memory.hold(needs)];
        let (encoder, memory) = (self.encoder().clone(), self.memory.clone());
        self.records.push_back(self.pool.submit(move || {
            let (_working, records) = (working, make(&encoder)?);
            let held = Vec::from_iter(records.iter().map(|record| memory.hold(record.body.len() as u64)));
            Ok(records.into_iter().zip(held).collect())
        }));
        Ok(())
    }

    /// Queues a small record.
    pub fn push(&mut self, make: impl FnOnce(&Encoder) -> Result<NewRecord> + Send + 'static) -> Result<()> {
        self.has_started = true;
        self.make_room(0)?;
        let (encoder, held) = (self.encoder().clone(), self.memory.hold(0));
        self.records.push_back(self.pool.submit_short(move || Ok(vec![(make(&encoder)?, held)])));
        Ok(())
    }

    /// Writes what is ready, and waits until `bytes` of memory may be used beside the queue.
    pub fn make_room(&mut self, bytes: u64) -> Result<()> {
        self.wait_for(bytes, 0)
    }

    fn emit(&mut self, ticket: Queued) -> Result<()> {
        ticket.wait()?.into_iter().try_for_each(|(record, held)| self.outlet.emit(record, Some(held)))
    }

    fn wait_for(&mut self, bytes: u64, blocks: u64) -> Result<()> {
        loop {
            while let Some(ticket) = self.records.pop_front_if(|ticket| ticket.is_ready()) {
                self.emit(ticket)?;
            }
            let Some(front) = self.records.front() else { return Ok(()) };
            let fits = || {
                self.records.len() <= self.most_records
                    && self.memory.has_room(bytes, self.most_memory)
                    && self.encoding.has_room(blocks, self.pool.workers().max(1) as u64 + 1)
            };
            if fits() {
                return Ok(());
            }
            self.pool.wait_until(|| front.is_ready() || fits());
        }
    }

    /// Writes everything that is queued, and gives the outlet, to write what comes next.
    pub fn drained(&mut self) -> Result<&mut Outlet<'a>> {
        while let Some(ticket) = self.records.pop_front() {
            self.emit(ticket)?;
        }
        Ok(&mut self.outlet)
    }
}
