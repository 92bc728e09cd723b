//! The sender's side of ARQ: which packets are unacknowledged, and which of them are lost.
//!
//! A packet is lost once a later one has been acknowledged and a reordering window has passed, as in RACK (RFC 8985).

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::ewma::Ewma;
use hopcast_common::link::DATAGRAM_OVERHEAD;
use hopcast_common::wire::{Ack, Numbering, widen};
use hopcast_common::{Bitrate, Instant, Size, millis, secs};

use super::black_hole::BlackHoleDetector;
use super::queue::QueuedPacket;
use super::rtt::RttSample;
use crate::link::arq::{ACK_RANGE, FIRST_NUMBER, MAX_IN_FLIGHT};
use crate::traffic::TrafficClass;

const MAX_REORDER_WINDOW: Duration = millis(250);
const REORDER_HALF_LIFE: Duration = secs(20);
const LOSS_HISTORY: usize = 32;

/// The weight of one packet in the loss average.
const LOSS_GAIN: f64 = 1.0 / 128.0;

pub(super) struct InFlight {
    next: u64,
    newest_acked: u64,
    sent: VecDeque<SentPacket>,
    size: Size,
    /// What has been sent since an acknowledgement was last asked for.
    unrequested: Size,
    /// How long an overtaken packet gets to arrive, and when that last changed. It starts at zero, and grows
    /// when a packet that was declared lost arrives after all.
    reorder_window: (Duration, Instant),
    declared_lost: VecDeque<(u64, Instant)>,
    /// Losses before this number were in an outage, and stay out of `loss`.
    outage_before: u64,
    loss: Ewma<f64>,
    black_hole: BlackHoleDetector,
}

struct SentPacket {
    number: u64,
    at: Instant,
    queue_time: Duration,
    size: Size,
    requests_ack: bool,
    overtaken_at: Option<Instant>,
    /// `None` for a ping, and for a packet that has since been rerouted. Either still occupies the driver.
    packet: Option<QueuedPacket>,
}

impl InFlight {
    pub fn new(now: Instant) -> Self {
        Self {
            next: FIRST_NUMBER,
            newest_acked: FIRST_NUMBER - 1,
            sent: VecDeque::new(),
            size: Size::ZERO,
            unrequested: Size::ZERO,
            reorder_window: (Duration::ZERO, now),
            declared_lost: VecDeque::new(),
            outage_before: 0,
            loss: Ewma::new(0.0),
            black_hole: BlackHoleDetector::default(),
        }
    }

    /// The share of packets that are lost in spite of the radio's own retries.
    pub fn loss(&self) -> f64 {
        self.loss.get()
    }

    pub fn is_black_hole(&self) -> bool {
        self.black_hole.is_black_hole()
    }

    pub fn is_full(&self) -> bool {
        self.sent.len() >= MAX_IN_FLIGHT
    }

    /// Whether the newest packet is still unacknowledged.
    pub fn is_awaiting_ack(&self) -> bool {
        self.newest_acked + 1 < self.next
    }

    /// Whether the packet with this number has been neither acknowledged, nor given up or rerouted.
    pub fn holds(&self, number: u16) -> bool {
        self.sent.iter().any(|sent| sent.number as u16 == number && sent.packet.is_some())
    }

    /// Whether the newest packet asked to be acknowledged at once.
    pub fn has_requested_ack(&self) -> bool {
        self.unrequested == Size::ZERO
    }

    /// All that is unacknowledged.
    pub fn size(&self) -> Size {
        self.size
    }

    /// When all of it should have left a bottleneck of this capacity, given when the newest acknowledged
    /// packet `left`.
    pub fn drained_at(&self, left: Instant, capacity: Bitrate) -> Instant {
        let behind = self.sent.iter().filter(|sent| sent.overtaken_at.is_none());
        behind.fold(left, |drained, sent| drained.max(sent.at) + sent.size / capacity)
    }

    /// Numbers a packet. It asks for an acknowledgement if it ends a burst, or `ack_every` has gone without.
    pub fn send(
        &mut self,
        now: Instant,
        mut queued: QueuedPacket,
        continues: bool,
        ends_burst: bool,
        ack_every: Size,
    ) -> Numbering {
        let (number, size) = (self.next, queued.packet.size());
        let first_try = *queued.first_number.get_or_insert(number);
        queued.transmissions += 1;
        self.unrequested += size;
        let ack_now = ends_burst || self.unrequested >= ack_every;
        self.track(now, size, ack_now, Some(queued));
        Numbering { number: number as u16, first_try: first_try as u16, ack_now, continues }
    }

    /// Numbers a ping. Past the limit, it repeats the newest number instead.
    pub fn ping(&mut self, now: Instant) -> u16 {
        if self.sent.len() < 2 * MAX_IN_FLIGHT {
            self.track(now, DATAGRAM_OVERHEAD, true, None);
        }
        (self.next - 1) as u16
    }

