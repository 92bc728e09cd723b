//! The routes of traffic that has no planner of its own.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::{Instant, NodeId, Route, millis};
use hopcast_routing::{Topology, search};

/// A route is searched for again after this, or as soon as any link fails or recovers.
const LIFETIME: Duration = millis(500);

#[derive(Default)]
pub(crate) struct UnicastRoutes {
    routes: BTreeMap<NodeId, Option<Route>>,
    /// The topology's epoch for which they hold, and until when.
    valid: (u64, Instant),
}

impl UnicastRoutes {
    pub fn to(&mut self, now: Instant, topology: &Topology, me: NodeId, to: NodeId) -> Option<Route> {
        if self.valid.0 != topology.epoch() || now > self.valid.1 {
            self.routes.clear();
            self.valid = (topology.epoch(), now + LIFETIME);
        }
        let search =
            || search::best(topology, me, to).or_else(|| search::best_if_all_recover(topology, me, to));
        self.routes.entry(to).or_insert_with(search).clone()
    }
}
