//! Everything between the nodes' sockets: the air, peer links, cross traffic and timed events.

mod cross_traffic;
mod event;
mod link_layer;
mod tap;

use bytes::Bytes;
use hopcast_common::radio::{Destination, InterfaceId, Path, Position, RadioReading, Transmit};
use hopcast_common::{Instant, Size};

use self::cross_traffic::{CrossTraffic, next_reroute};
use self::event::Event;
use self::link_layer::LinkLayer;
pub(crate) use self::tap::{Record, Tap, TraceEvent};
use crate::Seed;
use crate::address::{node_at, peer_address, radio_address};
pub use crate::air::{AirLosses, Airtime, RadioAirtime};
use crate::air::{Arrival, Frame, LossCause, Payload, Port};
use crate::event_queue::EventQueue;
use crate::label::PacketLabel;
use crate::mesh::{BadMesh, Carrier, Change, Direction, Hardware, Mesh, NodeIndex};
use crate::traffic::Endpoints;
pub use crate::traffic::FlowStats;

/// IPv6 and UDP.
const DATAGRAM_HEADERS: Size = Size::bytes(48);

/// What a [`Network`] has for a node.
#[derive(Clone, Debug, PartialEq)]
pub enum Delivery {
    /// A datagram has reached its socket.
    Datagram {
        /// The node that sent it.
        from: NodeIndex,
        /// The node that it has reached.
        to: NodeIndex,
        /// Where it came from, as that node sees it.
        path: Path,
        /// The UDP payload.
        data: Bytes,
    },
    /// It has lost power.
    PowerOff(NodeIndex),
    /// It has power, whether or not it had before.
    PowerOn(NodeIndex),
}

/// A mesh with nothing running on its nodes.
pub struct Network {
    now: Instant,
    measuring_since: Instant,
    by_position: bool,
    /// The ends of each peer link, with its index in the mesh's links.
    peer_ends: Vec<(usize, [NodeIndex; 2])>,
    link_layer: LinkLayer,
    traffic: CrossTraffic,
    events: EventQueue<Event>,
    pub(crate) tap: Tap,
}

impl Network {
    /// The mesh as it is at the start of its lead-in.
    pub fn new(mesh: &Mesh, seed: Seed) -> Result<Self, BadMesh> {
        Self::with_hardware(mesh, &Hardware::default(), seed)
    }

    pub(crate) fn with_hardware(mesh: &Mesh, hardware: &Hardware, seed: Seed) -> Result<Self, BadMesh> {
        mesh.check()?;
        let now = Instant::ZERO - mesh.lead_in;
        let peer_links = mesh.links.iter().enumerate().filter(|(_, link)| link.carrier == Carrier::Peer);
        let mut network = Self {
            now,
            measuring_since: now,
            by_position: mesh.goes_by_position(),
            peer_ends: peer_links.map(|(index, link)| (index, link.ends)).collect(),
            link_layer: LinkLayer::new(mesh, hardware, seed)?,
            traffic: CrossTraffic::new(&mesh.traffic, seed),
            events: EventQueue::default(),
            tap: Tap::new(mesh.nodes.len()),
        };
        for event in &mesh.events {
            network.events.schedule(Instant::ZERO + event.at, Event::Change(event.change.clone()));
        }
        for (index, flow) in mesh.traffic.iter().enumerate() {
            network.events.schedule(Instant::ZERO + flow.from, Event::FlowWakeup(index));
        }
        let unroutable = network.traffic.reroute(now, &mut network.link_layer);
        if network.by_position && network.link_layer.env.has_mobility() {
            network.events.schedule(next_reroute(now), Event::Reroute);
        } else if let Some(flow) = unroutable {
            mesh.check_at("traffic", &mesh.traffic[flow].route, || {
                Err(BadMesh("no route joins these nodes".into()))
            })?;
        }
        Ok(network)
    }

