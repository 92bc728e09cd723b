//! The host, and everything else that a turn needs.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use hopcast_common::Instant;
use hopcast_common::radio::{InterfaceId, Path};
use quinn_udp::RecvMeta;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::alarm::{Alarm, Clock};
use super::bound_peers::BoundPeers;
use super::interfaces::Interface;
use super::outbox::{Exits, Outbox};
use super::socket::{Sockets, canonical};
use super::telemetry::Portal;
use super::{Error, Network};
use crate::{Application, Host};

type AfterTurn<A> = Box<dyn FnMut(&mut Host<A>, Instant) + Send>;

pub struct Engine<A> {
    pub host: Host<A>,
    pub alarm: Alarm,
    /// By the numbers of their tunnels.
    pub portals: BTreeMap<usize, Portal>,
    network: Network,
    port: u16,
    interfaces: Vec<Interface>,
    bound_peers: BoundPeers,
    /// The latest time that the host has been given.
    time: Instant,
    /// Decides on injected loss.
    dice: StdRng,
    /// `None` once the driver has stopped.
    outlets: Option<(Outbox, AfterTurn<A>)>,
}

impl<A> Engine<A> {
    /// Lets go of the socket and of whatever the hook holds.
    pub fn close(&mut self) {
        self.outlets = None;
        self.portals.clear();
    }
}

impl<A: Application> Engine<A> {
    pub fn new(
        mut host: Host<A>,
        sockets: Arc<Sockets>,
        clock: Clock,
        after_turn: AfterTurn<A>,
    ) -> Result<Self, Error> {
        let mut portals = BTreeMap::new();
        for (spec, endpoint) in sockets.network.tunnels.clone() {
            portals
                .insert(host.node.open_tunnel(spec).ok_or(Error::TooManyTunnels)?, Portal::open(endpoint)?);
        }
        let bound_peers = BoundPeers::new(&sockets.network.bound_peers);
        bound_peers.paths().for_each(|path| host.node.add_peer(path));
        let port = sockets.local_address().port();
        Ok(Self {
            host,
            alarm: Alarm::new(clock)?,
            portals,
            network: sockets.network.clone(),
            port,
            interfaces: Vec::new(),
            bound_peers,
            time: Instant::ZERO,
            dice: StdRng::seed_from_u64(port.into()),
            outlets: Some((Outbox::new(sockets), after_turn)),
        })
    }

    pub fn set_interfaces(&mut self, now: Instant, interfaces: Vec<Interface>) {
        let ids: Vec<InterfaceId> = interfaces.iter().map(|interface| interface.id).collect();
        self.host.node.set_interfaces(now, &ids);
        self.interfaces = interfaces;
    }

    /// Takes a datagram that came to one of this node's addresses at `arrived`.
    pub fn receive_unicast(&mut self, arrived: Instant, read: &RecvMeta, datagram: &[u8]) {
        self.time = self.time.max(arrived);
        let bound = self.bound_peers.path_from(canonical(read.addr), read.interface_index);
        let path = bound.unwrap_or_else(|| self.path_to(read.addr));
        let at_listening_address = match (self.network.listen, read.dst_ip) {
            (Some(listen), Some(to)) => listen.ip().is_unspecified() || listen.ip() == to.to_canonical(),
            _ => true,
        };
        if at_listening_address || path.interface.is_some() || self.network.peers.contains(&path.remote) {
            self.deliver(self.time, path, datagram);
        }
    }

    /// Takes a datagram that came to the group on an interface, unless it is the echo of our own.
    pub fn receive_multicast(&mut self, now: Instant, from: SocketAddr, on: &Interface, datagram: &[u8]) {
        let path = self.path_to(from);
        let is_echo = (from.ip(), from.port()) == (on.address, self.port);
        if path.interface == Some(on.id) && !is_echo {
            self.deliver(now, path, datagram);
        }
    }

    /// Takes a datagram that a local program has sent to a tunnel's socket.
    pub fn receive_telemetry(&mut self, now: Instant, tunnel: usize, from: SocketAddr, datagram: Bytes) {
        if self.portals.get_mut(&tunnel).is_some_and(|portal| portal.admit(from)) {
            self.host.node.send_telemetry(now, tunnel, datagram);
        }
    }

    /// Judged by the address alone, so that a neighbour's unicast and multicast agree.
    fn path_to(&self, remote: SocketAddr) -> Path {
        let remote = canonical(remote);
        let direct = self.interfaces.iter().find(|interface| interface.reaches(remote));
        let interface =
            direct.filter(|_| !self.network.peers.contains(&remote)).map(|interface| interface.id);
        Path { interface, remote }
    }

    fn deliver(&mut self, now: Instant, path: Path, datagram: &[u8]) {
        let loss = self.network.injected_loss;
        if loss == 0.0 || self.dice.random::<f64>() >= loss {
            self.host.receive(now, path, Bytes::copy_from_slice(datagram));
        }
    }

    /// Lets the host do whatever is due.
    pub fn advance(&mut self, now: Instant) {
        self.alarm.clear_if_rung(now);
        if self.host.next_wakeup().is_some_and(|wakeup| wakeup.at <= now) {
            self.host.advance(now);
        }
    }

    pub fn finish_turn(&mut self, now: Instant) {
        self.time = now;
        self.bound_peers.refresh(now);
        let Some((outbox, after_turn)) = &mut self.outlets else { return };
        after_turn(&mut self.host, now);
        while let Some((tunnel, datagram)) = self.host.node.poll_telemetry() {
            self.portals.get(&tunnel).inspect(|portal| portal.send(&datagram));
        }
        outbox.send(
            std::iter::from_fn(|| self.host.poll_transmit(now)),
            Exits { interfaces: &self.interfaces, bound_peers: &self.bound_peers },
        );
        if let Some(wakeup) = self.host.next_wakeup() {
            self.alarm.ring_by(wakeup.at);
        }
    }
}
