//! What a sender says to its receivers besides frames, and what it makes of their answers.

use std::time::Duration;

use hopcast_common::playout::StreamDescription;
use hopcast_common::wire::{Announcement, Feedback, Packet, Port, RouteInUse, StreamMessage, Wire, Worth};
use hopcast_common::{Due, Instant, Wakeup, millis};
use hopcast_relay::{Application, Node};
use hopcast_routing::Aid;

use super::{GRACE, Phase, Sender, dispatch};

/// How often the stream is announced: while some receiver has yet to confirm something, and otherwise.
const INSISTENT: Duration = millis(100);
const ROUTINE: Duration = millis(1000);

/// The most hops of routes that an announcement lists, which keeps it well under a packet of video.
const MAX_HOPS_ANNOUNCED: usize = 24;

/// A packet is resent only if the receiver still missed it this long after it should have arrived.
/// With several routes it is longer, since their packets overtake each other all the time.
const RESEND_MARGIN: Duration = millis(15);

/// Long enough for one more request from the receiver.
const LAST_CHANCE: Duration = millis(60);

impl Application for Sender {
    fn receive(&mut self, now: Instant, node: &mut Node, packet: &Packet) {
        if packet.port == Port::Feedback
            && packet.stream.session == self.config.session
            && let Ok(feedback) = Feedback::decode(packet.payload.clone())
            && let Some(index) = self.audiences.iter().position(|audience| audience.id == feedback.viewer)
        {
            self.hear_rank(now, &feedback);
            self.hear(now, node, index, &feedback);
        }
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        match self.phase {
            Phase::Ending(until) if now >= until => self.phase = Phase::Done,
            Phase::Streaming | Phase::Ending(_) if now >= self.next_announcement => self.announce(now, node),
            _ => {}
        }
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        match self.phase {
            Phase::Streaming => Some(Due::Feedback.at(self.next_announcement)),
            Phase::Ending(until) => Some(Due::Feedback.at(self.next_announcement.min(until))),
            Phase::Done => None,
        }
    }
}

impl Sender {
    fn announce(&mut self, now: Instant, node: &mut Node) {
        let ended = self.phase != Phase::Streaming;
        let description = StreamDescription {
            source: node.name().clone(),
            name: self.config.stream.clone(),
            format: self.format,
            latency: self.config.latency,
        };
        let confirmed = !ended && self.audiences.iter().all(|audience| audience.described);
        let itinerary = if confirmed { self.itinerary(node) } else { Vec::new() };
        let announcement = Announcement {
            description,
            sent: self.sent,
            newest: self.newest.map(|(frame, _)| frame),
            ended,
            direction: self.config.direction,
            itinerary,
        };
        let packet =
            self.packet(node, now + self.demand.latency, StreamMessage::Announcement(announcement).encode());
        // It has no frame's worth, but without it no frame is of use.
        let packet = Packet { worth: Worth(u8::MAX), grace: GRACE, ..packet };
        self.plan(now, node);
        dispatch(
            now,
            node,
            &self.demand,
            self.audiences.iter_mut().filter(|audience| !audience.finished),
            packet,
            0,
        );
        self.next_announcement = now + if confirmed { ROUTINE } else { INSISTENT };
    }

    /// The busiest routes, as many as there is room for.
    fn itinerary(&self, node: &Node) -> Vec<RouteInUse> {
        let mut routes: Vec<_> =
            self.audiences.iter().flat_map(|audience| audience.routes_in_use(node)).collect();
        routes.sort_by(|a, b| b.share.total_cmp(&a.share));
        let mut hops = 0;
        routes.retain(|route| {
            hops += route.links.len();
            hops <= MAX_HOPS_ANNOUNCED
        });
        routes
    }

    fn hear(&mut self, now: Instant, node: &mut Node, index: usize, feedback: &Feedback) {
        let audience = &mut self.audiences[index];
        if audience.described && !feedback.described {
            self.next_announcement = now;
        }
        audience.answered |= feedback.described;
        (audience.described, audience.finished) = (feedback.described, feedback.finished);
        if self.phase != Phase::Streaming && self.audiences.iter().all(|audience| audience.finished) {
            self.phase = Phase::Done;
        }
        if let Some(number) =
            feedback.damaged_since.filter(|_| self.config.adaptive && self.has(Aid::KeyOnDemand))
        {
            self.gop.damaged(number);
        }
        if !feedback.missing.is_empty() {
            self.resend(now, node, index, feedback);
        }
    }

    fn resend(&mut self, now: Instant, node: &mut Node, index: usize, feedback: &Feedback) {
        // Behind a long queue, what is missing is probably in it, and a copy would only lengthen it.
        let has_room = self.plan(now, node).is_some_and(|budget| budget.is_clear(0.5));
        let audience = &mut self.audiences[index];
        let Some(transit) = audience.transit().filter(|_| has_room) else { return };
        let (written, margin) = (now - transit, RESEND_MARGIN * audience.outlooks().len().pow(2) as u32);
        for &run in &feedback.missing {
            for kept in self.history.find(run) {
                // Relays may yet deliver it, so it is left to them for as long as there is time.
                let last_chance = kept.packet.due < now + 2 * transit + LAST_CHANCE;
                if last_chance && kept.expected + margin < written && now + transit < kept.packet.deadline() {
                    let packet = Packet { ends_burst: true, ..kept.packet.clone() };
                    kept.expected =
                        dispatch(now, node, &self.demand, [&mut *audience], packet, self.gop.place())
                            + transit;
                    self.stats.resent_packets += 1;
                }
            }
        }
    }
}
