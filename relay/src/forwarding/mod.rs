//! The data plane. A packet is rerouted if its route has failed, steered by its policy, copied where its
//! routes part, and then queued on a link or delivered here.

mod black_bursts;
mod context;
mod detours;
mod duplicate_filter;
mod interface_queue;
mod policy_hooks;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use hopcast_common::radio::Path;
use hopcast_common::route::Routes;
use hopcast_common::wire::{Packet, Port};
use hopcast_common::{Instant, NodeId, Route, secs};
use hopcast_routing::PolicyParams;
use rand::rngs::StdRng;

pub(crate) use self::context::Context;
use self::detours::Detours;
use self::duplicate_filter::DuplicateFilter;
use self::policy_hooks::{PolicyHooks, Steered, policy_of};
use crate::counters::Cause;
use crate::event::{Event, Events};
use crate::flows::{Flows, MAX_FLOWS};
use crate::link::Link;
use crate::traffic::{TrafficClass, is_traffic};

/// The most packets that wait for an application that is not collecting them.
const MAX_DELIVERIES: usize = 16_384;

/// A link that keeps failing is reported this often at most.
const REROUTE_EVENT_INTERVAL: Duration = secs(1);

pub(crate) struct Forwarder {
    me: NodeId,
    flows: Flows,
    detours: Detours,
    duplicates: DuplicateFilter,
    hooks: PolicyHooks,
    deliveries: VecDeque<Packet>,
    /// Drained by the node after each call.
    service_packets: VecDeque<Packet>,
    reroute_reported_at: Instant,
    /// The neighbours whose silence has been reported, while it lasts.
    reported_silent: BTreeSet<NodeId>,
}

impl Forwarder {
    pub fn new(me: NodeId, rng: StdRng) -> Self {
        Self {
            me,
            flows: Flows::default(),
            detours: Detours::default(),
            duplicates: DuplicateFilter::default(),
            hooks: PolicyHooks::new(me, rng),
            deliveries: VecDeque::new(),
            service_packets: VecDeque::new(),
            reroute_reported_at: Instant::LONG_AGO,
            reported_silent: BTreeSet::new(),
        }
    }

    pub fn policy_params(&self) -> &PolicyParams {
        &self.hooks.params
    }

    pub fn set_policy_params(&mut self, params: PolicyParams) {
        self.hooks.params = params;
    }

    pub fn flows(&self) -> &Flows {
        &self.flows
    }

    /// Sends a packet that starts here.
    pub fn originate(&mut self, cx: &mut Context, packet: Packet) {
        if packet.payload.len() > Packet::MAX_PAYLOAD
            || packet.routes.iter().any(|route| route.len() > Route::MAX_HOPS)
        {
            return cx.counters.discard(&packet, Cause::NoRoute);
        }
        if is_traffic(&packet) {
            self.flows.record(cx.now, None, &packet);
            cx.control.on_traffic(cx.now);
            for &target in packet.routes.iter().filter_map(|route| route.last()) {
                cx.discovery.search(cx.now, packet.policy, target, cx.link_layer);
            }
        }
        self.forward(cx, packet);
    }

    /// Takes a packet from the neighbour at `from`.
    pub fn receive(&mut self, cx: &mut Context, from: Path, packet: Packet) {
        if TrafficClass::of(&packet) == TrafficClass::Urgent && self.duplicates.is_duplicate(&packet) {
            return;
        }
        if is_traffic(&packet) && self.flows.record(cx.now, Some(from), &packet) {
            cx.control.watch(cx.now, from, &packet.routes);
            cx.control.on_traffic(cx.now);
        }
        self.forward(cx, packet);
    }

    fn forward(&mut self, cx: &mut Context, mut packet: Packet) {
        if packet.routes.is_empty() {
            return self.forward_on_reverse_path(cx, packet);
        }
        self.apply_detours(cx, &mut packet);
        let steered = if is_traffic(&packet) { self.apply_policy(cx, &mut packet) } else { Steered::new() };
        let mut routes = std::mem::take(&mut packet.routes);
        routes.sort();
        // One copy for each next hop, and more only if the routes do not fit in one envelope.
        for mut branch in routes.chunk_by(|a, b| a.first() == b.first()) {
            while !branch.is_empty() {
                let fitting = (2..=branch.len())
                    .take_while(|&n| Packet::route_bytes(&branch[..n]) <= Packet::MAX_ROUTE_BYTES)
                    .last();
                let (these, rest) = branch.split_at(fitting.unwrap_or(1));
                let copy = Packet { routes: Routes::from(these), payload: packet.payload.clone(), ..packet };
                self.output(cx, copy, &steered);
                branch = rest;
            }
        }
    }

    fn apply_detours(&mut self, cx: &mut Context, packet: &mut Packet) {
        let mut changed = false;
        for route in packet.routes.iter_mut().filter(|_| packet.detours > 0) {
            if let Some(detour) = self.detours.around(cx.now, cx.control.topology(), self.me, route) {
                (*route, changed) = (detour.clone(), true);
            }
        }
        packet.detours -= u8::from(changed);
        cx.counters.detoured += u64::from(changed);
    }

    fn apply_policy(&mut self, cx: &mut Context, packet: &mut Packet) -> Steered {
        if policy_of(packet).discovery.is_some() {
            for route in cx.discovery.take_broken_routes(cx.now, packet, cx.link_layer) {
                if let Some(next) =
                    cx.discovery.on_broken_route(cx.now, packet, &route, cx.link_layer, cx.counters)
                {
                    self.forward(cx, next);
                }
            }
        }
        self.hooks.steer(cx, packet)
    }

