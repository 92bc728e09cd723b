//! CoDel (RFC 8289), which keeps a TCP flow's queue short by dropping from its head.

use std::time::Duration;

use hopcast_common::{Instant, millis};

/// Ten and two times the RFC's values, as bulk leaves in bursts tens of milliseconds apart, over a path with an RTT
/// to match. Interactive flows do not wait in these queues.
const TARGET: Duration = millis(50);
const INTERVAL: Duration = millis(200);

#[derive(Default)]
pub(super) struct CoDel {
    /// Since when every packet has waited for longer than the target.
    above_since: Option<Instant>,
    is_dropping: bool,
    next_drop: Instant,
    count: u32,
    last_count: u32,
}

impl CoDel {
    /// Whether to drop a packet that leaves after `sojourn`. The last in a queue is never dropped.
    pub fn drops(&mut self, now: Instant, sojourn: Duration, is_last: bool) -> bool {
        if sojourn < TARGET || is_last {
            (self.above_since, self.is_dropping) = (None, false);
            return false;
        }
        if self.is_dropping {
            if now < self.next_drop {
                return false;
            }
            self.count += 1;
        } else {
            if now.since(*self.above_since.get_or_insert(now)) < INTERVAL {
                return false;
            }
            // A drop rate that held the queue lately is a good place to start from.
            let is_recent = now.since(self.next_drop) < 16 * INTERVAL;
            self.count = if is_recent { (self.count - self.last_count).max(1) } else { 1 };
            (self.is_dropping, self.last_count, self.next_drop) = (true, self.count, now);
        }
        self.next_drop += INTERVAL.div_f64(f64::from(self.count).sqrt());
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drops_at(sojourn: impl Fn(u64) -> u64) -> Vec<u64> {
        let mut codel = CoDel::default();
        (0..800).filter(|&ms| codel.drops(Instant::ZERO + millis(ms), millis(sojourn(ms)), false)).collect()
    }

    #[test]
    fn a_standing_queue_is_dropped_from_ever_more_often() {
        assert_eq!(drops_at(|_| 80), [200, 400, 542, 657, 757]);
    }

    #[test]
    fn a_queue_that_empties_between_bursts_loses_nothing() {
        assert_eq!(drops_at(|ms| ms % 150), [0; 0]);
    }
}
