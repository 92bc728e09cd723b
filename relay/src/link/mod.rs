//! One link to one neighbour: a QUIC connection for security, and our own queueing, ARQ and measurement.
//!
//! ```text
//!  packets ──▶ TxHalf ──── packet or ping ────┐
//!  updates ──▶ Piggyback ── small frames ─────┼──▶ DatagramBuilder ──▶ Connection ──▶ UDP
//!  packets ◀── RxHalf ──── acknowledgement ───┘                            │
//!                ▲                                                         │
//!                └───── frames (acknowledgements go to TxHalf) ◀───────────┘
//! ```

mod arq;
mod connection;
mod credentials;
mod datagram;
mod jitter;
mod params;
mod piggyback;
mod radio;
mod rx;
mod tx;
mod windowed_min;

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::link::{DATAGRAM_OVERHEAD, LinkState};
use hopcast_common::radio::{AccessClass, Destination, Path, Purpose, RadioReading, RadioSettings, Transmit};
use hopcast_common::wire::{HopDatagram, HopFrame, LinkUpdate, Packet};
use hopcast_common::{Due, Instant, NodeId, Size, Wakeup, secs};
use hopcast_routing::hop::Queueing;
use smallvec::SmallVec;

pub(crate) use self::connection::{Connection, QuicClock};
pub(crate) use self::credentials::{Credentials, Instances};
use self::datagram::DatagramBuilder;
pub use self::params::LinkParams;
use self::piggyback::Piggyback;
use self::radio::RadioStats;
use self::rx::RxHalf;
pub use self::tx::MAX_QUEUED;
use self::tx::{NumberedFrame, QueuedPacket, TxHalf, for_next_hop};
use crate::accounting::Accounting;
use crate::counters::Cause;
use crate::key::KeyId;
use crate::neighbours::Neighbour;
use crate::traffic::is_traffic;

/// A link is withdrawn from the node's report once it has been suspect for this long, or when its neighbour's
/// hellos stop. A busy channel makes links suspect, and reports would only add to its load.
const DOWN_TIMEOUT: Duration = secs(10);

/// What a link hands up to its node.
pub(crate) enum Incoming {
    Packet(Packet),
    Update(LinkUpdate),
}

pub(crate) struct Link {
    peer: NodeId,
    instance: u64,
    path: Path,
    is_routed: bool,
    is_idle: bool,
    key: KeyId,
    opened_at: Instant,
    heard_at: Instant,
    connection: Connection,
    tx: TxHalf,
    rx: RxHalf,
    piggyback: Piggyback,
    radio: RadioStats,
}

impl Link {
    pub fn new(
        now: Instant,
        path: Path,
        neighbour: &Neighbour,
        params: LinkParams,
        key: KeyId,
        connection: Connection,
    ) -> Self {
        let is_routed = path.interface.is_none() || neighbour.unicast;
        Self {
            peer: neighbour.id,
            instance: neighbour.instance,
            path,
            is_routed,
            is_idle: false,
            key,
            opened_at: now,
            heard_at: Instant::LONG_AGO,
            connection,
            tx: TxHalf::new(now, params, is_routed),
            rx: RxHalf::new(now, params, is_routed),
            piggyback: Piggyback::default(),
            radio: RadioStats::default(),
        }
    }

    pub fn peer(&self) -> NodeId {
        self.peer
    }

    /// Which run of the peer it was opened with.
    pub fn instance(&self) -> u64 {
        self.instance
    }

    pub fn path(&self) -> Path {
        self.path
    }

    /// Whether it crosses routers, and not only the air between two radios.
    pub fn is_routed(&self) -> bool {
        self.is_routed
    }

    /// Whether it is too lossy to use, and is kept open only in case that changes.
    pub fn is_idle(&self) -> bool {
        self.is_idle
    }

    /// The mesh key that authenticates its ends.
    pub fn key(&self) -> KeyId {
        self.key
    }

    /// When its handshake began.
    pub fn opened_at(&self) -> Instant {
        self.opened_at
    }

    /// When an authentic datagram last arrived.
    pub fn heard_at(&self) -> Instant {
        self.heard_at
    }

    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    pub fn tx(&self) -> &TxHalf {
        &self.tx
    }

    pub fn rx(&self) -> &RxHalf {
        &self.rx
    }

    pub fn radio(&self) -> &RadioStats {
        &self.radio
    }

    /// Whether it can be routed over, as far as its own measurements show.
    pub fn is_up(&self, now: Instant) -> bool {
        self.tx.is_measured() && self.answers(now) && !self.is_idle
    }

    /// Whether it has not been suspect for long.
    pub fn answers(&self, now: Instant) -> bool {
        self.tx.suspect_since().is_none_or(|since| now.since(since) < DOWN_TIMEOUT)
    }

    pub fn state(&self, now: Instant, neighbour: &Neighbour) -> LinkState {
        let outbound = self.tx.state(now, neighbour.loss_out());
        LinkState { loss_in: neighbour.loss_in(), radio: self.radio.latest(), ..outbound }
    }

