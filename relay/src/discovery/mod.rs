//! On-demand route discovery, for the policies that use it: route requests, replies and errors.
//!
//! Requests are multicast in hellos. Every other message is a packet, which is returned for the caller to send.

mod floods;
mod searches;

use std::collections::btree_map::{BTreeMap, Entry};
use std::time::Duration;

use hopcast_common::route::{Hop, Routes};
use hopcast_common::wire::{
    DiscoveryMessage, LinkObservation, PackedLink, Packet, Port, RouteReply, RouteRequest, Wire,
};
use hopcast_common::{Instant, NodeId, Route, StreamId, millis, secs};
use hopcast_routing::PolicyParams;
use hopcast_routing::discovery::{Flooding, LinkSymmetry, OneWayList, ReplyContent, RouteCache};
use hopcast_routing::policy::{self, Tuned};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use self::floods::{Action, Floods};
use self::searches::Searches;
use crate::accounting::Accounting;
use crate::counters::Cause;
use crate::link_layer::LinkLayer;

/// A source is told of a broken link this often at most.
const ROUTE_ERROR_INTERVAL: Duration = millis(100);

/// How long a message is worth sending.
const MESSAGE_LIFETIME: Duration = secs(2);

pub(crate) struct Discovery {
    me: NodeId,
    params: PolicyParams,
    searches: Searches,
    floods: Floods,
    one_way: OneWayList,
    /// A request from each neighbour that has been asked to confirm that its link is bidirectional.
    awaiting_check: BTreeMap<NodeId, RouteRequest>,
    /// When each stream's source was last sent a route error.
    route_errors: BTreeMap<StreamId, Instant>,
}

impl Discovery {
    pub fn new(me: NodeId, rng: &mut StdRng) -> Self {
        Self {
            me,
            params: PolicyParams::default(),
            searches: Searches::new(me, rng.random()),
            floods: Floods::new(me, StdRng::from_rng(rng)),
            one_way: OneWayList::default(),
            awaiting_check: BTreeMap::new(),
            route_errors: BTreeMap::new(),
        }
    }

    pub fn set_params(&mut self, params: PolicyParams) {
        self.params = params;
    }

    /// The routes to `target` that this policy has discovered.
    pub fn routes(&self, policy: u8, target: NodeId) -> &RouteCache {
        self.searches.cache(policy, target)
    }

    /// Starts or continues the search for `target`, if `policy` discovers on demand.
    pub fn search(&mut self, now: Instant, policy: u8, target: NodeId, link_layer: &LinkLayer) {
        let flooding = policy::by_code(policy).and_then(|policy| Tuned(policy, &self.params).flooding());
        let flooding = flooding.filter(|_| link_layer.links().iter().any(|link| link.tx().is_measured()));
        if let Some(request) = flooding.and_then(|it| self.searches.poll_request(now, policy, &it, target)) {
            self.floods.originate(now, request);
        }
    }

    /// Buffers a packet until there is a route to `target`, if its policy discovers on demand.
    pub fn buffer(
        &mut self,
        now: Instant,
        packet: Packet,
        target: NodeId,
        link_layer: &mut LinkLayer,
        counters: &mut Accounting,
    ) {
        if flooding_of(packet.policy).is_some() {
            self.search(now, packet.policy, target, link_layer);
            if let Some(dropped) = self.searches.buffer(target, packet) {
                counters.discard(&dropped, Cause::NoRoute);
            }
        }
    }

