//! How much the routes' links can take: now, and from here on.
//!
//! The rate is a share of the thinnest link's capacity, and less while a queue stands. There is no state to
//! wind up or down, so it follows a change as soon as news of it comes. [`crate::delay_control`] lowers it
//! further where hops or streams share air.

use std::time::Duration;

use hopcast_common::{Bitrate, Size, millis};
use hopcast_routing::{Demand, Outlook};

use crate::RateParams;

/// A queue is worked off over the time to spare, but within these bounds: faster would overshoot
/// before news came back, and slower would let a fall in capacity build a long queue.
const QUICKEST_DRAIN: Duration = millis(120);
const SLOWEST_DRAIN: Duration = millis(1000);

/// A short latency cannot wait that long, and has its queue worked off within this share of it.
const QUICKEST_DRAIN_SHARE: f64 = 0.6;

/// Capacity beyond this many times the demand is not counted on. It was measured in bursts, and hops
/// that share air deliver less when a backlog keeps them all busy.
const HEADROOM: f64 = 1.4;

/// A route that takes the whole latency is loaded this much less: its news is old, and it has no time to spare.
const DISTANT_MARGIN: f64 = 0.6;

/// How much longer a suspect link is expected to stay silent: about a fade.
const STALL: Duration = millis(50);

/// What a stream may send, headers included.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Budget {
    /// The rate to hold.
    pub rate: Bitrate,
    /// The most that would arrive in time if sent now.
    pub room: Size,
    /// The same, were the queues empty.
    pub room_when_clear: Size,
    /// How late a packet sent now would be even on the best of the routes.
    pub lateness: Duration,
    /// What the routes carry.
    pub capacity: Bitrate,
    /// The rate to come back to once their queues are gone.
    pub steady_rate: Bitrate,
}

impl Budget {
    /// What these routes can take together.
    pub fn of(outlooks: &[Outlook], demand: &Demand, params: &RateParams) -> Self {
        let routes = outlooks.iter().map(|route| Self::of_route(route, demand));
        let total = routes.reduce(Self::plus).unwrap_or_default();
        Self {
            rate: total.rate * params.utilisation * (demand.rate * HEADROOM / total.capacity).min(1.0),
            ..total
        }
    }

    fn of_route(route: &Outlook, demand: &Demand) -> Self {
        let spare = route.time_to_spare(demand);
        let wait = route.wait + if route.suspect { STALL } else { Duration::ZERO };
        let quickest = QUICKEST_DRAIN.min(demand.latency.mul_f64(QUICKEST_DRAIN_SHARE));
        let fill = 1.0 - wait.div_duration_f64(spare.clamp(quickest, SLOWEST_DRAIN));
        let distance = route.transit.div_duration_f64(demand.latency).min(1.0);
        Self {
            rate: route.capacity * (fill.max(0.0) * (1.0 - DISTANT_MARGIN * distance.powi(2))),
            room: route.room(demand) - route.capacity * wait,
            room_when_clear: route.room(demand),
            lateness: route.wait.saturating_sub(demand.latency.saturating_sub(route.transit).max(spare)),
            capacity: route.capacity,
            steady_rate: route.capacity,
        }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            rate: self.rate + other.rate,
            room: self.room + other.room,
            room_when_clear: self.room_when_clear + other.room_when_clear,
            lateness: self.lateness.min(other.lateness),
            capacity: self.capacity + other.capacity,
            steady_rate: self.steady_rate + other.steady_rate,
        }
    }

    /// The same, with no more than these rates.
    pub fn limited_to(self, rate: Bitrate, steady_rate: Bitrate) -> Self {
        Self { rate: self.rate.min(rate), steady_rate: self.steady_rate.min(steady_rate), ..self }
    }

    /// What suits both.
    pub fn least(self, other: Self) -> Self {
        Self {
            rate: self.rate.min(other.rate),
            room: self.room.min(other.room),
            room_when_clear: self.room_when_clear.min(other.room_when_clear),
            lateness: self.lateness.max(other.lateness),
            capacity: self.capacity.min(other.capacity),
            steady_rate: self.steady_rate.min(other.steady_rate),
        }
    }

    /// Whether at least `share` of the room is free.
    pub fn is_clear(&self, share: f64) -> bool {
        self.room > Size::ZERO && self.room >= self.room_when_clear * share
    }
}

#[cfg(test)]
mod tests {
    use hopcast_routing::{Aids, Tuning, policy};

    use super::*;

    fn budget(wait_ms: u64) -> Budget {
        let route = Outlook {
            capacity: Bitrate::mbps(1),
            transit: millis(20),
            wait: millis(wait_ms),
            first_time_delivery: 1.0,
            suspect: false,
        };
        Budget::of(
            &[route],
            &Demand {
                rate: Bitrate::mbps(2),
                weight: Default::default(),
                latency: millis(200),
                frame_interval: millis(33),
                gop: None,
                aids: Aids::ALL,
                policy: policy::DEFAULT,
                tuning: Tuning::default(),
            },
            &RateParams::default(),
        )
    }

    #[test]
    fn the_rate_nearly_fills_an_empty_route_and_yields_to_a_queue() {
        assert_eq!(budget(0).rate.as_kbps().round(), 954.0);
        assert!(budget(60).rate < Bitrate::kbps(500));
        assert_eq!(budget(200).room, Size::ZERO);
    }
}
