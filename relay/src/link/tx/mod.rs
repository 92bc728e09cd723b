//! The sending half of a link: a deadline queue, a send window, retransmission and failure detection.

mod black_hole;
mod capacity_probe;
mod duplication;
mod in_flight;
mod liveness;
mod load;
mod path;
mod queue;
mod rtt;
mod urgency;

use std::time::Duration;

use hopcast_common::link::{FULL_DATAGRAM, LinkState};
use hopcast_common::radio::{Purpose, RadioSettings};
use hopcast_common::video::FrameKind;
use hopcast_common::wire::{Ack, DemandTag, HopFrame, Packet, Port};
use hopcast_common::{Bitrate, Instant, Size, StreamId, millis, secs};
use hopcast_routing::share;

use self::capacity_probe::CapacityProbe;
use self::duplication::Duplicator;
use self::in_flight::InFlight;
use self::liveness::Liveness;
use self::load::OfferedLoad;
use self::path::PathEstimate;
pub use self::queue::MAX_QUEUED;
use self::queue::Queue;
pub(super) use self::queue::{QueuedPacket, for_next_hop};
use self::urgency::Urgency;
use super::arq::MIN_MEASURABLE;
use super::params::LinkParams;
use crate::accounting::Accounting;
use crate::counters::Cause;
use crate::traffic::{TrafficClass, is_traffic};

/// An acknowledgement covers 128 numbers; requesting one well within that survives the loss of a few.
const MAX_UNREQUESTED: Size = Size::bytes(32 * 1024);

/// A stall counts as a backlog of its own length, up to this. Once it ends, only the real queue is left.
const MAX_STALL_BACKLOG: Duration = millis(60);

/// The loss from which a burst's unacknowledged tail is probed with a ping.
const TAIL_PROBE_MIN_LOSS: f64 = 0.003;

/// A link that only receives measures its RTT this often.
const RTT_LIFETIME: Duration = secs(2);

/// A packet or a ping that is ready to be sent.
pub(super) struct NumberedFrame {
    pub frame: HopFrame,
    pub purpose: Purpose,
    pub radio: RadioSettings,
}

pub(crate) struct TxHalf {
    params: LinkParams,
    is_routed: bool,
    load: OfferedLoad,
    queue: Queue,
    in_flight: InFlight,
    duplicator: Duplicator,
    path: PathEstimate,
    capacity_probe: CapacityProbe,
    liveness: Liveness,
    urgency: Urgency,
    wants_ping: bool,
    /// A burst has ended, and the request for its acknowledgement waits for the queue to empty.
    owes_ack_request: bool,
    /// More was queued when the last packet was sent, and the window had room for it.
    continues: bool,
    is_best_effort: bool,
}

impl TxHalf {
    pub(super) fn new(now: Instant, params: LinkParams, is_routed: bool) -> Self {
        Self {
            params,
            is_routed,
            load: OfferedLoad::default(),
            queue: Queue::default(),
            in_flight: InFlight::new(now),
            duplicator: Duplicator::default(),
            path: PathEstimate::new(now, params, is_routed),
            capacity_probe: CapacityProbe::default(),
            liveness: Liveness::default(),
            urgency: Urgency::default(),
            wants_ping: true,
            owes_ack_request: false,
            continues: false,
            is_best_effort: false,
        }
    }

    /// As the far end measures it; zero until it has.
    pub fn capacity(&self) -> Bitrate {
        self.path.capacity()
    }

    pub fn is_measured(&self) -> bool {
        self.path.is_measured()
    }

    pub fn is_suspect(&self) -> bool {
        self.suspect_since().is_some()
    }

    pub fn suspect_since(&self) -> Option<Instant> {
        self.liveness.suspect_since()
    }

    /// Whether its small datagrams get through while its large ones never do.
    pub fn is_black_hole(&self) -> bool {
        self.in_flight.is_black_hole()
    }

    /// The number of packets in the queue.
    pub fn queue_len(&self) -> usize {
        self.queue.len()
    }

    /// Roughly how long a packet queued now would take to arrive.
    pub fn delivery_time(&self, now: Instant) -> Duration {
        self.path.delivery_time(now, self.queue.size())
    }

    /// The time that streams' packets have left when they are sent, if any are.
    pub fn time_left(&self, now: Instant) -> Option<Duration> {
        self.liveness.time_left(now)
    }

