//! Fills a link's next datagram: a packet or a ping if one may go, and whatever can ride with it.

use hopcast_common::Instant;
use hopcast_common::radio::{AccessClass, Audience, Purpose, RadioSettings, Transmit};
use hopcast_common::wire::{HopDatagram, HopFrame, Packet, Port, Worth};
use smallvec::SmallVec;

use super::Link;
use super::flight::{BATCH, SHORT_BATCH};
use crate::Counters;
use crate::counters::is_traffic;

/// Left free for QUIC's own acknowledgement, which would otherwise need a datagram to itself.
const QUIC_ACK_BYTES: usize = 24;

/// The packet with this hop taken off its routes.
pub(super) fn as_next_node_sees(packet: &Packet) -> Packet {
    Packet {
        routes: packet.routes.iter().map(|route| route.onward()).collect(),
        payload: packet.payload.clone(),
        ..*packet
    }
}

impl Link {
    pub fn poll_transmit(&mut self, now: Instant, counters: &mut Counters) -> Option<Transmit> {
        let mut asked = RadioSettings::default();
        let (data, purpose) = match self.tunnel.poll_transmit(now) {
            Some(data) => (data, Purpose::Control),
            None => {
                let (datagram, purpose) = self.compose(now, counters, &mut asked)?;
                self.tunnel.send(datagram.encode(now));
                (self.tunnel.poll_transmit(now)?, purpose)
            }
        };
        // An acknowledgement is small and the other end's window waits on it.
        let access = if purpose == Purpose::Acknowledgement {
            self.access.max(AccessClass::Video)
        } else {
            self.access
        };
        let radio = RadioSettings { access, ..asked };
        Some(Transmit { to: Audience::One(self.path), data, radio, purpose })
    }

    /// Sets `asked` to what the packet in it, if any, asks of the radio.
    fn compose(
        &mut self,
        now: Instant,
        counters: &mut Counters,
        asked: &mut RadioSettings,
    ) -> Option<(HopDatagram, Purpose)> {
        if !self.tunnel.is_open() {
            return None;
        }
        let is_due = |due: Option<Instant>| due.is_some_and(|at| at <= now);
        // What is urgent does not wait for room beside a packet, nor behind one in the driver.
        let is_urgent = is_due(self.riders.due()) && !self.is_suspect();
        let numbered = if is_urgent { None } else { self.next_numbered(now, counters, asked) };
        if numbered.is_none() && !is_urgent && !is_due(self.inbound.ack_due()) {
            return None;
        }
        if is_urgent && !is_due(self.inbound.ack_due()) {
            self.riders.went_alone(now, self.flight.capacity);
        }
        let alone = if self.usage.is_receiving(now) { Purpose::Acknowledgement } else { Purpose::Control };
        let purpose = numbered.as_ref().map_or(alone, |&(_, purpose)| purpose);
        let mut frames: SmallVec<_> = numbered.into_iter().map(|(frame, _)| frame).collect();

        let used = |frames: &[HopFrame]| {
            HopDatagram::HEADER_BYTES + frames.iter().map(HopFrame::wire_bytes).sum::<usize>()
        };
        if used(&frames) + HopFrame::ACK_BYTES <= HopDatagram::MAX_BYTES {
            frames.extend(self.inbound.take_ack(now, &self.pace).map(HopFrame::Ack));
        }
        loop {
            let reserved = if frames.is_empty() { 0 } else { QUIC_ACK_BYTES };
            match self.riders.take(now, HopDatagram::MAX_BYTES.saturating_sub(used(&frames) + reserved)) {
                Some(rider) => frames.push(rider),
                None => return (!frames.is_empty()).then_some((HopDatagram { frames }, purpose)),
            }
        }
    }

    fn next_numbered(
        &mut self,
        now: Instant,
        counters: &mut Counters,
        asked: &mut RadioSettings,
    ) -> Option<(HopFrame, Purpose)> {
        let numbered = if std::mem::take(&mut self.ping_wanted) {
            let purpose = if self.usage.streams(now) > 0 { Purpose::Repair } else { Purpose::Control };
            self.backlogged = false;
            (HopFrame::Ping(self.flight.ping(now)), purpose)
        } else {
            self.next_packet(now, counters, asked)?
        };
        self.health.expect(now, self.expectation(now));
        Some(numbered)
    }

    fn next_packet(
        &mut self,
        now: Instant,
        counters: &mut Counters,
        asked: &mut RadioSettings,
    ) -> Option<(HopFrame, Purpose)> {
        if !self.flight.has_room(self.queue.next_class()?) || self.is_suspect() {
            return None;
        }
        let packet = as_next_node_sees(self.queue.peek(now + self.delay())?);
        let mut job = self.queue.pop()?;
        self.leisure.carry(now, &packet, self.radio.is_contended());
        self.flight.batch = if self.leisure.carries_telemetry(now) { SHORT_BATCH } else { BATCH };
        job.packet.ends_burst &= self.leisure.ack_hold.is_zero();
        *asked = job.radio;
        let numbering = self.flight.send(now, job, self.backlogged);
        self.backlogged = !self.queue.is_empty();
        self.drain.send(now, packet.size() / self.flight.capacity, self.backlogged);
        let purpose = if !is_traffic(&packet) {
            counters.discovery_messages += u64::from(packet.port == Port::Discovery);
            Purpose::Control
        } else if numbering.first_try == numbering.number {
            counters.forwarded += 1;
            Purpose::Data
        } else {
            counters.repaired += 1;
            Purpose::Repair
        };
        match packet.port {
            Port::Telemetry | Port::Audio => self.access = AccessClass::Video,
            Port::Video if packet.worth > Worth::default() => self.access = AccessClass::Video,
            Port::Video | Port::BestEffort => self.access = AccessClass::BestEffort,
            _ => {}
        }
        Some((HopFrame::Packet(Some(numbering), packet), purpose))
    }
}
