//! The least of the recent samples.

use std::time::Duration;

use hopcast_common::{Instant, secs};

/// A sample is remembered for between one and two of these: long enough to catch a link with an
/// empty queue, short enough to follow drifting clocks and a changed path.
const PERIOD: Duration = secs(5);

#[derive(Debug)]
pub(super) struct Least<T> {
    earlier: Option<T>,
    current: Option<(T, Instant)>,
}

impl<T> Default for Least<T> {
    fn default() -> Self {
        Self { earlier: None, current: None }
    }
}

impl<T: Copy + Ord> Least<T> {
    /// Takes a sample and returns the least.
    pub fn add(&mut self, now: Instant, sample: T) -> T {
        self.current = Some(match self.current {
            Some((least, since)) if now.since(since) < PERIOD => (least.min(sample), since),
            lapsed => {
                // After a long silence, clocks may have drifted too far for old samples to mean anything.
                self.earlier =
                    lapsed.filter(|&(_, since)| now.since(since) < 3 * PERIOD).map(|(least, _)| least);
                (sample, now)
            }
        });
        self.get().unwrap_or(sample)
    }

    pub fn get(&self) -> Option<T> {
        self.current.map(|(least, _)| least).into_iter().chain(self.earlier).min()
    }
}
