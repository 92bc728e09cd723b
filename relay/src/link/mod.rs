//! One link to one neighbour: an encrypted tunnel with its own queue, window, repair and measurements.

mod admission;
mod belief;
mod bloat;
mod credentials;
mod drain;
mod flight;
mod health;
mod inbound;
mod least;
mod leisure;
mod pace;
mod queue;
mod renewal;
mod riders;
mod transmit;
mod tunnel;
mod usage;

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::link::{FULL_DATAGRAM, LinkState, RadioState};
use hopcast_common::radio::{AccessClass, Path};
use hopcast_common::wire::{Ack, HopDatagram, HopFrame, LinkUpdate, Packet, Port};
use hopcast_common::{Bitrate, Due, Instant, NodeId, Wakeup, millis};
use smallvec::SmallVec;

use self::admission::Crowding;
use self::belief::Belief;
pub(crate) use self::credentials::{Credentials, Ends};
use self::drain::Drain;
use self::flight::Flight;
use self::health::{Expectation, Health, Remedy};
use self::inbound::Inbound;
use self::leisure::Leisure;
use self::pace::Pace;
pub use self::queue::MAX_QUEUED;
use self::queue::{Job, Queue};
use self::riders::Riders;
pub(crate) use self::tunnel::{Clock, Tunnel};
use self::usage::Usage;
use crate::counters::is_traffic;
use crate::key::KeyId;
use crate::neighbours::Neighbour;
use crate::{Cause, Counters};

/// Allowed for the other end to be scheduled, on top of what the air takes.
const TURNAROUND: Duration = millis(3);

/// How long a window of packets takes to use up its retries on the air.
const HOGGING: Duration = millis(100);

pub(crate) struct Link {
    pub peer: NodeId,
    pub instance: u64,
    pub path: Path,
    /// The mesh key by which its ends know each other.
    pub key: KeyId,
    pub opened: Instant,
    pub heard_at: Instant,
    pub radio: RadioState,
    pub crowding: Crowding,
    tunnel: Tunnel,
    inbound: Inbound,
    pace: Pace,
    flight: Flight,
    drain: Drain,
    health: Health,
    leisure: Leisure,
    pub belief: Belief,
    queue: Queue,
    riders: Riders,
    usage: Usage,
    ping_wanted: bool,
    /// More was waiting when the last packet was sent, and the link has not stalled since.
    backlogged: bool,
    /// The class of the last packet. Pings use it too, so as to stay behind that packet in the driver.
    access: AccessClass,
}

/// What a link hands up to its node.
pub(crate) enum Incoming {
    Packet(Packet),
    Update(LinkUpdate),
}

impl Link {
    pub fn new(now: Instant, path: Path, neighbour: &Neighbour, key: KeyId, tunnel: Tunnel) -> Self {
        Self {
            peer: neighbour.id,
            instance: neighbour.instance,
            path,
            key,
            opened: now,
            heard_at: Instant::LONG_AGO,
            radio: RadioState::default(),
            crowding: Crowding::default(),
            tunnel,
            inbound: Inbound::new(now),
            pace: Pace::default(),
            flight: Flight::new(now),
            drain: Drain::default(),
            health: Health::default(),
            leisure: Leisure::default(),
            belief: Belief::default(),
            queue: Queue::default(),
            riders: Riders::default(),
            usage: Usage::default(),
            ping_wanted: true,
            backlogged: false,
            access: AccessClass::default(),
        }
    }

    pub fn tunnel(&self) -> &Tunnel {
        &self.tunnel
    }

    pub fn is_measured(&self) -> bool {
        self.flight.capacity > Bitrate::ZERO
    }

    pub fn is_suspect(&self) -> bool {
        self.suspect_since().is_some()
    }

    pub fn suspect_since(&self) -> Option<Instant> {
        self.health.suspect_since()
    }

    /// Roughly how long a packet queued now would take to cross.
    pub fn crossing_time(&self) -> Duration {
        (self.queue.size() + FULL_DATAGRAM) / self.flight.capacity + self.delay()
    }

    /// The capacity of the direction towards this node.
    pub fn capacity_in(&self) -> Bitrate {
        self.pace.capacity()
    }

    fn delay(&self) -> Duration {
        self.flight.distance() + self.flight.bloat.out
    }

