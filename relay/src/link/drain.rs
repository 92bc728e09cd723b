//! How much of its capacity a link can use. The other end times the packets within a window. Where
//! acknowledgements are slow to get through, as among hidden nodes, the link also idles between windows.

use std::time::Duration;

use hopcast_common::{Instant, millis};

const MEMORY: Duration = millis(500);

/// A longer wait is an outage, which says nothing of the link's pace.
const LONGEST_WAIT: Duration = millis(150);

/// Counted as time at full pace, so that a wait or two change little.
const CREDIT: Duration = millis(20);

#[derive(Default)]
pub(super) struct Drain {
    /// Of the packets sent lately: how long they should have taken, and how long they kept the next waiting.
    needed: Duration,
    waited: Duration,
    sent_at: Instant,
    is_backlogged: bool,
}

impl Drain {
    /// A packet has gone that `needs` so long on the air.
    pub fn send(&mut self, now: Instant, needs: Duration, is_backlogged: bool) {
        let wait = if self.is_backlogged { now.since(self.sent_at) } else { Duration::ZERO };
        let (needed, waited) = self.remembered(now);
        *self = Self {
            needed: needed + needs.min(LONGEST_WAIT),
            waited: waited + wait.min(LONGEST_WAIT),
            sent_at: now,
            is_backlogged,
        };
    }

    /// From 0 to 1.
    pub fn share(&self, now: Instant) -> f64 {
        if self.waited <= self.needed {
            return 1.0;
        }
        let (needed, waited) = self.remembered(now);
        (needed + CREDIT).div_duration_f64(waited + CREDIT)
    }

    fn remembered(&self, now: Instant) -> (Duration, Duration) {
        let kept = (-now.since(self.sent_at).div_duration_f64(MEMORY)).exp();
        (self.needed.mul_f64(kept), self.waited.mul_f64(kept))
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::secs;

    use super::*;

    /// A second of packets that need 1 ms each, `gap` apart.
    fn after_a_second(gap: u64, is_backlogged: bool) -> Drain {
        let mut drain = Drain::default();
        (0..=1000 / gap).for_each(|n| drain.send(Instant::ZERO + millis(n * gap), millis(1), is_backlogged));
        drain
    }

    #[test]
    fn only_idling_with_packets_waiting_lowers_the_share_and_only_for_a_while() {
        let now = Instant::ZERO + secs(1);
        assert_eq!(after_a_second(1, true).share(now), 1.0);
        assert_eq!(after_a_second(4, false).share(now), 1.0);
        assert!((0.25..0.3).contains(&after_a_second(4, true).share(now)));
        assert!(after_a_second(4, true).share(now + secs(3)) > 0.95);
    }
}
