//! Cheng and Mohapatra: the radio's retries show where the air is crowded. Video finds its own route
//! by them, and they make a queue shed best-effort packets before it is full.

use hopcast_common::wire::Port;

use super::Policy;
use super::rota::{Rota, Shares, evenly};
use crate::Situation;
use crate::discovery::{Flooding, Trail};
use crate::hop::{self, Crossing, INTERFACE_QUEUE, Need, Queueing};

pub(super) static POLICY: Policy = Policy {
    name: "rx-aware",
    code: 6,
    source: "Cheng and Mohapatra, Retransmission-aware queuing and routing for video streaming in wireless mesh networks",
    summary: "the route of fewest mean retries; best effort is dropped early",
    discovery: Some(Flooding {
        metric: Some(|_, retries| retries),
        passes: improves,
        answers: improves,
        ..Flooding::FIRST_COPY
    }),
    planner: || Rota::of(calmest),
    queueing,
    needs: &[Need::Retries],
    ..Policy::PLAIN
};

/// The paper's ω: the weight of retries against queue length.
const RETRY_WEIGHT: f64 = 0.5;

/// 802.11's default retry limit.
const MAX_RETRIES: f64 = 7.0;

/// Any detour over quiet links lowers a mean, so a copy may be only this many hops longer than the
/// first. The paper's own example takes a route of seven hops over one of five.
const MAX_DETOUR: usize = 2;

/// Mean retries, then hops.
fn rank(trail: &Trail) -> (f64, usize) {
    (trail.cost / trail.hops() as f64, trail.hops())
}

fn improves(copy: &Trail, earlier: &[Trail]) -> bool {
    earlier.iter().all(|other| rank(copy) < rank(other) && copy.hops() <= other.hops() + MAX_DETOUR)
}

fn calmest(situation: &Situation) -> Shares {
    let best =
        situation.found.trails.iter().reduce(|best, next| if rank(next) < rank(best) { next } else { best });
    evenly(best.map(|trail| trail.route.clone()))
}

fn queueing(crossing: &Crossing) -> Queueing {
    let retries = crossing.retries / MAX_RETRIES;
    let fullness = crossing.mean_queue / INTERFACE_QUEUE as f64;
    let chance = (RETRY_WEIGHT * retries + (1.0 - RETRY_WEIGHT) * fullness).min(1.0);
    let eviction = if crossing.packet.port == Port::Video { chance } else { 0.0 };
    Queueing { eviction, ..hop::drop_tail(crossing) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::discovery::trail;
    use crate::hop::Radio;
    use crate::hop::tests::{crossing, packet};

    #[test]
    fn half_the_retries_and_a_fifth_of_the_queue_drop_35_percent() {
        let (packet, radio) = (packet(100, 0), Radio::default());
        let crowded = Crossing { retries: 3.5, mean_queue: 10.0, ..crossing(&packet, &radio) };
        assert!((queueing(&crowded).eviction - 0.35).abs() < 1e-12);
    }

    /// Node G of the paper's figure 4: a mean of 0.9 over two hops, then 0.83 over three.
    #[test]
    fn a_longer_trail_goes_on_if_its_mean_is_lower_and_an_equal_one_does_not() {
        let first = [trail("a-g", 1.8)];
        assert!(improves(&trail("b-c-g", 2.5), &first));
        assert!(!improves(&trail("b-g", 1.8), &first));
        assert!(!improves(&trail("b-c-d-e-g", 0.0), &first), "however quiet, it is too long");
    }
}