    /// The time on the lab's clock.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Runs until there is something for a node, or else to `limit`.
    pub fn run_until(&mut self, limit: Instant) -> Option<Delivery> {
        loop {
            self.collect_losses();
            let due = [
                self.link_layer.air.next_event_at(),
                self.link_layer.peer_links.next_event_at(),
                self.link_layer.env.arrivals.next_at(),
                self.events.next_at(),
            ];
            let next = due.into_iter().flatten().min().filter(|next| *next <= limit);
            self.now = self.now.max(next.unwrap_or(limit));
            let delivery = match due.map(|due| due == Some(self.now)) {
                [true, ..] => {
                    self.link_layer.air.handle_event(self.now, &mut self.link_layer.env);
                    None
                }
                [_, true, ..] => {
                    self.link_layer.peer_links.handle_event(self.now, &mut self.link_layer.env);
                    None
                }
                [_, _, true, _] => {
                    self.link_layer.env.arrivals.pop().and_then(|arrival| self.handle_arrival(arrival))
                }
                [.., true] => self.events.pop().and_then(|event| self.handle_event(event)),
                _ => return None,
            };
            if delivery.is_some() {
                return delivery;
            }
        }
    }

    fn collect_losses(&mut self) {
        for (frame, cause) in self.link_layer.env.lost.drain(..) {
            self.tap.on_loss(self.now, frame, cause);
        }
    }

    fn handle_arrival(&mut self, Arrival { from, to, port, frame }: Arrival) -> Option<Delivery> {
        self.tap.record(self.now, to, || TraceEvent::Received(frame.clone()));
        let data = match frame.payload {
            Payload::Datagram(data, _) => data,
            Payload::Traffic(packet) => {
                self.traffic.forward(self.now, &mut self.link_layer, &mut self.events, &mut self.tap, packet);
                return None;
            }
        };
        let path = match port {
            Port::Radio(radio) => {
                Path { interface: Some(self.link_layer.interface_of(radio)), remote: radio_address(from) }
            }
            Port::Peer(link) => Path { interface: None, remote: peer_address(link, from) },
        };
        Some(Delivery::Datagram { from, to, path, data })
    }

    fn handle_event(&mut self, event: Event) -> Option<Delivery> {
        match event {
            Event::Change(change) => return self.change(&change),
            Event::FlowWakeup(flow) => {
                self.traffic.poll_flow(self.now, &mut self.link_layer, &mut self.events, &mut self.tap, flow)
            }
            Event::ReachRadio(radio, frame) => {
                self.link_layer.air.send(self.now, &mut self.link_layer.env, radio, frame)
            }
            Event::Reroute => {
                self.traffic.reroute(self.now, &mut self.link_layer);
                self.events.schedule(next_reroute(self.now), Event::Reroute);
            }
        }
        None
    }

    /// Makes a change now.
    pub fn change(&mut self, change: &Change) -> Option<Delivery> {
        match *change {
            Change::RadiosOff(node) => self.link_layer.env.on[node] = false,
            Change::PowerOff(node) => {
                self.link_layer.power_off(node);
                return Some(Delivery::PowerOff(node));
            }
            Change::On(node) => {
                self.link_layer.env.on[node] = true;
                return Some(Delivery::PowerOn(node));
            }
            Change::Link([a, b], change) => {
                self.edit_links(a, b, |direction| change.apply(direction));
                self.edit_links(b, a, |direction| change.apply(direction));
            }
        }
        None
    }

    /// Edits every link from one node to another, in that direction, and says how many there are.
    pub fn edit_links(
        &mut self,
        from: NodeIndex,
        to: NodeIndex,
        mut edit: impl FnMut(&mut Direction),
    ) -> usize {
        if self.by_position {
            self.link_layer.env.ensure_links(from, to);
        }
        self.link_layer.directions(from, to).map(&mut edit).count()
    }

    /// Sends a node's datagram now.
    pub fn send(&mut self, node: NodeIndex, transmit: Transmit) {
        self.send_labelled(node, transmit, None);
    }

