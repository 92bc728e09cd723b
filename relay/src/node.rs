//! A mesh node: its public interface, and the order in which its parts are run.
//!
//! | Part | Owns | Uses |
//! |---|---|---|
//! | [`LinkLayer`] | neighbours, links, radios | |
//! | [`ControlPlane`] | the topology, reports, link-state updates | the link layer |
//! | [`Discovery`] | on-demand route searches | the link layer |
//! | [`Tunnels`] | telemetry | the topology |
//! | [`Forwarder`] | flows, detours, policies' hooks | all of these |
//! | [`Endpoint`] | messages, IP addresses, and the queues of IP and bulk | the topology, the links, the flows |

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use hopcast_common::ip::{IpNet, IpSpec};
use hopcast_common::radio::{InterfaceId, Path, Position, RadioReading, Transmit};
use hopcast_common::telemetry::TunnelSpec;
use hopcast_common::wire::{Packet, Port, RouteRequest, Service, ServiceMessage, Wire};
use hopcast_common::{Due, Instant, Name, NodeId, Route, Size, StreamId, Wakeup};
use hopcast_routing::discovery::RouteCache;
use hopcast_routing::hop::Radio;
use hopcast_routing::{Policy, PolicyParams, Topology};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::accounting::{Accounting, PacketEvent};
use crate::control::ControlPlane;
use crate::counters::Counters;
use crate::discovery::Discovery;
use crate::endpoint::Endpoint;
use crate::event::{Event, Events};
use crate::forwarding::{Context, Forwarder};
use crate::inspect::Inspector;
use crate::ip::{IpRouter, IpStatus};
use crate::key::{Keyring, MeshKey};
use crate::link::{Incoming, LinkParams, QuicClock};
use crate::link_layer::{LinkLayer, Links};
use crate::neighbours::{self, Neighbours};
use crate::service::{Air, FlowId};
use crate::status::{InboundLink, NodeStatus, Offer};
use crate::telemetry::Tunnels;

/// A node's configuration.
#[derive(Clone, Debug)]
pub struct NodeConfig {
    /// Its name, which is also its address.
    pub name: Name,
    /// The mesh key.
    pub key: MeshKey,
    /// Nodes to send hellos to by address, beyond those that multicast finds.
    pub peers: Vec<SocketAddr>,
    /// The seed of all its random choices. On a real network it must be secret and new each run.
    pub seed: [u8; 32],
    /// Any moment: QUIC counts time from one.
    pub epoch: std::time::Instant,
}

/// One node of the mesh, with no sockets and no clock. Time and datagrams go in; datagrams, packets,
/// events and the next wake-up come out.
pub struct Node {
    name: Name,
    id: NodeId,
    link_layer: LinkLayer,
    control: ControlPlane,
    discovery: Discovery,
    tunnels: Tunnels,
    endpoint: Endpoint,
    forwarder: Forwarder,
    counters: Accounting,
    events: Events<Event>,
}

