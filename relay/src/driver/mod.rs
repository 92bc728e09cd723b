//! Runs a [`Host`] on Linux, with real sockets and the real clock.
//!
//! A [`Driver`]'s thread sleeps until a datagram comes or a wake-up is due. Other
//! threads reach the host through a [`Handle`]. Either way the work is a *turn*: lock the host, let
//! it act, send what it has to say, and set the alarm for its next wake-up.

mod alarm;
mod bound_peers;
mod engine;
mod inbox;
mod interfaces;
mod outbox;
pub mod radio;
mod readiness;
mod socket;
mod tasks;
mod telemetry;

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};

use hopcast_common::Instant;
use tokio::sync::oneshot;

use self::alarm::Clock;
use self::engine::Engine;
pub use self::interfaces::Interfaces;
pub use self::socket::{DEFAULT_PORT, Sockets};
use self::tasks::Tasks;
pub use self::telemetry::Endpoint;
use crate::{Application, Host, MAX_TUNNELS, TunnelSpec};

/// The parts of the machine's network that a node uses.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Network {
    /// Where neighbours are looked for by multicast.
    pub interfaces: Interfaces,
    /// Where routed peers reach this node; chosen by the driver if `None`.
    pub listen: Option<SocketAddr>,
    /// The routed peers that this node calls.
    pub peers: Vec<SocketAddr>,
    /// More routed peers, each to be reached only through the interface of this name.
    pub bound_peers: Vec<(SocketAddr, String)>,
    /// What to set on the Wi-Fi radios among those interfaces, until the node stops.
    pub tuning: Option<radio::Tuning>,
    /// The telemetry tunnels that end here, and where local programs reach each.
    pub tunnels: Vec<(TunnelSpec, Endpoint)>,
    /// The share of arriving datagrams to throw away at random, to show or test a bad link.
    pub injected_loss: f64,
}

/// Why a node cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("UDP address {0} is in use: stop the program that has it, or choose another with --listen")]
    AddressInUse(SocketAddr),
    #[error("cannot listen on {0}: {1}; give --listen an address of this machine, with a port above 1023")]
    CannotListen(SocketAddr, io::Error),
    #[error("there is no interface {name:?}: this machine has {}", known.join(", "))]
    NoSuchInterface { name: String, known: Vec<String> },
    #[error("the peer {peer} cannot be reached from {local}: use one IP version, or --listen [::]:PORT")]
    WrongFamily { peer: SocketAddr, local: SocketAddr },
    #[error("cannot take telemetry on {0}: {1}; give udpin a free address of this machine, or use udpout")]
    CannotTakeTelemetry(SocketAddr, io::Error),
    #[error("a node has at most {MAX_TUNNELS} telemetry tunnels")]
    TooManyTunnels,
    #[error("the system refused what a node needs: {0}")]
    System(#[from] io::Error),
}

/// A running host. Dropping it stops the host and frees its port.
pub struct Driver<A> {
    handle: Handle<A>,
    local_address: SocketAddr,
    stop: Option<oneshot::Sender<()>>,
    threads: Vec<JoinHandle<()>>,
}

impl<A: Application + Send + 'static> Driver<A> {
    /// Runs `host`, which was made at [`Instant::ZERO`], on a thread of its own.
    ///
    /// `after_turn` is called at the end of every turn, to take what the host has for the outside
    /// world. Forwarding waits for it, so it must not block.
    pub fn start(
        sockets: Sockets,
        host: Host<A>,
        after_turn: impl FnMut(&mut Host<A>, Instant) + Send + 'static,
    ) -> Result<Self, Error> {
        let clock = Clock::start();
        let sockets = Arc::new(sockets);
        let local_address = sockets.local_address();
        let engine = Engine::new(host, sockets.clone(), clock, Box::new(after_turn))?;
        let handle = Handle { engine: Arc::new(Mutex::new(engine)), clock };
        let (interfaces_in_use, interface_news) = mpsc::channel();
        let tuning = sockets.network.tuning;
        let tasks = Tasks::new(handle.clone(), sockets, interfaces_in_use)?;

        let (stop, stopped) = oneshot::channel();
        let observer = handle.clone();
        let observe =
            move |id, reading: &_| observer.with(|host, now| host.node.observe_radio(now, id, reading));
        let threads = vec![
            thread::Builder::new().name("node".into()).spawn(|| tasks.run_until(stopped))?,
            thread::Builder::new()
                .name("radios".into())
                .spawn(move || radio::watch(&interface_news, tuning, observe))?,
        ];
        Ok(Self { handle, local_address, stop: Some(stop), threads })
    }
}

impl<A> Driver<A> {
    /// The way to the host, for any thread.
    pub fn handle(&self) -> &Handle<A> {
        &self.handle
    }

    /// The address of the node's unicast socket.
    pub fn local_address(&self) -> SocketAddr {
        self.local_address
    }
}

impl<A> Drop for Driver<A> {
    fn drop(&mut self) {
        self.stop = None;
        for thread in self.threads.drain(..) {
            // A panic there has been reported already.
            let _ = thread.join();
        }
        if let Ok(mut engine) = self.handle.engine.lock() {
            engine.close();
        }
    }
}

/// Lets any thread act on a running host. Once the [`Driver`] is gone, nothing more is sent.
pub struct Handle<A> {
    engine: Arc<Mutex<Engine<A>>>,
    clock: Clock,
}

impl<A> Clone for Handle<A> {
    fn clone(&self) -> Self {
        Self { engine: self.engine.clone(), clock: self.clock }
    }
}

impl<A: Application> Handle<A> {
    /// Runs `act` here and now, then sends whatever it queued. Forwarding waits for it: keep it short.
    pub fn with<T>(&self, act: impl FnOnce(&mut Host<A>, Instant) -> T) -> T {
        self.turn(|engine, now| act(&mut engine.host, now))
    }

    /// The time on the host's clock.
    pub fn now(&self) -> Instant {
        self.clock.now()
    }

    fn turn<T>(&self, act: impl FnOnce(&mut Engine<A>, Instant) -> T) -> T {
        let mut engine = self.engine.lock().expect("an earlier turn of the node panicked");
        // Read under the lock, so that the host never sees time run backwards.
        let now = self.clock.now();
        let outcome = act(&mut engine, now);
        engine.finish_turn(now);
        outcome
    }
}