    /// The standing delay on the way out, if an acknowledgement has reported it at this very moment.
    pub fn fresh_standing_delay(&self, now: Instant) -> Option<Duration> {
        (self.path.rtt().sampled_at() == now).then(|| self.path.rtt().standing_out())
    }

    /// The streams that are crossing it, and the demand of each.
    pub fn demands(&self, now: Instant) -> impl Iterator<Item = (StreamId, DemandTag)> {
        self.load.demands(now)
    }

    /// Whether services' bulk traffic is crossing it.
    pub fn carries_bulk(&self, now: Instant) -> bool {
        self.load.carries_bulk(now)
    }

    /// The one-way delay with every queue empty; zero until it is measured.
    pub(super) fn propagation_delay(&self) -> Duration {
        self.path.rtt().propagation().unwrap_or_default()
    }

    /// Whether the last RTT sample is old, and no other is on its way.
    pub(super) fn is_rtt_stale(&self, now: Instant) -> bool {
        now.since(self.path.rtt().sampled_at()) > RTT_LIFETIME && !self.in_flight.is_awaiting_ack()
    }

    /// Whether the last packet had no priority. Pings then take its class, to stay behind it in the driver.
    pub(super) fn is_best_effort(&self) -> bool {
        self.is_best_effort
    }

    /// The part of the link's state that this half measures, given the share of hellos that the far end misses.
    pub(super) fn state(&self, now: Instant, hello_loss: f64) -> LinkState {
        let demands: Vec<_> = self.demands(now).map(|(_, demand)| demand).collect();
        LinkState {
            capacity: self.capacity(),
            delay: self.path.delay(),
            // Hellos are few. The loss after the radio's retries is a lower bound on that of one attempt.
            loss_out: hello_loss.max(self.in_flight.loss()).max(self.liveness.outage(now)),
            residual_loss: self.in_flight.loss(),
            backlog: self.backlog(now),
            load: self.load.rate(now),
            streams: demands.len() as u8,
            weights: share::weights(self.capacity(), &demands),
            suspect: self.is_suspect(),
            ..LinkState::default()
        }
    }

    /// What the end of the last burst found ahead of it, or what is waiting now if that is more.
    fn backlog(&self, now: Instant) -> Size {
        let rtt = self.path.rtt();
        let overdue = |since| {
            (self.capacity() * now.since(since + rtt.unloaded()).min(MAX_STALL_BACKLOG))
                .max(self.in_flight.size())
        };
        let stalled = self
            .liveness
            .stalled_since()
            .filter(|_| self.time_left(now).is_some())
            .map_or(Size::ZERO, overdue);
        // The sojourn time of a packet that waited through a silence measures that silence, and not the queue.
        let since_recovery =
            self.liveness.recovered_at().map_or(Duration::MAX, |at| now.since(at) + MAX_STALL_BACKLOG);
        let sojourn = rtt.sojourn(now).min(since_recovery).saturating_sub(self.path.jitter_margin());
        // After a sharp fall in capacity, far more than the window is in flight: a queue that no packet has timed yet.
        let excess = self.in_flight.size() - self.window(now) * 2.0;
        (self.queue.size() + stalled.max(excess)).max(self.capacity() * sojourn)
    }

    pub(super) fn queue_mut(&mut self) -> &mut Queue {
        &mut self.queue
    }

    pub(super) fn count_load(&mut self, now: Instant, packet: &Packet) {
        self.load.on_offered(now, packet);
    }

    pub(super) fn push(&mut self, now: Instant, queued: QueuedPacket) {
        let Packet { kind, ends_burst, .. } = queued.packet;
        self.queue.push(now, queued, self.capacity());
        if self.is_measured() && kind.is_some_and(|kind| ends_burst || kind == FrameKind::B) {
            // Standing delay counts as a wait here, or a queue that we keep full would pass for a long path.
            let arrival = now + self.propagation_delay();
            let in_flight = self.capacity() * (now + self.path.delivery_time(now, Size::ZERO)).since(arrival);
            self.queue.shed_disposable_frames(arrival, in_flight, self.capacity());
        }
    }

