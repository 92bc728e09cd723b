//! Cheng and Mohapatra: the radio's retries show where the channel is congested. Video finds its own route
//! by them, and they make a queue shed best-effort packets before it is full.

use hopcast_common::wire::Port;

use super::aodv;
use super::plain::PLAIN;
use super::round_robin::{Shares, WeightedRoundRobin, evenly};
use crate::discovery::{Flooding, RouteRecord};
use crate::hop::{self, EnqueueContext, Queueing, RadioFeature};
use crate::{PlanContext, Policy, PolicyParams};

const COMMON: Policy = Policy {
    source: "Cheng and Mohapatra, Retransmission-aware queuing and routing for video streaming in wireless mesh networks",
    queueing: |context| queueing(context, &PolicyParams::default()),
    needs: &[RadioFeature::Retries],
    ..PLAIN
};

pub(super) static POLICY: Policy = Policy {
    name: "rx-aware",
    code: 6,
    summary: "the route of fewest mean retries; best effort is dropped early",
    discovery: Some(Flooding {
        metric: Some(|_, retries| retries),
        passes: improves,
        answers: improves,
        ..Flooding::FIRST_COPY
    }),
    planner: || WeightedRoundRobin::boxed(fewest_retries),
    ..COMMON
};

pub(super) static QUEUE_ONLY: Policy = Policy {
    name: "rx-aware-queue",
    code: 19,
    summary: "rx-aware's queue on aodv's routes",
    discovery: Some(aodv::FLOODING),
    ..COMMON
};

/// 802.11's default retry limit.
const MAX_RETRIES: f64 = 7.0;

/// Any detour over quiet links lowers a mean, so a copy may be only this many hops longer than the
/// first. The paper's own example takes a route of seven hops over one of five.
const MAX_DETOUR: usize = 2;

/// Mean retries, then hops.
fn rank(record: &RouteRecord) -> (f64, usize) {
    (record.cost / record.hops() as f64, record.hops())
}

fn improves(copy: &RouteRecord, earlier: &[RouteRecord]) -> bool {
    earlier.iter().all(|other| rank(copy) < rank(other) && copy.hops() <= other.hops() + MAX_DETOUR)
}

fn fewest_retries(context: &PlanContext) -> Shares {
    let best =
        context.found.trails.iter().reduce(|best, next| if rank(next) < rank(best) { next } else { best });
    evenly(best.map(|record| record.route.clone()))
}

pub(super) fn queueing(context: &EnqueueContext, params: &PolicyParams) -> Queueing {
    let retries = context.retries / MAX_RETRIES;
    let fullness = context.mean_queue / params.queue_packets.max(1.0);
    let chance = (params.retry_weight * retries + (1.0 - params.retry_weight) * fullness).clamp(0.0, 1.0);
    let eviction = if context.packet.port == Port::Video { chance } else { 0.0 };
    Queueing { eviction, ..hop::drop_tail(context) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hop::Radio;
    use crate::hop::tests::{context, packet};
    use crate::testing::record;

    #[test]
    fn half_the_retries_and_a_fifth_of_the_queue_drop_35_percent() {
        let (packet, radio) = (packet(100, 0), Radio::default());
        let congested = EnqueueContext { retries: 3.5, mean_queue: 10.0, ..context(&packet, &radio) };
        assert!(((POLICY.queueing)(&congested).eviction - 0.35).abs() < 1e-12);
    }

    /// Node G of the paper's figure 4: a mean of 0.9 over two hops, then 0.83 over three.
    #[test]
    fn a_longer_route_is_forwarded_if_its_mean_is_lower_and_an_equal_one_is_not() {
        let first = [record("a-g", 1.8)];
        assert!(improves(&record("b-c-g", 2.5), &first));
        assert!(!improves(&record("b-g", 1.8), &first));
        assert!(!improves(&record("b-c-d-e-g", 0.0), &first), "however quiet, it is too long");
    }
}