    pub fn observe_radio(&mut self, reading: &RadioReading) {
        self.radio.observe(self.path.remote.ip(), reading);
    }

    /// Follows the neighbour to a new address, and returns the old one.
    pub fn migrate(&mut self, path: Path) -> Path {
        std::mem::replace(&mut self.path, path)
    }

    /// Moves to a connection under another mesh key, and keeps its packets. Numbering starts again, as the far
    /// end may have closed its link meanwhile.
    pub fn rekey(&mut self, now: Instant, key: KeyId, connection: Connection) {
        (self.key, self.connection, self.opened_at) = (key, connection, now);
        self.tx.restart(now);
        self.rx.restart(now);
    }

    /// Queues a packet whose routes all begin with this link.
    pub fn enqueue(&mut self, now: Instant, packet: Packet) {
        self.push(now, packet.into());
    }

    /// The same, under the queueing discipline and with the radio settings that its policy chose.
    pub fn enqueue_as(&mut self, now: Instant, packet: Packet, queueing: Queueing, radio: RadioSettings) {
        self.push(now, QueuedPacket::under(packet, queueing, radio));
    }

    fn push(&mut self, now: Instant, queued: QueuedPacket) {
        self.tx.count_load(now, &queued.packet);
        if queued.packet.tries == 0 {
            self.piggyback.push_packet(now, for_next_hop(&queued.packet));
        } else {
            self.tx.push(now, queued);
        }
    }

    pub fn enqueue_update(&mut self, now: Instant, update: LinkUpdate, urgent: bool) {
        self.piggyback.push_update(now, update, urgent);
    }

    /// Drops the last packet in the queue that `wanted` picks, and returns whether there was one.
    pub fn evict(&mut self, wanted: impl Fn(&Packet) -> bool) -> bool {
        self.tx.queue_mut().discard_last(wanted)
    }

    /// Removes the packets that `wanted` picks, sent or not, so that they can be rerouted.
    pub fn extract(&mut self, wanted: impl FnMut(&Packet) -> bool) -> Vec<Packet> {
        self.tx.extract(wanted)
    }

    pub fn poll_discarded(&mut self) -> Option<(Packet, Cause)> {
        self.tx.queue_mut().poll_discarded()
    }

    /// The neighbour's hello has arrived. A probe asks for an acknowledgement.
    pub fn on_hello(&mut self, now: Instant, is_probe: bool) {
        if is_probe {
            self.rx.request_ack(now);
        }
        if !self.is_idle {
            self.tx.ping_if_stalled(now);
        }
    }

    /// Whether a datagram from another address is the neighbour's. If so, [`Link::receive`] is to be given it.
    pub fn authenticates(&mut self, now: Instant, datagram: &Bytes) -> bool {
        self.connection.authenticates(now, datagram)
    }

    /// Takes a UDP datagram. `None` unless it holds authentic data from the neighbour.
    pub fn receive(
        &mut self,
        now: Instant,
        datagram: Bytes,
        counters: &mut Accounting,
    ) -> Option<SmallVec<[Incoming; 2]>> {
        self.connection.receive(now, datagram);
        let (mut incoming, mut is_authentic) = (SmallVec::new(), false);
        while let Some(bytes) = self.connection.poll_datagram() {
            (is_authentic, self.heard_at) = (true, now);
            let (size, mut wait) = (Size::bytes(bytes.len()) + DATAGRAM_OVERHEAD, Duration::ZERO);
            let sent_at = |stamp| {
                wait = self.rx.on_timestamp(now, stamp);
                now - wait - self.tx.propagation_delay()
            };
            let Ok(HopDatagram { frames }) = HopDatagram::decode(bytes, sent_at) else {
                counters.rejected += 1;
                continue;
            };
            self.rx.measure(now, frames.first(), size, wait);
            incoming.extend(frames.into_iter().filter_map(|frame| self.on_frame(now, frame, wait, counters)));
        }
        is_authentic.then_some(incoming)
    }

    fn on_frame(
        &mut self,
        now: Instant,
        frame: HopFrame,
        wait: Duration,
        counters: &mut Accounting,
    ) -> Option<Incoming> {
        match frame {
            HopFrame::Ack(ack) => self.tx.on_ack(now, &ack, wait),
            HopFrame::Ping(number) => self.rx.accept_ping(now, number),
            HopFrame::Update(update) => {
                let age = update.age + wait + self.tx.propagation_delay();
                return Some(Incoming::Update(LinkUpdate { age, ..update }));
            }
            HopFrame::Packet(Some(numbering), _) if !self.rx.accept(now, numbering) => {
                counters.duplicates += 1
            }
            HopFrame::Packet(_, packet) => {
                if is_traffic(&packet) {
                    self.rx.on_traffic(now, self.tx.is_rtt_stale(now));
                }
                return Some(Incoming::Packet(packet));
            }
        }
        None
    }

