//! What a sender says to its receivers besides frames, and what it makes of their answers.

use std::time::Duration;

use hopcast_common::playout::StreamDescription;
use hopcast_common::wire::{
    Announcement, Feedback, Missing, Packet, Port, Request, RouteInUse, StreamMessage, Wire, Worth,
};
use hopcast_common::{Due, Instant, Wakeup, millis};
use hopcast_relay::{Application, Node};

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
        if packet.port != Port::Feedback {
            return;
        }
        if packet.stream.source != node.id() {
            Request::decode(packet.payload.clone())
                .into_iter()
                .for_each(|request| self.hear_request(now, request));
        } else if packet.stream.session == self.config.session
            && let Ok(feedback) = Feedback::decode(packet.payload.clone())
        {
            match (self.audiences.iter().position(|audience| audience.id == feedback.viewer), &mut self.lean)
            {
                (Some(index), _) => {
                    self.hear_rank(now, &feedback);
                    self.hear(now, node, index, &feedback);
                }
                (None, Some(lean)) => lean.sender.receive(now, node, packet),
                (None, None) => {}
            }
        }
    }

    fn advance(&mut self, now: Instant, node: &mut Node) {
        let on_offer = self.config.offered && self.phase == Phase::Streaming;
        if std::mem::replace(&mut self.on_offer, on_offer) != on_offer {
            if on_offer {
                node.offer(now, &self.config.stream)
            } else {
                node.withdraw(now, &self.config.stream)
            }
        }
        self.lean.iter_mut().for_each(|lean| lean.sender.advance(now, node));
        match self.phase {
            Phase::Ending(until) if now >= until || self.audiences.is_empty() => self.phase = Phase::Done,
            Phase::Streaming | Phase::Ending(_) if now >= self.next_announcement => self.announce(now, node),
            _ => {}
        }
    }

    fn next_wakeup(&self) -> Option<Wakeup> {
        let own = match self.phase {
            Phase::Streaming => Some(Due::Feedback.at(self.next_announcement)),
            Phase::Ending(until) => Some(Due::Feedback.at(self.next_announcement.min(until))),
            Phase::Done => None,
        };
        Wakeup::earliest([own, self.lean.as_ref().and_then(|lean| lean.sender.next_wakeup())])
    }
}

impl Sender {
    fn announce(&mut self, now: Instant, node: &mut Node) {
        self.forget_the_silent(now);
        let confirmed =
            self.phase == Phase::Streaming && self.audiences.iter().all(|audience| audience.described);
        let packet = self.announcement(now, node, if confirmed { self.itinerary(node) } else { Vec::new() });
        self.plan(now, node);
        let listeners = self.audiences.iter_mut().filter(|audience| !audience.finished);
        dispatch(now, node, &self.demand, listeners, packet, 0);
        self.next_announcement = now + if confirmed { ROUTINE } else { INSISTENT };
    }

    pub(super) fn announcement(&self, now: Instant, node: &Node, itinerary: Vec<RouteInUse>) -> Packet {
        let description = StreamDescription {
            source: node.name().clone(),
            name: self.config.stream.clone(),
            format: self.format,
            latency: self.config.latency,
            sound: self.config.sound.is_some(),
        };
        let announcement = Announcement {
            description,
            sent: self.sent,
            newest: self.newest.map(|(frame, _)| frame),
            ended: self.phase != Phase::Streaming,
            lean: self.lean_share.is_some(),
            direction: self.config.direction,
            itinerary,
        };
        let packet =
            self.packet(node, now + self.demand.latency, StreamMessage::Announcement(announcement).encode());
        // It has no frame's worth, but without it no frame is of use.
        Packet { worth: Worth(u8::MAX), grace: GRACE, ..packet }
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
        audience.hear(now);
        if audience.described && !feedback.described {
            self.next_announcement = now;
        }
        audience.answered |= feedback.described;
        (audience.described, audience.finished) = (feedback.described, feedback.finished);
        if self.phase != Phase::Streaming && self.audiences.iter().all(|audience| audience.finished) {
            self.phase = Phase::Done;
        }
        if self.lean_share.is_some() && feedback.damaged_since.is_some() && !feedback.intact {
            self.audiences[index].probation.restart(now);
        }
        let last_key =
            self.newest.map_or(0, |(newest, _)| newest.number.saturating_sub(self.gop.place().into()));
        match feedback.damaged_since.filter(|_| self.makes_key_frames()) {
            Some(number) if feedback.intact || self.audiences.len() == 1 => self.gop.damaged(number),
            Some(number) if number >= last_key => self.ask_key_frame(now, index),
            _ => {}
        }
        if !feedback.missing.is_empty() {
            self.resend(now, node, index, feedback);
        }
    }

    fn resend(&mut self, now: Instant, node: &mut Node, index: usize, feedback: &Feedback) {
        self.plan(now, node);
        let audience = &mut self.audiences[index];
        // Behind a long queue, what is missing is probably in it, and a copy would only lengthen it.
        let Some(transit) = audience.transit().filter(|_| audience.standing.budget.is_clear(0.5)) else {
            return;
        };
        let (written, margin) = (now - transit, RESEND_MARGIN * audience.outlooks().len().pow(2) as u32);
        audience.resent.retain(|_, expected| now.since(*expected) < GRACE + self.demand.latency);
        for run in &feedback.missing {
            let end = run.first.saturating_add(run.count.into()).min(self.stats.packets);
            for number in run.first.max(audience.standing.first_packet)..end {
                let Some(kept) = self.history.find(Missing { first: number, count: 1 }).next() else {
                    continue;
                };
                let expected = audience.resent.get(&number).copied().unwrap_or(kept.expected);
                // Relays may yet deliver it, so it is left to them for as long as there is time.
                let last_chance = kept.packet.due < now + 2 * transit + LAST_CHANCE;
                if last_chance && expected + margin < written && now + transit < kept.packet.deadline() {
                    let packet = Packet { ends_burst: true, ..kept.packet.clone() };
                    let expected =
                        dispatch(now, node, &self.demand, [&mut *audience], packet, self.gop.place());
                    audience.resent.insert(number, expected + transit);
                    self.stats.resent_packets += 1;
                }
            }
        }
    }
}
