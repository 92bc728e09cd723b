//! The driver thread's event loop: datagrams, the timer, and changes to the interfaces.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::radio::InterfaceId;
use hopcast_common::state_machine::StateMachine;
use hopcast_common::telemetry::MAX_TUNNELLED;
use hopcast_common::token_bucket::TokenBucket;
use hopcast_common::{Instant, micros};
use tokio::io::unix::AsyncFd;
use tokio::runtime::{self, Runtime};
use tokio::sync::oneshot;
use tokio::task;

use crate::engine::Engine;
use crate::handle::Handle;
use crate::interfaces::{InterfaceMonitor, Interfaces};
use crate::multicast::MulticastGroups;
use crate::readiness;
use crate::recv_batch::RecvBatch;
use crate::socket::Sockets;
use crate::tun::Tun;

/// The most batches that are read before the host's timers run. After a pause, the acknowledgements in the
/// socket must be read first, or healthy links would time out.
const BATCHES_BEFORE_TIMERS: usize = 16;

/// After a burst as long as a large frame, the socket is read no more often than this.
const WAKEUP_SPACING: Duration = micros(1500);
const WAKEUP_BURST: u32 = 32;

/// The most IP packets that one turn takes.
const IP_BATCH: usize = 64;

pub struct EventLoop(Runtime);

impl EventLoop {
    /// `in_use` is told the usable interfaces now and whenever they change.
    pub fn new<H: StateMachine + Send + 'static>(
        handle: Handle<H>,
        sockets: Arc<Sockets>,
        in_use: mpsc::Sender<Vec<InterfaceId>>,
    ) -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_io().build()?;
        let _inside = runtime.enter();
        if sockets.network.interfaces != Interfaces::None {
            let monitor = InterfaceMonitor::subscribe()?;
            let mut groups = MulticastGroups::new(handle.clone(), sockets.clone(), in_use);
            groups.refresh();
            groups.warn_of_missing_interfaces();
            runtime.spawn(async move {
                while monitor.next().await.is_ok() {
                    groups.refresh();
                }
            });
        }
        handle.turn(|engine, _| {
            engine.tunnel_sockets.iter().try_for_each(|(&tunnel, socket)| {
                runtime.spawn(feed_tunnel(handle.clone(), socket.reader()?, tunnel));
                io::Result::Ok(())
            })
        })?;
        if let Some(tun) = handle.turn(|engine, _| engine.ip.as_ref().map(|(tun, _)| tun.clone())) {
            runtime.spawn(feed_ip(handle.clone(), readiness::watch(tun.descriptor()?)?, tun));
        }
        let expiry = readiness::watch(handle.turn(|engine, _| engine.timer.expiry_fd())?)?;
        let unicast = readiness::watch(sockets.unicast.try_clone()?.into())?;
        runtime.spawn(serve(handle, sockets, unicast, expiry));
        Ok(Self(runtime))
    }

    /// Returns when the other end of `stopped` is dropped.
    pub fn run_until(self, stopped: oneshot::Receiver<()>) {
        let _ = self.0.block_on(stopped);
    }
}

async fn serve<H: StateMachine>(
    handle: Handle<H>,
    sockets: Arc<Sockets>,
    unicast: AsyncFd<OwnedFd>,
    expiry: AsyncFd<OwnedFd>,
) -> io::Result<()> {
    let (mut batch, mut wakeups) = (RecvBatch::new(), TokenBucket::default());
    loop {
        tokio::select! {
            biased;
            readable = unicast.readable() => {
                let mut readable = readable?;
                moderate_wakeups(&mut wakeups, handle.now());
                if drain(&handle, &sockets, &mut batch) {
                    readable.clear_ready();
                } else {
                    wakeups = TokenBucket::default();
                    handle.turn(Engine::advance);
                    task::yield_now().await;
                }
            }
            expired = expiry.readable() => {
                expired?.clear_ready();
                handle.turn(Engine::advance);
            }
        }
    }
}

/// Sleeps if datagrams have been waking the thread very often, so that one read takes several, as a network
/// card's interrupt moderation does. The kernel's timestamps preserve their arrival times.
fn moderate_wakeups(wakeups: &mut TokenBucket, now: Instant) {
    let turn = wakeups.next_turn(now);
    if turn > now {
        std::thread::sleep(turn.since(now));
    }
    wakeups.spend(turn, WAKEUP_SPACING, WAKEUP_BURST);
}

/// Hands the host what waits on the unicast socket. Returns whether that was all of it.
fn drain<H: StateMachine>(handle: &Handle<H>, sockets: &Sockets, batch: &mut RecvBatch) -> bool {
    (0..BATCHES_BEFORE_TIMERS).any(|_| {
        let emptied = !batch.refill(sockets);
        handle.turn(|engine, now| {
            for (read, datagram) in batch.datagrams() {
                engine.receive_unicast(now - batch.age_of(read), read, datagram);
            }
            if emptied {
                engine.advance(now);
            }
        });
        emptied
    })
}

/// Feeds a tunnel from its socket.
async fn feed_tunnel<H: StateMachine>(handle: Handle<H>, socket: tokio::net::UdpSocket, tunnel: usize) {
    // One byte more than the limit shows a datagram that was cut short.
    let mut buffer = vec![0; MAX_TUNNELLED + 1];
    loop {
        if let Ok((length, sender)) = socket.recv_from(&mut buffer).await {
            let datagram = Bytes::copy_from_slice(&buffer[..length]);
            handle.turn(|engine, now| engine.receive_telemetry(now, tunnel, sender, datagram));
        }
    }
}

/// Feeds the host from the TUN interface.
async fn feed_ip<H: StateMachine>(handle: Handle<H>, waiting: AsyncFd<OwnedFd>, tun: Arc<Tun>) {
    while let Ok(mut readable) = waiting.readable().await {
        let batch = std::iter::from_fn(|| tun.read().transpose()).take(IP_BATCH);
        let packets = match batch.collect::<io::Result<Vec<_>>>() {
            Ok(packets) => packets,
            Err(error) => {
                return tracing::warn!("{} carries no more IP until this node restarts: {error}", tun.name);
            }
        };
        let is_drained = packets.len() < IP_BATCH;
        handle.turn(|engine, now| packets.into_iter().for_each(|packet| engine.host.send_ip(now, packet)));
        if is_drained { readable.clear_ready() } else { task::yield_now().await }
    }
}
