//! A mesh node: a thin composition of parts that each own their state.

mod forwarding;
mod offers;
mod on_demand;
mod parts;
mod status;
mod telemetry;
mod upkeep;
mod way_in;

pub use self::way_in::WayIn;
use std::collections::VecDeque;
use std::net::SocketAddr;

use bytes::Bytes;
use hopcast_common::link::RadioState;
use hopcast_common::radio::{InterfaceId, Path, Position, RadioReading, Transmit};
use hopcast_common::wire::{Packet, RouteRequest, Wire};
use hopcast_common::{Due, Instant, Name, NodeId, Wakeup};
use hopcast_routing::View;
use rand::SeedableRng;
use rand::rngs::StdRng;
use smallvec::SmallVec;

pub use self::offers::Offer;
use self::on_demand::OnDemand;
use self::parts::Parts;
pub use self::status::{
    FlowStatus, LinkFigures, MeshLink, MeshNode, NeighbourStatus, NodeStatus, RouteStatus,
};
use self::upkeep::Upkeep;
use crate::detours::Detours;
use crate::flows::Flows;
use crate::gossip::Gossip;
use crate::link::{Clock, Incoming, Link, LinkParams, Tunnel};
use crate::links::Links;
use crate::neighbours::{self, Neighbours};
use crate::news::News;
use crate::radios::Radios;
use crate::telemetry::Tunnels;
use crate::{Counters, Event, Events, Keyring, MeshKey};

/// What a node is told once.
#[derive(Clone, Debug)]
pub struct NodeConfig {
    /// Its name, which is also its address.
    pub name: Name,
    /// The mesh key.
    pub key: MeshKey,
    /// Nodes to greet by address, beyond those that multicast finds.
    pub peers: Vec<SocketAddr>,
    /// The source of all its choices by chance. On a real network it must be secret and new each run.
    pub seed: [u8; 32],
    /// Any moment: QUIC counts time from one.
    pub epoch: std::time::Instant,
}

/// One node of the mesh, with no sockets and no clock. Time and datagrams go in; datagrams, packets,
/// events and the next wake-up come out.
pub struct Node {
    name: Name,
    id: NodeId,
    position: Option<Position>,
    neighbours: Neighbours,
    links: Links,
    view: View,
    gossip: Gossip,
    news: News,
    flows: Flows,
    detours: Detours,
    radios: Radios,
    parts: Parts,
    on_demand: OnDemand,
    upkeep: Upkeep,
    tunnels: Tunnels,
    deliveries: VecDeque<Packet>,
    counters: Counters,
    events: Events<Event>,
}

