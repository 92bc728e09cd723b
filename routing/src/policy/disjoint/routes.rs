//! The paper's section 3.2: take the shortest route, bypass its bottleneck, remove all links that would
//! interfere with it, and repeat.

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::{Bitrate, NodeId, Route};

use super::conflict::ConflictGraph;
use crate::policy::round_robin::Shares;
use crate::{LinkMap, search};

/// More would not fit round one source without interfering.
const MAX_ROUTES: usize = 4;

/// A link is a bottleneck if it has under this share of the next narrowest's capacity. Measured
/// capacities always differ a little.
const BOTTLENECK_RATIO: f64 = 0.75;

/// A channel that is busier than this may be so with the stream's own packets.
const MAX_BUSY: f64 = 0.5;

/// The routes, weighted by what they can carry.
pub(super) fn find(map: &LinkMap, from: NodeId, to: NodeId, interference_ratio: f64) -> Shares {
    let conflicts = ConflictGraph::of(map, interference_ratio);
    let mut search = Search { map, conflicts, from, to, taken: Vec::new() };
    let mut shares = Shares::new();
    for _ in 0..MAX_ROUTES {
        let Some(route) = search::cheapest(map, from, to, |hop, link| search.cost(hop, link)) else {
            break;
        };
        let bypass = search.bypass(&route);
        for route in [route].into_iter().chain(bypass) {
            search.taken.extend(route.hops(from));
            let narrowest = route.hops(from).map(|hop| capacity(&map.links[&hop])).min().unwrap_or_default();
            shares.push((route, narrowest.max(Bitrate::kbps(1)).as_kbps()));
        }
    }
    shares
}

/// The radio's rate less other traffic, where it reports them. Routes are found once, and an idle link's measured
/// capacity rests on a few probes.
fn capacity(link: &LinkState) -> Bitrate {
    let free = 1.0 - link.radio.busy.unwrap_or(0.0).min(MAX_BUSY);
    link.radio.rate.map_or(link.capacity, |rate| rate * free)
}

struct Search<'a> {
    map: &'a LinkMap,
    conflicts: ConflictGraph<'a>,
    from: NodeId,
    to: NodeId,
    /// The links of the routes found so far.
    taken: Vec<Hop>,
}

impl Search<'_> {
    /// One for each hop, with ETX to break ties; `None` for a link that earlier routes rule out.
    fn cost(&self, hop: Hop, link: &LinkState) -> Option<f64> {
        // All routes share the air at their ends, which is what the black bursts are for.
        let is_inner = |(near, far): Hop| near != self.from && far != self.to;
        let rules_out = |&taken: &Hop| {
            taken == hop
                || (taken.1 == hop.1 && hop.1 != self.to)
                || (is_inner(taken) && is_inner(hop) && self.conflicts.between(taken, hop))
        };
        (!self.taken.iter().any(rules_out)).then(|| 1.0 + link.etx() / 1000.0)
    }

    /// A route that leaves `route` one node before its bottleneck and rejoins it further on, by links
    /// that can be active together with the bottleneck.
    fn bypass(&self, route: &Route) -> Option<Route> {
        let hops: Vec<_> = route.hops(self.from).collect();
        let at = self.bottleneck(&hops)?;
        let fork = hops[at - 1].0;
        let (passed, beyond) = route.split_at(at + 1);
        let onward = search::cheapest(self.map, fork, self.to, |hop, link| {
            let is_barred = hop.1 == self.from
                || passed.contains(&hop.1)
                || (hop.0 != fork && !beyond.contains(&hop.1) && self.conflicts.between(hop, hops[at]));
            self.cost(hop, link).filter(|_| !is_barred)
        })?;
        let whole: Route = route[..at - 1].iter().chain(onward.iter()).copied().collect();
        (whole.len() <= Route::MAX_HOPS).then_some(whole)
    }

    /// The narrowest link, unless it is the first or the last.
    fn bottleneck(&self, hops: &[Hop]) -> Option<usize> {
        let mut by_width: Vec<_> = hops.iter().map(|hop| capacity(&self.map.links[hop])).zip(0..).collect();
        by_width.sort();
        let [(narrowest, at), (next, _), ..] = by_width[..] else { return None };
        (narrowest < next * BOTTLENECK_RATIO && (1..hops.len() - 1).contains(&at)).then_some(at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{id, link, route, topology_of};

    /// Chains of links of 10 Mb/s, and `slow`, a link of 1 Mb/s.
    fn routes_over(chains: &[&str], slow: Option<(&str, &str)>) -> Vec<Route> {
        let links = chains.iter().flat_map(|chain| chain.split('-').zip(chain.split('-').skip(1)));
        let links: Vec<_> =
            links.map(|(a, b)| (a, b, link(if slow == Some((a, b)) { 1 } else { 10 }))).collect();
        find(
            &LinkMap::of(&topology_of(&links)),
            id("cam"),
            id("base"),
            crate::PolicyParams::default().interference_ratio,
        )
        .into_iter()
        .map(|(route, _)| route)
        .collect()
    }

    #[test]
    fn a_route_that_interferes_with_the_first_is_passed_over_for_a_longer_one() {
        let routes = routes_over(&["cam-a-b-base", "cam-c-d-x-base", "a-d", "cam-e-f-g-h-base"], None);
        assert_eq!(routes, ["a-b-base", "e-f-g-h-base"].map(route));
    }

    #[test]
    fn a_bottleneck_in_the_middle_gets_a_bypass_and_one_at_an_end_does_not() {
        let chains = ["cam-a-b-c-d-base", "a-x-y-z-d"];
        assert_eq!(routes_over(&chains, Some(("b", "c"))), ["a-b-c-d-base", "a-x-y-z-d-base"].map(route));
        assert_eq!(routes_over(&chains, Some(("d", "base"))), [route("a-b-c-d-base")]);
    }
}
