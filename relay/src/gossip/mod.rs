//! Spreads every node's report to every other, over the links themselves and only when it changes.

mod audience;
mod backbone;
mod issuer;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::radio::Position;
use hopcast_common::wire::{Packet, Reader, Report, Wire};
use hopcast_common::{Bitrate, Instant, Name, NodeId, millis, secs};
use hopcast_routing::{Learned, View, search};

use self::audience::Audience;
use self::backbone::is_bypassed;
use self::issuer::{Issue, Issuer, is_new_edition};
use crate::Event;
use crate::event::Events;
use crate::neighbours::is_near;

/// A mesh of up to this many nodes can afford to hear of every change at once. Each node beyond that
/// adds this much to its [`Gossip::calm`], up to the limit. So does each step of crowding beyond this one.
const SMALL_MESH: usize = 16;
const SMALL_CROWD: f64 = 4.0;
const CALM_PER_NODE: Duration = millis(200);
const LONGEST_CALM: Duration = secs(30);

/// How long a report waits for company: if a link came or went (a hundredth of the calm is added),
/// and if only figures moved.
const SHAPE_WAIT: Duration = millis(15);
const FIGURES_WAIT: Duration = secs(2);

/// Reports take at most this share of a link, so that a newcomer's catching up does not stall video.
const LINK_SHARE: f64 = 0.05;

/// How many of the latest reports a new link carries even to a neighbour that is well informed.
const LATEST: usize = 12;

/// A node out of reach at two sweeps in a row is forgotten.
const SWEEP_INTERVAL: Duration = secs(180);

/// A restart explains outbidding its former self this many times; more means a namesake.
const OUTBIDS_AFTER_RESTART: u32 = 3;

pub(crate) struct Gossip {
    me: NodeId,
    own: Issuer,
    /// See [`Neighbours::crowding`](crate::neighbours::Neighbours::crowding).
    pub crowding: f64,
    outbids: u32,
    /// Whose reports it has last passed on.
    latest: VecDeque<NodeId>,
    audiences: BTreeMap<NodeId, Audience>,
    next_sweep: Instant,
    out_of_reach: BTreeSet<NodeId>,
}

impl Gossip {
    pub fn new(now: Instant, name: Name, instance: u64, view: &mut View) -> Self {
        let (me, own) = (name.id(), Issuer::new(now, name, instance as u32));
        view.learn(&own.report);
        Self {
            me,
            own,
            crowding: 1.0,
            outbids: 0,
            latest: VecDeque::new(),
            audiences: BTreeMap::new(),
            next_sweep: now + SWEEP_INTERVAL,
            out_of_reach: BTreeSet::new(),
        }
    }

    /// How long this node leaves between reports to the whole mesh. It grows with the mesh, so that
    /// what each radio has to carry does not.
    fn calm(&self, view: &View) -> Duration {
        let excess =
            (view.reports().len().saturating_sub(SMALL_MESH) as f64).max(self.crowding - SMALL_CROWD);
        CALM_PER_NODE.mul_f64(excess).min(LONGEST_CALM)
    }

    fn shape_wait(&self, view: &View) -> Duration {
        SHAPE_WAIT + self.calm(view) / 100
    }

    pub fn offers(&self) -> &[Name] {
        &self.own.report.offers
    }

    /// The whole mesh hears of them with the next review.
    pub fn set_offers(&mut self, offers: Box<[Name]>) {
        (self.own.report.offers, self.own.must_reissue) = (offers, true);
    }

