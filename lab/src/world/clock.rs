//! A node's own clock, against the lab's.

use std::time::Duration;

use hopcast_common::Instant;

use crate::mesh::Clock;

#[derive(Clone, Copy)]
pub(super) struct LocalClock {
    /// One moment, as the lab and as the node read it.
    lab_start: Instant,
    local_start: Instant,
    drift: f64,
}

impl LocalClock {
    pub fn new(lab_start: Instant, clock: Clock) -> Self {
        Self { lab_start, local_start: Instant::ZERO + clock.offset, drift: clock.drift_ppm / 1e6 }
    }

    pub fn read(&self, lab: Instant) -> Instant {
        self.local_start + stretch(lab.since(self.lab_start), self.drift)
    }

    /// A lab time by which this clock has reached `local`, late by a few nanoseconds at most.
    pub fn when(&self, local: Instant) -> Instant {
        let rounding = Duration::from_nanos(if self.drift == 0.0 { 0 } else { 2 });
        self.lab_start + stretch(local.since(self.local_start), -self.drift / (1.0 + self.drift)) + rounding
    }
}

/// Only the small difference is computed in floating point, so hours stay exact to the nanosecond.
fn stretch(span: Duration, by: f64) -> Duration {
    let nanos = span.as_nanos() as u64;
    Duration::from_nanos(nanos.saturating_add_signed((nanos as f64 * by) as i64))
}

#[cfg(test)]
mod tests {
    use hopcast_common::secs;

    use super::*;

    #[test]
    fn a_drifting_clock_is_never_woken_early() {
        for drift_ppm in [-100_000.0, -100.0, 0.0, 33.3, 100_000.0] {
            let clock = LocalClock::new(Instant::ZERO - secs(5), Clock { offset: secs(77), drift_ppm });
            for step in 0..10_000 {
                let local = Instant::ZERO + secs(77) + Duration::from_nanos(step * 2_999_999_977);
                let read = clock.read(clock.when(local));
                assert!(local <= read && read.since(local).as_nanos() < 5, "{drift_ppm} ppm, step {step}");
            }
        }
        let fast = LocalClock::new(Instant::ZERO, Clock { offset: secs(1), drift_ppm: 100.0 });
        assert_eq!(fast.read(Instant::ZERO + secs(10_000)), Instant::ZERO + secs(10_002));
    }
}
