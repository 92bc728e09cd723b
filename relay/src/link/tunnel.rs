//! One QUIC connection, used for its handshake, its encryption and its datagrams.
//!
//! Once both ends are talking, the connection is asked for packets only when the link has a datagram
//! to send. QUIC's acknowledgements then ride with ours, and its probes never go to a dead neighbour.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::radio::MAX_DATAGRAM;
use hopcast_common::{Instant, millis, secs};
use quinn_proto::{
    Connection, ConnectionHandle, DatagramEvent, Endpoint, EndpointConfig, Event, RandomConnectionIdGenerator,
};

use super::credentials::{Credentials, Ends, SERVER_NAME};

/// The longest wait between tries of a handshake. QUIC doubles the wait each time, which suits
/// congestion but would leave a lossy link unopened for many seconds.
const LONGEST_RETRY: Duration = millis(200);

/// Converts between a node's clock and the one that quinn wants.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    pub started: Instant,
    pub epoch: std::time::Instant,
}

impl Clock {
    fn for_quic(self, now: Instant) -> std::time::Instant {
        self.epoch + now.since(self.started)
    }
}

/// How far a tunnel's clock may be put forward in all.
const MOST_SKIPPED: Duration = secs(3600);

pub(crate) struct Tunnel {
    clock: Clock,
    skipped: Duration,
    remote: SocketAddr,
    endpoint: Endpoint,
    /// What a listener needs to begin again.
    server: Option<Arc<quinn_proto::ServerConfig>>,
    seed: [u8; 32],
    connection: Option<(ConnectionHandle, Connection)>,
    stage: Stage,
    next_timeout: Option<Instant>,
    idle_send_space: usize,
    /// What [`Tunnel::authenticates`] found.
    unread: Option<Bytes>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Shaking,
    /// This end is done, but the other may still need its last flight again.
    Ready,
    Talking,
    Closed,
}

impl Tunnel {
    /// Starts a handshake.
    pub fn dial(
        now: Instant,
        clock: Clock,
        remote: SocketAddr,
        credentials: &Credentials,
        ends: Ends,
        seed: [u8; 32],
    ) -> Self {
        let mut tunnel = Self::new(clock, remote, None, seed);
        let config = credentials.client(ends, (ends.dialler ^ now.as_micros() as u64).to_be_bytes());
        tunnel.connection = tunnel.endpoint.connect(clock.for_quic(now), config, remote, SERVER_NAME).ok();
        tunnel
    }

    /// Waits for a handshake.
    pub fn listen(
        clock: Clock,
        remote: SocketAddr,
        credentials: &Credentials,
        ends: Ends,
        seed: [u8; 32],
    ) -> Self {
        Self::new(clock, remote, Some(Arc::new(credentials.server(ends))), seed)
    }

    fn new(
        clock: Clock,
        remote: SocketAddr,
        server: Option<Arc<quinn_proto::ServerConfig>>,
        seed: [u8; 32],
    ) -> Self {
        let mut config = EndpointConfig::default();
        // The address tells connections apart, so they need no ids; the fixed bit tells QUIC from hellos.
        config
            .cid_generator(|| Box::new(RandomConnectionIdGenerator::new(0)))
            .grease_quic_bit(false)
            .rng_seed(Some(seed));
        let endpoint = Endpoint::new(Arc::new(config), server.clone(), false, None);
        Self {
            clock,
            skipped: Duration::ZERO,
            remote,
            endpoint,
            server,
            seed,
            connection: None,
            stage: Stage::Shaking,
            next_timeout: None,
            idle_send_space: 0,
            unread: None,
        }
    }

    /// Whether a datagram would start a handshake: a long header of type Initial.
    pub fn is_opening(datagram: &[u8]) -> bool {
        datagram.first().is_some_and(|first| first & 0xf0 == 0xc0)
    }

