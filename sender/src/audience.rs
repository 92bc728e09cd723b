//! One receiver of a stream, and the routes to it.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::wire::{PackedLink, RouteInUse};
use hopcast_common::{Bitrate, Instant, Name, NodeId, Route, Size, millis, secs};
use hopcast_relay::{Events, Node};
use hopcast_routing::{Demand, Ledger, Outlook, Parcel, Placement, Planner, Situation};

use crate::delay_control::{Allowed, DelayController, Observation};
use crate::rate::Budget;
use crate::sender::Probation;
use crate::standing::Standing;
use crate::{Limit, RateParams, RouteShare, SenderEvent};

/// A receiver is said to be out of reach, or too far, once that has lasted this long.
const TROUBLE_NOTICE: Duration = secs(1);

const SHARE_MEMORY: Duration = millis(500);

/// A route with less of the recent packets than this is not announced.
const LEAST_SHARE_ANNOUNCED: f64 = 0.02;

/// The most routes whose use is counted. Past it, the least used is forgotten.
const MAX_ROUTES_COUNTED: usize = 64;

pub(crate) struct Audience {
    pub name: Name,
    pub id: NodeId,
    /// It has answered at least once.
    pub answered: bool,
    /// Its last answer showed that it knows what the stream is.
    pub described: bool,
    pub finished: bool,
    pub most_routes: usize,
    /// If it is here at its own request, when it was last heard.
    pub asked_at: Option<Instant>,
    pub standing: Standing,
    pub probation: Probation,
    /// When each packet that was lately resent to it should have arrived.
    pub resent: BTreeMap<u64, Instant>,
    planner: Box<dyn Planner>,
    controller: DelayController,
    budget: Budget,
    ledger: Ledger,
    routes: Vec<Route>,
    outlooks: Vec<Outlook>,
    routed_at: Instant,
    in_time_at: Instant,
    said_unreachable: bool,
    said_too_far: bool,
    uses: BTreeMap<Route, RouteUse>,
}

struct RouteUse {
    path: Vec<String>,
    packets: [u64; 3],
    recent: f64,
    at: Instant,
}

impl RouteUse {
    fn recent(&self, now: Instant) -> f64 {
        self.recent * (-now.since(self.at).div_duration_f64(SHARE_MEMORY)).exp()
    }
}

impl Audience {
    pub fn new(name: Name, planner: Box<dyn Planner>) -> Self {
        Self {
            id: name.id(),
            name,
            answered: false,
            described: false,
            finished: false,
            most_routes: 0,
            asked_at: None,
            standing: Standing::default(),
            probation: Probation::default(),
            resent: BTreeMap::new(),
            planner,
            controller: DelayController::default(),
            budget: Budget::default(),
            ledger: Ledger::default(),
            routes: Vec::new(),
            outlooks: Vec::new(),
            routed_at: Instant::ZERO,
            in_time_at: Instant::ZERO,
            said_unreachable: false,
            said_too_far: false,
            uses: BTreeMap::new(),
        }
    }

    /// It has shown that it is still there.
    pub fn hear(&mut self, now: Instant) {
        self.asked_at = self.asked_at.and(Some(now));
    }

    /// Plans afresh, and returns how long it had been without a route if it now has one.
    pub fn plan(
        &mut self,
        now: Instant,
        node: &Node,
        demand: &Demand,
        params: &RateParams,
        events: &mut Events<SenderEvent>,
    ) -> Duration {
        self.ledger.claim = demand.claim();
        let situation = situation(now, node, &self.ledger, self.id, demand);
        let before = std::mem::replace(&mut self.routes, self.planner.plan(&situation));
        if !self.routes.is_empty() && !self.routes.iter().any(|route| before.contains(route)) {
            self.controller.restart(now);
        }
        self.most_routes = self.most_routes.max(self.routes.len()).max(situation.found.trails.len());
        let was_routed = !std::mem::replace(&mut self.outlooks, situation.outlooks(&self.routes)).is_empty();
        let gap =
            if was_routed || self.routes.is_empty() { Duration::ZERO } else { now.since(self.routed_at) };
        self.control_rate(now, node, demand, params);
        self.notice_trouble(now, demand, events);
        gap
    }

    fn control_rate(&mut self, now: Instant, node: &Node, demand: &Demand, params: &RateParams) {
        self.budget = Budget::of(&self.outlooks, demand, params);
        let (mut delay, mut spare, mut tightness) = (Duration::ZERO, Duration::ZERO, 0.0_f64);
        for (route, outlook) in self.routes.iter().zip(&self.outlooks) {
            let links = || route.hops(node.id()).filter_map(|hop| node.view().link(hop));
            let takes: Duration = links().map(|link| link.queue_delay().min(demand.latency)).sum();
            let may_take = demand
                .latency
                .saturating_sub(links().map(|link| link.delay).sum())
                .max(demand.frame_interval);
            let share = outlook.capacity / self.budget.capacity;
            (delay, spare) = (delay + takes.mul_f64(share), spare + may_take.mul_f64(share));
            tightness = tightness.max(takes.div_duration_f64(may_take));
        }
        if !self.outlooks.is_empty() {
            let seen = Observation {
                delay,
                spare,
                tightness,
                capacity: self.budget.capacity,
                sending: self.ledger.rate(now),
            };
            let Allowed { rate, steady_rate } = self.controller.update(now, &seen, demand, params);
            self.budget = self.budget.limited_to(rate, steady_rate);
        }
    }

