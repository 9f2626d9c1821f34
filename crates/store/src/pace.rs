//! A limit on how fast bytes move, which all transfers share.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lzar_base::lock;

/// How much unused time may be made up for. It covers sleeps that end late, and short gaps between transfers.
const SLACK: Duration = Duration::from_millis(50);
const LONGEST_STEP: u64 = 64 << 10;

/// One budget for all its clones. The default is no limit.
#[derive(Clone, Default)]
pub struct Pace(Option<Arc<Budget>>);

struct Budget {
    bytes_per_second: u64,
    /// When all the bytes that have been booked are paid for.
    paid_at: Mutex<Instant>,
}

impl Pace {
    /// 0 is no limit.
    pub fn new(bytes_per_second: u64) -> Self {
        let budget = || Arc::new(Budget { bytes_per_second, paid_at: Instant::now().into() });
        Self((bytes_per_second > 0).then(budget))
    }

    /// Books `bytes`, and says how long to wait for them.
    pub fn delay(&self, bytes: u64) -> Duration {
        let Some(budget) = &self.0 else { return Duration::ZERO };
        let nanos = u128::from(bytes) * 1_000_000_000 / u128::from(budget.bytes_per_second);
        let (mut paid_at, now) = (lock(&budget.paid_at), Instant::now());
        let start = now.checked_sub(SLACK).unwrap_or(now).max(*paid_at);
        *paid_at = start + Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX));
        paid_at.saturating_duration_since(now)
    }

    /// How many bytes to move at a time, so that none of many transfers at once stands still for long.
    pub fn step(&self) -> usize {
        self.0.as_ref().map_or(LONGEST_STEP, |it| (it.bytes_per_second / 50).clamp(64, LONGEST_STEP)) as usize
    }

    pub fn is_limited(&self) -> bool {
        self.0.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clones_share_one_budget() {
        let pace = Pace::new(1000);
        assert!((50..=100).contains(&pace.delay(100_000).as_secs()));
        assert!((150..=200).contains(&pace.clone().delay(100_000).as_secs()));
        assert!(Pace::default().delay(u64::MAX).is_zero() && Pace::new(0).delay(1).is_zero());
    }

    #[test]
    fn idle_time_is_not_saved_up() {
        let pace = Pace::new(1000);
        std::thread::sleep(6 * SLACK);
        assert!(pace.delay(1000) >= Duration::from_secs(1) - SLACK);
    }
}
