//! Spreads every node's report to every other, over the links themselves and only when it changes.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::radio::Position;
use hopcast_common::wire::{PackedLink, Packet, Port, Reader, Report, Wire, Writer};
use hopcast_common::{Bitrate, Instant, Name, NodeId, Route, Size, StreamId, millis, secs};
use hopcast_routing::{Learned, View, search};

use crate::Event;
use crate::event::Events;
use crate::neighbours::is_near;

/// How long a report waits for company: if a link came or went, and if only figures moved.
const SHAPE_WAIT: Duration = millis(15);
const FIGURES_WAIT: Duration = secs(2);

/// Changed figures spread this many hops. Beyond that, a stream learns them by using the link.
const FIGURES_REACH: u8 = 3;
const FIGURES_INTERVAL: Duration = secs(15);

/// A node whose links keep changing reports this often, after a burst of a few.
const SHAPE_INTERVAL: Duration = millis(500);
const SHAPE_BURST: u32 = 3;

/// Reports take at most this share of a link, so that a newcomer's catching up does not stall video.
const LINK_SHARE: f64 = 0.05;

/// A node out of reach at two sweeps in a row is forgotten.
const SWEEP_INTERVAL: Duration = secs(180);

/// A restart explains outbidding its former self this many times; more means a namesake.
const OUTBIDS_AFTER_RESTART: u32 = 3;

pub(crate) struct Gossip {
    own: Report,
    issued_at: Instant,
    issues_spent_until: Instant,
    must_reissue: bool,
    outbids: u32,
    audiences: BTreeMap<NodeId, Audience>,
    next_sweep: Instant,
    out_of_reach: BTreeSet<NodeId>,
}

/// What one neighbour has yet to be told.
#[derive(Default)]
struct Audience {
    instance: u64,
    untold: BTreeSet<NodeId>,
    due: Option<Instant>,
    busy_until: Instant,
}

impl Audience {
    fn owe(&mut self, node: NodeId, by: Instant) {
        self.untold.insert(node);
        self.due = Some(self.due.map_or(by, |due| due.min(by)));
    }
}

impl Gossip {
    pub fn new(now: Instant, name: Name, instance: u64, view: &mut View) -> Self {
        let own = Report {
            name,
            instance: instance as u32,
            version: 1,
            reach: 0,
            position: None,
            links: Box::default(),
        };
        view.learn(&own);
        Self {
            own,
            issued_at: now,
            issues_spent_until: now,
            must_reissue: false,
            outbids: 0,
            audiences: BTreeMap::new(),
            next_sweep: now + SWEEP_INTERVAL,
            out_of_reach: BTreeSet::new(),
        }
    }

    fn me(&self) -> NodeId {
        self.own.name.id()
    }

    /// Keeps one audience for each of these neighbours and instances.
    pub fn set_audiences(&mut self, now: Instant, view: &View, peers: &[(NodeId, u64)]) {
        self.audiences.retain(|&peer, audience| peers.contains(&(peer, audience.instance)));
        let me = self.me();
        for &(peer, instance) in peers {
            self.audiences.entry(peer).or_insert_with(|| {
                // One that is already linked to a neighbour hears everything that way.
                let informed = view.report(peer).is_some_and(|known| known.instance == instance as u32)
                    && is_near(view, me, peer);
                let untold =
                    view.reports().map(|(node, _)| node).filter(|&node| !informed || node == me).collect();
                Audience { instance, untold, due: Some(now), busy_until: now }
            });
        }
    }

    /// Issues a new report if these links and this position differ enough from the last.
    /// Returns when to try again, if one is needed but too many have been issued.
    pub fn review(
        &mut self,
        now: Instant,
        view: &mut View,
        links: &[(NodeId, LinkState)],
        position: Option<Position>,
    ) -> Option<Instant> {
        let reshaped = self.must_reissue
            || !self.own.links.iter().map(PackedLink::to).eq(links.iter().map(|&(to, _)| to));
        let refigured = || {
            let moved = position
                .zip(self.own.position)
                .map_or(position.is_some(), |(a, b)| (a.x - b.x).hypot(a.y - b.y) > 10.0);
            moved || self.own.links.iter().zip(links).any(|(told, (_, state))| differs(&told.state(), state))
        };
        // The first figures were measured amid everyone's start-up, so their correction comes sooner.
        let interval = if self.own.reach == FIGURES_REACH { FIGURES_INTERVAL } else { FIGURES_WAIT };
        if !reshaped && (now.since(self.issued_at) < interval || !refigured()) {
            return None;
        }
        let allowed_from = self.issues_spent_until - SHAPE_INTERVAL * SHAPE_BURST;
        if now < allowed_from {
            return Some(allowed_from);
        }
        let at_rest = |state: &LinkState| LinkState {
            suspect: false,
            backlog: Size::ZERO,
            load: Bitrate::ZERO,
            streams: 0,
            ..*state
        };
        self.own.links = links.iter().map(|(to, state)| PackedLink::new(*to, &at_rest(state))).collect();
        self.own.version += 1;
        self.own.reach = if reshaped { u8::MAX } else { FIGURES_REACH };
        self.own.position = position;
        (self.issued_at, self.must_reissue) = (now, false);
        self.issues_spent_until = self.issues_spent_until.max(now) + SHAPE_INTERVAL;
        view.learn(&self.own);
        let (me, wait) = (self.me(), if reshaped { SHAPE_WAIT } else { FIGURES_WAIT });
        self.audiences.values_mut().for_each(|audience| audience.owe(me, now + wait));
        None
    }

