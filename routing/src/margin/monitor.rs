//! Follows the margins on the way to one viewer, and decides when its operator is warned.

use std::collections::{BTreeMap, BTreeSet};

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::wire::{HopMargin, MarginVerdict};
use hopcast_common::{Instant, NodeId, Route};

use super::model::{TrendFilter, forecast, sample};
use super::params::PARAMS;
use super::report::{FailingHop, weakest};
use crate::search::reachable_over;
use crate::{Demand, Topology};

/// What to tell the operator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MarginChange {
    /// Every route has a failing hop.
    Low(FailingHop),
    /// One no longer has.
    Recovered,
}

/// The margins between one stream's source and one viewer.
#[derive(Default)]
pub struct MarginMonitor {
    /// Of the hops in use, and of the source's own links, since a moving source's next route begins with one.
    filters: BTreeMap<Hop, TrendFilter>,
    next_sample: Option<Instant>,
    /// Whether the last sample found a sound route.
    has_sound_route: bool,
    /// The hop that the warning is about, while there is one.
    warned_of: Option<Hop>,
    /// Since when the samples have called for the warning to begin, or to end.
    pending_since: Option<Instant>,
}

impl MarginMonitor {
    /// Call at least once a second, with the `routes` in use. A warning stands while there are none.
    pub fn update(
        &mut self,
        now: Instant,
        topology: &Topology,
        source: NodeId,
        routes: &[Route],
        demand: &Demand,
    ) -> Option<MarginChange> {
        if self.next_sample.is_some_and(|at| now < at) {
            return None;
        }
        self.next_sample = Some(now + PARAMS.sample_interval);
        self.sample_links(now, topology, source, routes);
        if !routes.iter().any(|route| route.hops(source).all(|hop| topology.link(hop).is_some())) {
            self.pending_since = None;
            return None;
        }
        let cut = self.find_cut(topology, source, routes, demand);
        self.has_sound_route = cut.is_none();
        if cut.is_some() == self.warned_of.is_some() {
            (self.warned_of, self.pending_since) = (cut, None);
            return None;
        }
        let delay = if cut.is_some() { PARAMS.warning_delay } else { PARAMS.recovery_delay };
        if now.since(*self.pending_since.get_or_insert(now)) < delay {
            return None;
        }
        (self.warned_of, self.pending_since) = (cut, None);
        let Some(hop) = cut else { return Some(MarginChange::Recovered) };
        let margin = self.margin(hop, &topology.link(hop).unwrap_or_default());
        Some(MarginChange::Low(FailingHop::new(topology.name_of(hop.0), topology.name_of(hop.1), &margin)))
    }

    /// The margin of each of a route's hops. While the warning stands, one of them is low.
    pub fn of_route(&self, hops: &[(Hop, LinkState)]) -> Vec<HopMargin> {
        let judge = |(hop, link): &(Hop, LinkState)| {
            let verdict = match self.warned_of {
                Some(low) if low == *hop => MarginVerdict::Low,
                None if self.has_sound_route && self.is_failing(*hop, link) => MarginVerdict::Covered,
                _ => MarginVerdict::Ok,
            };
            HopMargin { verdict, ..self.margin(*hop, link) }
        };
        let mut margins = Vec::from_iter(hops.iter().map(judge));
        let links = hops.iter().map(|&(_, link)| link);
        if let Some(index) = self.warned_of.and_then(|_| weakest(links.zip(margins.iter().copied()))) {
            margins[index].verdict = MarginVerdict::Low;
        }
        margins
    }

    fn sample_links(&mut self, now: Instant, topology: &Topology, source: NodeId, routes: &[Route]) {
        self.filters.retain(|_, filter| !filter.has_expired(now));
        let own = topology.links_from(source).map(|(to, _)| (source, to));
        for hop in own.chain(routes.iter().flat_map(|route| route.hops(source))) {
            if let Some((link, at)) = topology.link(hop).zip(topology.measured_at(hop)) {
                let sample = sample(&link);
                self.filters.entry(hop).or_insert_with(|| TrendFilter::new(at, sample)).update(at, sample);
            }
        }
    }

    /// Of a link that is not followed, only its last report is known, and it is taken to be steady.
    fn margin(&self, hop: Hop, link: &LinkState) -> HopMargin {
        let steady = || HopMargin { db: sample(link), ..HopMargin::default() };
        self.filters.get(&hop).map_or_else(steady, TrendFilter::margin)
    }

