//! Keeps a node's links, its view and what others know of it in step.

use std::collections::BTreeSet;
use std::time::Duration;

use hopcast_common::wire::Port;
use hopcast_common::{Instant, NodeId, millis};

use super::Node;
use crate::counters::is_traffic;
use crate::{Event, MAX_FLOWS, MAX_LINKS};

/// While streams pass, links' states are published at least this often. An idle node wakes only to beat.
const TICK: Duration = millis(50);

#[derive(Default)]
pub(super) struct Upkeep {
    next_review: Option<Instant>,
    next_tick: Option<Instant>,
    /// The view's epoch when stranded packets were last looked for; `None` if a link has changed since.
    searched_at: Option<u64>,
    notified_at: Option<Instant>,
    /// The neighbours whose links the operator has been told are up.
    announced: BTreeSet<NodeId>,
}

impl Upkeep {
    pub fn review_by(&mut self, at: Instant) {
        self.next_review = Some(self.next_review.map_or(at, |due| due.min(at)));
    }

    pub fn stay_alert(&mut self, now: Instant) {
        self.next_tick.get_or_insert(now + TICK);
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.next_review.into_iter().chain(self.next_tick).min()
    }

    /// Whether any link has failed or recovered since this was last asked.
    pub fn take_change(&mut self, epoch: u64) -> bool {
        self.searched_at.replace(epoch) != Some(epoch)
    }

    pub fn may_notify(&mut self, now: Instant, interval: Duration) -> bool {
        let may = self.notified_at.is_none_or(|at| now.since(at) >= interval);
        self.notified_at = if may { Some(now) } else { self.notified_at };
        may
    }
}

impl Node {
    pub(super) fn keep_up(&mut self, now: Instant) {
        if self.upkeep.next_review.take_if(|at| *at <= now).is_some() {
            self.review_links(now);
        }
        if self.upkeep.next_tick.take_if(|at| *at <= now).is_some() {
            self.publish_all(now);
            self.upkeep.next_tick = (!self.flows.is_empty()).then_some(now + TICK);
        }
        let capacity = |peer| {
            Some(self.links.state_to(now, peer, &self.neighbours).filter(|link| !link.suspect)?.capacity)
        };
        for packet in self.gossip.advance(now, &mut self.view, capacity) {
            self.forward(now, packet);
        }
    }

    /// Opens and closes links, and reissues this node's report if they have changed.
    pub(super) fn review_links(&mut self, now: Instant) {
        (self.news.crowding, self.gossip.crowding) = (self.neighbours.crowding(), self.neighbours.crowding());
        let closed = self.links.reconcile(now, &mut self.neighbours, &self.view);
        let talking: Vec<_> = self
            .links
            .iter()
            .filter(|link| link.tunnel().is_talking() && !link.is_idle)
            .map(|link| (link.peer, link.instance))
            .collect();
        self.gossip.set_audiences(now, &self.view, &talking);
        let states = self.links.states(now, &self.neighbours);
        if let Some(later) = self.gossip.review(now, &mut self.view, &states, self.position) {
            self.upkeep.review_by(later);
        }
        self.publish_all(now);
        for mut link in closed {
            for packet in link.evacuate(|packet| is_traffic(packet) || packet.port == Port::Reports) {
                match packet.port {
                    Port::Reports => self.gossip.undelivered(now, link.peer, &packet),
                    _ => self.forward(now, packet),
                }
            }
        }
        self.announce(states.iter().map(|&(peer, _)| peer));
        if std::mem::take(&mut self.links.overflowed) {
            self.events.push_once(Event::Full { what: "links", limit: MAX_LINKS });
        }
        self.links
            .black_holes()
            .into_iter()
            .for_each(|address| self.events.push_once(Event::MtuTooSmall(address)));
        self.flows.tidy(now);
        if self.flows.is_full() {
            self.events.push_once(Event::Full { what: "streams' ways back", limit: MAX_FLOWS });
        }
        self.news.tidy(now);
        self.tidy_discovery(now);
    }

    /// A link is announced once its neighbour's name is known.
    fn announce(&mut self, up: impl Iterator<Item = NodeId>) {
        let up: BTreeSet<_> = up.filter(|&peer| self.view.report(peer).is_some()).collect();
        for &peer in self.upkeep.announced.symmetric_difference(&up) {
            let name = self.view.name_of(peer);
            self.events.push(if up.contains(&peer) { Event::LinkUp(name) } else { Event::LinkDown(name) });
        }
        self.upkeep.announced = up;
    }

    fn publish_all(&mut self, now: Instant) {
        self.view.expire(now);
        for (peer, state) in self.links.states(now, &self.neighbours) {
            self.news.publish(now, peer, state, &mut self.view, &mut self.links);
        }
    }

    /// Brings the view, and any watchers, up to date with the link to `peer`.
    pub(super) fn publish(&mut self, now: Instant, peer: NodeId) {
        let state = self.links.state_to(now, peer, &self.neighbours);
        let is_reported = self.view.lists((self.id, peer));
        if state.is_some() != is_reported && self.upkeep.next_review.is_none() {
            self.upkeep.review_by(now);
        }
        if self.links.iter().any(|link| link.peer == peer && link.is_suspect()) {
            self.upkeep.searched_at = None;
        }
        if let Some(state) = state {
            self.news.publish(now, peer, state, &mut self.view, &mut self.links);
        }
    }
}
