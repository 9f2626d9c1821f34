//! Waits for the pace of a transfer, and keeps count of that time, which is not the server's fault.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lzar_base::{Events, Result, lock};

/// How long one transfer has waited for the pace. Its clones share the count.
#[derive(Clone, Default)]
pub struct Waited(Arc<Mutex<Duration>>);

impl Waited {
    /// Waits for `delay`, unless the operation is stopped.
    pub async fn wait(&self, delay: Duration, events: &Events) -> Result<()> {
        if delay.is_zero() {
            return Ok(());
        }
        *lock(&self.0) += delay;
        let due = Instant::now() + delay;
        while let Some(rest) = due.checked_duration_since(Instant::now()) {
            events.proceed()?;
            tokio::time::sleep(rest.min(Duration::from_millis(100))).await;
        }
        Ok(())
    }

    /// The time since the last call.
    pub fn take(&self) -> Duration {
        std::mem::take(&mut lock(&self.0))
    }
}