    /// The next UDP datagram, in the access class `access` unless the link is carrying best-effort traffic.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        access: AccessClass,
        counters: &mut Accounting,
    ) -> Option<Transmit> {
        let (data, purpose, radio) = match self.connection.poll_transmit(now) {
            Some(handshake) => (handshake, Purpose::Control, RadioSettings::default()),
            None => {
                let Some((datagram, purpose, radio)) = self.next_datagram(now, counters) else {
                    return self.poll_duplicate(now);
                };
                (self.seal(now, &datagram)?, purpose, radio)
            }
        };
        let access = if self.tx.is_best_effort() { AccessClass::BestEffort } else { access };
        Some(Transmit {
            to: Destination::One(self.path),
            data,
            radio: RadioSettings { access, ..radio },
            purpose,
        })
    }

    /// A copy goes alone, since its access class loses more than acknowledgements can afford.
    fn poll_duplicate(&mut self, now: Instant) -> Option<Transmit> {
        let copy = self.tx.poll_duplicate(now, self.rx.capacity()).filter(|_| self.connection.is_open())?;
        let data =
            self.seal(now, &HopDatagram { frames: [HopFrame::Packet(None, copy)].into_iter().collect() })?;
        let radio = RadioSettings { access: AccessClass::Video, ..RadioSettings::default() };
        Some(Transmit { to: Destination::One(self.path), data, radio, purpose: Purpose::Repair })
    }

    fn seal(&mut self, now: Instant, datagram: &HopDatagram) -> Option<Bytes> {
        self.connection.send(datagram.encode(now));
        self.connection.poll_transmit(now)
    }

    /// A packet or a ping if one may go, then an acknowledgement and piggybacked frames as far as they fit.
    fn next_datagram(
        &mut self,
        now: Instant,
        counters: &mut Accounting,
    ) -> Option<(HopDatagram, Purpose, RadioSettings)> {
        if !self.connection.is_open() {
            return None;
        }
        let [is_ack_due, is_piggyback_due] =
            [self.rx.ack_due(), self.piggyback_due()].map(|due| due.is_some_and(|at| at <= now));
        if is_ack_due && self.rx.take_ping_request() {
            self.tx.request_ping();
        }
        // Piggybacked frames that are due wait neither for room beside a packet, nor behind one in the driver.
        let numbered = if is_piggyback_due { None } else { self.tx.poll_frame(now, counters) };
        let mut datagram = DatagramBuilder::default();
        let (purpose, radio) = match numbered {
            Some(NumberedFrame { frame, purpose, radio }) => {
                datagram.push(frame);
                (purpose, radio)
            }
            None if is_ack_due || is_piggyback_due => {
                self.rx.on_control_sent(now, is_ack_due, self.tx.capacity());
                if !is_ack_due {
                    self.piggyback.on_sent_alone(now, self.tx.capacity());
                }
                let purpose =
                    if self.rx.is_receiving(now) { Purpose::Acknowledgement } else { Purpose::Control };
                (purpose, RadioSettings::default())
            }
            None => return None,
        };
        if datagram.has_room_for_ack()
            && let Some(ack) = self.rx.take_ack(now)
        {
            datagram.push(HopFrame::Ack(ack));
        }
        while let Some(frame) = self.piggyback.pop(now, datagram.room()) {
            datagram.push(frame);
        }
        Some((datagram.finish()?, purpose, radio))
    }

    fn piggyback_due(&self) -> Option<Instant> {
        self.piggyback.due().filter(|_| !self.tx.is_suspect()).map(|due| due.max(self.rx.next_control()))
    }

    /// Runs the timers that are due. Returns whether the neighbour is to be probed with a hello.
    pub fn advance(&mut self, now: Instant) -> bool {
        self.rx.advance(now);
        self.tx.advance(now, self.connection.is_established()) && !self.is_idle
    }

    /// Periodic maintenance: takes what only the node knows, drops expired packets, and probes the capacity.
    ///
    /// `senders_in_range` counts the links that bring streams to its radio. `stagger`, at least 1, stretches
    /// the interval between capacity probes.
    pub fn maintain(&mut self, now: Instant, is_idle: bool, senders_in_range: u32, stagger: f64) {
        self.is_idle = is_idle;
        self.rx.set_senders_in_range(senders_in_range);
        self.tx.queue_mut().expire(now);
        self.piggyback.expire(now);
        if is_idle {
            self.tx.reset_capacity_probe();
        } else if self.connection.is_established() {
            self.tx.probe_capacity(now, stagger);
        }
    }

    pub fn next_wakeup(&self) -> Option<Wakeup> {
        let if_open = |at: Option<Instant>| at.filter(|_| self.connection.is_open());
        Wakeup::earliest([
            self.connection.next_timeout().map(|at| Due::Handshake.at(at)),
            if_open(self.rx.ack_due()).map(|at| Due::Acknowledgement.at(at)),
            if_open(self.piggyback_due()).map(|at| Due::Acknowledgement.at(at)),
            self.tx.next_duplicate().map(|at| Due::Repair.at(at)),
            self.rx.next_keepalive().map(|at| Due::Acknowledgement.at(at)),
            self.tx.next_timeout().map(|at| Due::Repair.at(at)),
        ])
    }
}
