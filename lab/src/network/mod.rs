//! Everything between the nodes' sockets: the air, peer links, cross traffic and timed events.

mod address;
mod forwarding;

use std::collections::BTreeMap;

use bytes::Bytes;
use hopcast_common::radio::{Audience, InterfaceId, Path, Position, RadioReading, Transmit};
use hopcast_common::{Instant, Size};

pub(crate) use self::address::{node_at, radio_address};
use self::address::{wire_address, wire_at};
use crate::Seed;
use crate::agenda::Agenda;
use crate::air::{self, Air, Arrival, Cargo, Frame, Loss, Port, RadioIndex, Site, Wires};
pub use crate::air::{AirLosses, Airtime, RadioAirtime};
use crate::mesh::{AirModel, BadMesh, Carrier, Change, Direction, Hardware, Mesh, NodeIndex};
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
    site: Site,
    air: Box<dyn Air>,
    wires: Wires,
    /// Each radio is an interface of its own, and gives readings.
    open_radios: bool,
    by_position: bool,
    /// The peer links, by their place in the mesh's links.
    peer_links: Vec<(usize, [NodeIndex; 2])>,
    flows: Vec<Endpoints>,
    flow_wakeups: Vec<Option<Instant>>,
    /// How cross traffic leaves one node for another, once that has been looked up.
    exits: BTreeMap<[NodeIndex; 2], Option<Port>>,
    agenda: Agenda<Step>,
}

enum Step {
    Change(Change),
    Flow(usize),
    Reroute,
    /// A frame has crossed from a host to its radio.
    Send(RadioIndex, Frame),
}

impl Network {
    /// The mesh as it is at the start of its lead-in.
    pub fn new(mesh: &Mesh, seed: Seed) -> Result<Self, BadMesh> {
        Self::with_hardware(mesh, &Hardware::default(), seed)
    }

