//! IP over the mesh: finds the node for each packet, and admits those that come for this one.

mod directory;
mod header;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::ip::{IpNet, IpSpec, MTU};
use hopcast_common::wire::{Addresses, Service, ServiceMessage, Wire};
use hopcast_common::{Instant, NodeId, secs};
use hopcast_routing::Topology;
use serde::Serialize;

use self::directory::Directory;
use self::header::Header;
use crate::event::{Event, Events};
use crate::service::{Air, FlowId, Interactive, Services};

/// The most packets that wait to be polled. Past it the oldest go.
const MAX_RECEIVED: usize = 16_384;

/// Until a node has run for this long, an address that it does not know is no cause for a warning.
const LEARNING_TIME: Duration = secs(10);

/// A node's IP addresses and packets.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct IpStatus {
    /// Its own addresses and subnets, then those of the other nodes.
    pub addresses: Vec<AddressStatus>,
    /// Packets taken from this machine for another node.
    pub sent: u64,
    /// Packets from other nodes, given to this machine.
    pub received: u64,
    /// Packets for an address that no node in reach has.
    pub unrouted: u64,
    /// Packets that a queue here has dropped, which is how TCP learns to slow down.
    pub dropped: u64,
}

/// An address or a subnet.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AddressStatus {
    /// The node that has it.
    pub node: String,
    /// With its length, unless it is one address.
    pub prefix: String,
    /// Whether that node is in reach.
    pub reachable: bool,
}

pub(crate) struct IpRouter {
    spec: IpSpec,
    opened_at: Instant,
    /// What this node takes packets for.
    prefixes: Vec<IpNet>,
    directory: Directory,
    /// The prefixes that two nodes have, of which the operator has been told.
    conflicts: BTreeSet<IpNet>,
    /// Those of the other nodes, and whether they have changed since the driver was given them.
    routes: (BTreeSet<IpNet>, bool),
    received: VecDeque<Bytes>,
    status: IpStatus,
}

/// Answers a node that has asked for this one's addresses, of which it may have none.
pub(crate) fn receive_addresses(
    router: Option<&mut IpRouter>,
    air: Air,
    services: &mut Services,
    from: NodeId,
    body: Bytes,
) {
    let Ok(Addresses { wants_reply, prefixes }) = Addresses::decode(body) else { return };
    let own = router.map(|router| {
        router.directory.learn(from, prefixes, !wants_reply);
        router.update_routes();
        router.prefixes.clone()
    });
    if wants_reply {
        services.send_message(air, from, &addresses(own.unwrap_or_default(), false));
    }
}

fn addresses(prefixes: Vec<IpNet>, wants_reply: bool) -> ServiceMessage {
    ServiceMessage { service: Service::Addresses, body: Addresses { wants_reply, prefixes }.encode() }
}

impl IpRouter {
    pub fn new(now: Instant, spec: IpSpec) -> Self {
        let hosts = spec.addresses.iter().map(|address| IpNet::from(address.addr()));
        Self {
            prefixes: hosts
                .chain(spec.subnets.iter().map(IpNet::trunc))
                .take(Addresses::MAX_PREFIXES)
                .collect(),
            spec,
            opened_at: now,
            directory: Directory::default(),
            conflicts: BTreeSet::new(),
            routes: Default::default(),
            received: VecDeque::new(),
            status: IpStatus { addresses: Vec::new(), sent: 0, received: 0, unrouted: 0, dropped: 0 },
        }
    }

    /// Takes a packet from this machine.
    pub fn send(&mut self, air: Air, services: &mut Services, packet: Bytes, events: &mut Events<Event>) {
        let is_broadcast = |header: &Header| {
            self.spec
                .addresses
                .iter()
                .any(|own| own.addr().is_ipv4() && own.broadcast() == header.destination)
        };
        let Some(header) = Header::read(&packet).filter(|it| it.is_routable() && packet.len() <= MTU) else {
            return;
        };
        let flow = FlowId::of_ip(header.flow_hash);
        let interactive = Interactive { rate: self.spec.interactive_rate, is_urgent: !header.is_pure_ack };
        let owner = self.directory.owner(header.destination);
        if owner.is_some_and(|to| services.send_in_flow(air, (to, flow), packet, Some(interactive))) {
            self.status.sent += 1;
        } else if !is_broadcast(&header) {
            self.status.unrouted += 1;
            // A node that has gone out of reach has been told of already.
            let is_known = self.routes.0.iter().any(|prefix| prefix.contains(&header.destination));
            if !is_known && air.now.since(self.opened_at) > LEARNING_TIME {
                events.push_once(Event::NoSuchAddress(header.destination));
            }
        }
    }

    /// Takes a packet from another node, unless it is for a network that this one does not offer.
    pub fn receive(&mut self, packet: Bytes) {
        let is_ours =
            |header: Header| self.prefixes.iter().any(|prefix| prefix.contains(&header.destination));
        if Header::read(&packet).is_some_and(is_ours) {
            self.status.received += 1;
            if self.received.len() == MAX_RECEIVED {
                self.received.pop_front();
            }
            self.received.push_back(packet);
        }
    }

    pub fn poll_received(&mut self) -> Option<Bytes> {
        self.received.pop_front()
    }

    /// The other nodes' prefixes, if they have changed.
    pub fn poll_routes(&mut self) -> Option<Vec<IpNet>> {
        std::mem::take(&mut self.routes.1).then(|| self.routes.0.iter().copied().collect())
    }

    /// Asks new nodes for their addresses, and names those that have the same.
    pub fn review(&mut self, air: Air, services: &mut Services, events: &mut Events<Event>) {
        for node in self.directory.review(air.now, air.topology, air.me) {
            services.send_message(air, node, &addresses(self.prefixes.clone(), true));
        }
        self.update_routes();
        let mut owners = BTreeMap::<_, BTreeSet<_>>::new();
        for (node, prefix, _) in self.all(air.me).filter(|&(.., is_reachable)| is_reachable) {
            owners.entry(prefix).or_default().insert(node);
        }
        owners.retain(|_, nodes| nodes.len() > 1);
        for &prefix in self.conflicts.iter().filter(|prefix| !owners.contains_key(prefix)) {
            events.push(Event::AddressUnique(display(prefix)));
        }
        for (&prefix, nodes) in owners.iter().filter(|(prefix, _)| !self.conflicts.contains(prefix)) {
            let names: BTreeSet<_> = nodes.iter().map(|&node| air.topology.name_of(node)).collect();
            events.push(Event::AddressConflict { prefix: display(prefix), nodes: Vec::from_iter(names) });
        }
        self.conflicts = owners.into_keys().collect();
    }

    fn update_routes(&mut self) {
        let routes = self.directory.all().map(|(_, prefix, _)| prefix).collect();
        if routes != self.routes.0 {
            self.routes = (routes, true);
        }
    }

    fn all(&self, me: NodeId) -> impl Iterator<Item = (NodeId, IpNet, bool)> {
        self.prefixes.iter().map(move |&prefix| (me, prefix, true)).chain(self.directory.all())
    }

    pub fn status(&self, me: NodeId, topology: &Topology, services: &Services) -> IpStatus {
        let describe = |(node, prefix, reachable)| AddressStatus {
            node: topology.name_of(node),
            prefix: display(prefix),
            reachable,
        };
        IpStatus {
            addresses: self.all(me).map(describe).collect(),
            dropped: services.ip_dropped(),
            ..self.status
        }
    }
}

fn display(prefix: IpNet) -> String {
    if prefix.prefix_len() == prefix.max_prefix_len() {
        prefix.addr().to_string()
    } else {
        prefix.to_string()
    }
}