    /// Removes the packets that `wanted` picks, whether queued or in flight.
    pub(super) fn extract(&mut self, mut wanted: impl FnMut(&Packet) -> bool) -> Vec<Packet> {
        let mut extracted: Vec<_> = self.in_flight.extract(|queued| wanted(&queued.packet)).collect();
        extracted.extend(self.queue.extract(|queued| wanted(&queued.packet)));
        extracted.into_iter().map(|queued| queued.packet).collect()
    }

    /// Starts the numbering again, and keeps the packets and the measurements.
    pub(super) fn restart(&mut self, now: Instant) {
        let packets = self.extract(|_| true);
        (self.in_flight, self.liveness) = (InFlight::new(now), Liveness::default());
        (self.wants_ping, self.continues) = (true, false);
        packets.into_iter().for_each(|packet| self.push(now, packet.into()));
    }

    pub(super) fn request_ping(&mut self) {
        self.wants_ping = true;
    }

    /// The neighbour has been heard by other means, so a stalled link is worth a ping.
    pub(super) fn ping_if_stalled(&mut self, now: Instant) {
        self.wants_ping |= self.liveness.may_ping(now);
    }

    /// The next ping, or the next packet if the window has room for it.
    pub(super) fn poll_frame(&mut self, now: Instant, counters: &mut Accounting) -> Option<NumberedFrame> {
        let frame = if std::mem::take(&mut self.wants_ping) {
            self.ping(now)
        } else {
            self.next_packet(now, counters)?
        };
        self.arm_probe_timeout(now);
        Some(frame)
    }

    /// The next copy of an urgent packet that is due. Against a stream a link is measured only by probes that
    /// collide with it, so `capacity_in` counts if it is greater.
    pub(super) fn poll_duplicate(&mut self, now: Instant, capacity_in: Bitrate) -> Option<Packet> {
        let capacity = self.capacity().max(capacity_in);
        self.duplicator.poll(now, capacity, &self.params, |number| self.in_flight.holds(number))
    }

    pub(super) fn next_duplicate(&self) -> Option<Instant> {
        self.duplicator.next_due()
    }

    fn ping(&mut self, now: Instant) -> NumberedFrame {
        let purpose = if self.load.carries_streams(now) { Purpose::Repair } else { Purpose::Control };
        self.continues = false;
        NumberedFrame {
            frame: HopFrame::Ping(self.in_flight.ping(now)),
            purpose,
            radio: RadioSettings::default(),
        }
    }

    fn next_packet(&mut self, now: Instant, counters: &mut Accounting) -> Option<NumberedFrame> {
        if !self.has_room(now) || self.is_suspect() {
            return None;
        }
        let packet = for_next_hop(self.queue.peek(now + self.path.rtt().one_way())?);
        let queued = self.queue.pop()?;
        if is_traffic(&packet) {
            self.liveness.on_traffic(now, &packet, &self.params);
            self.urgency.on_traffic(now, &packet);
            self.load.on_sent(now, &packet);
            self.is_best_effort = packet.port == Port::BestEffort;
        }
        // One acknowledgement serves all the bursts that leave together.
        self.owes_ack_request |= packet.ends_burst || queued.transmissions > 0;
        let ends_burst = self.queue.is_empty() && std::mem::take(&mut self.owes_ack_request);
        let ack_every =
            (self.window(now) * 0.5).max(self.batch(now)).min(MAX_UNREQUESTED) - FULL_DATAGRAM * 0.75;
        let radio = queued.radio;
        let numbering = self.in_flight.send(now, queued, self.continues, ends_burst, ack_every);
        self.continues = self.has_room(now);
        // The far end has pairs to time, or at least packets that fill the link enough to correct a low estimate.
        let is_measurable = is_traffic(&packet) && packet.size() >= MIN_MEASURABLE;
        if is_measurable && (self.continues || self.load.rate(now) > self.capacity() * 0.25) {
            self.capacity_probe.postpone(now);
        }
        self.path.on_sent(now, packet.size());
        if TrafficClass::of(&packet) == TrafficClass::Urgent && !self.is_routed {
            self.duplicator.on_sent(now, packet.clone(), numbering.number);
        }
        let purpose = counters.count_sent(&packet, numbering.first_try != numbering.number);
        Some(NumberedFrame { frame: HopFrame::Packet(Some(numbering), packet), purpose, radio })
    }

    fn window(&self, now: Instant) -> Size {
        self.path.window(self.load.strictest_class(now))
    }