impl Node {
    /// A node that has yet to hear of any other.
    pub fn new(config: NodeConfig, now: Instant) -> Self {
        let NodeConfig { name, key, peers, seed, epoch } = config;
        let (id, mut rng, mut view) = (name.id(), StdRng::from_seed(seed), View::default());
        let keys = Keyring::from(key);
        let neighbours = Neighbours::new(now, id, &keys, peers, &mut rng);
        Self {
            parts: Parts::new(StdRng::from_rng(&mut rng)),
            on_demand: OnDemand::new(id, &mut rng),
            radios: Radios::default(),
            gossip: Gossip::new(now, name.clone(), neighbours.instance(), &mut view),
            links: Links::new(id, Clock { started: now, epoch }, &keys, rng),
            news: News::new(now, id),
            tunnels: Tunnels::new(id, (neighbours.instance() >> 32) as u32),
            name,
            id,
            position: None,
            neighbours,
            view,
            flows: Flows::default(),
            detours: Detours::default(),
            upkeep: Upkeep::default(),
            deliveries: VecDeque::new(),
            counters: Counters::default(),
            events: Events::default(),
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
    pub fn view(&self) -> &View {
        &self.view
    }

    /// What has become of the packets that it handled.
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// Sets the interfaces on which it says hello.
    pub fn set_interfaces(&mut self, now: Instant, interfaces: &[InterfaceId]) {
        self.neighbours.set_interfaces(now, interfaces);
        self.radios.retain(interfaces);
    }

    /// Adds a routed peer, which its driver reaches by a way of its own.
    pub(crate) fn add_peer(&mut self, path: Path) {
        self.neighbours.add_peer(path);
    }

    /// Replaces its keys. Links go on with the neighbours that hold one of the new, and the rest close.
    pub fn set_keys(&mut self, now: Instant, keys: &Keyring) {
        self.neighbours.set_keys(now, keys);
        self.links.set_keys(keys);
        self.links.renew(now, &self.neighbours);
        self.review_links(now);
    }

    /// Sets the parameters of the links that it opens from now on.
    #[doc(hidden)]
    pub fn set_link_params(&mut self, params: LinkParams) {
        self.links.set_params(params);
    }

    /// Sets where it stands, for its reports.
    pub fn set_position(&mut self, position: Position) {
        self.position = Some(position);
    }

    /// Takes in what the radio behind `interface` has to say.
    pub fn observe_radio(&mut self, _now: Instant, interface: InterfaceId, reading: &RadioReading) {
        self.radios.observe(interface, reading);
        self.neighbours.observe(interface, reading);
        for link in self.links.iter_mut().filter(|link| link.path.interface == Some(interface)) {
            let station = reading.stations.iter().find(|station| station.address == link.path.remote.ip());
            link.radio = RadioState {
                busy: reading.busy,
                channel: reading.channel,
                retries: station.and_then(|station| station.retries).or(link.radio.retries),
                signal_dbm: station.and_then(|station| station.signal_dbm).or(link.radio.signal_dbm),
                rate: station.and_then(|station| station.rate).or(link.radio.rate),
                reserved: station
                    .and_then(|it| it.reservation)
                    .map(|it| it.txop.div_duration_f64(it.interval)),
            };
            if let Some(retries) = station.and_then(|station| station.retries) {
                link.crowding.count_retries(retries);
            }
        }
    }

    /// A datagram has arrived.
    pub fn receive(&mut self, now: Instant, from: Path, datagram: Bytes) {
        if neighbours::is_hello(&datagram) {
            self.receive_hello(now, from, datagram);
        } else {
            self.receive_on_link(now, from, datagram);
        }
        self.rescue_stranded(now);
    }

    fn receive_hello(&mut self, now: Instant, from: Path, datagram: Bytes) {
        let Some(hello) = self.neighbours.receive(now, from, datagram, &mut self.events) else { return };
        if hello.node == self.id {
            self.events.push_once(Event::Namesake(self.name.to_string()));
        }
        self.links.renew(now, &self.neighbours);
        hello.answer.into_iter().for_each(|number| self.links.bypass.answered(now, from, number));
        match self.links.by_path(from).filter(|link| link.instance == hello.instance) {
            Some(link) => link.greeted(now, hello.probe == Some(self.id)),
            None if self.neighbours.get(from).is_some_and(|new| new.wants_us || hello.answer.is_some()) => {
                self.upkeep.review_by(now)
            }
            None => {}
        }
        if hello.beat.is_some() && self.links.by_path(from).is_some() {
            self.publish(now, hello.node);
        }
        if let Ok(request) = RouteRequest::decode(hello.payload) {
            self.receive_request(now, hello.node, request);
        }
    }

    fn receive_on_link(&mut self, now: Instant, from: Path, datagram: Bytes) {
        self.links.handshakes.answered(from);
        if Tunnel::is_opening(&datagram) {
            self.links.listen(now, from, &self.neighbours);
        }
        if self.links.by_path(from).is_none() {
            self.links.migrate(now, from, &datagram, &mut self.neighbours);
        }
        let Some(link) = self.links.by_path(from) else {
            self.counters.rejected += 1;
            return;
        };
        let (peer, was_talking, mut incoming) = (link.peer, link.tunnel().is_talking(), SmallVec::new());
        let before = (link.heard_at, link.is_suspect());
        if !link.receive(now, datagram, &mut self.counters, &mut incoming) {
            return;
        }
        // Of datagrams that are read together, the first is enough to bring the link's figures up to date.
        let is_news = before != (now, link.is_suspect());
        if let Some(standing) = link.standing_wait(now) {
            self.links.bypass.observe(now, from, standing);
        }
        if !was_talking {
            self.review_links(now);
        }
        if is_news {
            self.neighbours.touch(now, from);
            self.publish(now, peer);
        }
        for item in incoming {
            match item {
                Incoming::Update(update) => self.news.receive(now, update, &mut self.view, &mut self.links),
                Incoming::Packet(packet) => self.accept(now, from, peer, packet),
            }
        }
    }

    /// Does whatever is due.
    pub fn advance(&mut self, now: Instant) {
        for (path, peer) in self.links.advance(now) {
            self.neighbours.probe(now, path);
            self.publish(now, peer);
        }
        if self.neighbours.advance(now, &self.view) {
            self.upkeep.review_by(now);
        }
        self.keep_up(now);
        self.advance_discovery(now);
        self.advance_tunnels(now);
        self.rescue_stranded(now);
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Transmit> {
        let transmit =
            self.neighbours.poll_transmit().or_else(|| self.links.poll_transmit(now, &mut self.counters));
        if transmit.is_none() {
            self.account_for_discards(now);
        }
        transmit
    }

    /// The next packet addressed to this node.
    pub fn poll_delivery(&mut self) -> Option<Packet> {
        self.deliveries.pop_front()
    }

    /// The next thing to tell the operator.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// When [`Node::advance`] is next needed.
    pub fn next_wakeup(&self) -> Option<Wakeup> {
        let chores = [self.upkeep.next_due(), self.gossip.next_due(), self.tunnels.next_due()]
            .map(|at| at.map(|at| Due::Housekeeping.at(at)));
        Wakeup::earliest(self.links.iter().map(Link::next_wakeup).chain(chores).chain([
            Some(self.neighbours.next_wakeup()),
            self.on_demand.floods.next_due().map(|at| Due::Discovery.at(at)),
        ]))
    }
}