    /// Keeps one audience for each of these neighbours and instances.
    pub fn set_audiences(&mut self, now: Instant, view: &View, peers: &[(NodeId, u64)]) {
        self.audiences.retain(|&peer, audience| peers.contains(&(peer, audience.instance)));
        let me = self.me;
        for &(peer, instance) in peers {
            self.audiences.entry(peer).or_insert_with(|| {
                // One that is already linked to a neighbour hears everything that way, but for the
                // latest reports: that neighbour may have left those to this node.
                let informed = view.report(peer).is_some_and(|known| known.instance == instance as u32)
                    && is_near(view, me, peer);
                let untold = view
                    .reports()
                    .map(|(node, _)| node)
                    .filter(|node| !informed || *node == me || self.latest.contains(node))
                    .collect();
                Audience::new(now, instance, untold)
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
        let wait = match self.own.review(now, self.calm(view), links, position) {
            Issue::Nothing => return None,
            Issue::NotBefore(at) => return Some(at),
            Issue::Figures => FIGURES_WAIT,
            Issue::Shape => self.shape_wait(view),
        };
        view.learn(&self.own.report);
        self.audiences.values_mut().for_each(|audience| audience.owe(self.me, now + wait));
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
            if node == self.me {
                self.outbid(&report, events);
                continue;
            }
            let is_for_all = is_new_edition(&report, view.report(node));
            let learned = view.learn(&report);
            match learned {
                Learned::Shape | Learned::Figures if is_for_all => {
                    self.spread(node, from, now + self.shape_wait(view), view)
                }
                Learned::Shape if report.reach > 0 => {
                    self.spread(node, from, now + self.shape_wait(view), view)
                }
                Learned::Figures if report.reach > 0 => self.spread(node, from, now + FIGURES_WAIT, view),
                Learned::NoRoom => events.push_once(Event::Full { what: "nodes", limit: View::MAX_NODES }),
                _ => {}
            }
            match self.audiences.get_mut(&from) {
                Some(audience) if learned == Learned::Outdated => audience.owe(node, now + SHAPE_WAIT),
                Some(audience) => audience.knows(node),
                None => {}
            }
        }
        self.own.must_reissue
    }

    /// Those linked to `from` hear it from there.
    fn spread(&mut self, node: NodeId, from: NodeId, by: Instant, view: &View) {
        self.latest.retain(|&other| other != node);
        self.latest.push_front(node);
        self.latest.truncate(LATEST);
        // A node tells its own report to all its neighbours.
        let (me, is_large) = (self.me, !self.calm(view).is_zero());
        let skips = |teller, peer| is_large && teller != node && is_bypassed(view, teller, peer);
        let hears_from_there = |peer| peer == from || (view.is_usable((from, peer)) && !skips(from, peer));
        for (_, audience) in
            self.audiences.iter_mut().filter(|&(&peer, _)| !hears_from_there(peer) && !skips(me, peer))
        {
            audience.owe(node, by);
        }
        // A neighbour must hear of its namesake, whose links the view takes for that neighbour's own.
        let is_other =
            |audience: &Audience| view.report(node).is_some_and(|it| it.instance != audience.instance as u32);
        if let Some(audience) = self.audiences.get_mut(&node).filter(|audience| is_other(audience)) {
            audience.owe(node, by);
        }
    }

    /// The mesh remembers this node's former self, or knows a namesake. Either way, go one higher.
    fn outbid(&mut self, report: &Report, events: &mut Events<Event>) {
        if report.instance != self.own.report.instance && report.version >= self.own.report.version {
            (self.own.report.version, self.own.must_reissue) = (report.version, true);
            self.outbids = self.outbids.saturating_add(1);
            if self.outbids > OUTBIDS_AFTER_RESTART {
                events.push_once(Event::Namesake(self.own.report.name.to_string()));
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
        let (mut packets, calm) = (Vec::new(), self.calm(view));
        // Each neighbour has about as many links again, and all of them may share one channel.
        let rivals = if calm.is_zero() { 1 } else { self.audiences.len().pow(2).div_ceil(2) };
        for (&peer, audience) in
            self.audiences.iter_mut().filter(|(_, audience)| audience.next_due().is_some_and(|at| at <= now))
        {
            let Some(capacity) = capacity(peer) else {
                audience.wait_until(now + millis(100));
                continue;
            };
            let rate = capacity * (LINK_SHARE / rivals as f64);
            packets.extend(audience.take_packet(now, [self.me, peer], view, rate, calm));
        }
        packets
    }

    fn sweep(&mut self, now: Instant, view: &mut View) {
        let reachable = search::reachable(view, self.me);
        view.retain(|node| reachable.contains(&node) || !self.out_of_reach.contains(&node));
        self.out_of_reach =
            view.reports().map(|(node, _)| node).filter(|node| !reachable.contains(node)).collect();
        self.next_sweep = now + SWEEP_INTERVAL;
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.audiences.values().filter_map(Audience::next_due).min()
    }
}

fn reports_in(packet: &Packet) -> impl Iterator<Item = Report> {
    let mut input = Reader(packet.payload.clone());
    std::iter::from_fn(move || Report::read(&mut input).ok())
}
