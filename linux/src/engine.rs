//! The state behind the driver's lock: the host, its timer and its sockets.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::Instant;
use hopcast_common::radio::{InterfaceId, Path};
use hopcast_common::state_machine::StateMachine;
use quinn_udp::RecvMeta;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::bound_peers::BoundPeers;
use crate::error::Error;
use crate::interfaces::Interface;
use crate::kernel_routes::KernelRoutes;
use crate::network::Network;
use crate::send_batch::{Egress, SendBatch};
use crate::socket::{Sockets, canonical};
use crate::telemetry::TunnelSocket;
use crate::timer::{Clock, Timer};
use crate::tun::Tun;

/// A peer that is no longer dialled goes on sending hellos until it forgets this node, after two minutes. An answer
/// within that time would link the two again.
const FORMER_PEER_SILENCE: Duration = Duration::from_secs(130);

type AfterTurn<H> = Box<dyn FnMut(&mut H, Instant) + Send>;

pub struct Engine<H> {
    pub host: H,
    pub timer: Timer,
    /// By tunnel number.
    pub tunnel_sockets: BTreeMap<usize, TunnelSocket>,
    pub ip: Option<(Arc<Tun>, KernelRoutes)>,
    network: Network,
    port: u16,
    interfaces: Vec<Interface>,
    bound_peers: BoundPeers,
    /// The addresses that were dialled lately, and until when each is not answered.
    former_peers: BTreeMap<SocketAddr, Instant>,
    /// The latest time that the host has been given.
    time: Instant,
    /// For injected loss.
    loss_rng: StdRng,
    /// `None` once the driver has stopped.
    outputs: Option<(SendBatch, AfterTurn<H>)>,
}

impl<H> Engine<H> {
    /// Releases the sockets and whatever the `after_turn` hook holds.
    pub fn close(&mut self) {
        self.outputs = None;
        self.tunnel_sockets.clear();
        self.ip = None;
    }
}

impl<H: StateMachine> Engine<H> {
    pub fn new(
        mut host: H,
        sockets: Arc<Sockets>,
        clock: Clock,
        after_turn: AfterTurn<H>,
    ) -> Result<Self, Error> {
        let mut tunnel_sockets = BTreeMap::new();
        for (spec, endpoint) in sockets.network.tunnels.clone() {
            tunnel_sockets
                .insert(host.open_tunnel(spec).ok_or(Error::TooManyTunnels)?, TunnelSocket::open(endpoint)?);
        }
        let mut ip = None;
        if let Some(spec) = sockets.network.ip.clone() {
            let tun = Tun::open(&spec)?;
            let routes = KernelRoutes::new(tun.index, spec.addresses.clone())?;
            host.open_ip(Instant::ZERO, spec);
            ip = Some((Arc::new(tun), routes));
        }
        let bound_peers = BoundPeers::new(&sockets.network.bound_peers);
        bound_peers.paths().for_each(|path| host.add_peer(path));
        let port = sockets.local_address().port();
        Ok(Self {
            host,
            timer: Timer::new(clock)?,
            tunnel_sockets,
            ip,
            network: sockets.network.clone(),
            port,
            interfaces: Vec::new(),
            bound_peers,
            former_peers: BTreeMap::new(),
            time: Instant::ZERO,
            loss_rng: StdRng::seed_from_u64(port.into()),
            outputs: Some((SendBatch::new(sockets), after_turn)),
        })
    }

    pub fn set_interfaces(&mut self, now: Instant, interfaces: Vec<Interface>) {
        let ids: Vec<InterfaceId> = interfaces.iter().map(|interface| interface.id).collect();
        self.host.set_interfaces(now, &ids);
        self.interfaces = interfaces;
    }

