//! The packets and routes of traffic that has no planner of its own: telemetry, IP and services.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::wire::{Packet, Port};
use hopcast_common::{Instant, NodeId, Route, StreamId, millis, secs};
use hopcast_routing::{Topology, policy, search};

/// A packet is due as soon as video usually is, so that relays are as quick to route around a silent link.
/// They keep trying for a second in all: a stale command is worse than none.
const LATENCY: Duration = millis(200);
const GRACE: Duration = millis(800);
const TRIES: u8 = 15;
const DETOURS: u8 = 5;

/// A route is reviewed after this, or as soon as any link fails or recovers.
const REVIEW_INTERVAL: Duration = millis(500);

/// A route in use measures worse than an idle one, so it is replaced only by one that costs under this share as much.
const HYSTERESIS: f64 = 0.5;

/// A suspect route is left for one of up to this many times its cost, as video's is. A link at the edge of its range is
/// no better than the wait.
const MAX_ESCAPE_COST: f64 = 2.5;

/// A route that has not been asked for is forgotten after this.
const LIFETIME: Duration = secs(10);

/// A packet for another node that relays repair and reroute, and that has no stream to say how.
pub(crate) fn unicast_packet(
    now: Instant,
    stream: StreamId,
    port: Port,
    route: Route,
    payload: Bytes,
) -> Packet {
    Packet {
        policy: policy::DEFAULT.code,
        grace: GRACE,
        tries: TRIES,
        detours: DETOURS,
        routes: [route].into(),
        ..Packet::new(stream, port, now + LATENCY, payload)
    }
}

#[derive(Default)]
pub(crate) struct UnicastRoutes(BTreeMap<NodeId, Entry>);

struct Entry {
    route: Option<Route>,
    /// The topology's epoch at the last review, and when that was.
    reviewed: (u64, Instant),
}

impl UnicastRoutes {
    pub fn between(&mut self, now: Instant, topology: &Topology, me: NodeId, to: NodeId) -> Option<Route> {
        let entry = self.0.entry(to).or_insert(Entry { route: None, reviewed: (0, Instant::LONG_AGO) });
        let (epoch, at) = entry.reviewed;
        if epoch != topology.epoch() || now.since(at) > REVIEW_INTERVAL {
            entry.route = review(topology, me, to, entry.route.take());
            entry.reviewed = (topology.epoch(), now);
        }
        entry.route.clone()
    }

    pub fn expire(&mut self, now: Instant) {
        self.0.retain(|_, entry| now.since(entry.reviewed.1) < LIFETIME);
    }
}

fn review(topology: &Topology, me: NodeId, to: NodeId, current: Option<Route>) -> Option<Route> {
    let cost = |route: &Route| -> Option<f64> {
        route.hops(me).map(|hop| topology.link(hop).map(|link| search::link_cost(&link))).sum()
    };
    let best = search::best(topology, me, to).or_else(|| search::best_if_all_recover(topology, me, to))?;
    let Some((current, current_cost)) = current.and_then(|route| cost(&route).map(|cost| (route, cost)))
    else {
        return Some(best);
    };
    let is_suspect = !current.hops(me).all(|hop| topology.is_usable(hop));
    let limit = current_cost * if is_suspect { MAX_ESCAPE_COST } else { HYSTERESIS };
    let is_better = cost(&best).is_some_and(|cost| cost < limit);
    Some(if is_better { best } else { current })
}