    /// The same, with the packet in it named for the trace.
    pub(crate) fn send_labelled(&mut self, node: NodeIndex, transmit: Transmit, packet: Option<PacketLabel>) {
        let Transmit { to: destination, data, radio: settings, purpose } = transmit;
        let to = match destination {
            Destination::One(path) => {
                node_at(path.remote.ip()).filter(|to| *to < self.link_layer.env.on.len())
            }
            Destination::All(_) => None,
        };
        let (size, label) = (Size::bytes(data.len()) + DATAGRAM_HEADERS, self.tap.next_label(node, packet));
        let frame = Frame { to, size, settings, payload: Payload::Datagram(data, purpose), label };
        self.tap.record(self.now, node, || TraceEvent::Sent(frame.clone()));
        let path = match destination {
            Destination::One(path) => path,
            Destination::All(interface) => {
                let radios = self.link_layer.radios_of_interface(node, interface);
                return radios.for_each(|radio| {
                    self.link_layer.send(self.now, &mut self.events, node, Port::Radio(radio), frame.clone())
                });
            }
        };
        match frame.to.and_then(|to| self.link_layer.port_for(node, to, path)) {
            Some(port) => self.link_layer.send(self.now, &mut self.events, node, port, frame),
            None => self.link_layer.env.record_loss(&frame, LossCause::AttemptsSpent),
        }
    }
}

/// A node's interfaces, peers, readings and position.
impl Network {
    /// A node's interfaces.
    pub fn interfaces(&self, node: NodeIndex) -> Vec<InterfaceId> {
        let mut interfaces: Vec<_> =
            self.link_layer.env.radios_of(node).map(|radio| self.link_layer.interface_of(radio)).collect();
        interfaces.dedup();
        interfaces
    }

    /// What a node is given as `--peer`.
    pub fn peers(&self, node: NodeIndex) -> Vec<std::net::SocketAddr> {
        let own = self.peer_ends.iter().filter(|(_, ends)| ends[0] == node);
        own.map(|(link, ends)| peer_address(*link, ends[1])).collect()
    }

    /// The path from a node to a radio neighbour, over one of its interfaces.
    pub fn path_to(neighbour: NodeIndex, interface: InterfaceId) -> Path {
        Path { interface: Some(interface), remote: radio_address(neighbour) }
    }

    /// The readings of a node's radios since the previous call, if they give any.
    pub fn readings(&mut self, node: NodeIndex) -> Vec<(InterfaceId, RadioReading)> {
        self.link_layer.readings(self.now, node)
    }

    /// Where a node is, if it has a position.
    pub fn position(&mut self, node: NodeIndex) -> Option<Position> {
        self.link_layer.env.position(self.now, node)
    }
}

/// Statistics, since the start or [`Network::restart_measuring`].
impl Network {
    /// How each radio's time was spent.
    pub fn airtime(&self) -> Vec<RadioAirtime> {
        self.link_layer.env.radios.clone()
    }

    /// The statistics of each flow of cross traffic, in the mesh's order.
    pub fn flows(&self) -> Vec<FlowStats> {
        let flows = self.traffic.flows.iter().zip(&self.link_layer.env.traffic_lost);
        flows.map(|(flow, lost)| flow.stats(self.measuring_since, self.now, *lost)).collect()
    }

    /// The datagrams that did not arrive, by cause.
    pub fn losses(&self) -> AirLosses {
        self.link_layer.env.losses
    }

    /// The same for each node, of the datagrams that it sent.
    pub(crate) fn losses_by_node(&self) -> Vec<AirLosses> {
        self.tap.losses.clone()
    }

    /// Resets the statistics, as after a warm-up.
    pub fn restart_measuring(&mut self) {
        self.measuring_since = self.now;
        self.collect_losses();
        self.tap.losses.fill(AirLosses::default());
        self.link_layer.env.reset_stats();
        self.traffic.flows.iter_mut().for_each(Endpoints::reset_stats);
    }
}