impl Node {
    /// A node that has yet to hear of any other.
    pub fn new(config: NodeConfig, now: Instant) -> Self {
        let NodeConfig { name, key, peers, seed, epoch } = config;
        let (id, keys, mut rng) = (name.id(), Keyring::from(key), StdRng::from_seed(seed));
        let neighbours = Neighbours::new(now, id, &keys, peers, &mut rng);
        let (instance, clock) = (neighbours.instance(), QuicClock { started: now, epoch });
        Self {
            forwarder: Forwarder::new(id, StdRng::from_rng(&mut rng)),
            discovery: Discovery::new(id, &mut rng),
            link_layer: LinkLayer::new(id, neighbours, Links::new(id, clock, &keys, rng)),
            control: ControlPlane::new(now, name.clone(), instance),
            tunnels: Tunnels::new(id, (instance >> 32) as u32),
            endpoint: Endpoint::new(id, ((instance >> 32) as u32).wrapping_sub(1)),
            counters: Accounting::default(),
            events: Events::default(),
            name,
            id,
        }
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Its address.
    pub fn id(&self) -> NodeId {
        self.id
    }

    /// The mesh as it knows it.
    pub fn topology(&self) -> &Topology {
        self.control.topology()
    }

    /// What its radio can do.
    pub fn radio(&self) -> &Radio {
        self.link_layer.radios().first()
    }

    /// What has become of the packets that it handled.
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// What it has done with packets since the call before. The first call starts the list.
    #[doc(hidden)]
    pub fn take_packet_events(&mut self) -> Vec<PacketEvent> {
        self.counters.take_events()
    }

    /// The routes to `target` that `policy`'s own discovery has found.
    pub fn discovered_routes(&self, policy: &Policy, target: NodeId) -> &RouteCache {
        self.discovery.routes(policy.code, target)
    }

    /// The names of the nodes that it can reach, in order, without its own.
    pub fn known_names(&self) -> Vec<Name> {
        self.inspector().reachable_names()
    }

    /// A route from here, as the names of every node on it.
    pub fn route_names(&self, route: &Route) -> Vec<String> {
        self.inspector().route_names(route)
    }

    /// The streams that this node and those in its reach offer.
    pub fn offers(&self) -> Vec<Offer> {
        self.inspector().offers()
    }

    /// The link by which the stream's newest frame came, once that link has been measured.
    pub fn inbound_link(&self, stream: StreamId) -> Option<InboundLink> {
        self.inspector().inbound_link(stream)
    }

    /// All that it knows.
    pub fn status(&self, now: Instant) -> NodeStatus {
        self.inspector().status(now)
    }

    /// Sets the interfaces on which it multicasts hellos.
    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[InterfaceId]) {
        self.link_layer.set_interfaces(now, interfaces);
    }

    /// Adds a routed peer that its driver reaches through a particular interface.
    pub(crate) fn add_peer(&mut self, path: Path) {
        self.link_layer.add_peer(path);
    }

    /// Replaces all the routed peers that it dials.
    #[doc(hidden)]
    pub fn set_peers(&mut self, now: Instant, peers: Vec<Path>) {
        self.link_layer.set_peers(now, peers);
    }

    /// Replaces its keys. Links go on with the neighbours that hold one of the new, and the rest close.
    pub fn set_keys(&mut self, now: Instant, keys: &Keyring) {
        self.link_layer.set_keys(now, keys);
        self.review_links(now);
    }

    /// Sets the parameters of the links that it opens from now on.
    #[doc(hidden)]
    pub fn set_link_params(&mut self, params: LinkParams) {
        self.link_layer.links_mut().set_params(params);
    }

    /// The parameters of its policies.
    #[doc(hidden)]
    pub fn policy_params(&self) -> &PolicyParams {
        self.forwarder.policy_params()
    }

    /// Sets them.
    #[doc(hidden)]
    pub fn set_policy_params(&mut self, params: PolicyParams) {
        self.forwarder.set_policy_params(params);
        self.discovery.set_params(params);
    }

    /// Sets its position, for its reports.
    pub fn set_position(&mut self, position: Position) {
        self.link_layer.set_position(position);
    }

    /// Takes a reading from the radio behind `interface`.
    pub fn observe_radio(&mut self, _now: Instant, interface: InterfaceId, reading: &RadioReading) {
        self.link_layer.observe_radio(interface, reading);
    }

    /// Tells the mesh that this node has a stream of this name.
    pub fn offer(&mut self, now: Instant, stream: &Name) {
        self.control.offer(now, stream, &mut self.events);
    }

    /// Takes an offer back.
    pub fn withdraw(&mut self, now: Instant, stream: &Name) {
        self.control.withdraw(now, stream);
    }

    /// Sends a packet that starts here. With no routes, it follows its stream's reverse path.
    pub fn send(&mut self, now: Instant, packet: Packet) {
        self.forward(now, None, packet);
    }