    /// Whether datagrams can be sent.
    pub fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Ready | Stage::Talking)
    }

    /// Whether a datagram has ever come out of it.
    pub fn is_talking(&self) -> bool {
        self.stage == Stage::Talking
    }

    pub fn is_closed(&self) -> bool {
        self.stage == Stage::Closed
    }

    pub fn receive(&mut self, now: Instant, datagram: Bytes) {
        let (at, mut refusal) = (self.clock.for_quic(now) + self.skipped, Vec::new());
        let opening = (!self.is_talking()).then(|| datagram.clone());
        match (
            self.endpoint.handle(at, self.remote, None, None, datagram.into(), &mut refusal),
            &mut self.connection,
        ) {
            (Some(DatagramEvent::ConnectionEvent(_, event)), Some((_, connection))) => {
                connection.handle_event(event)
            }
            (Some(DatagramEvent::NewConnection(incoming)), None) => {
                self.connection = self.endpoint.accept(incoming, at, &mut refusal, None).ok();
            }
            (Some(DatagramEvent::NewConnection(incoming)), Some(_)) => match opening {
                // The dialler has given up on the handshake in progress and begun another.
                Some(opening) => {
                    self.endpoint.ignore(incoming);
                    *self = Self::new(self.clock, self.remote, self.server.take(), self.seed);
                    self.receive(now, opening);
                }
                None => self.endpoint.ignore(incoming),
            },
            _ => {}
        }
        self.settle();
    }

    /// Whether a datagram is new, and sealed with this tunnel's keys. If so, its content waits to be polled.
    pub fn authenticates(&mut self, now: Instant, datagram: &Bytes) -> bool {
        const LONG_HEADER: u8 = 0x80;
        if self.is_talking() && datagram.first().is_some_and(|first| first & LONG_HEADER == 0) {
            self.receive(now, datagram.clone());
            self.unread = self.poll_datagram();
        }
        self.unread.is_some()
    }

    /// The next datagram that has come through.
    pub fn poll_datagram(&mut self) -> Option<Bytes> {
        let datagram = self.unread.take().or_else(|| self.connection.as_mut()?.1.datagrams().recv())?;
        if self.stage == Stage::Ready {
            (self.stage, self.next_timeout) = (Stage::Talking, None);
        }
        Some(datagram)
    }

    /// Takes one datagram for [`Tunnel::poll_transmit`] to seal.
    pub fn send(&mut self, datagram: Bytes) {
        if let Some((_, connection)) = &mut self.connection {
            let sent = connection.datagrams().send(datagram, true);
            debug_assert_eq!(sent, Ok(()), "a hop's datagram always fits");
        }
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Option<Bytes> {
        let (_, connection) = self.connection.as_mut()?;
        if self.stage == Stage::Talking && connection.datagrams().send_buffer_space() == self.idle_send_space
        {
            return None;
        }
        if self.next_timeout.is_some_and(|retry| retry <= now) {
            let early = connection
                .poll_timeout()
                .map(|timeout| timeout.saturating_duration_since(self.clock.for_quic(now)));
            self.skipped = early.unwrap_or_default().clamp(self.skipped, MOST_SKIPPED);
        }
        let at = self.clock.for_quic(now) + self.skipped;
        if connection.poll_timeout().is_some_and(|timeout| timeout <= at) {
            connection.handle_timeout(at);
        }
        let mut packet = Vec::with_capacity(MAX_DATAGRAM);
        let sent = connection.poll_transmit(at, 1, &mut packet);
        if self.stage != Stage::Talking {
            let latest = self
                .next_timeout
                .filter(|&retry| retry > now && sent.is_none())
                .unwrap_or(now + LONGEST_RETRY);
            self.next_timeout = connection
                .poll_timeout()
                .map(|timeout| latest.min(now + timeout.saturating_duration_since(at)));
            self.settle();
        }
        sent.map(|_| packet.into())
    }

    /// When the handshake next needs [`Tunnel::poll_transmit`].
    pub fn next_timeout(&self) -> Option<Instant> {
        self.next_timeout
    }

    fn settle(&mut self) {
        let Some((handle, connection)) = &mut self.connection else { return };
        while let Some(event) = connection.poll_endpoint_events() {
            if let Some(reply) = self.endpoint.handle_event(*handle, event) {
                connection.handle_event(reply);
            }
        }
        while let Some(event) = connection.poll() {
            match event {
                Event::Connected => {
                    (self.stage, self.idle_send_space) =
                        (Stage::Ready, connection.datagrams().send_buffer_space())
                }
                Event::ConnectionLost { .. } => self.stage = Stage::Closed,
                _ => {}
            }
        }
    }
}
