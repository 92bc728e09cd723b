//! The best route, and alternatives to it.

use std::collections::{BTreeMap, BTreeSet};

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::{NodeId, Route};

use super::{cheapest, link_cost};
use crate::Topology;

/// A link with a higher ETX, some 38% of loss each way, is no alternative to a good one.
pub const MAX_ALTERNATIVE_ETX: f64 = 2.6;

/// The best route over links that are not suspect.
pub fn best(topology: &Topology, from: NodeId, to: NodeId) -> Option<Route> {
    cheapest(topology, from, to, |_, link| (!link.suspect).then(|| link_cost(link)))
}

/// The best route if every suspect link were to recover.
pub fn best_if_all_recover(topology: &Topology, from: NodeId, to: NodeId) -> Option<Route> {
    cheapest(topology, from, to, |_, link| Some(link_cost(link)))
}

/// Up to `count` good routes that share as few links as they can, best first. They avoid suspect
/// links, but not at any length: those usually recover within a second, or else leave the topology.
pub fn diverse(topology: &Topology, from: NodeId, to: NodeId, count: usize) -> Vec<Route> {
    /// Each use multiplies a link's cost by this: enough to try a route of several times the cost.
    const REUSE_PENALTY: f64 = 6.0;
    let Some(direct) = best_if_all_recover(topology, from, to) else { return Vec::new() };
    let max_etx = direct
        .hops(from)
        .filter_map(|hop| topology.link(hop))
        .map(|link| link.etx())
        .fold(MAX_ALTERNATIVE_ETX, f64::max);
    let mut uses = BTreeMap::<Hop, i32>::new();
    let mut routes = Vec::new();
    for _ in 0..count {
        let penalised = |hop, link: &LinkState| {
            (!link.suspect && link.etx() <= max_etx)
                .then(|| link_cost(link) * REUSE_PENALTY.powi(uses.get(&hop).copied().unwrap_or(0)))
        };
        let Some(route) = cheapest(topology, from, to, penalised) else { break };
        route.hops(from).for_each(|hop| *uses.entry(hop).or_default() += 1);
        if route.len() <= max_alternative_hops(direct.len()) && !routes.contains(&route) {
            routes.push(route);
        }
    }
    routes
}

/// The most hops that an alternative to a route of `hops` should have. A much longer one takes so
/// much airtime that it causes the congestion it was meant to avoid.
pub fn max_alternative_hops(hops: usize) -> usize {
    hops + (hops / 2).max(2)
}

/// Every node that some chain of links leads to from `from`, itself included.
pub fn reachable(topology: &Topology, from: NodeId) -> BTreeSet<NodeId> {
    reachable_over(topology, from, |_, _| true)
}

/// The same, over the links that `is_open` picks.
pub(crate) fn reachable_over(
    topology: &Topology,
    from: NodeId,
    is_open: impl Fn(Hop, &LinkState) -> bool,
) -> BTreeSet<NodeId> {
    let (mut found, mut unexplored) = (BTreeSet::from([from]), vec![from]);
    while let Some(node) = unexplored.pop() {
        let links = topology.links_from(node).filter(|(next, link)| is_open((node, *next), link));
        unexplored.extend(links.map(|(next, _)| next).filter(|&next| found.insert(next)));
    }
    found
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::testing::{id, link, route, topology_of};

    #[test]
    fn two_fast_hops_beat_one_slow_one_and_both_are_offered() {
        let topology =
            topology_of(&[("cam", "base", link(1)), ("cam", "a", link(24)), ("a", "base", link(24))]);
        assert_eq!(diverse(&topology, id("cam"), id("base"), 4), [route("a-base"), route("base")]);
    }

    #[test]
    fn two_strong_hops_beat_a_weak_one_that_has_lost_nothing_yet() {
        let best_at = |signal_dbm| {
            let mut direct = link(24);
            direct.radio.signal_dbm = Some(signal_dbm);
            let topology =
                topology_of(&[("cam", "base", direct), ("cam", "a", link(24)), ("a", "base", link(24))]);
            best(&topology, id("cam"), id("base")).unwrap()
        };
        assert_eq!([best_at(-70.0), best_at(-81.0)], [route("base"), route("a-base")]);
    }

    #[test]
    fn a_costlier_route_is_found_when_the_cheapest_has_too_many_hops() {
        let names: Vec<_> = (0..17).map(|node| format!("n{node}")).collect();
        let chain = names.windows(2).map(|pair| (pair[0].as_str(), pair[1].as_str(), link(24)));
        let topology = topology_of(&chain.chain([("n0", "n3", link(2))]).collect::<Vec<_>>());
        assert_eq!(best(&topology, id("n0"), id("n16")), Some(route(&names[3..].join("-"))));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn routed_pairs_are_the_connected_pairs(pairs in prop::collection::btree_set((0..8usize, 0..8usize), 1..12)) {
            let names = ["a", "b", "c", "d", "e", "f", "g", "h"];
            let links: Vec<_> = pairs.iter().filter(|(x, y)| x < y).map(|&(x, y)| (names[x], names[y], link(1 + x as u64))).collect();
            let topology = topology_of(&links);
            for to in names.map(id) {
                let found = best(&topology, id("a"), to);
                prop_assert_eq!(found.is_some(), reachable(&topology, id("a")).contains(&to));
                prop_assert!(found.iter().flat_map(|route| route.hops(id("a"))).all(|hop| topology.is_usable(hop)));
            }
        }
    }
}