    /// Takes a packet for which its planner had no route to `target`. If its policy discovers on
    /// demand, it waits for a flood to find one; otherwise it is dropped.
    pub fn send_once_routed(&mut self, now: Instant, packet: Packet, target: NodeId) {
        self.discovery.buffer(now, packet, target, &mut self.link_layer, &mut self.counters);
    }

    /// Opens this end of a tunnel, and gives its number: they count from 0. `None` if there are too many.
    pub fn open_tunnel(&mut self, spec: TunnelSpec) -> Option<usize> {
        self.tunnels.open(spec)
    }

    /// Sends a datagram through a tunnel.
    pub fn send_telemetry(&mut self, now: Instant, tunnel: usize, datagram: Bytes) {
        self.tunnels.send(now, tunnel, datagram, &mut self.events);
        self.flush_tunnels(now);
    }

    /// Takes a datagram from the network.
    pub fn receive(&mut self, now: Instant, from: Path, datagram: Bytes) {
        if neighbours::is_hello(&datagram) {
            self.receive_hello(now, from, datagram);
        } else {
            self.receive_on_link(now, from, datagram);
        }
        self.receive_service_packets(now);
        self.with_forwarder(now, Forwarder::reroute_from_suspect_links);
    }

    /// Does whatever is due.
    pub fn advance(&mut self, now: Instant) {
        for peer in self.link_layer.advance_links(now) {
            self.control.publish(now, peer, &mut self.link_layer);
        }
        if self.link_layer.advance_hellos(now, self.control.topology()) {
            self.control.review_by(now);
        }
        if self.control.take_due_review(now) {
            self.review_links(now);
        }
        let reports = self.control.advance(now, &mut self.link_layer, !self.forwarder.flows().is_empty());
        self.send_all(now, reports);
        while let Some(packets) = self.discovery.poll(now, &mut self.link_layer, &mut self.counters) {
            self.send_all(now, packets);
        }
        self.flush_tunnels(now);
        self.advance_services(now);
        self.with_forwarder(now, Forwarder::reroute_from_suspect_links);
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Transmit> {
        let transmit = self.link_layer.poll_transmit(now, &mut self.counters);
        if transmit.is_none() {
            self.collect_discarded(now);
        }
        transmit
    }

    /// The next packet addressed to this node.
    pub fn poll_delivery(&mut self) -> Option<Packet> {
        self.forwarder.poll_delivery()
    }

    /// The next datagram that has left a tunnel, and the number of that tunnel.
    pub fn poll_telemetry(&mut self) -> Option<(usize, Bytes)> {
        self.tunnels.poll_received()
    }

    /// The next thing to tell the operator.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// When [`Node::advance`] is next needed.
    pub fn next_wakeup(&self) -> Option<Wakeup> {
        Wakeup::earliest([
            self.link_layer.next_wakeup(),
            self.control.next_due().map(|at| Due::Housekeeping.at(at)),
            self.tunnels.next_due().map(|at| Due::Housekeeping.at(at)),
            self.endpoint.services.next_due().map(|at| Due::Housekeeping.at(at)),
            self.discovery.next_due().map(|at| Due::Discovery.at(at)),
        ])
    }

    fn receive_hello(&mut self, now: Instant, from: Path, datagram: Bytes) {
        let Some(hello) = self.link_layer.receive_hello(now, from, datagram, &mut self.events) else {
            return;
        };
        if hello.node == self.id {
            self.events.push_once(Event::Namesake(self.name.to_string()));
        }
        if self.link_layer.may_need_link(from, &hello) {
            self.control.review_by(now);
        }
        if hello.beat.is_some() && self.link_layer.links().get(from).is_some() {
            self.control.publish(now, hello.node, &mut self.link_layer);
        }
        if let Ok(request) = RouteRequest::decode(hello.payload) {
            let check = self.discovery.receive_request(now, hello.node, request, &self.link_layer);
            self.send_all(now, check);
        }
    }

    fn receive_on_link(&mut self, now: Instant, from: Path, datagram: Bytes) {
        let Some(received) = self.link_layer.receive(now, from, datagram, &mut self.counters) else { return };
        if received.is_first {
            self.review_links(now);
        }
        if received.updates_state {
            self.link_layer.mark_heard(now, from);
            self.control.publish(now, received.peer, &mut self.link_layer);
        }
        for item in received.contents {
            match item {
                Incoming::Update(update) => self.control.receive_update(now, update, &mut self.link_layer),
                Incoming::Packet(packet) => self.receive_packet(now, from, received.peer, packet),
            }
        }
    }

    fn receive_packet(&mut self, now: Instant, from: Path, peer: NodeId, packet: Packet) {
        match packet.port {
            Port::Padding => {}
            Port::Reports => self.control.receive_reports(now, peer, &packet, &mut self.events),
            // A route error has no routes, and is forwarded until it reaches its stream's source.
            Port::Discovery if !packet.routes.is_empty() || packet.stream.source == self.id => {
                let packets =
                    self.discovery.receive(now, peer, &packet, &self.link_layer, &mut self.counters);
                self.send_all(now, packets);
            }
            _ => self.forward(now, Some(from), packet),
        }
    }

    /// Forwards a packet that starts here or has come `from` a neighbour. Bulk traffic may follow a frame's last.
    fn forward(&mut self, now: Instant, from: Option<Path>, packet: Packet) {
        let ends_frame = packet.ends_burst && packet.kind.is_some();
        self.with_forwarder(now, |forwarder, cx| match from {
            Some(from) => forwarder.receive(cx, from, packet),
            None => forwarder.originate(cx, packet),
        });
        if ends_frame {
            self.endpoint.services.on_frame_end(now);
            self.advance_services(now);
        }
    }

    /// Opens and closes links, and has each part drop what has expired.
    fn review_links(&mut self, now: Instant) {
        for closed in self.control.review(now, &mut self.link_layer) {
            self.with_forwarder(now, |forwarder, cx| forwarder.reroute_from_closed_link(cx, closed));
        }
        self.control.announce_links(now, &self.link_layer, &mut self.events);
        self.link_layer.warn(&mut self.events);
        self.forwarder.expire(now, &mut self.events);
        self.discovery.expire(now, &self.link_layer, &mut self.counters);
        self.with_endpoint(now, Endpoint::review);
    }

    /// Counts the packets that links have dropped, and tells the parts that sent them.
    fn collect_discarded(&mut self, now: Instant) {
        for link in self.link_layer.links_mut().iter_mut() {
            while let Some((packet, cause)) = link.poll_discarded() {
                self.counters.discard(&packet, cause);
                match packet.port {
                    Port::Reports => self.control.on_reports_lost(now, link.peer(), &packet),
                    Port::Discovery => self.discovery.on_packet_lost(now, link.peer()),
                    _ => {}
                }
            }
        }
    }

    fn flush_tunnels(&mut self, now: Instant) {
        while let Some(packet) = self.tunnels.poll_packet(now, self.control.topology(), &mut self.events) {
            self.send(now, packet);
        }
    }

    fn advance_services(&mut self, now: Instant) {
        if self.endpoint.services.next_due().is_some_and(|at| at <= now) {
            self.with_endpoint(now, |endpoint, air, _| endpoint.services.advance(air));
        }
    }

    fn receive_service_packets(&mut self, now: Instant) {
        while let Some(packet) = self.forwarder.poll_service_packet() {
            self.with_endpoint(now, |endpoint, air, _| endpoint.services.receive(air, &packet));
        }
    }

    /// Runs `act`, and then delivers and sends what has come of it.
    fn with_endpoint<T>(
        &mut self,
        now: Instant,
        act: impl FnOnce(&mut Endpoint, Air, &mut Events<Event>) -> T,
    ) -> T {
        let Self { endpoint, control, link_layer, forwarder, events, .. } = self;
        let air =
            Air { now, me: self.id, topology: control.topology(), link_layer, flows: forwarder.flows() };
        let outcome = act(endpoint, air, events);
        endpoint.dispatch(air).into_iter().for_each(|packet| forwarder.deliver_message(packet));
        let packets = endpoint.services.take_packets();
        self.send_all(now, packets);
        // A message to this very node has arrived already.
        self.receive_service_packets(now);
        outcome
    }

    fn send_all(&mut self, now: Instant, packets: impl IntoIterator<Item = Packet>) {
        self.with_forwarder(now, |forwarder, cx| {
            packets.into_iter().for_each(|packet| forwarder.originate(cx, packet));
        });
    }

    fn with_forwarder(&mut self, now: Instant, act: impl FnOnce(&mut Forwarder, &mut Context)) {
        let Self { forwarder, link_layer, control, discovery, tunnels, counters, events, .. } = self;
        act(forwarder, &mut Context { now, link_layer, control, discovery, tunnels, counters, events });
    }

    fn inspector(&self) -> Inspector<'_> {
        let Self { name, link_layer, tunnels, counters, .. } = self;
        Inspector {
            name,
            topology: self.topology(),
            link_layer,
            flows: self.forwarder.flows(),
            tunnels,
            counters,
        }
    }
}