    /// What holds the rate to it below the demand, if anything does.
    pub fn limit(&self, node: &Node, demand: &Demand) -> Limit {
        let links = self.routes.iter().flat_map(|route| route.hops(node.id()));
        let links = links.filter_map(|hop| Some((hop, node.view().link(hop)?)));
        let names = |((from, to), _): (Hop, LinkState)| (node.view().name_of(from), node.view().name_of(to));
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

    /// What its routes could take when they were planned.
    pub fn budget(&self) -> Budget {
        self.budget
    }

    fn notice_trouble(&mut self, now: Instant, demand: &Demand, events: &mut Events<SenderEvent>) {
        if !self.routes.is_empty() || !self.answered {
            self.routed_at = now;
        }
        let unreachable = now.since(self.routed_at) > TROUBLE_NOTICE;
        if std::mem::replace(&mut self.said_unreachable, unreachable) != unreachable {
            let event = if unreachable { SenderEvent::Unreachable } else { SenderEvent::Reachable };
            events.push(event(self.name.clone()));
        }
        match self.transit().filter(|&transit| self.answered && transit > demand.latency) {
            None => self.in_time_at = now,
            Some(transit) if now.since(self.in_time_at) > TROUBLE_NOTICE && !self.said_too_far => {
                self.said_too_far = true;
                events.push(SenderEvent::TooFar(self.name.clone(), transit));
            }
            Some(_) => {}
        }
    }

    /// All that is queued for it is about to be dropped.
    pub fn abandon(&mut self, now: Instant) {
        self.ledger.abandon(now);
    }

    /// The planned routes' outlooks, as they were when planned.
    pub fn outlooks(&self) -> &[Outlook] {
        &self.outlooks
    }

    /// The time that the quickest planned route takes.
    pub fn transit(&self) -> Option<Duration> {
        self.outlooks.iter().map(|outlook| outlook.transit).min()
    }

    /// The slowest rate that a radio on its routes reports.
    pub fn radio_rate(&self, node: &Node) -> Option<Bitrate> {
        let hops = self.routes.iter().flat_map(|route| route.hops(node.id()));
        hops.filter_map(|hop| node.view().link(hop)?.radio.rate).min()
    }

    /// The links of each planned route, unless it lags: parity for it would cost the others.
    pub fn links<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = Vec<LinkState>> + 'a {
        self.routes
            .iter()
            .filter(|_| !self.standing.lags)
            .map(|route| route.hops(node.id()).filter_map(|hop| node.view().link(hop)).collect())
    }

    /// Chooses a packet's route and counts it as sent. Also returns how long it should take.
    pub fn place(
        &mut self,
        now: Instant,
        node: &Node,
        demand: &Demand,
        parcel: &Parcel,
    ) -> Option<(Placement, Duration)> {
        let situation = situation(now, node, &self.ledger, self.id, demand);
        let placement = self.planner.place(&situation, parcel)?;
        let takes = situation
            .outlook(&placement.route)
            .map_or(demand.latency, |outlook| outlook.delivery(Size::ZERO));
        self.ledger.record(now, &placement.route, parcel.size);
        if let Some(kind) = parcel.kind {
            let usage = self.usage(now, node, &placement.route);
            usage.packets[kind as usize] += 1;
            (usage.recent, usage.at) = (usage.recent(now) + 1.0, now);
        }
        Some((placement, takes))
    }

    fn usage(&mut self, now: Instant, node: &Node, route: &Route) -> &mut RouteUse {
        if self.uses.len() >= MAX_ROUTES_COUNTED && !self.uses.contains_key(route) {
            let least = self.uses.iter().min_by_key(|(_, usage)| usage.packets.iter().sum::<u64>());
            least.map(|(route, _)| route.clone()).and_then(|route| self.uses.remove(&route));
        }
        let first_use = || RouteUse { path: node.spell(route), packets: [0; 3], recent: 0.0, at: now };
        self.uses.entry(route.clone()).or_insert_with(first_use)
    }

    /// The routes that have lately carried video, with each hop as this node knows it.
    pub fn routes_in_use<'a>(&'a self, node: &'a Node) -> impl Iterator<Item = RouteInUse> + 'a {
        let used =
            self.uses.keys().zip(self.shares()).filter(|(_, used)| used.share >= LEAST_SHARE_ANNOUNCED);
        used.filter_map(|(route, used)| {
            let links =
                route.hops(node.id()).map(|hop| Some(PackedLink::new(hop.1, &node.view().link(hop)?)));
            Some(RouteInUse { share: used.share, links: links.collect::<Option<_>>()? })
        })
    }

    pub fn shares(&self) -> impl Iterator<Item = RouteShare> {
        let now = self.uses.values().map(|usage| usage.at).max().unwrap_or_default();
        let total: f64 = self.uses.values().map(|usage| usage.recent(now)).sum();
        self.uses.iter().map(move |(route, usage)| RouteShare {
            path: usage.path.clone(),
            in_use: self.routes.contains(route),
            share: (1000.0 * usage.recent(now) / total).round() / 1000.0,
            packets: usage.packets,
        })
    }
}

fn situation<'a>(
    now: Instant,
    node: &'a Node,
    ledger: &'a Ledger,
    to: NodeId,
    demand: &'a Demand,
) -> Situation<'a> {
    let (view, found, radio) = (node.view(), node.found(demand.policy, to), node.radio());
    Situation { now, view, found, radio, ledger, from: node.id(), to, demand }
}
