//! Passes the state of links in use back to those who are sending across them.
//!
//! A packet's route names the links ahead of it, so whoever handed it over is *watching* those links.
//! News of a link goes to its watchers, who pass it to theirs: up the stream to its source, and nowhere else.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::radio::Path;
use hopcast_common::route::Hop;
use hopcast_common::wire::{LinkUpdate, PackedLink};
use hopcast_common::{Instant, NodeId, Route, millis, secs};
use hopcast_routing::View;

use crate::links::Links;

/// A watcher keeps hearing of a link for this long after leaving it, and so learns when it is fit again.
const WATCH_LASTS: Duration = secs(20);

/// News of a busy or suspect link is frequent, and goes only to those who used it this lately.
const ROUTINE_LASTS: Duration = secs(2);

/// Crowding shortens both, down to this.
const LEAST_LASTS: Duration = millis(500);

const MAX_WATCHES: usize = 8192;

/// How often routine news of a link in use is sent, and of one that is suspect.
const ROUTINE_INTERVAL: Duration = millis(60);
const SUSPECT_INTERVAL: Duration = millis(150);

/// A link that no stream uses is told of again when its loss has moved by this much.
const LOSS_STEP: f64 = 0.1;

/// The least time between urgent news of one link, unless it fails, recovers, or falls to this share of its capacity.
const URGENT_INTERVAL: Duration = millis(15);
const COLLAPSE: f64 = 0.4;

/// In a crowd, routine news is stretched by up to this much, which keeps it within its lifetime in
/// a view. Urgent news is this far apart for each step of crowding; what comes between goes as routine.
const MOST_STRETCH: f64 = 3.0;
const URGENT_SPACING: Duration = millis(15);

pub(crate) struct News {
    me: NodeId,
    version: u16,
    /// See [`Neighbours::crowding`](crate::neighbours::Neighbours::crowding).
    pub crowding: f64,
    next_urgent: Instant,
    watches: BTreeMap<(Hop, Path), Instant>,
    /// What was last said of each of this node's own links.
    told: BTreeMap<NodeId, (LinkState, Instant)>,
}

impl News {
    pub fn new(now: Instant, me: NodeId) -> Self {
        Self {
            me,
            version: 0,
            crowding: 1.0,
            next_urgent: now,
            watches: BTreeMap::new(),
            told: BTreeMap::new(),
        }
    }

    /// The neighbour at `watcher` has handed over a packet with these routes.
    pub fn watch(&mut self, now: Instant, watcher: Path, routes: &[Route]) {
        for hop in routes.iter().flat_map(|route| route.hops(self.me)) {
            if self.watches.len() >= MAX_WATCHES && !self.watches.contains_key(&(hop, watcher)) {
                continue;
            }
            let newcomer =
                self.watches.insert((hop, watcher), now).is_none_or(|at| now.since(at) > ROUTINE_LASTS);
            if newcomer && hop.0 == self.me {
                self.told.remove(&hop.1);
            }
        }
    }

    /// Puts the state of this node's link to `peer` in its view, and tells the watchers if it is time.
    pub fn publish(
        &mut self,
        now: Instant,
        peer: NodeId,
        state: LinkState,
        view: &mut View,
        links: &mut Links,
    ) {
        let hop = (self.me, peer);
        view.set(hop, state, now);
        let (urgent, routine) = match self.told.get(&peer) {
            None => (state.suspect, true),
            Some((told, at)) => {
                let age = now.since(*at);
                let is_sudden = told.suspect != state.suspect || state.capacity < told.capacity * COLLAPSE;
                let urgent = (is_sudden || age >= URGENT_INTERVAL) && is_urgent(told, &state);
                let interval = if state.suspect { SUSPECT_INTERVAL } else { ROUTINE_INTERVAL };
                let interval = interval.mul_f64(self.crowding.sqrt().min(MOST_STRETCH));
                (
                    urgent,
                    age >= interval
                        && (state.suspect
                            || state.streams > 0
                            || told.streams > 0
                            || has_stepped(told, &state)
                            || (told.loss_out - state.loss_out).abs() > LOSS_STEP),
                )
            }
        };
        if urgent || routine {
            self.told.insert(peer, (state, now));
            self.version = self.version.wrapping_add(1);
            let update = LinkUpdate {
                from: self.me,
                link: PackedLink::new(peer, &state),
                version: self.version,
                age: Duration::ZERO,
            };
            self.tell(now, update, urgent, links);
        }
    }

    /// News of someone else's link has come from further down.
    pub fn receive(&mut self, now: Instant, update: LinkUpdate, view: &mut View, links: &mut Links) {
        let (hop, state) = ((update.from, update.link.to()), update.link.state());
        let before = view.link(hop);
        if update.from != self.me && view.update(hop, state, update.version, now - update.age) {
            let urgent = before.is_none_or(|before| is_urgent(&before, &state));
            self.tell(now, update, urgent, links);
        }
    }

    fn tell(&mut self, now: Instant, update: LinkUpdate, urgent: bool, links: &mut Links) {
        let (hop, state) = ((update.from, update.link.to()), update.link.state());
        let lasts = if urgent || state.suspect || state.streams > 0 { ROUTINE_LASTS } else { WATCH_LASTS };
        let lasts = lasts.div_f64(self.crowding).max(LEAST_LASTS);
        let urgent = urgent && now >= self.next_urgent;
        for link in links.iter_mut() {
            if self.watches.get(&(hop, link.path)).is_some_and(|&at| now.since(at) < lasts) {
                link.pass_on(now, update, urgent);
                if urgent {
                    self.next_urgent = now + URGENT_SPACING.mul_f64(self.crowding - 1.0);
                }
            }
        }
    }

    pub fn tidy(&mut self, now: Instant) {
        self.watches.retain(|_, at| now.since(*at) < WATCH_LASTS);
        self.told.retain(|_, (_, at)| now.since(*at) < WATCH_LASTS);
    }
}

/// Whether a sender that still believed `told` would be sending much too fast or too slowly.
fn is_urgent(told: &LinkState, now: &LinkState) -> bool {
    /// A capacity this many times the load is not what limits the stream.
    const AMPLE: f64 = 1.3;
    let limits = told.capacity.min(now.capacity) < now.load * AMPLE;
    told.suspect != now.suspect
        || (limits && has_stepped(told, now))
        || now.queue_delay() > told.queue_delay() + millis(15)
}

fn has_stepped(told: &LinkState, now: &LinkState) -> bool {
    !(0.6..=1.6).contains(&(now.capacity / told.capacity))
}
