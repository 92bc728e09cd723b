//! One viewer of a stream.

mod promotion;
mod reachability;
mod routes;
mod state;
mod usage;

use std::time::Duration;

use hopcast_common::wire::{ExtendedFeedback, PackedLink, RouteInUse};
use hopcast_common::{Instant, Name, NodeId, Route, secs};
use hopcast_relay::{Events, Node};
use hopcast_routing::margin::{MarginChange, MarginMonitor, RouteMargin};
use hopcast_routing::{Demand, Policy};

use self::promotion::PromotionTimer;
use self::reachability::Reachability;
use self::routes::ViewerRoutes;
pub(crate) use self::state::{Forwarding, LayerState};
use crate::itinerary::UsedRoute;
use crate::{RateParams, SenderEvent, ViewerStats};

/// A subscriber renews its subscription every second, and is removed after this much silence.
const SUBSCRIPTION_TIMEOUT: Duration = secs(5);

pub(crate) struct Viewer {
    name: Name,
    id: NodeId,
    /// If it subscribed, and was not named in the configuration, when it was last heard.
    renewed_at: Option<Instant>,
    has_answered: bool,
    is_described: bool,
    is_finished: bool,
    acknowledges: bool,
    /// When its last feedback came, if that asked for the routes to be announced often.
    wanted_routes_at: Option<Instant>,
    routes: ViewerRoutes,
    margin: MarginMonitor,
    reachability: Reachability,
    state: LayerState,
    promotion: PromotionTimer,
}

impl Viewer {
    /// A viewer that the configuration names. It never times out.
    pub fn new(name: Name, policy: &Policy) -> Self {
        Self {
            id: name.id(),
            renewed_at: None,
            has_answered: false,
            is_described: false,
            is_finished: false,
            acknowledges: false,
            wanted_routes_at: None,
            margin: MarginMonitor::default(),
            routes: ViewerRoutes::new(name.clone(), (policy.planner)()),
            reachability: Reachability::default(),
            state: LayerState::default(),
            promotion: PromotionTimer::default(),
            name,
        }
    }

    /// A viewer that has subscribed.
    pub fn subscriber(now: Instant, name: Name, policy: &Policy) -> Self {
        Self { renewed_at: Some(now), ..Self::new(name, policy) }
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    pub fn is_subscriber(&self) -> bool {
        self.renewed_at.is_some()
    }

    pub fn renew(&mut self, now: Instant) {
        self.renewed_at = self.renewed_at.and(Some(now));
    }

    pub fn has_timed_out(&self, now: Instant) -> bool {
        self.renewed_at.is_some_and(|at| now.since(at) > SUBSCRIPTION_TIMEOUT)
    }

    pub fn on_feedback(&mut self, now: Instant, extended: &ExtendedFeedback) {
        let ExtendedFeedback { feedback, ack, wants_routes } = extended;
        self.wanted_routes_at = wants_routes.then_some(now);
        self.state.on_feedback(extended);
        self.acknowledges = ack.is_some() || (self.acknowledges && feedback.described);
        self.renew(now);
        self.has_answered |= feedback.described;
        (self.is_described, self.is_finished) = (feedback.described, feedback.finished);
    }

    /// Whether it has ever confirmed the stream's description.
    pub fn has_answered(&self) -> bool {
        self.has_answered
    }

    /// Whether its last feedback confirmed the stream's description.
    pub fn is_described(&self) -> bool {
        self.is_described
    }

    /// Whether its last feedback confirmed the stream's end.
    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Whether it acknowledges frames. Viewers of the first release do not, and cannot do without a disposable one.
    pub fn acknowledges(&self) -> bool {
        self.acknowledges
    }

    /// Whether it wants the routes announced often. The wish lapses if it falls silent.
    pub fn wants_routes(&self, now: Instant) -> bool {
        self.wanted_routes_at.is_some_and(|at| now.since(at) <= SUBSCRIPTION_TIMEOUT)
    }

    pub fn is_reachable(&self) -> bool {
        !self.routes.estimates().is_empty()
    }

    /// Plans its routes. If that ends an outage, returns how long the outage was.
    pub fn plan(
        &mut self,
        now: Instant,
        node: &Node,
        demand: &Demand,
        params: &RateParams,
        events: &mut Events<SenderEvent>,
    ) -> Duration {
        let was_reachable = self.is_reachable();
        self.routes.plan(now, node, demand, params);
        let is_back = !was_reachable && !self.routes.is_empty();
        let outage = if is_back { self.reachability.outage(now) } else { Duration::ZERO };
        // Until it has answered it may not be running yet, which is no cause for a warning.
        let is_unrouted = self.has_answered && self.routes.is_empty();
        let late_transit =
            self.routes.transit().filter(|&transit| self.has_answered && transit > demand.latency);
        self.reachability.update(now, &self.name, is_unrouted, late_transit, events);
        self.review_margin(now, node, demand, events);
        outage
    }

    fn review_margin(
        &mut self,
        now: Instant,
        node: &Node,
        demand: &Demand,
        events: &mut Events<SenderEvent>,
    ) {
        let routes = if self.has_answered { self.routes.planned() } else { &[] };
        match self.margin.update(now, node.topology(), node.id(), routes, demand) {
            Some(MarginChange::Low(hop)) => events.push(SenderEvent::MarginLow(self.name.clone(), hop)),
            Some(MarginChange::Recovered) => events.push(SenderEvent::MarginRecovered(self.name.clone())),
            None => {}
        }
    }

    /// The routes that have lately carried its video, with each hop as this node knows it.
    pub fn routes_in_use(&self, node: &Node) -> Vec<UsedRoute> {
        let describe = |(route, share): (&Route, f64)| {
            let hops = route.hops(node.id()).map(|hop| Some((hop, node.topology().link(hop)?)));
            let hops: Vec<_> = hops.collect::<Option<_>>()?;
            let links = hops.iter().map(|((_, to), link)| PackedLink::new(*to, link)).collect();
            Some(UsedRoute { route: RouteInUse { share, links }, margins: self.margin.of_route(&hops) })
        };
        self.routes.in_use().filter_map(describe).collect()
    }

    /// The margin of each of those routes.
    pub fn margins(&self, node: &Node) -> impl Iterator<Item = RouteMargin> {
        self.routes_in_use(node).into_iter().filter_map(|UsedRoute { route, margins }| {
            let path = node.topology().path(node.id(), route.links.iter().map(PackedLink::to), &self.name);
            RouteMargin::new(path, &route, &margins)
        })
    }

    /// Resets its state for a layer whose next packet is `first_packet`.
    pub fn join_layer(&mut self, first_packet: u64) {
        self.state = LayerState::starting_at(first_packet);
    }

    pub fn stats(&self) -> ViewerStats {
        ViewerStats {
            name: self.name.clone(),
            asked: self.is_subscriber(),
            lean: false,
            capacity_kbps: self.state.budget().capacity.as_kbps(),
        }
    }

    pub fn routes(&self) -> &ViewerRoutes {
        &self.routes
    }

    pub fn routes_mut(&mut self) -> &mut ViewerRoutes {
        &mut self.routes
    }

    pub fn state(&self) -> &LayerState {
        &self.state
    }

    pub fn state_mut(&mut self) -> &mut LayerState {
        &mut self.state
    }

    pub fn promotion(&self) -> &PromotionTimer {
        &self.promotion
    }

    pub fn promotion_mut(&mut self) -> &mut PromotionTimer {
        &mut self.promotion
    }
}