    fn batch(&self, now: Instant) -> Size {
        self.path.batch(self.load.strictest_class(now))
    }

    /// Whether a packet is queued that the window admits. Telemetry may exceed the window by two batches,
    /// rather than wait for an acknowledgement.
    fn has_room(&self, now: Instant) -> bool {
        let Some(class) = self.queue.next_class() else { return false };
        let margin = if class == Port::Telemetry { self.batch(now) * 2.0 } else { Size::ZERO };
        self.in_flight.size() + FULL_DATAGRAM * 0.5 < self.window(now) + margin && !self.in_flight.is_full()
    }

    fn arm_probe_timeout(&mut self, now: Instant) {
        let timeout = self.path.probe_timeout(&self.in_flight, self.load.strictest_class(now));
        self.liveness.arm(now, timeout.max(self.timers(now).min_probe_timeout));
    }

    /// A routed path has no air for probes to waste.
    fn timers(&self, now: Instant) -> LinkParams {
        if self.is_routed { self.params } else { self.params.stretched(self.urgency.stretch(now)) }
    }

    /// Takes an acknowledgement that was queued for `wait` on its way here.
    pub(super) fn on_ack(&mut self, now: Instant, ack: &Ack, wait: Duration) {
        let may_ping = self.liveness.may_ping(now);
        if ack.capacity > Bitrate::ZERO && self.in_flight.is_current(ack) {
            self.path.set_capacity(ack.capacity);
        }
        if let Some(sample) = self.in_flight.on_ack(now, ack, wait, self.load.carries_streams(now)) {
            self.path.on_ack(now, &sample, ack.held, &self.in_flight);
            self.liveness.on_ack(now, &self.timers(now));
            for padding in self.capacity_probe.take_train(now, self.capacity()) {
                self.push(now, padding.into());
            }
            if self.in_flight.is_awaiting_ack() {
                self.arm_probe_timeout(now);
            }
        }
        // The neighbour is there. A ping behind the unacknowledged packets shows whether they are lost.
        self.wants_ping |= may_ping && self.in_flight.is_awaiting_ack();
        self.requeue_lost(now);
    }

    fn requeue_lost(&mut self, now: Instant) {
        while let Some(lost) = self.in_flight.poll_lost(now) {
            if lost.transmissions < lost.packet.tries {
                self.push(now, lost);
            } else {
                self.queue.discard(lost.packet, Cause::TriesSpent);
            }
        }
    }

    /// Runs the loss and probe timers. Returns whether the neighbour is to be probed with a hello.
    pub(super) fn advance(&mut self, now: Instant, is_established: bool) -> bool {
        self.requeue_lost(now);
        if self.liveness.next_probe().is_none_or(|at| at > now) {
            return false;
        }
        let Some(earlier_probes) = self.liveness.poll_probe(now, &self.timers(now)) else { return false };
        if earlier_probes > 0 && (self.is_suspect() || !self.is_routed) {
            self.in_flight.on_outage();
        }
        // A ping shows what was lost, but holds a radio through all its retries if the neighbour is gone. So on
        // a radio it is the first probe only where packets do get lost, and a later one only in case multicast
        // is held back.
        let loses_packets = self.in_flight.loss() >= TAIL_PROBE_MIN_LOSS || self.time_left(now).is_none();
        let pings = self.is_routed || !is_established || (earlier_probes == 0 && loses_packets);
        self.wants_ping |= pings || self.liveness.poll_fallback_ping(now);
        !pings
    }

    pub(super) fn next_timeout(&self) -> Option<Instant> {
        self.in_flight.next_loss().into_iter().chain(self.liveness.next_probe()).min()
    }

    /// Starts a capacity probe if traffic has not measured the link lately. `stagger` stretches the interval.
    pub(super) fn probe_capacity(&mut self, now: Instant, stagger: f64) {
        if !self.is_suspect() && self.queue.is_empty() {
            let is_limiting = self.load.wants_more(now, self.capacity());
            self.wants_ping |= self.capacity_probe.start(now, self.capacity(), is_limiting, stagger);
        }
    }

    /// Makes the next capacity probe due as soon as the link is used again.
    pub(super) fn reset_capacity_probe(&mut self) {
        self.capacity_probe.restart();
    }
}
