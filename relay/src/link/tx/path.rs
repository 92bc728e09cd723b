//! The estimate of a link's outbound direction, and the send window and probe timeout that follow from it.

use std::time::Duration;

use hopcast_common::link::FULL_DATAGRAM;
use hopcast_common::{Bitrate, Instant, Size};

use super::in_flight::InFlight;
use super::rtt::{RttEstimator, RttSample};
use crate::link::arq::ack_delay;
use crate::link::params::LinkParams;
use crate::traffic::TrafficClass;

/// The driver may hold this many full packets however slow the link, so that the far end has pairs to time.
const MIN_BATCH_PACKETS: f64 = 3.0;

/// On a routed path, waits of up to this many times the jitter are delay and not backlog. On a radio
/// they are airtime, and all count.
const JITTER_MARGIN: u32 = 2;

pub(super) struct PathEstimate {
    params: LinkParams,
    is_routed: bool,
    rtt: RttEstimator,
    /// As the far end measures it; zero until it has.
    capacity: Bitrate,
    /// When all that has been sent should have left the bottleneck.
    drained_at: Instant,
}

impl PathEstimate {
    pub fn new(now: Instant, params: LinkParams, is_routed: bool) -> Self {
        Self { params, is_routed, rtt: RttEstimator::default(), capacity: Bitrate::ZERO, drained_at: now }
    }

    pub fn rtt(&self) -> &RttEstimator {
        &self.rtt
    }

    pub fn capacity(&self) -> Bitrate {
        self.capacity
    }

    pub fn is_measured(&self) -> bool {
        self.capacity > Bitrate::ZERO
    }

    pub fn set_capacity(&mut self, capacity: Bitrate) {
        self.capacity = capacity;
    }

    pub fn on_sent(&mut self, now: Instant, size: Size) {
        if self.is_measured() {
            self.drained_at = self.drained_at.max(now) + size / self.capacity;
        }
    }

    /// Takes the sample of an acknowledgement that the far end held for `held`, with what is still in flight.
    pub fn on_ack(&mut self, now: Instant, sample: &RttSample, held: Duration, in_flight: &InFlight) {
        self.rtt.add(now, sample, self.capacity);
        let left_bottleneck = now - sample.wait_back - held - self.rtt.base();
        self.drained_at = in_flight.drained_at(left_bottleneck, self.capacity);
    }

    /// The part of a wait that jitter explains.
    pub fn jitter_margin(&self) -> Duration {
        self.rtt.jitter() * if self.is_routed { JITTER_MARGIN } else { 0 }
    }

    /// The one-way delay with no queue of our own.
    pub fn delay(&self) -> Duration {
        self.rtt.one_way() + self.jitter_margin()
    }

    /// Roughly how long a full datagram would take to arrive, behind `queued` and what is in flight.
    pub fn delivery_time(&self, now: Instant, queued: Size) -> Duration {
        (queued + FULL_DATAGRAM) / self.capacity + self.drained_at.since(now) + self.delay()
    }

    /// What the driver may hold: enough to aggregate, and no more, since it can be neither dropped nor rerouted.
    pub fn batch(&self, class: TrafficClass) -> Size {
        let airtime = if class == TrafficClass::Bulk {
            self.params.bulk_driver_queue
        } else {
            self.params.driver_queue
        };
        (self.capacity * airtime).max(FULL_DATAGRAM * MIN_BATCH_PACKETS)
    }

    /// The most that may be in flight.
    ///
    /// On a radio, all beyond the bandwidth-delay product would wait in the driver. On a routed path the
    /// excess absorbs jitter. Telemetry cannot overtake what is in the driver, so beside it the window is smaller.
    pub fn window(&self, class: TrafficClass) -> Size {
        if self.is_routed {
            self.batch(class)
                + self.capacity * (self.rtt.unloaded() + self.rtt.jitter()).mul_f64(self.params.window_gain)
        } else if class == TrafficClass::Telemetry {
            self.batch(class) - FULL_DATAGRAM + self.capacity * self.rtt.base()
        } else {
            self.batch(class) + self.capacity * self.rtt.unloaded()
        }
    }

    /// How long after a silence begins its acknowledgement is overdue.
    pub fn probe_timeout(&self, in_flight: &InFlight, class: TrafficClass) -> Duration {
        let held = if in_flight.has_requested_ack() { Duration::ZERO } else { ack_delay(self.capacity) };
        let sending = if self.is_measured() {
            in_flight.size().min(self.batch(class)) / self.capacity
        } else {
            Duration::ZERO
        };
        self.rtt.timeout() + sending + held
    }
}