    pub(crate) fn with_hardware(mesh: &Mesh, hardware: &Hardware, seed: Seed) -> Result<Self, BadMesh> {
        mesh.check()?;
        let now = Instant::ZERO - mesh.lead_in;
        let mut site = Site::new(mesh, hardware, seed);
        let peer_links = mesh.links.iter().enumerate().filter(|(_, link)| link.carrier == Carrier::Peer);
        let flows = mesh.traffic.iter().enumerate();
        let mut network = Self {
            now,
            measuring_since: now,
            air: air::build(mesh, hardware, &mut site, seed)?,
            site,
            wires: Wires::new(mesh, hardware, seed),
            open_radios: mesh.air != AirModel::Table { open_radios: false },
            by_position: mesh.goes_by_position(),
            peer_links: peer_links.map(|(index, link)| (index, link.ends)).collect(),
            flows: flows.map(|(at, flow)| Endpoints::new(at, flow, seed.rng("traffic", at as u64))).collect(),
            flow_wakeups: vec![None; mesh.traffic.len()],
            exits: BTreeMap::new(),
            agenda: Agenda::default(),
        };
        for event in &mesh.events {
            network.agenda.add(Instant::ZERO + event.at, Step::Change(event.change.clone()));
        }
        for (index, flow) in mesh.traffic.iter().enumerate() {
            network.agenda.add(Instant::ZERO + flow.from, Step::Flow(index));
        }
        let stranded = network.reroute();
        if network.by_position && network.site.anything_moves() {
            network.agenda.add(forwarding::next_reroute(now), Step::Reroute);
        } else if let Some(flow) = stranded {
            mesh.about("traffic", &mesh.traffic[flow].route, || {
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
            let due = [
                self.air.next_step(),
                self.wires.next_step(),
                self.site.arrivals.next_at(),
                self.agenda.next_at(),
            ];
            let next = due.into_iter().flatten().min().filter(|next| *next <= limit);
            self.now = self.now.max(next.unwrap_or(limit));
            let delivery = match due.map(|due| due == Some(self.now)) {
                [true, ..] => {
                    self.air.step(self.now, &mut self.site);
                    None
                }
                [_, true, ..] => {
                    self.wires.step(self.now, &mut self.site);
                    None
                }
                [_, _, true, _] => self.site.arrivals.pop().and_then(|arrival| self.arrive(arrival)),
                [.., true] => self.agenda.pop().and_then(|step| self.take(step)),
                _ => return None,
            };
            if delivery.is_some() {
                return delivery;
            }
        }
    }

    fn arrive(&mut self, Arrival { from, at, over, cargo }: Arrival) -> Option<Delivery> {
        let data = match cargo {
            Cargo::Datagram(data, _) => data,
            Cargo::Traffic(packet) => {
                self.forward(packet);
                return None;
            }
        };
        let path = match over {
            Port::Radio(radio) => {
                Path { interface: Some(self.interface_of(radio)), remote: radio_address(from) }
            }
            Port::Wire(link) => Path { interface: None, remote: wire_address(link, from) },
        };
        Some(Delivery::Datagram { from, to: at, path, data })
    }

    fn take(&mut self, step: Step) -> Option<Delivery> {
        match step {
            Step::Change(change) => return self.change(&change),
            Step::Flow(flow) => self.run_flow(flow),
            Step::Send(radio, frame) => self.air.send(self.now, &mut self.site, radio, frame),
            Step::Reroute => {
                self.reroute();
                self.agenda.add(forwarding::next_reroute(self.now), Step::Reroute);
            }
        }
        None
    }

    /// Makes a change now.
    pub fn change(&mut self, change: &Change) -> Option<Delivery> {
        match *change {
            Change::RadiosOff(node) => self.site.on[node] = false,
            Change::PowerOff(node) => {
                self.site.on[node] = false;
                self.site.radios_of(node).for_each(|radio| self.air.flush(&mut self.site, radio));
                return Some(Delivery::PowerOff(node));
            }
            Change::On(node) => {
                self.site.on[node] = true;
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
            self.site.list_pair(from, to);
        }
        let (ours, theirs) = (self.site.radios_of(from), self.site.radios_of(to));
        let ways = self.site.ways.range_mut((ours.start, 0)..(ours.end, 0));
        let by_radio =
            ways.filter(|((_, other), _)| theirs.contains(other)).map(|(_, way)| &mut way.direction);
        by_radio.chain(self.wires.directions(from, to)).map(&mut edit).count()
    }

    /// Sends a node's datagram now.
    pub fn send(&mut self, node: NodeIndex, Transmit { to, data, radio: settings, purpose }: Transmit) {
        let size = Size::bytes(data.len()) + DATAGRAM_HEADERS;
        let mut frame = Frame { to: None, size, settings, cargo: Cargo::Datagram(data, purpose) };
        let path = match to {
            Audience::One(path) => path,
            Audience::All(interface) => {
                let radios = self.radios_behind(node, interface);
                return radios.for_each(|radio| self.send_frame(node, Port::Radio(radio), frame.clone()));
            }
        };
        frame.to = node_at(path.remote.ip()).filter(|to| *to < self.site.on.len());
        match frame.to.and_then(|to| self.port_for(node, to, path)) {
            Some(port) => self.send_frame(node, port, frame),
            None => self.site.lose(&frame, Loss::AttemptsSpent),
        }
    }

    fn port_for(&self, node: NodeIndex, to: NodeIndex, path: Path) -> Option<Port> {
        let Some(interface) = path.interface else { return wire_at(path.remote.ip()).map(Port::Wire) };
        let reaches = |radio: &RadioIndex| {
            self.open_radios
                || self
                    .site
                    .facing(*radio, to)
                    .is_some_and(|other| self.site.ways.contains_key(&(*radio, other)))
        };
        self.radios_behind(node, interface).rfind(reaches).map(Port::Radio)
    }

    fn send_frame(&mut self, node: NodeIndex, port: Port, frame: Frame) {
        match port {
            _ if !self.site.on[node] => self.site.lose(&frame, Loss::AttemptsSpent),
            Port::Radio(radio) => match self.site.buses.reaches_radio(self.now, radio) {
                at if at > self.now => self.agenda.add(at, Step::Send(radio, frame)),
                _ => self.air.send(self.now, &mut self.site, radio, frame),
            },
            Port::Wire(link) => self.wires.send(self.now, &mut self.site, (node, link), frame),
        }
    }
}

/// What a node finds when it looks about.
impl Network {
    /// A node's interfaces.
    pub fn interfaces(&self, node: NodeIndex) -> Vec<InterfaceId> {
        let mut interfaces: Vec<_> =
            self.site.radios_of(node).map(|radio| self.interface_of(radio)).collect();
        interfaces.dedup();
        interfaces
    }

    /// What a node is given as `--peer`.
    pub fn peers(&self, node: NodeIndex) -> Vec<std::net::SocketAddr> {
        let own = self.peer_links.iter().filter(|(_, ends)| ends[0] == node);
        own.map(|(link, ends)| wire_address(*link, ends[1])).collect()
    }

    /// The path from a node to a radio neighbour, over one of its interfaces.
    pub fn path_to(neighbour: NodeIndex, interface: InterfaceId) -> Path {
        Path { interface: Some(interface), remote: radio_address(neighbour) }
    }

    /// What a node's radios have to say since they were last asked, where they say anything.
    pub fn readings(&mut self, node: NodeIndex) -> Vec<(InterfaceId, RadioReading)> {
        let radios = if self.open_radios { self.site.radios_of(node) } else { 0..0 };
        radios
            .map(|radio| (self.interface_of(radio), self.air.reading(self.now, &mut self.site, radio)))
            .collect()
    }

    /// Where a node is, if it has a position.
    pub fn position(&mut self, node: NodeIndex) -> Option<Position> {
        self.site.position(self.now, node)
    }

    fn interface_of(&self, radio: RadioIndex) -> InterfaceId {
        let first = self.site.radios_of(self.site.node_of(radio)).start;
        InterfaceId(if self.open_radios { (radio - first) as u32 } else { 0 })
    }

    fn radios_behind(&self, node: NodeIndex, interface: InterfaceId) -> std::ops::Range<RadioIndex> {
        let all = self.site.radios_of(node);
        let first = all.start + interface.0 as usize;
        if self.open_radios { first..all.end.min(first + 1) } else { all }
    }
}

/// The figures, since the start or [`Network::restart_measuring`].
impl Network {
    /// How each radio's time was spent.
    pub fn airtime(&self) -> Vec<RadioAirtime> {
        self.site.radios.clone()
    }

    /// How each flow of cross traffic has fared, in the order of the mesh's.
    pub fn flows(&self) -> Vec<FlowStats> {
        let flows = self.flows.iter().zip(&self.site.traffic_lost);
        flows.map(|(flow, lost)| flow.stats(self.measuring_since, self.now, *lost)).collect()
    }

    /// What became of the datagrams that did not arrive.
    pub fn losses(&self) -> AirLosses {
        self.site.losses
    }

    /// Starts the figures afresh, as after a warm-up.
    pub fn restart_measuring(&mut self) {
        self.measuring_since = self.now;
        self.site.clear_accounts();
        self.flows.iter_mut().for_each(Endpoints::clear_tally);
    }
}
