//! The routes to one viewer, and the rate that they can take.

use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::{Bitrate, Instant, Name, NodeId, Route, Size};
use hopcast_relay::Node;
use hopcast_routing::{Demand, PacketMeta, Placement, PlanContext, Planner, RouteEstimate, SendHistory};

use super::usage::RouteUsage;
use crate::budget::Budget;
use crate::delay_control::{AllowedRates, DelayController, Observation};
use crate::{Limit, RateParams, RouteShare};

/// A route with less of the recent packets than this is not announced.
const MIN_SHARE_ANNOUNCED: f64 = 0.02;

pub(crate) struct ViewerRoutes {
    to: NodeId,
    name: Name,
    planner: Box<dyn Planner>,
    history: SendHistory,
    planned: Vec<Route>,
    /// Those of them whose links are all in the topology, and the estimate of each.
    estimated: Vec<Route>,
    estimates: Vec<RouteEstimate>,
    controller: DelayController,
    budget: Budget,
    usage: RouteUsage,
    max_known: usize,
}

impl ViewerRoutes {
    pub fn new(name: Name, planner: Box<dyn Planner>) -> Self {
        Self {
            to: name.id(),
            name,
            planner,
            history: SendHistory::default(),
            planned: Vec::new(),
            estimated: Vec::new(),
            estimates: Vec::new(),
            controller: DelayController::default(),
            budget: Budget::default(),
            usage: RouteUsage::default(),
            max_known: 0,
        }
    }

    /// Chooses the routes for the next frame, and updates their budget.
    pub fn plan(&mut self, now: Instant, node: &Node, demand: &Demand, params: &RateParams) {
        self.history.claim = demand.tag();
        self.planner.set_params(node.policy_params());
        let context = plan_context(now, node, &self.history, self.to, demand);
        let before = std::mem::replace(&mut self.planned, self.planner.plan(&context));
        if !self.planned.is_empty() && !self.planned.iter().any(|route| before.contains(route)) {
            self.controller.restart(now);
        }
        self.max_known = self.max_known.max(self.planned.len()).max(context.found.trails.len());
        let is_known = |route: &&Route| links(node, route).count() == route.len();
        self.estimated = self.planned.iter().filter(is_known).cloned().collect();
        self.estimates = context.estimates(&self.estimated);
        self.budget = Budget::of(&self.estimates, demand, params);
        if !self.estimates.is_empty() {
            let observation = self.observe(now, node, demand);
            let AllowedRates { rate, steady_rate } =
                self.controller.update(now, &observation, demand, params);
            self.budget = self.budget.limited_to(rate, steady_rate);
        }
    }

    /// The routes' queueing delays, weighted by their capacities.
    fn observe(&self, now: Instant, node: &Node, demand: &Demand) -> Observation {
        let (mut delay, mut spare, mut spare_used) = (Duration::ZERO, Duration::ZERO, 0.0_f64);
        for (route, estimate) in self.estimated.iter().zip(&self.estimates) {
            let takes: Duration =
                links(node, route).map(|(_, link)| link.queue_delay().min(demand.latency)).sum();
            let base_delay = links(node, route).map(|(_, link)| link.delay).sum();
            let may_take = demand.latency.saturating_sub(base_delay).max(demand.frame_interval);
            let share = estimate.capacity / self.budget.capacity;
            (delay, spare) = (delay + takes.mul_f64(share), spare + may_take.mul_f64(share));
            spare_used = spare_used.max(takes.div_duration_f64(may_take));
        }
        Observation {
            delay,
            spare,
            spare_used,
            capacity: self.budget.capacity,
            sending: self.history.rate(now),
        }
    }

    /// Chooses a packet's route and counts it as sent. Also returns how long it should take.
    pub fn place(
        &mut self,
        now: Instant,
        node: &Node,
        demand: &Demand,
        packet: &PacketMeta,
    ) -> Option<(Placement, Duration)> {
        let context = plan_context(now, node, &self.history, self.to, demand);
        let placement = self.planner.place(&context, packet)?;
        let delay = context.estimate(&placement.route).map_or(demand.latency, |it| it.delivery(Size::ZERO));
        self.history.record(now, &placement.route, packet.size);
        if let Some(kind) = packet.kind {
            self.usage.record(now, node, &placement.route, &self.name, kind);
        }
        Some((placement, delay))
    }