    /// Returns the paths that the host is to dial.
    pub fn set_peers(&mut self, now: Instant, peers: &[(SocketAddr, Option<&str>)]) -> Vec<Path> {
        let before = self.peer_paths().into_iter().map(|path| (path.remote, now + FORMER_PEER_SILENCE));
        self.former_peers.extend(before);
        self.former_peers
            .retain(|former, until| *until > now && peers.iter().all(|(peer, _)| peer != former));
        let bound = peers.iter().filter_map(|&(peer, interface)| Some((peer, interface?.to_owned())));
        self.bound_peers.set(now, &Vec::from_iter(bound));
        self.network.peers =
            peers.iter().filter(|(_, interface)| interface.is_none()).map(|it| it.0).collect();
        self.peer_paths()
    }

    fn peer_paths(&self) -> Vec<Path> {
        let unbound = self.network.peers.iter().map(|&remote| Path { interface: None, remote });
        unbound.chain(self.bound_peers.paths()).collect()
    }

    /// Takes a datagram that came to one of this node's addresses at `arrived`.
    pub fn receive_unicast(&mut self, arrived: Instant, read: &RecvMeta, datagram: &[u8]) {
        self.time = self.time.max(arrived);
        let bound = self.bound_peers.path_from(canonical(read.addr), read.interface_index);
        let path = bound.unwrap_or_else(|| self.path_to(read.addr));
        if path.interface.is_none()
            && self.former_peers.get(&path.remote).is_some_and(|&until| arrived < until)
        {
            return;
        }
        let at_listening_address = match (self.network.listen, read.dst_ip) {
            (Some(listen), Some(to)) => listen.ip().is_unspecified() || listen.ip() == to.to_canonical(),
            _ => true,
        };
        if at_listening_address || path.interface.is_some() || self.network.peers.contains(&path.remote) {
            self.deliver(self.time, path, datagram);
        }
    }

    /// Takes a multicast datagram from an interface, unless it is our own, looped back.
    pub fn receive_multicast(&mut self, now: Instant, from: SocketAddr, on: &Interface, datagram: &[u8]) {
        let path = self.path_to(from);
        let is_own = (from.ip(), from.port()) == (on.address, self.port);
        if path.interface == Some(on.id) && !is_own {
            self.deliver(now, path, datagram);
        }
    }

    /// Takes a datagram that a local program has sent to a tunnel's socket.
    pub fn receive_telemetry(&mut self, now: Instant, tunnel: usize, from: SocketAddr, datagram: Bytes) {
        if self.tunnel_sockets.get_mut(&tunnel).is_some_and(|socket| socket.admit(from)) {
            self.host.send_telemetry(now, tunnel, datagram);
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
        if loss == 0.0 || self.loss_rng.random::<f64>() >= loss {
            self.host.receive(now, path, Bytes::copy_from_slice(datagram));
        }
    }

    /// Runs the host's timers that are due.
    pub fn advance(&mut self, now: Instant) {
        self.timer.clear_if_expired(now);
        if self.host.next_wakeup().is_some_and(|wakeup| wakeup.at <= now) {
            self.host.advance(now);
        }
    }

    pub fn finish_turn(&mut self, now: Instant) {
        self.time = now;
        self.bound_peers.refresh(now);
        let Some((send_batch, after_turn)) = &mut self.outputs else { return };
        after_turn(&mut self.host, now);
        while let Some((tunnel, datagram)) = self.host.poll_telemetry() {
            self.tunnel_sockets.get(&tunnel).inspect(|socket| socket.send(&datagram));
        }
        if let Some((tun, routes)) = &mut self.ip {
            self.host.poll_ip_routes().inspect(|(prefixes, neighbours)| routes.set(prefixes, neighbours));
            std::iter::from_fn(|| self.host.poll_ip()).for_each(|packet| tun.write(&packet));
        }
        send_batch.send(
            std::iter::from_fn(|| self.host.poll_transmit(now)),
            Egress { interfaces: &self.interfaces, bound_peers: &self.bound_peers },
        );
        if let Some(wakeup) = self.host.next_wakeup() {
            self.timer.arm_by(wakeup.at);
        }
    }
}
