//! The way of a packet through a node.

use std::time::Duration;

use hopcast_common::radio::Path;
use hopcast_common::route::Routes;
use hopcast_common::wire::{Packet, Port};
use hopcast_common::{Instant, NodeId, Route, secs};

use super::Node;
use super::parts::{Steered, policy_of};
use crate::counters::is_traffic;
use crate::{Cause, Event};

/// The most packets that wait for an application that is not collecting them.
const MAX_DELIVERIES: usize = 16_384;

/// A link that keeps failing is reported this often at most.
const REROUTE_NOTICE_INTERVAL: Duration = secs(1);

impl Node {
    /// Sends a packet that starts here. With no routes, it goes back the way its stream came.
    pub fn send(&mut self, now: Instant, packet: Packet) {
        if packet.payload.len() > Packet::MAX_PAYLOAD
            || packet.routes.iter().any(|route| route.len() > Route::MAX_HOPS)
        {
            return self.counters.discard(&packet, Cause::NoRoute);
        }
        if is_traffic(&packet) {
            self.flows.note(now, None, &packet);
            self.upkeep.stay_alert(now);
            for &target in packet.routes.iter().filter_map(|route| route.last()) {
                self.seek(now, packet.policy, target);
            }
        }
        self.forward(now, packet);
    }

    /// Takes a packet from the neighbour `peer`.
    pub(super) fn accept(&mut self, now: Instant, by: Path, peer: NodeId, packet: Packet) {
        match packet.port {
            Port::Padding => return,
            Port::Discovery if !packet.routes.is_empty() || packet.stream.source == self.id => {
                return self.receive_discovery(now, peer, &packet);
            }
            Port::Reports => {
                if self.gossip.receive(now, peer, &packet, &mut self.view, &mut self.events) {
                    self.upkeep.review_by(now);
                }
                return;
            }
            _ if is_traffic(&packet) && self.flows.note(now, Some(by), &packet) => {
                self.news.watch(now, by, &packet.routes);
                self.upkeep.stay_alert(now);
            }
            _ => {}
        }
        self.forward(now, packet);
    }

    pub(super) fn forward(&mut self, now: Instant, mut packet: Packet) {
        if packet.routes.is_empty() {
            return self.send_back(now, packet);
        }
        self.detour(now, &mut packet);
        let steered = if is_traffic(&packet) { self.reconsider(now, &mut packet) } else { Steered::new() };
        let mut routes = std::mem::take(&mut packet.routes);
        routes.sort();
        // One copy for each next node, and more only if the routes do not fit in one envelope.
        for mut branch in routes.chunk_by(|a, b| a.first() == b.first()) {
            while !branch.is_empty() {
                let fitting = (2..=branch.len())
                    .take_while(|&n| Packet::route_bytes(&branch[..n]) <= Packet::MAX_ROUTE_BYTES)
                    .last();
                let (these, rest) = branch.split_at(fitting.unwrap_or(1));
                self.hand_over(
                    now,
                    Packet { routes: Routes::from(these), payload: packet.payload.clone(), ..packet },
                    &steered,
                );
                branch = rest;
            }
        }
    }

    fn reconsider(&mut self, now: Instant, packet: &mut Packet) -> Steered {
        if policy_of(packet).discovery.is_some() {
            self.prune_broken(now, packet);
        }
        self.steer(now, packet)
    }

    fn detour(&mut self, now: Instant, packet: &mut Packet) {
        let mut changed = false;
        for route in packet.routes.iter_mut().filter(|_| packet.detours > 0) {
            if let Some(detour) = self.detours.around(now, &self.view, self.id, route) {
                (*route, changed) = (detour.clone(), true);
            }
        }
        packet.detours -= u8::from(changed);
        self.counters.detoured += u64::from(changed);
    }

    /// All of the packet's routes begin alike.
    fn hand_over(&mut self, now: Instant, packet: Packet, steered: &Steered) {
        let Some(&next) = packet.routes[0].first() else { return self.deliver(packet) };
        if is_traffic(&packet) {
            return self.queue(now, packet, next, steered);
        }
        match self.links.to(now, next) {
            Some(link) => link.enqueue(now, packet),
            None => self.counters.discard(&packet, Cause::NoRoute),
        }
    }

    /// Going back, `detours` counts down the hops.
    fn send_back(&mut self, now: Instant, packet: Packet) {
        if packet.stream.source == self.id {
            return self.deliver(packet);
        }
        let link = self.flows.way_back(packet.stream).and_then(|path| self.links.by_path(path));
        if let Some((link, detours)) = link.zip(packet.detours.checked_sub(1)) {
            link.enqueue(now, Packet { detours, ..packet });
        }
    }

    fn deliver(&mut self, packet: Packet) {
        if self.deliveries.len() >= MAX_DELIVERIES {
            return self.counters.discard(&packet, Cause::Overload);
        }
        self.counters.delivered += u64::from(is_traffic(&packet));
        match packet.port {
            Port::Telemetry => self.tunnels.receive(packet, &self.view, &mut self.events),
            _ => self.deliveries.push_back(packet),
        }
    }

    /// Whenever links have failed or recovered, sends what is stuck on a suspect link another way, if it can.
    pub(super) fn rescue_stranded(&mut self, now: Instant) {
        if !self.upkeep.take_change(self.view.epoch()) {
            return;
        }
        let suspects: Vec<_> = self
            .links
            .iter()
            .filter_map(|link| Some((link.path, link.peer, link.suspect_since()?)))
            .collect();
        for (path, peer, since) in suspects {
            let has_sibling = self.links.to(now, peer).is_some_and(|best| !best.is_suspect());
            let Some(link) = self.links.by_path(path) else { continue };
            let mut via = None;
            let rescued = link.evacuate(|packet| {
                let mut detours = packet.routes.iter().filter(|_| packet.detours > 0);
                let found = detours
                    .find_map(|route| self.detours.around(now, &self.view, self.id, route)?.first().copied());
                via = via.or(found);
                is_traffic(packet) && packet.deadline() > now && (has_sibling || found.is_some())
            });
            rescued.into_iter().for_each(|packet| self.forward(now, packet));
            if let Some(via) = via.filter(|_| self.upkeep.may_notify(now, REROUTE_NOTICE_INTERVAL)) {
                let (silent, via) = (self.view.name_of(peer), self.view.name_of(via));
                self.events.push(Event::Rerouted { silent, via, after: now.since(since) });
            }
        }
    }

    pub(super) fn account_for_discards(&mut self, now: Instant) {
        for link in self.links.iter_mut() {
            while let Some((packet, cause)) = link.poll_discarded() {
                self.counters.discard(&packet, cause);
                match packet.port {
                    Port::Reports => self.gossip.undelivered(now, link.peer, &packet),
                    Port::Discovery => self.on_demand.one_way.failed(now, link.peer),
                    _ => {}
                }
            }
        }
    }
}
