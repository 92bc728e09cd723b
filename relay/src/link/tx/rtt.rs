//! A link's RTT and outbound delays, estimated from acknowledgements.

use std::time::Duration;

use hopcast_common::ewma::Ewma;
use hopcast_common::{Bitrate, Instant, Size, millis};

use crate::link::jitter::Jitter;
use crate::link::windowed_min::WindowedMin;

/// Until an RTT has been measured.
const INITIAL_RTT: Duration = millis(100);

/// Long enough to catch the link with empty queues, short enough to follow a changed path.
const MIN_RTT_WINDOW: Duration = millis(2500);

/// As in RFC 9002.
const MEAN_GAIN: f64 = 1.0 / 8.0;
const VARIATION_GAIN: f64 = 1.0 / 4.0;

/// What one acknowledgement shows of the delays.
pub(super) struct RttSample {
    /// From sending the newest packet to its acknowledgement, less the time for which that was held.
    pub rtt: Duration,
    /// The acknowledgement's own delay above the base.
    pub wait_back: Duration,
    /// The outbound standing delay, as the far end measures it.
    pub standing_out: Duration,
    /// How long the newest packet waited in this node's queue; `None` if the sample is not to set the sojourn time.
    pub queue_time: Option<Duration>,
    /// The services' packets that followed the newest of a stream. Their airtime is no part of its sojourn.
    pub trailing: Size,
    /// From sending the oldest packet that asked for this acknowledgement, or else the newest.
    pub response_time: Duration,
}

#[derive(Default)]
pub(super) struct RttEstimator {
    min_rtt: WindowedMin,
    standing_out: Duration,
    /// RFC 9002's `smoothed_rtt` and `rttvar`, of the response time.
    smoothed: Option<(Ewma<Duration>, Ewma<Duration>)>,
    /// What the reverse direction adds to the response time: delayed, queued and lost acknowledgements.
    ack_lag: Ewma<Duration>,
    jitter: Jitter,
    /// How long the newest packet took, beyond [`RttEstimator::one_way`], and when that was learnt.
    sojourn: (Duration, Instant),
    sampled_at: Instant,
}

impl RttEstimator {
    pub fn add(&mut self, now: Instant, sample: &RttSample, capacity: Bitrate) {
        let unqueued = sample.rtt.saturating_sub(sample.wait_back + sample.standing_out);
        self.min_rtt.add(now, unqueued, MIN_RTT_WINDOW);
        let wait_out = unqueued.saturating_sub(self.min_rtt());
        (self.standing_out, self.sampled_at) = (sample.standing_out, now);
        if let Some(queued) = sample.queue_time {
            self.sojourn = (wait_out.saturating_sub(sample.trailing / capacity) + queued, now);
        }
        self.jitter.add(wait_out);

        // The sample is capped, so that an outage does not inflate the next timeout.
        let response =
            self.smoothed.map_or(sample.response_time, |_| sample.response_time.min(2 * self.timeout()));
        let (mean, variation) = self.smoothed.get_or_insert((Ewma::new(response), Ewma::new(response / 2)));
        variation.update(mean.get().abs_diff(response), VARIATION_GAIN);
        mean.update(response, MEAN_GAIN);
        let lag = response.saturating_sub(self.base() + wait_out);
        self.ack_lag.update(lag, MEAN_GAIN);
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

    /// The RTT with no queue of our own.
    pub fn base(&self) -> Duration {
        self.min_rtt() + self.standing_out
    }

    /// The usual time to an acknowledgement, with no queue of our own.
    pub fn unloaded(&self) -> Duration {
        self.base() + self.ack_lag.get()
    }

    /// The time after which an acknowledgement is overdue, as RFC 9002's probe timeout.
    pub fn timeout(&self) -> Duration {
        let max = self.base() + 3 * INITIAL_RTT;
        self.smoothed.map_or(max, |(mean, variation)| (mean.get() + 4 * variation.get() + millis(1)).min(max))
    }

    pub fn standing_out(&self) -> Duration {
        self.standing_out
    }

    pub fn sampled_at(&self) -> Instant {
        self.sampled_at
    }

    pub fn jitter(&self) -> Duration {
        self.jitter.get()
    }

    /// The last burst's sojourn time in queues. It decays as it ages.
    pub fn sojourn(&self, now: Instant) -> Duration {
        let (sojourn, at) = self.sojourn;
        sojourn.saturating_sub(now.since(at).saturating_sub(millis(100)))
    }
}
