//! Finding routes in a [`View`].

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::{NodeId, Route};

use crate::View;

/// A link with a higher ETX, some 38% of loss each way, is no alternative to a sound one.
pub const FRAIL: f64 = 2.6;

/// Something that routes can be searched in.
pub trait Topology {
    /// The links out of a node.
    fn links_from(&self, from: NodeId) -> impl Iterator<Item = (NodeId, LinkState)>;
}

impl Topology for View {
    fn links_from(&self, from: NodeId) -> impl Iterator<Item = (NodeId, LinkState)> {
        self.links_from(from)
    }
}

/// The route of least total `cost`, within [`Route::MAX_HOPS`]. A link that costs `None` is not used.
pub fn cheapest(
    view: &impl Topology,
    from: NodeId,
    to: NodeId,
    mut cost: impl FnMut(Hop, &LinkState) -> Option<f64>,
) -> Option<Route> {
    // The cheapest of all nearly always has few enough hops, and is much quicker to find.
    let route = search(view, from, to, &mut cost, None)?;
    if route.len() <= Route::MAX_HOPS {
        Some(route)
    } else {
        search(view, from, to, &mut cost, Some(Route::MAX_HOPS))
    }
}

/// Dijkstra's search. Under a limit, a node is visited again by each dearer way to it that has fewer hops.
fn search(
    view: &impl Topology,
    from: NodeId,
    to: NodeId,
    cost: &mut impl FnMut(Hop, &LinkState) -> Option<f64>,
    most_hops: Option<usize>,
) -> Option<Route> {
    // Non-negative floats order as their bits do.
    let mut frontier = BinaryHeap::from([Reverse((0f64.to_bits(), 0, from, 0))]);
    // Each visit's node, and the place here of the visit before.
    let (mut visits, mut fewest_hops) = (Vec::new(), BTreeMap::new());
    while let Some(Reverse((so_far, hops, node, before))) = frontier.pop() {
        let is_needless = |fewest: &BTreeMap<NodeId, usize>, node, hops| {
            fewest.get(&node).is_some_and(|&fewest| most_hops.is_none() || fewest <= hops)
        };
        if is_needless(&fewest_hops, node, hops) {
            continue;
        }
        fewest_hops.insert(node, hops);
        visits.push((node, before));
        if node == to {
            let back = std::iter::successors(Some((node, before)), |&(_, before)| Some(visits[before]));
            return Some(
                back.take(hops).map(|(node, _)| node).collect::<Vec<_>>().into_iter().rev().collect(),
            );
        }
        if Some(hops) == most_hops {
            continue;
        }
        for (next, link) in
            view.links_from(node).filter(|&(next, _)| !is_needless(&fewest_hops, next, hops + 1))
        {
            if let Some(step) = cost((node, next), &link) {
                let total = f64::from_bits(so_far) + step.abs();
                frontier.push(Reverse((total.to_bits(), hops + 1, next, visits.len() - 1)));
            }
        }
    }
    None
}

/// Seconds that a packet spends crossing a link, weighted to what matters most to video: the air
/// that it takes from others first, its own delay second.
pub fn crossing_cost(link: &LinkState) -> f64 {
    /// About what one attempt costs at the fastest rates. It keeps fast links from being free.
    const ATTEMPT: f64 = 0.0005;
    const DELAY_WEIGHT: f64 = 0.1;
    /// A link that is out for this share of the time is out for longer than a frame can wait, now and then.
    const RISKY: f64 = 0.2;
    // A link that loses hellos, sent at the radio's most robust rate, is at the edge of its range. It
    // will be slow and will fade, however well it did in its last brief survey.
    let frailty = link.etx().powi(3) * faintness(link);
    let risk = 1.0 + (link.loss_out / RISKY).powi(4);
    (link.packet_time().as_secs_f64() + ATTEMPT * frailty) * risk + DELAY_WEIGHT * link.delay.as_secs_f64()
}

/// How many times likelier to fade out a link is for its weak signal; 1 if that is strong or unknown.
pub(crate) fn faintness(link: &LinkState) -> f64 {
    /// About 9 dB above what 802.11 requires a receiver to hear.
    const STRONG_DBM: f64 = -73.0;
    const DOUBLING_DB: f64 = 2.0;
    const MOST: f64 = 32.0;
    link.radio.signal_dbm.map_or(1.0, |signal| ((STRONG_DBM - signal) / DOUBLING_DB).exp2().clamp(1.0, MOST))
}

