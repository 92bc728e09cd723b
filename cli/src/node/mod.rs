//! From the NODE flags to a running node.

pub mod address;
mod flags;
mod key_file;
mod telemetry;

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Result;
use hopcast_common::{Instant, Name};
use hopcast_relay::driver::{Driver, Handle, Network, Sockets};
use hopcast_relay::{Host, Keyring, Node, NodeConfig};
use ring::rand::{SystemRandom, generate};

pub use self::flags::NodeFlags;
use crate::http::{HttpFlags, Server};
use crate::monitor::{Monitor, Observed, StatsFlags, StatsWriter};

/// Everything that a node needs in order to start.
pub struct NodeSetup {
    /// The node's name.
    pub name: Name,
    /// Where its events and figures go.
    pub monitor: Monitor,
    keys: Keyring,
    /// Where new keys may appear.
    key_file: Option<PathBuf>,
    network: Network,
    http: Option<HttpFlags>,
    stats: Option<StatsFlags>,
}

impl NodeSetup {
    /// A node with a monitor of its own, which nothing shows.
    pub fn new(name: Name, keys: impl Into<Keyring>, network: Network) -> Self {
        Self {
            monitor: Monitor::new(name.clone()),
            name,
            keys: keys.into(),
            key_file: None,
            network,
            http: None,
            stats: None,
        }
    }

    /// Joins the mesh, running `app`.
    ///
    /// `after_turn` is called whenever the node has done something. Forwarding waits for it: it must not block.
    pub fn start<A: Observed>(
        self,
        app: A,
        mut after_turn: impl FnMut(&mut Host<A>, Instant) + Send + 'static,
    ) -> Result<RunningNode<A>> {
        let Self { name, monitor, keys, key_file, network, http, stats } = self;
        let peers = network.peers.clone();
        let sockets = Sockets::open(network)?;
        let listener = http.map(HttpFlags::bind).transpose()?.flatten();
        let stats_file = stats.map(StatsFlags::open).transpose()?.flatten();

        tracing::debug!("{name} takes UDP on {}", sockets.local_address());
        let key = keys.keys()[0].clone();
        let config =
            NodeConfig { name: name.clone(), key, peers, seed: random(), epoch: std::time::Instant::now() };
        let mut host = Host { node: Node::new(config, Instant::ZERO), app };
        host.node.set_keys(Instant::ZERO, &keys);
        let (events, own_name) = (monitor.clone(), name.clone());
        let driver = Driver::start(sockets, host, move |host, now| {
            events.take_events(&own_name, host);
            after_turn(host, now);
        })?;
        monitor.attach(name, driver.handle().clone());
        let handle = driver.handle().clone();
        let rekey = move |keys: &Keyring| handle.with(|host, now| host.node.set_keys(now, keys));
        Ok(RunningNode {
            _keys: key_file.map(|path| key_file::Watch::start(path, keys, rekey)).transpose()?,
            _server: listener.map(|listener| listener.serve(monitor.clone(), None)).transpose()?,
            _stats: stats_file.map(|file| file.write_from(monitor)).transpose()?,
            driver,
        })
    }
}

/// A node in the mesh. Dropping it stops it.
pub struct RunningNode<A> {
    _keys: Option<key_file::Watch>,
    _server: Option<Server>,
    _stats: Option<StatsWriter>,
    driver: Driver<A>,
}

impl<A: Observed> RunningNode<A> {
    /// Runs `act` on the host, then sends whatever it queued. Forwarding waits for it: keep it short.
    pub fn with<T>(&self, act: impl FnOnce(&mut Host<A>, Instant) -> T) -> T {
        self.driver.handle().with(act)
    }

    /// The way to the host, for any thread.
    pub fn handle(&self) -> Handle<A> {
        self.driver.handle().clone()
    }

    /// Where it takes UDP.
    pub fn local_address(&self) -> SocketAddr {
        self.driver.local_address()
    }
}

/// A number for a stream's session.
pub fn random_u32() -> u32 {
    u32::from_ne_bytes(random())
}

fn random<const N: usize>() -> [u8; N] {
    generate(&SystemRandom::new()).expect("the kernel gives random numbers").expose()
}