    /// A neighbour has multicast a request. It counts only if a link to that neighbour could carry the stream.
    pub fn receive_request(
        &mut self,
        now: Instant,
        peer: NodeId,
        request: RouteRequest,
        link_layer: &LinkLayer,
    ) -> Option<Packet> {
        let flooding = flooding_of(request.policy)?;
        if request.trail.last() != Some(&peer) || link_layer.state_to(now, peer).is_none() {
            return None;
        }
        let radios = link_layer.radios();
        let queued =
            radios.queued() + link_layer.links().iter().map(|link| link.tx().queue_len()).sum::<usize>();
        let policy = Tuned(policy::by_code(request.policy)?, &self.params);
        if request.target != self.me && !request.insistent && policy.withholds(radios.max_busy(), queued) {
            return None;
        }
        match self.one_way.symmetry(now, peer) {
            LinkSymmetry::ProbablyOneWay if flooding.shuns_one_way_links => {}
            LinkSymmetry::Questionable if flooding.shuns_one_way_links => {
                let check = packet_to(now, peer, request.policy, &DiscoveryMessage::Check);
                self.awaiting_check.insert(peer, request);
                return Some(check);
            }
            _ => self.floods.receive(now, flooding, request),
        }
        None
    }

    /// Takes a packet on [`Port::Discovery`] from the neighbour `peer`.
    pub fn receive(
        &mut self,
        now: Instant,
        peer: NodeId,
        packet: &Packet,
        link_layer: &LinkLayer,
        counters: &mut Accounting,
    ) -> Vec<Packet> {
        match DiscoveryMessage::decode(packet.payload.clone()) {
            Ok(DiscoveryMessage::Reply(reply)) => self.forward_reply(now, packet.policy, reply, link_layer),
            Ok(DiscoveryMessage::Broken(hop)) => {
                self.searches.forget(hop);
                Vec::new()
            }
            Ok(DiscoveryMessage::Check) => {
                vec![packet_to(now, peer, packet.policy, &DiscoveryMessage::Checked)]
            }
            Ok(DiscoveryMessage::Checked) => {
                self.one_way.answered(peer);
                let request = self.awaiting_check.remove(&peer);
                Vec::from_iter(
                    request.and_then(|request| self.receive_request(now, peer, request, link_layer)),
                )
            }
            Err(_) => {
                counters.rejected += 1;
                Vec::new()
            }
        }
    }

    /// One of its packets never reached `peer`.
    pub fn on_packet_lost(&mut self, now: Instant, peer: NodeId) {
        self.one_way.failed(now, peer);
    }

    /// Takes the next action that is due, and returns the packets that result. `None` if nothing is due.
    pub fn poll(
        &mut self,
        now: Instant,
        link_layer: &mut LinkLayer,
        counters: &mut Accounting,
    ) -> Option<Vec<Packet>> {
        Some(match self.floods.poll(now)? {
            Action::Rebroadcast(request, cost) => {
                broadcast(now, request, cost, link_layer, counters);
                Vec::new()
            }
            Action::Reply(policy, reply) => self.forward_reply(now, policy, reply, link_layer),
        })
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.floods.next_due()
    }

    /// Adds this node's link states to a reply, and addresses it to the node before on the route record.
    /// At the request's origin, returns instead the buffered packets that now have a route.
    fn forward_reply(
        &mut self,
        now: Instant,
        policy: u8,
        mut reply: RouteReply,
        link_layer: &LinkLayer,
    ) -> Vec<Packet> {
        let Some(at) = reply.trail.iter().position(|&node| node == self.me) else { return Vec::new() };
        let onward = reply.trail.get(at + 1).copied();
        let observe = |only: Option<NodeId>, position| {
            let states = link_layer.states(now).into_iter();
            let wanted = states.filter(|&(peer, _)| only.is_none_or(|only| only == peer));
            let links = wanted.map(|(peer, state)| PackedLink::new(peer, &state)).collect();
            LinkObservation { node: self.me, position, links }
        };
        reply.sightings.extend(match flooding_of(policy).map(|flooding| flooding.gathers) {
            Some(ReplyContent::Figures) if onward.is_some() => Some(observe(onward, None)),
            Some(ReplyContent::Everything) if at == 0 || onward.is_none() => {
                Some(observe(None, link_layer.position()))
            }
            _ => None,
        });
        match at.checked_sub(1) {
            Some(before) => {
                vec![packet_to(now, reply.trail[before], policy, &DiscoveryMessage::Reply(reply))]
            }
            None => self.searches.on_reply(now, policy, &reply),
        }
    }

