//! What a source has learned by flooding for one destination.

use hopcast_common::route::Hop;
use hopcast_common::wire::RouteReply;
use hopcast_common::{NodeId, Route};

use super::Trail;
use crate::Chart;

/// The routes that were answered, and the links that the answers spoke of.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    /// The routes, in the order of their replies.
    pub trails: Vec<Trail>,
    /// Their links and any others reported. A link has figures only if the policy gathers them.
    pub chart: Chart,
    /// Changes whenever the rest does.
    pub version: u64,
}

impl Findings {
    /// The most routes kept.
    pub const MAX_TRAILS: usize = 32;

    /// The most links kept: all those of several hundred nodes.
    pub const MAX_LINKS: usize = 8192;

    /// Takes in a reply that has come all the way back.
    pub fn learn(&mut self, reply: &RouteReply) {
        if self.chart.links.len() >= Self::MAX_LINKS {
            return;
        }
        self.version += 1;
        for sighting in &reply.sightings {
            for link in &sighting.links {
                self.chart.links.insert((sighting.node, link.to()), link.state());
                // Until its far end speaks, a link is taken to be the same both ways.
                self.chart.links.entry((link.to(), sighting.node)).or_insert(link.state());
            }
            self.chart.positions.extend(sighting.position.map(|at| (sighting.node, at)));
        }
        for ends in reply.trail.windows(2) {
            self.chart.links.entry((ends[0], ends[1])).or_default();
        }
        let route: Route = reply.trail.iter().skip(1).copied().collect();
        let is_new = self.trails.iter().all(|known| known.route != route);
        if route.last() == Some(&reply.target) && is_new && self.trails.len() < Self::MAX_TRAILS {
            self.trails.push(Trail { route, cost: reply.cost });
        }
    }

    /// Forgets a broken link, and every route from `origin` that crosses it.
    pub fn forget(&mut self, origin: NodeId, (a, b): Hop) {
        for hop in [(a, b), (b, a)] {
            self.version += u64::from(self.chart.links.remove(&hop).is_some());
            self.trails.retain(|trail| trail.route.hops(origin).all(|crossed| crossed != hop));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{id, route};

    #[test]
    fn a_broken_link_takes_its_routes_with_it() {
        let mut found = Findings::default();
        for nodes in ["cam-a-base", "cam-b-base", "cam-b-base", "cam-c"] {
            let trail = route(nodes).to_vec();
            found.learn(&RouteReply {
                number: 1,
                target: id("base"),
                trail,
                cost: 0.0,
                sightings: Vec::new(),
            });
        }
        assert_eq!(found.trails.len(), 2);
        found.forget(id("cam"), (id("base"), id("a")));
        assert_eq!(found.trails, [Trail { route: route("b-base"), cost: 0.0 }]);
        assert!(
            found.chart.are_adjacent(id("cam"), id("c")) && !found.chart.are_adjacent(id("a"), id("base"))
        );
    }
}
