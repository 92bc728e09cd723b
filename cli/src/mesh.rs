//! From a node's settings to a running node.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use hopcast_common::{Instant, Name};
use hopcast_linux::{Driver, Network, Sockets};
use hopcast_relay::{Host, Keyring, Node};
use hopcast_session::Session;

use crate::config::{NodeConfig, Peer};
use crate::control::{CommandQueue, ControlThread, Controller, Permissions, Streams};
#[cfg(feature = "media")]
use crate::control::{Recordings, StreamControls};
use crate::error::{Error, ErrorKind, Result};
use crate::http::{Listener, Server};
use crate::key_file;
use crate::monitor::{Monitor, Notice, StatsFile, StatsWriter};
use crate::node_app::{NodeApp, NodeHandle};
use crate::peers::{Dialler, Peers};
use crate::random::random;

/// This program's node in a mesh. It relays for other nodes, on a thread of its own.
///
/// Clones share the node. It stops when the last of them is dropped, with every publisher and subscriber on it.
#[derive(Clone)]
pub struct Mesh(Arc<RunningNode>);

/// Its fields stop in this order, so that the last line of statistics still finds the node.
struct RunningNode {
    name: Name,
    monitor: Monitor,
    peers: Peers,
    _key_watch: Option<key_file::Watch>,
    _server: Option<Server>,
    control: ControlThread,
    _stats: Option<StatsWriter>,
    driver: Driver<Host<NodeApp>>,
}

impl Mesh {
    /// Reads the key, opens the sockets and starts looking for neighbours. It does not wait for one.
    pub fn join(config: &NodeConfig) -> Result<Self> {
        NodeSetup::resolve(config)?.join()
    }

    /// The node's name.
    pub fn name(&self) -> &Name {
        &self.0.name
    }

    /// The UDP address on which it listens.
    pub fn local_address(&self) -> SocketAddr {
        self.0.driver.local_address()
    }

    /// What has happened on the node since the notice of this `id`, or since the start if it is 0.
    ///
    /// The latest hundred are kept. Each is also logged through `tracing`.
    pub fn notices_after(&self, id: u64) -> Vec<Notice> {
        self.0.monitor.notices_after(id)
    }

    /// Gives the operator a warning, in the log and among the notices.
    pub(crate) fn warn(&self, text: impl fmt::Display) {
        self.0.monitor.record(self.name(), text, true);
    }

    /// As [`Mesh::warn`], for something that is not wrong.
    pub(crate) fn tell(&self, text: impl fmt::Display) {
        self.0.monitor.record(self.name(), text, false);
    }

    /// The streams that `hopcast send` and `hopcast run` send from this node.
    #[cfg(feature = "media")]
    #[doc(hidden)]
    pub fn stream_controls(&self) -> &StreamControls {
        &self.controller().streams().controls
    }

    #[cfg(feature = "media")]
    pub(crate) fn recordings(&self) -> &Recordings {
        &self.controller().streams().recordings
    }

    pub(crate) fn controller(&self) -> &Controller {
        &self.0.control.controller
    }

    /// Replaces the peers. Returns whether the node's socket can reach all whose addresses are known.
    pub(crate) fn set_peers(&self, peers: &[Peer]) -> anyhow::Result<bool> {
        self.0.peers.set(peers)?;
        Ok(peers.iter().filter_map(Peer::address).all(|address| self.0.peers.can_reach(address)))
    }

    pub(crate) fn handle(&self) -> &NodeHandle {
        self.0.driver.handle()
    }

    /// Runs `act` on the session, then sends whatever it queued. Forwarding waits for it: keep it short.
    pub(crate) fn with_session<T>(&self, act: impl FnOnce(&mut Session, &mut Node, Instant) -> T) -> T {
        self.handle().with(|host, now| act(&mut host.app.session, &mut host.node, now))
    }

    /// As [`Mesh::with_session`], for a change that makes something due at once.
    pub(crate) fn reconfigure<T>(&self, act: impl FnOnce(&mut NodeApp, Instant) -> T) -> T {
        self.handle().with(|host, now| {
            let outcome = act(&mut host.app, now);
            host.advance(now);
            outcome
        })
    }
}

impl fmt::Debug for Mesh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mesh({} at {})", self.name(), self.local_address())
    }
}

/// Everything that a node needs in order to start.
#[derive(Clone)]
pub(crate) struct NodeSetup {
    pub name: Name,
    /// Where its notices and figures go.
    pub monitor: Monitor,
    /// Where its streams are listed.
    #[cfg(feature = "media")]
    pub controls: StreamControls,
    keys: Keyring,
    network: Network,
    permissions: Permissions,
    /// Says which servers and files go with the node.
    config: Option<NodeConfig>,
}

