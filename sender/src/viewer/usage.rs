//! Counts the packets that each route to a viewer has carried.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::video::FrameKind;
use hopcast_common::{Instant, Name, Route, millis};
use hopcast_relay::Node;

use crate::RouteShare;

/// The time constant with which the count of recent packets decays.
const DECAY_TIME: Duration = millis(500);

/// The most routes that are counted. Past it, the least used is dropped.
const MAX_ROUTES: usize = 64;

#[derive(Default)]
pub(super) struct RouteUsage(BTreeMap<Route, Count>);

struct Count {
    path: Vec<String>,
    /// The topology's epoch when the path was named. A relay's name may come after a route that was found on demand.
    named_in: Option<u64>,
    packets: [u64; 3],
    recent: f64,
    at: Instant,
}

impl Count {
    fn recent(&self, now: Instant) -> f64 {
        self.recent * (-now.since(self.at).div_duration_f64(DECAY_TIME)).exp()
    }
}

impl RouteUsage {
    pub fn record(&mut self, now: Instant, node: &Node, route: &Route, viewer: &Name, kind: FrameKind) {
        if self.0.len() >= MAX_ROUTES && !self.0.contains_key(route) {
            let least_used = self.0.iter().min_by_key(|(_, count)| count.packets.iter().sum::<u64>());
            least_used.map(|(route, _)| route.clone()).and_then(|route| self.0.remove(&route));
        }
        let unused = || Count { path: Vec::new(), named_in: None, packets: [0; 3], recent: 0.0, at: now };
        let count = self.0.entry(route.clone()).or_insert_with(unused);
        let epoch = node.topology().epoch();
        if count.named_in.replace(epoch) != Some(epoch) {
            count.path = node.topology().path(node.id(), route.iter().copied(), viewer);
        }
        count.packets[kind as usize] += 1;
        (count.recent, count.at) = (count.recent(now) + 1.0, now);
    }

    /// Each route's figures, given the routes that are `planned` now.
    pub fn shares(&self, planned: &[Route]) -> impl Iterator<Item = (&Route, RouteShare)> {
        let now = self.0.values().map(|count| count.at).max().unwrap_or_default();
        let total: f64 = self.0.values().map(|count| count.recent(now)).sum();
        self.0.iter().map(move |(route, count)| {
            let share = (1000.0 * count.recent(now) / total).round() / 1000.0;
            let in_use = planned.contains(route);
            (route, RouteShare { path: count.path.clone(), in_use, share, packets: count.packets })
        })
    }
}