/// Messages and IP packets.
#[doc(hidden)]
impl Node {
    /// Sends one packet to a service of another node, ahead of video. It may be lost, or come twice. Returns
    /// whether there was a route.
    pub fn send_message(&mut self, now: Instant, to: NodeId, service: Service, body: Bytes) -> bool {
        let message = ServiceMessage { service, body };
        self.with_endpoint(now, |endpoint, air, _| endpoint.services.send_message(air, to, &message))
    }

    /// Queues a message that is to use the air that video leaves. Such messages keep their order, but may be lost.
    /// Returns whether there was a route, and room.
    pub fn send_bulk(&mut self, now: Instant, to: NodeId, service: Service, body: Bytes) -> bool {
        let flow = (to, FlowId::of_service(service));
        body.len() <= ServiceMessage::MAX_BODY
            && self
                .with_endpoint(now, |endpoint, air, _| endpoint.services.send_in_flow(air, flow, body, None))
    }

    /// How much of what [`Node::send_bulk`] took for this node and service has yet to leave.
    pub fn bulk_backlog(&self, to: NodeId, service: Service) -> Size {
        self.endpoint.services.backlog(to, FlowId::of_service(service))
    }

    /// Gives it IP addresses.
    pub fn open_ip(&mut self, now: Instant, spec: IpSpec) {
        self.endpoint.ip = Some(IpRouter::new(now, spec));
        self.control.review_by(now);
    }

    /// Sends an IP packet to the node that has its destination.
    pub fn send_ip(&mut self, now: Instant, packet: Bytes) {
        self.with_endpoint(now, |endpoint, air, events| endpoint.send_ip(air, packet, events));
    }

    /// The next IP packet that has come for this machine.
    pub fn poll_ip(&mut self) -> Option<Bytes> {
        self.endpoint.ip.as_mut()?.poll_received()
    }

    /// The other nodes' addresses and subnets, if they have changed, and the addresses at which neighbours are reached.
    pub fn poll_ip_routes(&mut self) -> Option<(Vec<IpNet>, Vec<IpAddr>)> {
        let prefixes = self.endpoint.ip.as_mut()?.poll_routes()?;
        Some((prefixes, self.link_layer.neighbours().iter().map(|(path, _)| path.remote.ip()).collect()))
    }

    /// `None` unless it has an IP address.
    pub fn ip_status(&self) -> Option<IpStatus> {
        Some(self.endpoint.ip.as_ref()?.status(self.id, self.topology(), &self.endpoint.services))
    }
}