/// The best route over links that are not suspect.
pub fn best(view: &View, from: NodeId, to: NodeId) -> Option<Route> {
    cheapest(view, from, to, |_, link| (!link.suspect).then(|| crossing_cost(link)))
}

/// The best route if every suspect link were to recover.
pub fn best_if_all_recover(view: &View, from: NodeId, to: NodeId) -> Option<Route> {
    cheapest(view, from, to, |_, link| Some(crossing_cost(link)))
}

/// Up to `count` good routes that share as few links as they can, best first. They avoid suspect
/// links, but not at any length: those usually recover within a second, or else leave the view.
pub fn diverse(view: &View, from: NodeId, to: NodeId, count: usize) -> Vec<Route> {
    /// Each use multiplies a link's cost by this: enough to try a route of several times the cost.
    const REUSE_PENALTY: f64 = 6.0;
    let Some(direct) = best_if_all_recover(view, from, to) else { return Vec::new() };
    let frailest =
        direct.hops(from).filter_map(|hop| view.link(hop)).map(|link| link.etx()).fold(FRAIL, f64::max);
    let mut uses = BTreeMap::<Hop, i32>::new();
    let mut routes = Vec::new();
    for _ in 0..count {
        let penalised = |hop, link: &LinkState| {
            (!link.suspect && link.etx() <= frailest)
                .then(|| crossing_cost(link) * REUSE_PENALTY.powi(uses.get(&hop).copied().unwrap_or(0)))
        };
        let Some(route) = cheapest(view, from, to, penalised) else { break };
        route.hops(from).for_each(|hop| *uses.entry(hop).or_default() += 1);
        if route.len() <= longest_worthwhile(direct.len()) && !routes.contains(&route) {
            routes.push(route);
        }
    }
    routes
}

/// The most hops that an alternative to a route of `hops` should have. A much longer one takes so
/// much air that it causes the trouble it was meant to avoid.
pub fn longest_worthwhile(hops: usize) -> usize {
    hops + (hops / 2).max(2)
}

/// Every node that some chain of links leads to from `from`, itself included.
pub fn reachable(view: &View, from: NodeId) -> BTreeSet<NodeId> {
    let (mut found, mut unexplored) = (BTreeSet::from([from]), vec![from]);
    while let Some(node) = unexplored.pop() {
        unexplored.extend(view.links_from(node).map(|(next, _)| next).filter(|&next| found.insert(next)));
    }
    found
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::testing::{id, link, route, view_of};

    #[test]
    fn two_fast_hops_beat_one_slow_one_and_both_are_offered() {
        let view = view_of(&[("cam", "base", link(1)), ("cam", "a", link(24)), ("a", "base", link(24))]);
        assert_eq!(diverse(&view, id("cam"), id("base"), 4), [route("a-base"), route("base")]);
    }

    #[test]
    fn two_strong_hops_beat_a_faint_one_that_has_lost_nothing_yet() {
        let best_at = |signal_dbm| {
            let mut direct = link(24);
            direct.radio.signal_dbm = Some(signal_dbm);
            let view = view_of(&[("cam", "base", direct), ("cam", "a", link(24)), ("a", "base", link(24))]);
            best(&view, id("cam"), id("base")).unwrap()
        };
        assert_eq!([best_at(-70.0), best_at(-81.0)], [route("base"), route("a-base")]);
    }

    #[test]
    fn a_dearer_route_is_found_when_the_cheapest_has_too_many_hops() {
        let names: Vec<_> = (0..17).map(|node| format!("n{node}")).collect();
        let chain = names.windows(2).map(|pair| (pair[0].as_str(), pair[1].as_str(), link(24)));
        let view = view_of(&chain.chain([("n0", "n3", link(2))]).collect::<Vec<_>>());
        assert_eq!(best(&view, id("n0"), id("n16")), Some(route(&names[3..].join("-"))));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn routed_pairs_are_the_connected_pairs(pairs in prop::collection::btree_set((0..8usize, 0..8usize), 1..12)) {
            let names = ["a", "b", "c", "d", "e", "f", "g", "h"];
            let links: Vec<_> = pairs.iter().filter(|(x, y)| x < y).map(|&(x, y)| (names[x], names[y], link(1 + x as u64))).collect();
            let view = view_of(&links);
            for to in names.map(id) {
                let found = best(&view, id("a"), to);
                prop_assert_eq!(found.is_some(), reachable(&view, id("a")).contains(&to));
                prop_assert!(found.iter().flat_map(|route| route.hops(id("a"))).all(|hop| view.is_usable(hop)));
            }
        }
    }
}