impl NodeSetup {
    /// A node with no server and no files.
    pub fn new(name: Name, keys: impl Into<Keyring>, network: Network) -> Self {
        Self {
            monitor: Monitor::new(name.clone()),
            #[cfg(feature = "media")]
            controls: StreamControls::default(),
            name,
            keys: keys.into(),
            network,
            permissions: Permissions::default(),
            config: None,
        }
    }

    /// Reads the key and the token, and checks the network's settings.
    pub fn resolve(config: &NodeConfig) -> Result<Self> {
        let setup = Self::new(config.name.clone(), key_file::read(&config.key_file)?, config.network()?);
        let permissions = Permissions::read(config, &setup.permissions)?;
        Ok(Self { config: Some(config.clone()), permissions, ..setup })
    }

    pub fn join(self) -> Result<Mesh> {
        self.start().map(|node| Mesh(Arc::new(node))).map_err(Error::flatten)
    }

    fn start(self) -> anyhow::Result<RunningNode> {
        let Self { name, monitor, keys, network, permissions, config, .. } = self;
        let dialled = config.as_ref().map(|config| config.peers.clone());
        let peers = network.peers.clone();
        let sockets = Sockets::open(network).map_err(driver_error)?;
        let listener = config.as_ref().map(Listener::of_node).transpose()?.flatten();
        let stats_file = config.as_ref().map(StatsFile::of_node).transpose()?.flatten();
        // A pipe can be read only once.
        let key_file = config.map(|config| config.key_file).filter(|path| path.is_file());

        tracing::debug!("{name} takes UDP on {}", sockets.local_address());
        let (key, epoch) = (keys.keys()[0].clone(), std::time::Instant::now());
        let config = hopcast_relay::NodeConfig { name: name.clone(), key, peers, seed: random(), epoch };
        let (commands, service) = CommandQueue::with_service();
        let mut host = Host { node: Node::new(config, Instant::ZERO), app: NodeApp::new(service) };
        host.node.set_keys(Instant::ZERO, &keys);
        let (notices, own_name) = (monitor.clone(), name.clone());
        let after_turn = move |host: &mut Host<NodeApp>, now| {
            notices.take_events(&own_name, host);
            host.app.serve_consumers(now);
        };
        let driver = Driver::start(sockets, host, after_turn).map_err(driver_error)?;
        monitor.attach(name.clone(), driver.handle().clone());
        let dialler =
            NodeDialler { name: name.clone(), monitor: monitor.clone(), handle: driver.handle().clone() };
        let peers = Peers::new(dialler, driver.local_address());
        dialled.map_or(Ok(()), |dialled| peers.set(&dialled))?;
        let handle = driver.handle().clone();
        #[cfg(feature = "media")]
        let streams = Streams::new(name.clone(), self.controls, monitor.clone());
        #[cfg(not(feature = "media"))]
        let streams = Streams;
        let control = commands.start(name.clone(), handle.clone(), monitor.clone(), streams, permissions)?;
        let listener = listener.map(|listener| listener.with_control(control.controller.clone()));
        let rekey = move |keys: &Keyring| handle.with(|host, now| host.node.set_keys(now, keys));
        Ok(RunningNode {
            _key_watch: key_file.map(|path| key_file::Watch::start(path, keys, rekey)).transpose()?,
            _server: listener.map(|listener| listener.serve(monitor.clone(), None)).transpose()?,
            _stats: stats_file.map(|file| file.write_from(monitor.clone())).transpose()?,
            name,
            monitor,
            control,
            peers,
            driver,
        })
    }
}

struct NodeDialler {
    name: Name,
    monitor: Monitor,
    handle: NodeHandle,
}

impl Dialler for NodeDialler {
    fn look_up(&self, peer: &Peer) -> Vec<SocketAddr> {
        peer.look_up()
    }

    fn dial(&self, addresses: &[(SocketAddr, Option<&str>)]) {
        self.handle.set_peers(addresses, |host, now, paths| host.node.set_peers(now, paths));
    }

    fn tell(&self, text: String, is_warning: bool) {
        self.monitor.record(&self.name, text, is_warning);
    }
}

fn driver_error(error: hopcast_linux::Error) -> Error {
    let in_use = matches!(error, hopcast_linux::Error::AddressInUse(_));
    Error::new(if in_use { ErrorKind::AddressInUse } else { ErrorKind::System }, error.to_string())
}
