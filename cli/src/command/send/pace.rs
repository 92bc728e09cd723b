//! Whose clock a stream runs on: ours, for a source that is always ready, or else the source's own.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// A source is judged by this many frames.
pub const WINDOW: usize = 8;

/// A source that we wait on for this part of the time is giving its frames as they happen.
const WAITING_SHARE: f64 = 0.9;

/// A source that gets this far ahead of the pace it has kept was only slow for a while.
const MAX_LEAD: Duration = Duration::from_millis(500);

/// Tells a pipe fed by a camera from one fed by a file, by whether reading it means waiting.
pub struct PaceDetector {
    interval: Duration,
    waits: VecDeque<Duration>,
    /// When the source's time zero was, while it paces itself.
    origin: Option<Instant>,
}

impl PaceDetector {
    /// For frames about `interval` apart.
    pub fn new(interval: Duration) -> Self {
        Self { interval, waits: VecDeque::new(), origin: None }
    }

    /// The frame rate has changed. The verdict so far stands.
    pub fn set_interval(&mut self, interval: Duration) {
        self.interval = interval;
    }

    /// Notes that the frame for time `timestamp` came at `arrived`, after we had `waited` for it.
    /// Returns whether the source is pacing itself.
    pub fn observe(&mut self, timestamp: Duration, arrived: Instant, waited: Duration) -> bool {
        if self.waits.len() == WINDOW {
            self.waits.pop_front();
        }
        self.waits.push_back(waited);
        // One long stall among instant reads is not a pace.
        let steady = self.waits.iter().filter(|wait| **wait > self.interval / 2).count() > WINDOW / 2;
        let keeps_pace = steady
            && self.waits.iter().sum::<Duration>() > (self.interval * WINDOW as u32).mul_f64(WAITING_SHARE);
        let implied = arrived.checked_sub(timestamp);
        self.origin = match self.origin {
            // It moves later only by steps, so that a source that makes up for a stall is not taken to be ahead.
            Some(origin) if keeps_pace => implied.min(Some(origin + self.interval)),
            Some(origin) => Some(origin).filter(|origin| arrived + MAX_LEAD > *origin + timestamp),
            None => implied.filter(|_| keeps_pace),
        };
        self.origin.is_some()
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;

    use super::*;

    /// The verdict on each frame of a 25 fps source that is read without delay, and has frame `n` at `ready(n)` ms.
    fn verdicts(frames: u64, ready: impl Fn(u64) -> u64) -> Vec<bool> {
        let (start, mut detector, mut now) =
            (Instant::now() + millis(60_000), PaceDetector::new(millis(40)), 0);
        let observe = |n| {
            let waited = ready(n).saturating_sub(now);
            now += waited;
            detector.observe(millis(40 * n), start + millis(now), millis(waited))
        };
        (0..frames).map(observe).collect()
    }

    #[test]
    fn a_paced_source_is_known_through_a_backlog_jitter_drift_and_a_stall() {
        let paced = |verdicts: Vec<bool>| verdicts[20..].iter().all(|paced| *paced);
        assert!(paced(verdicts(100, |n| (40 * n).saturating_sub(400))), "it began before we did");
        assert!(paced(verdicts(100, |n| 40 * n + n * 7 % 15)), "jitter");
        assert!(paced(verdicts(10_000, |n| 40 * n * 100 / 101)), "its clock is fast");
        assert!(
            paced(verdicts(200, |n| if (50..100).contains(&n) { 4000 } else { 40 * n })),
            "it stalls and catches up"
        );
    }

    #[test]
    fn a_source_that_could_go_faster_is_not_paced_for_long() {
        assert!(!verdicts(100, |n| 25 * n).contains(&true));
        assert!(!verdicts(100, |n| if n < 3 { 0 } else { 2000 }).contains(&true), "one stall");
        assert!(!verdicts(100, |n| 40 * n.min(20))[35..].contains(&true), "a slow start");
    }
}
