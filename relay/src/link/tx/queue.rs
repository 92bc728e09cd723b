//! One link's send queue: earliest deadline first, and the least important dropped first.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use hopcast_common::radio::RadioSettings;
use hopcast_common::video::FrameKind;
use hopcast_common::wire::{Packet, Port};
use hopcast_common::{Bitrate, Instant, Size};
use hopcast_routing::hop::Queueing;

use crate::counters::Cause;

/// The most packets that wait for one link: a frame of the largest size, twice over.
pub const MAX_QUEUED: usize = 8192;

/// A queue of up to this many packets sheds no more than it must.
const SHORT_QUEUE: usize = 256;

/// While disposable frames are queued, no packet is to wait for more than this share of its time left. The rest is
/// for the later hops and the decoder.
const MAX_WAIT_SHARE: f64 = 0.6;

/// The packet with this hop taken off its routes.
pub(crate) fn for_next_hop(packet: &Packet) -> Packet {
    Packet {
        routes: packet.routes.iter().map(|route| route.onward()).collect(),
        payload: packet.payload.clone(),
        ..*packet
    }
}

/// A packet, and its history on this link.
#[derive(Clone, Debug)]
pub(crate) struct QueuedPacket {
    pub packet: Packet,
    /// Its order in the queue, and how it is to be sent. Its policy may set these.
    pub(super) class: Port,
    pub(super) send_by: Instant,
    pub(super) radio: RadioSettings,
    pub(super) queued_at: Instant,
    pub(super) first_number: Option<u64>,
    pub(super) transmissions: u8,
}

impl From<Packet> for QueuedPacket {
    fn from(packet: Packet) -> Self {
        // Reports share the video class, so that neither can starve the other.
        let class = if packet.port == Port::Reports { Port::Video } else { packet.port };
        Self {
            class,
            send_by: packet.due,
            radio: RadioSettings::default(),
            packet,
            queued_at: Instant::LONG_AGO,
            first_number: None,
            transmissions: 0,
        }
    }
}

impl QueuedPacket {
    /// With the order and the radio settings that its policy chose.
    pub fn under(packet: Packet, queueing: Queueing, radio: RadioSettings) -> Self {
        Self { class: queueing.class, send_by: queueing.turn, radio, ..packet.into() }
    }
}

/// Class, then due time, then arrival.
type Key = (Port, Instant, u64);

#[derive(Default)]
pub(crate) struct Queue {
    packets: BTreeMap<Key, QueuedPacket>,
    arrivals: u64,
    size: Size,
    discarded: Vec<(Packet, Cause)>,
}

impl Queue {
    pub fn size(&self) -> Size {
        self.size
    }