    pub fn state(&self, now: Instant, neighbour: &Neighbour) -> LinkState {
        LinkState {
            capacity: self.belief.capacity(now, self.flight.capacity) * self.drain.share(now),
            delay: self.delay(),
            // Hellos are few. What the link loses after the radio's retries, it loses at least at first try.
            loss_out: neighbour.loss_out().max(self.flight.loss),
            loss_in: neighbour.loss_in(),
            residual_loss: self.flight.loss,
            backlog: self.queue.size()
                + if self.health.is_stalled() { self.flight.size() } else { self.flight.backlog(now) },
            load: self.usage.load(now),
            streams: self.usage.streams(now),
            weights: self.usage.weights(now, self.flight.capacity),
            suspect: self.is_suspect(),
            radio: self.radio,
        }
    }

    /// Takes a packet whose routes all begin with this link.
    pub fn enqueue(&mut self, now: Instant, job: impl Into<Job>) {
        let job = job.into();
        let packet = &job.packet;
        let is_bulky = is_traffic(packet) && packet.payload.len() > Packet::MAX_PAYLOAD / 2;
        if packet.kind.is_some() || packet.claim.is_some() || (is_bulky && packet.port != Port::Telemetry) {
            self.usage.offer(now, packet);
        }
        if packet.tries == 0 {
            self.riders.add_packet(now, transmit::as_next_node_sees(packet));
        } else {
            self.queue.push(now, job, self.flight.capacity);
        }
    }

    pub fn pass_on(&mut self, now: Instant, update: LinkUpdate, urgent: bool) {
        self.riders.add_update(now, update, urgent);
    }

    /// Gives up the packets that `wanted` picks, sent or not, so that they can go another way.
    pub fn evacuate(&mut self, mut wanted: impl FnMut(&Packet) -> bool) -> Vec<Packet> {
        let mut jobs: Vec<_> = self.flight.extract(|job| wanted(&job.packet)).collect();
        jobs.extend(self.queue.extract(|job| wanted(&job.packet)));
        jobs.into_iter().map(|job| job.packet).collect()
    }

    /// Takes in a UDP datagram, and says whether it really was from the neighbour.
    pub fn receive(
        &mut self,
        now: Instant,
        datagram: Bytes,
        counters: &mut Counters,
        out: &mut SmallVec<[Incoming; 2]>,
    ) -> bool {
        self.tunnel.receive(now, datagram);
        let mut genuine = false;
        while let Some(bytes) = self.tunnel.poll_datagram() {
            (genuine, self.heard_at) = (true, now);
            match self.read(now, bytes) {
                Some(datagram) => out
                    .extend(datagram.frames.into_iter().filter_map(|frame| self.take(now, frame, counters))),
                None => counters.rejected += 1,
            }
        }
        genuine
    }

    fn read(&mut self, now: Instant, bytes: Bytes) -> Option<HopDatagram> {
        let (len, delay) =
            (bytes.len(), if self.is_measured() { self.flight.distance() } else { Duration::ZERO });
        let mut arrival = None;
        let sent_at = |stamp| {
            let held_up = arrival.insert(self.pace.arrive(now, stamp, len)).held_up;
            self.flight.bloat.back = self.pace.bloat.wait();
            now - held_up - self.flight.bloat.back - delay
        };
        let datagram = HopDatagram::decode(bytes, sent_at).ok()?;
        let continues = match datagram.frames.first() {
            Some(HopFrame::Packet(Some(it), _)) => it.continues && self.inbound.is_next(it.number),
            _ => false,
        };
        if self.pace.measure(now, arrival?, continues) {
            self.inbound.acknowledge_by(now);
        }
        Some(datagram)
    }

    fn take(&mut self, now: Instant, frame: HopFrame, counters: &mut Counters) -> Option<Incoming> {
        match frame {
            HopFrame::Ack(ack) => self.acknowledged(now, &ack),
            HopFrame::Ping(number) => self.inbound.accept_ping(now, number),
            HopFrame::Update(update) => {
                let age = update.age + self.flight.distance() + self.flight.bloat.back;
                return Some(Incoming::Update(LinkUpdate { age, ..update }));
            }
            HopFrame::Packet(Some(numbering), packet)
                if !self.inbound.accept(now, numbering, leisure::ack_hold(now, &packet)) =>
            {
                counters.duplicates += 1
            }
            HopFrame::Packet(_, packet) => {
                if is_traffic(&packet) {
                    self.usage.receive(now);
                }
                return Some(Incoming::Packet(packet));
            }
        }
        None
    }