    /// Takes off a packet each route whose next link is broken, for [`Discovery::on_broken_route`].
    pub fn take_broken_routes(&self, now: Instant, packet: &mut Packet, link_layer: &LinkLayer) -> Routes {
        let is_broken = |&next: &NodeId| link_layer.is_broken(now, next);
        let (broken, working) =
            packet.routes.drain(..).partition(|route| route.first().is_some_and(is_broken));
        packet.routes = working;
        broken
    }

    /// At its source, a packet is salvaged: it takes another route, or waits for one. A relay drops it, and
    /// sends the source a route error.
    pub fn on_broken_route(
        &mut self,
        now: Instant,
        packet: &Packet,
        route: &Route,
        link_layer: &mut LinkLayer,
        counters: &mut Accounting,
    ) -> Option<Packet> {
        let (hop, target) = ((self.me, *route.first()?), *route.last()?);
        if packet.stream.source != self.me {
            counters.discard(packet, Cause::NoRoute);
            return self.route_error(now, packet.stream, hop);
        }
        self.searches.forget(hop);
        if let Some(spare) = self.routes(packet.policy, target).trails.first() {
            return Some(Packet { routes: [spare.route.clone()].into(), ..packet.clone() });
        }
        self.buffer(now, packet.clone(), target, link_layer, counters);
        None
    }

    fn route_error(&mut self, now: Instant, stream: StreamId, broken: Hop) -> Option<Packet> {
        self.route_errors.retain(|_, at| now.since(*at) < ROUTE_ERROR_INTERVAL);
        let Entry::Vacant(entry) = self.route_errors.entry(stream) else { return None };
        entry.insert(now);
        Some(Packet {
            detours: Route::MAX_HOPS as u8,
            ..packet_of(now, stream, &DiscoveryMessage::Broken(broken))
        })
    }

    /// Ends idle searches, and drops the buffered packets that have waited in vain.
    pub fn expire(&mut self, now: Instant, link_layer: &LinkLayer, counters: &mut Accounting) {
        for packet in self.searches.expire(now) {
            counters.discard(&packet, Cause::NoRoute);
        }
        self.awaiting_check.retain(|&peer, _| link_layer.links().iter().any(|link| link.peer() == peer));
    }
}

/// The rules of the policy with this code, if it discovers on demand.
fn flooding_of(policy: u8) -> Option<&'static Flooding> {
    policy::by_code(policy)?.discovery.as_ref()
}

/// Multicasts a request whose route so far has this cost.
fn broadcast(
    now: Instant,
    mut request: RouteRequest,
    cost: f64,
    link_layer: &mut LinkLayer,
    counters: &mut Accounting,
) {
    if let Some(metric) = flooding_of(request.policy).and_then(|flooding| flooding.metric) {
        for (peer, state) in link_layer.states(now) {
            // Where the radio does not count retries, hellos show how many there would be.
            let retries =
                link_layer.links_mut().best_to(now, peer).and_then(|link| link.radio().mean_retries());
            let step = metric(&state, retries.unwrap_or(state.etx() - 1.0));
            request.costs.extend((!request.trail.contains(&peer)).then_some((peer, cost + step)));
        }
    }
    counters.discovery_messages += 1;
    link_layer.broadcast(request.encode());
}

fn packet_to(now: Instant, peer: NodeId, policy: u8, message: &DiscoveryMessage) -> Packet {
    Packet {
        policy,
        routes: [Route::from_iter([peer])].into(),
        ..packet_of(now, StreamId::default(), message)
    }
}

/// It is not retransmitted: like the protocols that it serves, it relies on the radio's own retries.
fn packet_of(now: Instant, stream: StreamId, message: &DiscoveryMessage) -> Packet {
    Packet {
        tries: 1,
        ends_burst: true,
        ..Packet::new(stream, Port::Discovery, now + MESSAGE_LIFETIME, message.encode())
    }
}