    /// Queues or delivers a packet whose routes all have the same next hop.
    fn output(&mut self, cx: &mut Context, packet: Packet, steered: &Steered) {
        let Some(&next) = packet.routes[0].first() else { return self.deliver(cx, packet) };
        if is_traffic(&packet) {
            return self.hooks.enqueue(cx, packet, next, steered);
        }
        match cx.link_layer.links_mut().best_to(cx.now, next) {
            Some(link) => link.enqueue(cx.now, packet),
            None => cx.counters.discard(&packet, Cause::NoRoute),
        }
    }

    /// On the reverse path, `detours` serves as the hop limit.
    fn forward_on_reverse_path(&mut self, cx: &mut Context, packet: Packet) {
        if packet.stream.source == self.me {
            return self.deliver(cx, packet);
        }
        let link =
            self.flows.upstream(packet.stream).and_then(|path| cx.link_layer.links_mut().get_mut(path));
        if let Some((link, detours)) = link.zip(packet.detours.checked_sub(1)) {
            link.enqueue(cx.now, Packet { detours, ..packet });
        }
    }

    fn deliver(&mut self, cx: &mut Context, packet: Packet) {
        if self.deliveries.len() >= MAX_DELIVERIES {
            return cx.counters.discard(&packet, Cause::Overload);
        }
        cx.counters.delivered += u64::from(is_traffic(&packet));
        match packet.port {
            _ if TrafficClass::of(&packet).is_service() => self.service_packets.push_back(packet),
            Port::Telemetry => cx.tunnels.receive(packet, cx.control.topology(), cx.events),
            _ => self.deliveries.push_back(packet),
        }
    }

    pub fn poll_service_packet(&mut self) -> Option<Packet> {
        self.service_packets.pop_front()
    }

    /// Passes a service's message on to the applications, unless they are not collecting any.
    pub fn deliver_message(&mut self, packet: Packet) {
        if self.deliveries.len() < MAX_DELIVERIES {
            self.deliveries.push_back(packet);
        }
    }

    pub fn poll_delivery(&mut self) -> Option<Packet> {
        self.deliveries.pop_front()
    }

    /// Whenever links have failed or recovered, reroutes what the suspect links hold, where there is another way.
    pub fn reroute_from_suspect_links(&mut self, cx: &mut Context) {
        if !cx.control.take_change() {
            return;
        }
        let links = cx.link_layer.links().iter();
        let suspects: Vec<_> =
            links.filter_map(|link| Some((link.path(), link.peer(), link.tx().suspect_since()?))).collect();
        let mut up = None;
        let mut is_up = |cx: &Context, peer| {
            up.get_or_insert_with(|| cx.link_layer.states(cx.now)).iter().any(|&(other, _)| other == peer)
        };
        // A link that has gone down is told of as such, and so is its return.
        self.reported_silent.retain(|&peer| {
            let (is_up, is_silent) = (is_up(cx, peer), suspects.iter().any(|&(_, other, _)| other == peer));
            if is_up && !is_silent {
                cx.events.push(Event::Answers(cx.control.topology().name_of(peer)));
            }
            is_up && is_silent
        });
        for (path, peer, since) in suspects {
            let Some(via) = self.reroute_from(cx, path, peer) else { continue };
            if cx.now.since(self.reroute_reported_at) >= REROUTE_EVENT_INTERVAL
                && is_up(cx, peer)
                && self.reported_silent.insert(peer)
            {
                self.reroute_reported_at = cx.now;
                let [silent, via] = [peer, via].map(|node| cx.control.topology().name_of(node));
                cx.events.push(Event::Rerouted { silent, via, after: cx.now.since(since) });
            }
        }
    }

    /// Returns the next hop of the first detour that it found, if any.
    fn reroute_from(&mut self, cx: &mut Context, path: Path, peer: NodeId) -> Option<NodeId> {
        let (now, topology, links) = (cx.now, cx.control.topology(), cx.link_layer.links_mut());
        let has_parallel_link = links.best_to(now, peer).is_some_and(|best| !best.tx().is_suspect());
        let mut via = None;
        let packets = links.get_mut(path)?.extract(|packet| {
            let mut routes = packet.routes.iter().filter(|_| packet.detours > 0);
            let next_hop =
                routes.find_map(|route| self.detours.around(now, topology, self.me, route)?.first().copied());
            via = via.or(next_hop);
            is_traffic(packet) && packet.deadline() > now && (has_parallel_link || next_hop.is_some())
        });
        packets.into_iter().for_each(|packet| self.forward(cx, packet));
        via
    }

    /// Reroutes the traffic that a closed link held, and has its reports sent again.
    pub fn reroute_from_closed_link(&mut self, cx: &mut Context, mut link: Link) {
        for packet in link.extract(|packet| is_traffic(packet) || packet.port == Port::Reports) {
            match packet.port {
                Port::Reports => cx.control.on_reports_lost(cx.now, link.peer(), &packet),
                _ => self.forward(cx, packet),
            }
        }
    }

    /// Forgets the flows that have ended.
    pub fn expire(&mut self, now: Instant, events: &mut Events<Event>) {
        self.flows.expire(now);
        if self.flows.is_full() {
            events.push_once(Event::Full { what: "streams' ways back", limit: MAX_FLOWS });
        }
    }
}