    /// Takes in a packet of reports, and says whether this node's own must be reissued.
    pub fn receive(
        &mut self,
        now: Instant,
        from: NodeId,
        packet: &Packet,
        view: &mut View,
        events: &mut Events<Event>,
    ) -> bool {
        for mut report in reports_in(packet) {
            let node = report.name.id();
            report.reach = report.reach.saturating_sub(1);
            if node == self.me() {
                self.outbid(&report, events);
                continue;
            }
            let learned = view.learn(&report);
            match learned {
                Learned::Shape => self.spread(node, from, now + SHAPE_WAIT, view),
                Learned::Figures if report.reach > 0 => self.spread(node, from, now + FIGURES_WAIT, view),
                Learned::NoRoom => events.push_once(Event::Full { what: "nodes", limit: View::MAX_NODES }),
                _ => {}
            }
            match self.audiences.get_mut(&from) {
                Some(audience) if learned == Learned::Outdated => audience.owe(node, now + SHAPE_WAIT),
                Some(audience) => _ = audience.untold.remove(&node),
                None => {}
            }
        }
        self.must_reissue
    }

    /// Those linked to `from` hear it from there.
    fn spread(&mut self, node: NodeId, from: NodeId, by: Instant, view: &View) {
        let hears_from_there =
            |peer| view.report(from).is_some_and(|there| there.links.iter().any(|link| link.to() == peer));
        for (_, audience) in
            self.audiences.iter_mut().filter(|&(&peer, _)| peer != from && !hears_from_there(peer))
        {
            audience.owe(node, by);
        }
    }

    /// The mesh remembers this node's former self, or knows a namesake. Either way, go one higher.
    fn outbid(&mut self, report: &Report, events: &mut Events<Event>) {
        if report.instance != self.own.instance && report.version >= self.own.version {
            (self.own.version, self.must_reissue) = (report.version, true);
            self.outbids = self.outbids.saturating_add(1);
            if self.outbids > OUTBIDS_AFTER_RESTART {
                events.push_once(Event::Namesake(self.own.name.to_string()));
            }
        }
    }

    /// A packet of reports never reached `peer`.
    pub fn undelivered(&mut self, now: Instant, peer: NodeId, packet: &Packet) {
        if let Some(audience) = self.audiences.get_mut(&peer) {
            reports_in(packet).for_each(|report| audience.owe(report.name.id(), now + FIGURES_WAIT));
        }
    }

    /// The packets that are due. `capacity` gives a link's, unless it is down.
    pub fn advance(
        &mut self,
        now: Instant,
        view: &mut View,
        capacity: impl Fn(NodeId) -> Option<Bitrate>,
    ) -> Vec<Packet> {
        if now >= self.next_sweep {
            self.sweep(now, view);
        }
        let mut packets = Vec::new();
        for (&peer, audience) in
            self.audiences.iter_mut().filter(|(_, audience)| audience.next_due().is_some_and(|at| at <= now))
        {
            let Some(capacity) = capacity(peer) else {
                audience.busy_until = now + millis(100);
                continue;
            };
            if let Some(packet) = audience.take_packet(now, peer, view) {
                audience.busy_until = now + (packet.size() / (capacity * LINK_SHARE)).min(SHAPE_INTERVAL);
                packets.push(packet);
            }
        }
        packets
    }

    fn sweep(&mut self, now: Instant, view: &mut View) {
        let reachable = search::reachable(view, self.me());
        view.retain(|node| reachable.contains(&node) || !self.out_of_reach.contains(&node));
        self.out_of_reach =
            view.reports().map(|(node, _)| node).filter(|node| !reachable.contains(node)).collect();
        self.next_sweep = now + SWEEP_INTERVAL;
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.audiences.values().filter_map(Audience::next_due).min()
    }
}

impl Audience {
    fn next_due(&self) -> Option<Instant> {
        self.due.map(|due| due.max(self.busy_until))
    }

    fn take_packet(&mut self, now: Instant, peer: NodeId, view: &View) -> Option<Packet> {
        let mut payload = Writer::default();
        while let Some(&node) = self.untold.first() {
            let before = payload.0.len();
            view.report(node).inspect(|report| report.write(&mut payload));
            if payload.0.len() > Packet::MAX_PAYLOAD {
                payload.0.truncate(before);
                break;
            }
            self.untold.remove(&node);
        }
        self.due = self.due.filter(|_| !self.untold.is_empty());
        let packet = Packet::new(StreamId::default(), Port::Reports, now + millis(100), payload.finish());
        let routes = [Route::from_iter([peer])].into();
        (!packet.payload.is_empty()).then(|| Packet {
            grace: secs(3),
            tries: 15,
            ends_burst: true,
            routes,
            ..packet
        })
    }
}

fn reports_in(packet: &Packet) -> impl Iterator<Item = Report> {
    let mut input = Reader(packet.payload.clone());
    std::iter::from_fn(move || Report::read(&mut input).ok())
}

/// Whether a route might be chosen differently for it.
fn differs(told: &LinkState, now: &LinkState) -> bool {
    let ratio = now.capacity / told.capacity;
    !(0.5..=2.0).contains(&ratio)
        || (told.loss_out - now.loss_out).abs() > 0.15
        || told.delay.abs_diff(now.delay) > millis(20)
}
