//! How much a delay varies from one burst to the next.

use std::time::Duration;

use hopcast_common::millis;

/// RFC 3550's interarrival jitter. A queue that grows steadily adds little to it, and so does one outage.
#[derive(Debug, Default)]
pub(super) struct Jitter {
    last: Duration,
    mean: Duration,
}

impl Jitter {
    pub fn add(&mut self, delay: Duration) {
        let change = std::mem::replace(&mut self.last, delay).abs_diff(delay);
        self.mean = (15 * self.mean + change.min(4 * self.mean + millis(5))) / 16;
    }

    pub fn get(&self) -> Duration {
        self.mean
    }
}