    pub fn len(&self) -> usize {
        self.packets.len()
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Adds a packet. If at `capacity` some packet would then be late, the least important of those up to it go.
    pub fn push(&mut self, now: Instant, mut queued: QueuedPacket, capacity: Bitrate) {
        queued.queued_at = now;
        let packet = &queued.packet;
        if packet.supersedes {
            let is_earlier =
                |old: &Packet| old.kind.is_some() && (old.frame.wrapping_sub(packet.frame) as i16) < 0;
            // A stream's other viewers may be on another simulcast layer.
            let has_same_destinations = |old: &Packet| {
                old.routes.iter().all(|route| packet.routes.iter().any(|new| new.last() == route.last()))
            };
            self.discard_where(Cause::Superseded, |old| {
                old.stream == packet.stream && is_earlier(old) && has_same_destinations(old)
            });
        }
        let (key, deadline) = ((queued.class, queued.send_by, self.arrivals), packet.deadline());
        self.arrivals += 1;
        self.size += packet.size();
        self.packets.insert(key, queued);

        let earliest =
            self.packets.last_key_value().map_or(deadline, |(_, last)| last.packet.deadline().min(deadline));
        let all_fit = capacity == Bitrate::ZERO || self.size <= capacity * earliest.since(now);
        if all_fit && self.packets.len() <= MAX_QUEUED {
            return;
        }
        self.expire(now);
        while let Some(late) = self.first_late(now, capacity, key).filter(|_| self.packets.contains_key(&key))
        {
            self.discard_least_important(late);
        }
    }

    /// Drops whole frames that nothing depends on, newest first, while they would make themselves or others late.
    /// A packet sent now onto an empty link would arrive at `arrival`, and `in_flight` is still ahead of the queue.
    pub fn shed_disposable_frames(&mut self, arrival: Instant, in_flight: Size, capacity: Bitrate) {
        let is_disposable = |packet: &Packet| packet.kind == Some(FrameKind::B) && packet.grace.is_zero();
        loop {
            let (mut ahead, mut disposable) = (in_flight, None);
            let victim = self.packets.values().find_map(|QueuedPacket { packet, .. }| {
                ahead += packet.size();
                disposable = is_disposable(packet).then_some((packet.stream, packet.frame)).or(disposable);
                disposable.filter(|_| ahead > capacity * packet.due.since(arrival).mul_f64(MAX_WAIT_SHARE))
            });
            let Some(victim) = victim else { return };
            self.discard_where(Cause::Overload, |packet| {
                is_disposable(packet) && (packet.stream, packet.frame) == victim
            });
        }
    }

    /// The first packet from `from` on that would miss its deadline behind those ahead of it, or that has no room.
    fn first_late(&self, now: Instant, capacity: Bitrate, from: Key) -> Option<Key> {
        if self.packets.len() > MAX_QUEUED {
            return self.packets.keys().next_back().copied();
        }
        let mut sent = Size::ZERO;
        let is_late = |&(&key, QueuedPacket { packet, .. }): &(&Key, &QueuedPacket)| {
            let is_behind_others = sent > Size::ZERO;
            sent += packet.size();
            let is_droppable = packet.kind.is_some() || packet.port == Port::BestEffort;
            key >= from && is_droppable && is_behind_others && sent > capacity * packet.deadline().since(now)
        };
        self.packets.iter().find(is_late).map(|(&key, _)| key).filter(|_| capacity > Bitrate::ZERO)
    }

    /// A long queue sheds several at once. Searching it for each new packet would take all of a fast relay's
    /// time.
    fn discard_least_important(&mut self, up_to: Key) {
        // Of equals, the last in the queue.
        let importance =
            |(&key, queued): (&Key, &QueuedPacket)| (Reverse(key.0), queued.packet.worth, Reverse(key));
        let mut ranked: Vec<_> = self.packets.range(..=up_to).map(importance).collect();
        let count = 1 + ranked.len().saturating_sub(SHORT_QUEUE) / 16;
        ranked.select_nth_unstable(count - 1);
        ranked[..count].iter().for_each(|&(.., Reverse(key))| self.shed(Some(key)));
    }

    /// Returns whether `wanted` picked any.
    pub fn discard_last(&mut self, wanted: impl Fn(&Packet) -> bool) -> bool {
        let last = self.packets.iter().rfind(|(_, queued)| wanted(&queued.packet)).map(|(&key, _)| key);
        self.shed(last);
        last.is_some()
    }

    fn shed(&mut self, key: Option<Key>) {
        if let Some(queued) = key.and_then(|key| self.packets.remove(&key)) {
            self.size -= queued.packet.size();
            self.discard(queued.packet, Cause::Overload);
        }
    }

    pub fn next_class(&self) -> Option<Port> {
        self.packets.first_key_value().map(|(&(class, ..), _)| class)
    }

    /// The next packet that is still useful if it arrives at `arrival`.
    pub fn peek(&mut self, arrival: Instant) -> Option<&Packet> {
        while self.packets.first_key_value()?.1.packet.deadline() < arrival {
            let queued = self.pop()?;
            self.discard(queued.packet, Cause::Expired);
        }
        self.packets.first_key_value().map(|(_, queued)| &queued.packet)
    }

    pub fn pop(&mut self) -> Option<QueuedPacket> {
        let (_, queued) = self.packets.pop_first()?;
        self.size -= queued.packet.size();
        Some(queued)
    }

    pub fn expire(&mut self, now: Instant) {
        self.discard_where(Cause::Expired, |packet| packet.deadline() < now);
    }

    fn discard_where(&mut self, cause: Cause, predicate: impl Fn(&Packet) -> bool) {
        for queued in self.extract(|queued| predicate(&queued.packet)) {
            self.discard(queued.packet, cause);
        }
    }

    pub fn extract(&mut self, mut wanted: impl FnMut(&QueuedPacket) -> bool) -> Vec<QueuedPacket> {
        let packets: Vec<_> =
            self.packets.extract_if(.., |_, queued| wanted(queued)).map(|(_, queued)| queued).collect();
        self.size -= packets.iter().map(|queued| queued.packet.size()).sum();
        packets
    }

    pub fn discard(&mut self, packet: Packet, cause: Cause) {
        self.discarded.push((packet, cause));
    }

    pub fn poll_discarded(&mut self) -> Option<(Packet, Cause)> {
        self.discarded.pop()
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use hopcast_common::wire::Importance;
    use hopcast_common::{StreamId, millis};

    use super::*;

    fn queued(frame: u16, due_ms: u64, importance: u8) -> QueuedPacket {
        let packet = Packet::new(
            StreamId::default(),
            Port::Video,
            Instant::ZERO + millis(due_ms),
            Bytes::from(vec![0; 1000]),
        );
        Packet { frame, kind: Some(FrameKind::P), worth: Importance(importance), ..packet }.into()
    }

    fn frames(queue: &mut Queue) -> Vec<u16> {
        std::iter::from_fn(|| queue.pop()).map(|queued| queued.packet.frame).collect()
    }

    #[test]
    fn the_earliest_deadline_goes_first() {
        let mut queue = Queue::default();
        for (frame, due) in [(2, 200), (1, 100), (3, 300)] {
            queue.push(Instant::ZERO, queued(frame, due, 9), Bitrate::mbps(10));
        }
        assert_eq!(frames(&mut queue), [1, 2, 3]);
    }

    #[test]
    fn telemetry_and_sound_go_before_video_that_is_due_sooner() {
        let mut queue = Queue::default();
        for (frame, port, due) in [(3, Port::Video, 100), (2, Port::Audio, 200), (1, Port::Telemetry, 300)] {
            queue.push(
                Instant::ZERO,
                Packet { port, ..queued(frame, due, 9).packet }.into(),
                Bitrate::mbps(10),
            );
        }
        assert_eq!(frames(&mut queue), [1, 2, 3]);
    }

    #[test]
    fn a_full_queue_keeps_the_most_important_and_stays_nearly_full() {
        let mut queue = Queue::default();
        for frame in 0..3 * MAX_QUEUED as u16 {
            queue.push(Instant::ZERO, queued(frame, 100, u8::from(frame % 4 == 0)), Bitrate::ZERO);
        }
        assert!((MAX_QUEUED * 9 / 10..=MAX_QUEUED).contains(&queue.len()));
        assert_eq!(frames(&mut queue).iter().filter(|&frame| frame % 4 == 0).count(), 3 * MAX_QUEUED / 4);
    }

    #[test]
    fn a_packet_due_soon_displaces_none_that_are_due_later_and_still_fit() {
        let mut queue = Queue::default();
        (1..=50).for_each(|frame| queue.push(Instant::ZERO, queued(frame, 1000, 10), Bitrate::mbps(1)));
        queue.push(Instant::ZERO, queued(0, 20, 90), Bitrate::mbps(1));
        assert_eq!(frames(&mut queue), Vec::from_iter(0..=50));
    }

    #[test]
    fn disposable_frames_go_whole_so_that_a_reference_frame_is_in_time() {
        let (mut queue, packet_a_millisecond) = (Queue::default(), queued(0, 0, 0).packet.size() / millis(1));
        for (frame, is_reference) in [(1, false), (2, false), (3, false), (4, true)] {
            for _ in 0..10 {
                let (kind, grace) =
                    if is_reference { (FrameKind::P, millis(1000)) } else { (FrameKind::B, millis(0)) };
                let packet = Packet { kind: Some(kind), grace, ..queued(frame, 55, 9).packet };
                queue.push(Instant::ZERO, packet.into(), packet_a_millisecond);
            }
            queue.shed_disposable_frames(Instant::ZERO, Size::ZERO, packet_a_millisecond);
        }
        assert_eq!(frames(&mut queue), [[1; 10], [2; 10], [4; 10]].concat());
    }

    #[test]
    fn an_overloaded_queue_drops_the_least_important_first() {
        let (mut queue, three_packets) =
            (Queue::default(), queued(0, 0, 0).packet.size() * 3.5 / millis(100));
        for (frame, importance) in [(1, 50), (2, 10), (3, 90), (4, 30), (5, 70), (6, 5)] {
            queue.push(Instant::ZERO, queued(frame, 100, importance), three_packets);
        }
        assert_eq!(frames(&mut queue), [1, 3, 5]);
        assert!(std::iter::from_fn(|| queue.poll_discarded()).all(|(_, cause)| cause == Cause::Overload));
    }
}
