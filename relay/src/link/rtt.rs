//! What acknowledgements say of a link's delays.

use std::time::Duration;

use hopcast_common::{Instant, millis};

use super::jitter::Jitter;
use super::windowed_min::WindowedMin;

/// Until a round trip has been measured.
const INITIAL_RTT: Duration = millis(100);

/// Long enough to catch the link with empty queues, short enough to follow a changed path.
const MIN_RTT_WINDOW: Duration = millis(2500);

/// A packet's way there and its acknowledgement's way back.
pub(super) struct RttSample {
    /// From sending the newest packet to its acknowledgement, less the time for which that was held.
    pub round_trip: Duration,
    /// How much longer than the quickest the acknowledgement itself took.
    pub wait_back: Duration,
    /// The standing wait on the way there, as the far end measures it.
    pub standing_out: Duration,
    /// How long the newest packet waited in this node's queue.
    pub queued: Duration,
    /// From sending the oldest packet that asked for this acknowledgement, or else the newest.
    pub response_time: Duration,
}

#[derive(Default)]
pub(super) struct RttEstimator {
    min_rtt: WindowedMin,
    standing_out: Duration,
    /// RFC 9002's `smoothed_rtt` and `rttvar`, of the response time.
    smoothed: Option<(Duration, Duration)>,
    /// What the way back adds to the response time: held, queued and lost acknowledgements.
    ack_lag: Duration,
    jitter: Jitter,
    /// How long the newest packet took, beyond [`RttEstimator::one_way`], and when that was learnt.
    sojourn: (Duration, Instant),
}

impl RttEstimator {
    pub fn add(&mut self, now: Instant, sample: &RttSample) {
        let unqueued = sample.round_trip.saturating_sub(sample.wait_back + sample.standing_out);
        self.min_rtt.add(now, unqueued, MIN_RTT_WINDOW);
        let wait_out = unqueued.saturating_sub(self.min_rtt());
        (self.standing_out, self.sojourn) = (sample.standing_out, (wait_out + sample.queued, now));
        self.jitter.add(wait_out);

        // An outage must not teach the link to wait longer for the next.
        let response =
            self.smoothed.map_or(sample.response_time, |_| sample.response_time.min(2 * self.timeout()));
        let (mean, variation) = self.smoothed.unwrap_or((response, response / 2));
        self.smoothed = Some(((7 * mean + response) / 8, (3 * variation + mean.abs_diff(response)) / 4));
        let lag = response.saturating_sub(self.base() + wait_out);
        self.ack_lag = (7 * self.ack_lag + lag) / 8;
    }

    fn min_rtt(&self) -> Duration {
        self.min_rtt.get().unwrap_or(INITIAL_RTT)
    }

    /// The time that a datagram takes either way with every queue empty; `None` until it is measured.
    pub fn propagation(&self) -> Option<Duration> {
        Some(self.min_rtt.get()? / 2)
    }

    /// The time that a datagram takes to the far end when none of ours is ahead of it.
    pub fn one_way(&self) -> Duration {
        self.min_rtt() / 2 + self.standing_out
    }

    /// The round trip with no queue of our own.
    pub fn base(&self) -> Duration {
        self.min_rtt() + self.standing_out
    }

    /// The usual time to an acknowledgement, with no queue of our own.
    pub fn unloaded(&self) -> Duration {
        self.base() + self.ack_lag
    }

    /// The time after which an acknowledgement is overdue, as RFC 9002's probe timeout.
    pub fn timeout(&self) -> Duration {
        let longest = self.base() + 3 * INITIAL_RTT;
        self.smoothed.map_or(longest, |(mean, variation)| (mean + 4 * variation + millis(1)).min(longest))
    }

    pub fn standing_out(&self) -> Duration {
        self.standing_out
    }

    pub fn sampled_at(&self) -> Instant {
        self.sojourn.1
    }

    pub fn jitter(&self) -> Duration {
        self.jitter.get()
    }

    /// How long the last burst took to cross, queues included. It counts for less as it ages.
    pub fn sojourn(&self, now: Instant) -> Duration {
        let (sojourn, at) = self.sojourn;
        sojourn.saturating_sub(now.since(at).saturating_sub(millis(100)))
    }
}