    pub fn on_demand_raised(&mut self, before: Bitrate) {
        self.controller.on_demand_raised(before);
    }

    /// Relays are about to drop all that is queued on the routes.
    pub fn flush(&mut self, now: Instant) {
        self.history.flush(now);
    }

    pub fn is_empty(&self) -> bool {
        self.planned.is_empty()
    }

    /// What the routes could take when they were planned.
    pub fn budget(&self) -> Budget {
        self.budget
    }

    /// The routes' estimates when they were planned.
    pub fn estimates(&self) -> &[RouteEstimate] {
        &self.estimates
    }

    /// The time that the quickest route takes.
    pub fn transit(&self) -> Option<Duration> {
        self.estimates.iter().map(|estimate| estimate.transit).min()
    }

    /// The slowest rate that a radio on the routes reports.
    pub fn radio_rate(&self, node: &Node) -> Option<Bitrate> {
        self.planned.iter().flat_map(|route| links(node, route)).filter_map(|(_, link)| link.radio.rate).min()
    }

    /// Each route's links, and its estimate.
    pub fn with_links(&self, node: &Node) -> impl Iterator<Item = (Vec<LinkState>, &RouteEstimate)> {
        self.estimated
            .iter()
            .map(|route| links(node, route).map(|(_, link)| link).collect())
            .zip(&self.estimates)
    }

    /// What holds the rate below the demand, if anything does.
    pub fn limit(&self, node: &Node, demand: &Demand) -> Limit {
        let links = self.planned.iter().flat_map(|route| links(node, route));
        let name = |id| node.topology().name_on_route(id, &self.name);
        let names = |((from, to), _): (Hop, LinkState)| (name(from), name(to));
        let found = if self.budget.rate >= demand.rate {
            Some(Limit::Demand)
        } else if self.budget.steady_rate < self.budget.capacity {
            links
                .max_by_key(|(_, link)| link.queue_delay())
                .map(names)
                .map(|(from, to)| Limit::Airtime(from, to))
        } else {
            let share = |link: &LinkState| link.capacity * f64::from(link.streams.max(1)).recip();
            links.min_by_key(|(_, link)| share(link)).map(names).map(|(from, to)| Limit::Link(from, to))
        };
        found.unwrap_or(Limit::NoRoute)
    }

    /// The routes that have lately carried video, and their shares of it.
    pub fn in_use(&self) -> impl Iterator<Item = (&Route, f64)> {
        let shares = self.usage.shares(&self.planned).map(|(route, used)| (route, used.share));
        shares.filter(|&(_, share)| share >= MIN_SHARE_ANNOUNCED)
    }

    /// The routes for the next frame.
    pub fn planned(&self) -> &[Route] {
        &self.planned
    }

    /// Every route that has carried video.
    pub fn shares(&self) -> impl Iterator<Item = RouteShare> {
        self.usage.shares(&self.planned).map(|(_, share)| share)
    }

    /// The most routes that the policy has known at once, in use or spare.
    pub fn max_known(&self) -> usize {
        self.max_known
    }
}

/// Those of a route's links that still exist.
fn links(node: &Node, route: &Route) -> impl Iterator<Item = (Hop, LinkState)> {
    route.hops(node.id()).filter_map(|hop| Some((hop, node.topology().link(hop)?)))
}

fn plan_context<'a>(
    now: Instant,
    node: &'a Node,
    history: &'a SendHistory,
    to: NodeId,
    demand: &'a Demand,
) -> PlanContext<'a> {
    PlanContext {
        now,
        view: node.topology(),
        found: node.discovered_routes(demand.policy, to),
        radio: node.radio(),
        ledger: history,
        from: node.id(),
        to,
        demand,
    }
}