    fn is_sound(&self, hop: Hop, link: &LinkState) -> bool {
        forecast(&self.margin(hop, link)) >= if self.warned_of.is_some() { PARAMS.hysteresis_db } else { 0.0 }
    }

    /// For a hop in use. It is not sound, by enough samples to begin a warning.
    fn is_failing(&self, hop: Hop, link: &LinkState) -> bool {
        let is_known =
            self.warned_of.is_some() || self.filters.get(&hop).is_some_and(TrendFilter::is_settled);
        is_known && !self.is_sound(hop, link)
    }

    /// The hop in use beyond which no chain of sound links leads, unless one leads to the viewer.
    fn find_cut(
        &self,
        topology: &Topology,
        source: NodeId,
        routes: &[Route],
        demand: &Demand,
    ) -> Option<Hop> {
        let holds = |hop| topology.link(hop).is_some_and(|link| !self.is_failing(hop, &link));
        if routes.iter().any(|route| route.hops(source).all(holds)) {
            return None;
        }
        let in_use = BTreeSet::from_iter(routes.iter().flat_map(|route| route.hops(source)));
        let is_alternative = |hop, link: &LinkState| {
            let can_carry =
                link.capacity >= demand.rate * PARAMS.min_alternative_share && link.delay < demand.latency;
            can_carry && !link.suspect && self.is_sound(hop, link)
        };
        let reached = reachable_over(topology, source, |hop, link| {
            if in_use.contains(&hop) { !self.is_failing(hop, link) } else { is_alternative(hop, link) }
        });
        if routes.iter().filter_map(|route| route.last()).any(|viewer| reached.contains(viewer)) {
            return None;
        }
        let cut = |route: &Route| route.hops(source).filter(|(from, _)| reached.contains(from)).last();
        routes.iter().filter_map(cut).find(|&hop| topology.link(hop).is_some())
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::{Bitrate, millis};

    use super::*;
    use crate::testing::{PlanFixture, id, link, route, topology_of};

    fn heard_at(signal_dbm: f64) -> LinkState {
        let mut link = link(24);
        link.radio.signal_dbm = Some(signal_dbm);
        link
    }

    /// The hop that is warned of on the route cam-a-b-base, whose first and last hops are weak, given other links.
    fn warned_of(others: &[(&str, &str, LinkState)]) -> Option<String> {
        let hops =
            [("cam", "a", heard_at(-81.0)), ("a", "b", heard_at(-50.0)), ("b", "base", heard_at(-80.0))];
        let mut topology = topology_of(&[&hops, others].concat());
        let (mut monitor, demand) = (MarginMonitor::default(), PlanFixture::new(&hops).demand);
        let changes = (0..20).filter_map(|step| {
            let now = Instant::ZERO + millis(500 * step);
            hops.iter().for_each(|&(from, to, link)| topology.set((id(from), id(to)), link, now));
            monitor.update(now, &topology, id("cam"), &[route("a-b-base")], &demand)
        });
        match &Vec::from_iter(changes)[..] {
            [] => None,
            [MarginChange::Low(hop)] => Some(format!("{}-{}", hop.from, hop.to)),
            changes => panic!("{changes:?}"),
        }
    }

    #[test]
    fn the_hop_that_no_sound_route_avoids_is_named() {
        let strong = heard_at(-60.0);
        assert_eq!(warned_of(&[]).unwrap(), "cam-a");
        assert_eq!(warned_of(&[("cam", "b", strong)]).unwrap(), "b-base");
        assert_eq!(warned_of(&[("cam", "b", strong), ("a", "base", strong)]), None);
    }

    #[test]
    fn a_weak_thin_or_slow_link_is_no_alternative() {
        let strong = heard_at(-60.0);
        assert_eq!(warned_of(&[("cam", "base", strong)]), None);
        let (thin, slow) =
            (LinkState { capacity: Bitrate::kbps(50), ..strong }, LinkState { delay: millis(600), ..strong });
        for link in [heard_at(-80.0), thin, slow] {
            assert_eq!(warned_of(&[("cam", "base", link)]).unwrap(), "cam-a");
        }
    }
}
