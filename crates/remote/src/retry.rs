//! When a failed request is tried again, and when a server is given up.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use lzar_base::{Error, ErrorKind, Events, Result, lock};

use crate::pacing::Waited;

const FIRST_PAUSE: Duration = Duration::from_millis(40);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// How long to keep retrying a server that has never answered. It is short, since the name is probably wrong.
const UNTIL_FIRST_ANSWER: Duration = Duration::from_secs(2);

/// Why one attempt has failed.
#[derive(Clone)]
pub enum Fault {
    /// Another attempt may succeed. Holds the reason, and the pause that the server has asked for, if any.
    Transient(String, Option<Duration>),
    /// No connection was made.
    Unreachable(String),
    Permanent(Error),
}

impl Fault {
    pub fn transient(why: impl Into<String>) -> Self {
        Self::Transient(why.into(), None)
    }

    pub fn permanent(why: impl Into<String>) -> Self {
        Self::Permanent(Error::new(ErrorKind::Io, why))
    }
}

/// What all requests to one server share.
pub struct RetryPolicy {
    /// How long the server may be silent, and for how long after a failure a request is tried again.
    pub timeout: Duration,
    pub events: Events,
    has_answered: AtomicBool,
    /// When the server was given up, and why. For half a time-out after that, other requests fail at once, so that
    /// their waits do not add up.
    given_up: Mutex<Option<(Instant, Error)>>,
}

/// The attempts at one request.
pub struct Attempts<'a> {
    retries: &'a RetryPolicy,
    first_failure: Option<Instant>,
    pause: Duration,
}

impl RetryPolicy {
    pub fn new(timeout: Duration, events: Events) -> Self {
        Self { timeout, events, has_answered: AtomicBool::new(false), given_up: Mutex::default() }
    }

    pub fn heard_an_answer(&self) {
        self.has_answered.store(true, Relaxed);
    }

    /// Lets requests go out again at once, although the server has been given up.
    pub fn give_another_chance(&self) {
        *lock(&self.given_up) = None;
    }

    fn is_worth_trying(&self) -> Result<()> {
        match &*lock(&self.given_up) {
            Some((when, why)) if when.elapsed() < self.timeout / 2 => Err(why.clone()),
            _ => Ok(()),
        }
    }

    pub fn attempts(&self) -> Result<Attempts<'_>> {
        self.is_worth_trying().map(|()| Attempts { retries: self, first_failure: None, pause: FIRST_PAUSE })
    }
}

impl Attempts<'_> {
    /// Leaves the time that the last attempt has waited for the pace out of the time for trying again.
    pub fn excusing(&mut self, waited: &Waited) -> &mut Self {
        let waited = waited.take();
        self.first_failure = self.first_failure.map(|it| it + waited);
        self
    }

    /// Waits until the next attempt is due, or fails if there is to be none.
    pub async fn after(&mut self, fault: Fault) -> Result<()> {
        let retries = self.retries;
        let (why, asked, limit) = match fault {
            Fault::Permanent(error) => return Err(error),
            Fault::Unreachable(why) if !retries.has_answered.load(Relaxed) => {
                (why, None, UNTIL_FIRST_ANSWER.min(retries.timeout))
            }
            Fault::Unreachable(why) => (why, None, retries.timeout),
            Fault::Transient(why, asked) => (why, asked, retries.timeout),
        };
        let left = limit.saturating_sub(self.first_failure.get_or_insert_with(Instant::now).elapsed());
        if left.is_zero() {
            let error = Error::new(ErrorKind::Io, format!("{why}; gave up after trying again for {limit:?}"));
            *lock(&retries.given_up) = Some((Instant::now(), error.clone()));
            return Err(error);
        }
        // A random share of the pause keeps requests that failed together from retrying together.
        let share = 128 + getrandom::u32().unwrap_or(0) % 128;
        let due = Instant::now() + (self.pause * share / 256).max(asked.unwrap_or_default()).min(left);
        self.pause = LONGEST_PAUSE.min(2 * self.pause);
        while let Some(rest) = due.checked_duration_since(Instant::now()) {
            retries.events.proceed().and_then(|()| retries.is_worth_trying())?;
            tokio::time::sleep(rest.min(Duration::from_millis(100))).await;
        }
        Ok(())
    }
}
