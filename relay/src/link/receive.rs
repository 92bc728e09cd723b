//! Takes a link's datagrams apart, and measures the link by them.

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::link::DATAGRAM_OVERHEAD;
use hopcast_common::wire::{Ack, HopDatagram, HopFrame, LinkUpdate, Packet, Port};
use hopcast_common::{Bitrate, Instant, Size, millis, secs};
use smallvec::SmallVec;

use super::Link;
use super::capacity::Arrival;
use super::inbound::ack_delay;
use crate::Counters;
use crate::counters::is_traffic;

/// A link that only receives measures its round trip this often, and whenever the path gets this much quicker.
const RTT_LIFETIME: Duration = secs(2);
const PATH_CHANGE: Duration = millis(10);

/// A stream that stops on a routed path may be going to a port that a NAT has since changed. After this
/// long, an acknowledgement shows its sender the new one.
const KEEPALIVE_AFTER: Duration = millis(100);

/// What a link hands up to its node.
pub(crate) enum Incoming {
    Packet(Packet),
    Update(LinkUpdate),
}

impl Link {
    /// Whether a datagram from another address is the neighbour's. If so, [`Link::receive`] is to be given it.
    pub fn recognises(&mut self, now: Instant, datagram: &Bytes) -> bool {
        self.tunnel.authenticates(now, datagram)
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
            let (size, mut wait) = (Size::bytes(bytes.len()) + DATAGRAM_OVERHEAD, Duration::ZERO);
            let sent_at = |stamp| {
                wait = self.delay_in.arrive(now, stamp);
                now - wait - self.rtt.propagation().unwrap_or_default()
            };
            match HopDatagram::decode(bytes, sent_at) {
                Ok(HopDatagram { frames }) => {
                    self.measure(now, frames.first(), size, wait);
                    out.extend(frames.into_iter().filter_map(|frame| self.take(now, frame, wait, counters)));
                }
                Err(_) => counters.rejected += 1,
            }
        }
        genuine
    }

    fn measure(&mut self, now: Instant, first: Option<&HopFrame>, size: Size, wait: Duration) {
        self.delay_in.note_wait(
            now,
            wait.saturating_sub(size / self.capacity_in()),
            self.params.standing_window,
        );
        let (number, continues, is_probe) = match first {
            Some(HopFrame::Packet(Some(numbering), packet)) => {
                (numbering.number, numbering.continues, packet.port == Port::Padding)
            }
            Some(&HopFrame::Ping(number)) => (number, false, false),
            _ => return,
        };
        let (standing, by_radio) = (self.delay_in.standing(), !self.is_routed);
        let arrival = Arrival { number, at: now, size, wait, standing, continues, by_radio, is_probe };
        if self.capacity_in.arrive(arrival, self.params.capacity_memory) {
            self.inbound.acknowledge_by(now);
        }
    }

    fn take(
        &mut self,
        now: Instant,
        frame: HopFrame,
        wait: Duration,
        counters: &mut Counters,
    ) -> Option<Incoming> {
        match frame {
            HopFrame::Ack(ack) => self.acknowledged(now, &ack, wait),
            HopFrame::Ping(number) => self.inbound.accept_ping(now, number),
            HopFrame::Update(update) => {
                let age = update.age + wait + self.rtt.propagation().unwrap_or_default();
                return Some(Incoming::Update(LinkUpdate { age, ..update }));
            }
            HopFrame::Packet(Some(numbering), _)
                if !self.inbound.accept(now, numbering, ack_delay(self.capacity_in())) =>
            {
                counters.duplicates += 1
            }
            HopFrame::Packet(_, packet) => {
                if is_traffic(&packet) {
                    self.usage.receive(now);
                    self.keepalive_at = self.is_routed.then_some(now + KEEPALIVE_AFTER);
                    // A packet's deadline is read against this end's own measure of the path.
                    let is_stale =
                        now.since(self.rtt.sampled_at()) > RTT_LIFETIME && !self.flight.is_awaiting_ack();
                    self.ping_with_ack |= is_stale || self.delay_in.take_fall(PATH_CHANGE);
                }
                return Some(Incoming::Packet(packet));
            }
        }
        None
    }

    fn acknowledged(&mut self, now: Instant, ack: &Ack, wait: Duration) {
        let was_stalled = self.liveness.may_ping(now);
        if ack.capacity > Bitrate::ZERO && self.flight.is_current(ack) {
            self.capacity = ack.capacity;
        }
        if let Some(sample) = self.flight.acknowledge(now, ack, wait) {
            self.rtt.add(now, &sample);
            self.clear_at = self.flight.clear_at(now - wait - ack.held - self.rtt.base(), self.capacity);
            self.liveness.answered(now, &self.params);
            for padding in self.capacity_probe.take_train(now, self.capacity) {
                self.queue.push(now, padding.into(), self.capacity);
            }
            if self.flight.is_awaiting_ack() {
                self.liveness.expect(now, self.probe_timeout());
            }
        }
        // The neighbour is there. A ping behind the unacknowledged packets shows whether they are lost.
        self.ping_wanted |= was_stalled && self.flight.is_awaiting_ack();
        self.requeue_lost(now);
    }
}
