//! Link-state updates: the state of links in use, passed upstream to the nodes that are sending across them.
//!
//! A packet's route names the links ahead of it, so the neighbour that sent it is *watching* those links. A
//! link's updates go to its watchers, which pass them to theirs: upstream to the source, and nowhere else.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::radio::Path;
use hopcast_common::route::Hop;
use hopcast_common::wire::{LinkUpdate, PackedLink};
use hopcast_common::{Instant, NodeId, Route, millis, secs};
use hopcast_routing::Topology;

use crate::link_layer::Links;

/// A watcher gets a link's updates for this long after it stops using it, and so learns when it has
/// recovered.
const WATCH_TIMEOUT: Duration = secs(20);

/// Updates of a busy or suspect link are frequent, and go only to the watchers that used it this lately.
const ACTIVE_WATCH_TIMEOUT: Duration = secs(2);

/// Both are divided by the density factor, down to this.
const MIN_WATCH_TIMEOUT: Duration = millis(500);

const MAX_WATCHES: usize = 8192;

/// The interval between routine updates of a link in use, and of one that is suspect.
const ROUTINE_INTERVAL: Duration = millis(60);
const SUSPECT_INTERVAL: Duration = millis(150);

/// A link that no stream uses gets an update when its loss has moved by this much.
const LOSS_STEP: f64 = 0.1;

/// The minimum interval between triggered updates of one link, unless it fails, recovers, or falls to this
/// share of its capacity.
const URGENT_INTERVAL: Duration = millis(15);
const SUDDEN_DROP: f64 = 0.4;

/// In a dense mesh the routine interval is stretched by up to this much, which keeps it within an update's
/// lifetime in a topology. Triggered updates are this far apart for each unit of the density factor; those in
/// between are sent as routine.
const MAX_STRETCH: f64 = 3.0;
const URGENT_SPACING: Duration = millis(15);

pub(super) struct LinkUpdates {
    me: NodeId,
    version: u16,
    /// The density factor, as of the last review.
    density: f64,
    next_urgent: Instant,
    watches: BTreeMap<(Hop, Path), Instant>,
    /// The last update of each of this node's own links.
    last_sent: BTreeMap<NodeId, (LinkState, Instant)>,
}

impl LinkUpdates {
    pub fn new(now: Instant, me: NodeId) -> Self {
        Self {
            me,
            version: 0,
            density: 1.0,
            next_urgent: now,
            watches: BTreeMap::new(),
            last_sent: BTreeMap::new(),
        }
    }

    pub fn set_density(&mut self, factor: f64) {
        self.density = factor;
    }

    /// The neighbour at `watcher` has sent a packet with these routes.
    pub fn watch(&mut self, now: Instant, watcher: Path, routes: &[Route]) {
        for hop in routes.iter().flat_map(|route| route.hops(self.me)) {
            if self.watches.len() >= MAX_WATCHES && !self.watches.contains_key(&(hop, watcher)) {
                continue;
            }
            let is_new = self
                .watches
                .insert((hop, watcher), now)
                .is_none_or(|at| now.since(at) > ACTIVE_WATCH_TIMEOUT);
            if is_new && hop.0 == self.me {
                self.last_sent.remove(&hop.1);
            }
        }
    }

    /// Puts the state of this node's link to `peer` in the topology, and sends the watchers an update if one
    /// is due.
    pub fn publish(
        &mut self,
        now: Instant,
        peer: NodeId,
        state: LinkState,
        topology: &mut Topology,
        links: &mut Links,
    ) {
        let hop = (self.me, peer);
        topology.set(hop, state, now);
        let (urgent, routine) = match self.last_sent.get(&peer) {
            None => (state.suspect, true),
            Some((last, at)) => {
                let age = now.since(*at);
                let is_sudden = last.suspect != state.suspect || state.capacity < last.capacity * SUDDEN_DROP;
                let urgent = (is_sudden || age >= URGENT_INTERVAL) && is_urgent(last, &state);
                let interval = if state.suspect { SUSPECT_INTERVAL } else { ROUTINE_INTERVAL };
                let interval = interval.mul_f64(self.density.sqrt().min(MAX_STRETCH));
                let carries_bulk =
                    || links.iter().any(|link| link.peer() == peer && link.tx().carries_bulk(now));
                (urgent, age >= interval && (needs_routine_update(last, &state) || carries_bulk()))
            }
        };
        if urgent || routine {
            self.last_sent.insert(peer, (state, now));
            self.version = self.version.wrapping_add(1);
            let update = LinkUpdate {
                from: self.me,
                link: PackedLink::new(peer, &state),
                version: self.version,
                age: Duration::ZERO,
            };
            self.send_to_watchers(now, update, urgent, links);
        }
    }

    /// Takes an update of another node's link, from downstream.
    pub fn receive(&mut self, now: Instant, update: LinkUpdate, topology: &mut Topology, links: &mut Links) {
        let (hop, state) = ((update.from, update.link.to()), update.link.state());
        let before = topology.link(hop);
        if update.from != self.me && topology.update(hop, state, update.version, now - update.age) {
            let urgent = before.is_none_or(|before| is_urgent(&before, &state));
            self.send_to_watchers(now, update, urgent, links);
        }
    }

    fn send_to_watchers(&mut self, now: Instant, update: LinkUpdate, urgent: bool, links: &mut Links) {
        let (hop, state) = ((update.from, update.link.to()), update.link.state());
        let timeout =
            if urgent || state.suspect || state.streams > 0 { ACTIVE_WATCH_TIMEOUT } else { WATCH_TIMEOUT };
        let timeout = timeout.div_f64(self.density).max(MIN_WATCH_TIMEOUT);
        let urgent = urgent && now >= self.next_urgent;
        for link in links.iter_mut() {
            if self.watches.get(&(hop, link.path())).is_some_and(|&at| now.since(at) < timeout) {
                link.enqueue_update(now, update, urgent);
                if urgent {
                    self.next_urgent = now + URGENT_SPACING.mul_f64(self.density - 1.0);
                }
            }
        }
    }

    pub fn expire(&mut self, now: Instant) {
        self.watches.retain(|_, at| now.since(*at) < WATCH_TIMEOUT);
        self.last_sent.retain(|_, (_, at)| now.since(*at) < WATCH_TIMEOUT);
    }
}

/// Whether a sender that still believed `last` would be sending much too fast or too slowly.
fn is_urgent(last: &LinkState, now: &LinkState) -> bool {
    /// A capacity this many times the load is not what limits the stream.
    const HEADROOM: f64 = 1.3;
    let limits = last.capacity.min(now.capacity) < now.load * HEADROOM;
    last.suspect != now.suspect
        || (limits && has_stepped(last, now))
        || now.queue_delay() > last.queue_delay() + millis(15)
}

/// Whether the link is in use, is suspect, or has changed since `last`.
fn needs_routine_update(last: &LinkState, now: &LinkState) -> bool {
    now.suspect
        || now.streams > 0
        || last.streams > 0
        || has_stepped(last, now)
        || (last.loss_out - now.loss_out).abs() > LOSS_STEP
}

fn has_stepped(last: &LinkState, now: &LinkState) -> bool {
    !(0.6..=1.6).contains(&(now.capacity / last.capacity))
}
