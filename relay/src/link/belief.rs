//! How far a link's measured capacity is believed. Retries to some other neighbour can make a link look
//! slow for a few packets, and a sender that took that at face value would starve its picture for nothing.

use std::time::Duration;

use hopcast_common::{Bitrate, Instant, millis};

/// The believed capacity halves no faster than this.
const HALF_LIFE: Duration = millis(15);

/// Belief starts falling from this many times the load: the fall above that makes no difference to anyone.
const MATTERS_BELOW: f64 = 1.5;

#[derive(Default)]
pub(crate) struct Belief {
    capacity: Bitrate,
    since: Instant,
    hindered_until: Option<Instant>,
}

impl Belief {
    /// The capacity to report, given the latest measurement.
    pub fn capacity(&self, now: Instant, measured: Bitrate) -> Bitrate {
        if self.capacity <= measured {
            return measured;
        }
        measured.max(self.capacity * (-now.since(self.since).div_duration_f64(HALF_LIFE)).exp2())
    }

    /// A `new` measurement has come to replace the `old`. Returns the one to go by.
    pub fn weigh(&mut self, now: Instant, old: Bitrate, new: Bitrate, load: Bitrate) -> Bitrate {
        (self.capacity, self.since) = (self.capacity(now, old).min(load * MATTERS_BELOW), now);
        if Some(now) < self.hindered_until { new.max(old) } else { new }
    }

    /// Another link on this radio has stalled. Until its doomed packets have used up their retries this
    /// one is slow, which says nothing of its capacity.
    pub fn hinder(&mut self, until: Instant) {
        self.hindered_until = self.hindered_until.max(Some(until));
    }
}