    fn track(&mut self, now: Instant, size: Size, requests_ack: bool, queued: Option<QueuedPacket>) {
        let queue_time = queued.as_ref().map_or(Duration::ZERO, |queued| now.since(queued.queued_at));
        self.sent.push_back(SentPacket {
            number: self.next,
            at: now,
            queue_time,
            size,
            requests_ack,
            overtaken_at: None,
            packet: queued,
        });
        self.size += size;
        self.next += 1;
        if requests_ack {
            self.unrequested = Size::ZERO;
        }
    }

    /// Whether `ack` is of numbers that have been sent, and no older than the last.
    pub fn is_current(&self, ack: &Ack) -> bool {
        (self.newest_acked..self.next).contains(&widen(ack.newest, self.newest_acked))
    }

    /// Takes an acknowledgement that was queued for `wait_back` on its way. Returns an RTT sample if its
    /// newest number is new.
    pub fn on_ack(
        &mut self,
        now: Instant,
        ack: &Ack,
        wait_back: Duration,
        carries_streams: bool,
    ) -> Option<RttSample> {
        let newest = widen(ack.newest, self.newest_acked);
        if newest >= self.next {
            return None;
        }
        let arrived = |number: u64| {
            newest.checked_sub(number).is_some_and(|back| back < ACK_RANGE && ack.missing >> back & 1 == 0)
        };
        self.adapt_reorder_window(now, arrived);
        self.newest_acked = self.newest_acked.max(newest);

        let covered = self.sent.iter().take_while(|sent| sent.number <= newest).count();
        let (mut overtaken, mut requested_at, mut sample) = (Vec::new(), None, None);
        let (mut has_service, mut has_stream, mut queue_time) = (false, false, Duration::ZERO);
        let mut trailing = Size::ZERO;
        for mut sent in self.sent.drain(..covered) {
            if sent.overtaken_at.is_none() {
                self.size -= sent.size;
                requested_at =
                    requested_at.or((sent.requests_ack && arrived(sent.number)).then_some(sent.at));
            }
            if !arrived(sent.number) {
                sent.overtaken_at.get_or_insert(now);
                overtaken.push(sent);
                continue;
            }
            self.loss.update(0.0, LOSS_GAIN);
            self.black_hole.on_delivered(sent.size);
            let packet = sent.packet.as_ref().map(|queued| &queued.packet);
            let is_service = packet.is_some_and(|packet| TrafficClass::of(packet).is_service());
            has_service |= is_service;
            has_stream |= packet.is_some_and(|packet| packet.kind.is_some());
            // Bulk waits behind the streams, so its wait is not theirs.
            (queue_time, trailing) = match is_service && has_stream {
                true => (queue_time, trailing + sent.size),
                false => (sent.queue_time, Size::ZERO),
            };
            // Packets that cross between a stream's frames would hide how long the frames take.
            let is_between_frames = carries_streams && has_service && !has_stream;
            sample = (sent.number == newest).then(|| RttSample {
                rtt: now.since(sent.at).saturating_sub(ack.held),
                wait_back,
                standing_out: ack.bloat,
                queue_time: (!is_between_frames).then_some(queue_time),
                trailing,
                response_time: now.since(requested_at.unwrap_or(sent.at)),
            });
        }
        overtaken.into_iter().rev().for_each(|sent| self.sent.push_front(sent));
        sample
    }

    fn adapt_reorder_window(&mut self, now: Instant, arrived: impl Fn(u64) -> bool) {
        let (window, since) = &mut self.reorder_window;
        if now.since(*since) > REORDER_HALF_LIFE {
            (*window, *since) = (*window / 2, now);
        }
        self.declared_lost.retain(|&(number, overtaken_at)| {
            if arrived(number) {
                (*window, *since) =
                    (now.since(overtaken_at).mul_f64(1.25).clamp(*window, MAX_REORDER_WINDOW), now);
            }
            !arrived(number)
        });
    }

    /// What is unacknowledged now was caught in an outage, which says nothing of the link's usual loss.
    /// The newest still counts, or a link that loses packets only by chance could never show it.
    pub fn on_outage(&mut self) {
        self.outage_before = self.next - 1;
    }

    /// When the oldest overtaken packet is to be declared lost.
    pub fn next_loss(&self) -> Option<Instant> {
        Some(self.sent.front()?.overtaken_at? + self.reorder_window.0)
    }

    /// The next packet known to be lost.
    pub fn poll_lost(&mut self, now: Instant) -> Option<QueuedPacket> {
        while self.next_loss()? <= now {
            let sent = self.sent.pop_front()?;
            if sent.number >= self.outage_before {
                self.loss.update(1.0, LOSS_GAIN);
            }
            self.black_hole.on_lost(sent.size);
            if self.declared_lost.len() == LOSS_HISTORY {
                self.declared_lost.pop_front();
            }
            self.declared_lost.push_back((sent.number, sent.overtaken_at?));
            if sent.packet.is_some() {
                return sent.packet;
            }
        }
        None
    }

    /// Removes the unacknowledged packets that `wanted` picks, so that they can be rerouted.
    pub fn extract(
        &mut self,
        mut wanted: impl FnMut(&QueuedPacket) -> bool,
    ) -> impl Iterator<Item = QueuedPacket> {
        self.sent.iter_mut().filter_map(move |sent| sent.packet.take_if(|queued| wanted(queued)))
    }
}