    fn acknowledged(&mut self, now: Instant, ack: &Ack) {
        let was_suspect = self.is_suspect();
        let capacity = self.belief.weigh(now, self.flight.capacity, ack.capacity, self.usage.load(now));
        if let Some(round_trip) = self.flight.acknowledge(now, &Ack { capacity, ..*ack }) {
            self.health.answered(now, round_trip);
            if self.flight.is_awaiting_ack() {
                self.health.expect(now, self.expectation(now));
            }
        }
        // The neighbour is there. A ping behind the unacknowledged packets shows whether they are lost.
        self.ping_wanted |= was_suspect
            && self.flight.is_awaiting_ack()
            && self.health.may_ping(now, self.radio.is_contended());
        self.requeue_lost(now);
    }

    fn requeue_lost(&mut self, now: Instant) {
        while let Some(job) = self.flight.poll_lost(now) {
            if job.tries_used < job.packet.tries {
                self.queue.push(now, job, self.flight.capacity);
            } else {
                self.queue.discard(job.packet, Cause::TriesSpent);
            }
        }
    }

    /// Whether the radio is busy with this link's packets, which are not getting through.
    pub fn is_hogging(&self, now: Instant) -> bool {
        self.suspect_since().is_some_and(|since| now.since(since) < HOGGING)
            && self.flight.size() > FULL_DATAGRAM
    }

    /// The neighbour's hello has arrived; `probing` if it asks for an acknowledgement.
    pub fn greeted(&mut self, now: Instant, probing: bool) {
        if probing {
            self.inbound.acknowledge_by(now);
        }
        self.ping_wanted |= self.is_suspect() && self.health.may_ping(now, self.radio.is_contended());
    }

    /// Does whatever is due, and says whether the neighbour should be probed.
    pub fn advance(&mut self, now: Instant) -> bool {
        self.requeue_lost(now);
        if self.health.next_step().is_none_or(|at| now < at) {
            return false;
        }
        let remedy = self.health.advance(now, self.expectation(now));
        self.backlogged = false;
        self.ping_wanted |= remedy == Some(Remedy::Ping) || !self.tunnel.is_talking();
        if remedy == Some(Remedy::Probe) {
            self.flight.note_outage();
        }
        remedy == Some(Remedy::Probe)
    }

    /// Clears out what has expired, and measures the link if nothing else has lately.
    pub fn tidy(&mut self, now: Instant, stagger: f64) {
        self.queue.expire(now);
        self.riders.expire(now);
        if self.tunnel.is_talking() && !self.is_suspect() && self.queue.is_empty() {
            for filler in self.usage.survey(now, self.flight.capacity, stagger) {
                // A small datagram first gives the other end a baseline to time the rest against.
                self.ping_wanted = true;
                self.queue.push(now, filler.into(), self.flight.capacity);
            }
        }
    }

    fn expectation(&self, now: Instant) -> Expectation {
        let capacity = if self.is_measured() { self.flight.capacity } else { Bitrate::mbps(1) };
        let batching = if self.flight.has_requested_ack() {
            FULL_DATAGRAM * flight::BATCH / capacity
        } else {
            inbound::ack_delay(capacity) + FULL_DATAGRAM / capacity
        };
        Expectation {
            answer: self.flight.round_trip() + 2 * batching + TURNAROUND + self.leisure.ack_hold,
            bearable: self.leisure.bearable_silence(now),
            loss: self.flight.loss,
            busy: self.usage.is_recent(now),
        }
    }

    pub fn poll_discarded(&mut self) -> Option<(Packet, Cause)> {
        self.queue.poll_discarded()
    }

    pub fn next_wakeup(&self) -> Option<Wakeup> {
        let sendable = |at: Option<Instant>| at.filter(|_| self.tunnel.is_open());
        Wakeup::earliest([
            self.tunnel.next_timeout().map(|at| Due::Handshake.at(at)),
            sendable(self.inbound.ack_due()).map(|at| Due::Acknowledgement.at(at)),
            sendable(self.riders.due()).filter(|_| !self.is_suspect()).map(|at| Due::Acknowledgement.at(at)),
            self.flight.next_loss().map(|at| Due::Repair.at(at)),
            self.health.next_step().map(|at| Due::Repair.at(at)),
        ])
    }
}
