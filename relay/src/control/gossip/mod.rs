//! Spreads every node's report to every other, over the links themselves and only when it changes.

mod backbone;
mod delegated;
mod originator;
mod report_queue;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use hopcast_common::link::LinkState;
use hopcast_common::radio::Position;
use hopcast_common::wire::{Packet, Reader, Report, Wire};
use hopcast_common::{Bitrate, Instant, Name, NodeId, millis, secs};
use hopcast_routing::{ReportOutcome, Topology, search};

use self::backbone::is_bypassed;
use self::delegated::Delegated;
use self::originator::{Originator, ReviewOutcome, is_new_generation};
use self::report_queue::ReportQueue;
use crate::event::{Event, Events};
use crate::neighbours::is_near;

/// A mesh of up to this many nodes can afford to hear of every change at once. Each node beyond that adds
/// this much to its [`Gossip::hold_down`], up to the limit. So does each unit of the density factor beyond
/// this one.
const SMALL_MESH: usize = 16;
const SMALL_DENSITY: f64 = 4.0;
const HOLD_DOWN_PER_NODE: Duration = millis(200);
const MAX_HOLD_DOWN: Duration = secs(30);

/// How long a report waits to share a packet with others: if a link came or went (a hundredth of the
/// hold-down is added), and if only metrics changed.
const LINKS_CHANGED_DELAY: Duration = millis(15);
const METRICS_CHANGED_DELAY: Duration = secs(2);

/// Reports take at most this share of a link, so that synchronising a new node does not stall video.
const LINK_SHARE: f64 = 0.05;

/// How many of the most recently forwarded reports a new link carries even to a neighbour that is
/// synchronised.
const RECENT_REPORTS: usize = 12;

/// A node out of reach at two sweeps in a row is forgotten.
const SWEEP_INTERVAL: Duration = secs(180);

/// A restart explains this many version bumps; more means that another node has the same name.
const MAX_BUMPS_AFTER_RESTART: u32 = 3;

pub(super) struct Gossip {
    me: NodeId,
    own: Originator,
    /// The density factor, as of the last review.
    density: f64,
    version_bumps: u32,
    /// The nodes whose reports it has last forwarded.
    recent: VecDeque<NodeId>,
    delegated: Delegated,
    queues: BTreeMap<NodeId, ReportQueue>,
    next_sweep: Instant,
    unreachable: BTreeSet<NodeId>,
}

impl Gossip {
    pub fn new(now: Instant, name: Name, instance: u64, topology: &mut Topology) -> Self {
        let (me, own) = (name.id(), Originator::new(now, name, instance as u32));
        topology.learn(own.report());
        Self {
            me,
            own,
            density: 1.0,
            version_bumps: 0,
            recent: VecDeque::new(),
            delegated: Delegated::default(),
            queues: BTreeMap::new(),
            next_sweep: now + SWEEP_INTERVAL,
            unreachable: BTreeSet::new(),
        }
    }

    /// The minimum interval between this node's reports to the whole mesh. It grows with the mesh, so that
    /// what each radio has to carry does not.
    fn hold_down(&self, topology: &Topology) -> Duration {
        let excess =
            (topology.reports().len().saturating_sub(SMALL_MESH) as f64).max(self.density - SMALL_DENSITY);
        HOLD_DOWN_PER_NODE.mul_f64(excess).min(MAX_HOLD_DOWN)
    }

    fn links_changed_delay(&self, topology: &Topology) -> Duration {
        LINKS_CHANGED_DELAY + self.hold_down(topology) / 100
    }

    pub fn set_density(&mut self, factor: f64) {
        self.density = factor;
    }

    pub fn offers(&self) -> &[Name] {
        &self.own.report().offers
    }

    /// The whole mesh hears of them with the next review.
    pub fn set_offers(&mut self, offers: Box<[Name]>) {
        self.own.set_offers(offers);
    }

    /// Keeps one queue for each of these neighbours and instances.
    pub fn set_peers(&mut self, now: Instant, topology: &Topology, peers: &[(NodeId, u64)]) {
        self.queues.retain(|&peer, queue| peers.contains(&(peer, queue.instance())));
        let me = self.me;
        for &(peer, instance) in peers {
            self.queues.entry(peer).or_insert_with(|| {
                // One that is already linked to a neighbour gets every report that way, but for the most
                // recent: that neighbour may have left those to this node.
                let is_synchronised =
                    topology.report(peer).is_some_and(|known| known.instance == instance as u32)
                        && is_near(topology, me, peer);
                let pending = topology
                    .reports()
                    .map(|(node, _)| node)
                    .filter(|node| !is_synchronised || *node == me || self.recent.contains(node))
                    .collect();
                ReportQueue::new(now, instance, pending)
            });
        }
    }

    /// Issues a new report if these links and this position differ enough from the last.
    /// Returns when to try again, if one is needed but too many have been issued.
    pub fn review(
        &mut self,
        now: Instant,
        topology: &mut Topology,
        links: &[(NodeId, LinkState)],
        position: Option<Position>,
    ) -> Option<Instant> {
        let wait = match self.own.review(now, self.hold_down(topology), links, position) {
            ReviewOutcome::Unchanged => return None,
            ReviewOutcome::NotBefore(at) => return Some(at),
            ReviewOutcome::MetricsChanged => METRICS_CHANGED_DELAY,
            ReviewOutcome::LinksChanged => self.links_changed_delay(topology),
        };
        topology.learn(self.own.report());
        self.queues.values_mut().for_each(|queue| queue.push(self.me, now + wait));
        None
    }

    /// Takes a packet of reports, and returns whether this node's own must be reissued.
    pub fn receive(
        &mut self,
        now: Instant,
        from: NodeId,
        packet: &Packet,
        topology: &mut Topology,
        events: &mut Events<Event>,
    ) -> bool {
        for mut report in reports_in(packet) {
            let node = report.name.id();
            report.reach = report.reach.saturating_sub(1);
            if node == self.me {
                self.on_own_report(&report, events);
                continue;
            }
            let is_for_all = is_new_generation(&report, topology.report(node));
            let outcome = topology.learn(&report);
            match outcome {
                ReportOutcome::Shape | ReportOutcome::Figures if is_for_all => {
                    self.delegated.record(now, node, from, topology, self.queues.keys().copied());
                    self.forward(node, from, now + self.links_changed_delay(topology), topology)
                }
                ReportOutcome::Shape if report.reach > 0 => {
                    self.forward(node, from, now + self.links_changed_delay(topology), topology)
                }
                ReportOutcome::Figures if report.reach > 0 => {
                    self.forward(node, from, now + METRICS_CHANGED_DELAY, topology)
                }
                ReportOutcome::NoRoom => {
                    events.push_once(Event::Full { what: "nodes", limit: Topology::MAX_NODES })
                }
                _ => {}
            }
            match self.queues.get_mut(&from) {
                Some(queue) if outcome == ReportOutcome::Outdated => {
                    queue.push(node, now + LINKS_CHANGED_DELAY)
                }
                Some(queue) => queue.remove(node),
                None => {}
            }
        }
        let by = now + self.links_changed_delay(topology);
        for (node, peer) in self.delegated.take_undelivered(now, topology) {
            self.queues.entry(peer).and_modify(|queue| queue.push(node, by));
        }
        self.own.must_reissue()
    }

    /// Queues `node`'s report for the neighbours that do not get it from `from` directly.
    fn forward(&mut self, node: NodeId, from: NodeId, by: Instant, topology: &Topology) {
        self.recent.retain(|&other| other != node);
        self.recent.push_front(node);
        self.recent.truncate(RECENT_REPORTS);
        // A node sends its own report to all its neighbours.
        let (me, is_large) = (self.me, !self.hold_down(topology).is_zero());
        let skips = |sender, peer| is_large && sender != node && is_bypassed(topology, sender, peer);
        let hears_from_there =
            |peer| peer == from || (topology.is_usable((from, peer)) && !skips(from, peer));
        for (_, queue) in
            self.queues.iter_mut().filter(|&(&peer, _)| !hears_from_there(peer) && !skips(me, peer))
        {
            queue.push(node, by);
        }
        // A neighbour must get the report of another node with its name, whose links the topology takes for
        // that neighbour's own.
        let is_other = |queue: &ReportQueue| {
            topology.report(node).is_some_and(|it| it.instance != queue.instance() as u32)
        };
        if let Some(queue) = self.queues.get_mut(&node).filter(|queue| is_other(queue)) {
            queue.push(node, by);
        }
    }

    /// A report in this node's name has come back. It may be from before a restart, or from another node of
    /// the same name.
    fn on_own_report(&mut self, report: &Report, events: &mut Events<Event>) {
        if self.own.bump_past(report) {
            self.version_bumps = self.version_bumps.saturating_add(1);
            if self.version_bumps > MAX_BUMPS_AFTER_RESTART {
                events.push_once(Event::Namesake(self.own.report().name.to_string()));
            }
        }
    }

    /// A packet of reports never reached `peer`.
    pub fn on_lost(&mut self, now: Instant, peer: NodeId, packet: &Packet) {
        if let Some(queue) = self.queues.get_mut(&peer) {
            reports_in(packet).for_each(|report| queue.push(report.name.id(), now + METRICS_CHANGED_DELAY));
        }
    }

    /// The packets that are due. `capacity` gives a link's, unless it is down.
    pub fn advance(
        &mut self,
        now: Instant,
        topology: &mut Topology,
        capacity: impl Fn(NodeId) -> Option<Bitrate>,
    ) -> Vec<Packet> {
        if now >= self.next_sweep {
            self.sweep(now, topology);
        }
        let (mut packets, hold_down) = (Vec::new(), self.hold_down(topology));
        // Each neighbour has about as many links again, and all of them may share one channel.
        let contenders = if hold_down.is_zero() { 1 } else { self.queues.len().pow(2).div_ceil(2) };
        for (&peer, queue) in
            self.queues.iter_mut().filter(|(_, queue)| queue.next_due().is_some_and(|at| at <= now))
        {
            let Some(capacity) = capacity(peer) else {
                queue.wait_until(now + millis(100));
                continue;
            };
            let rate = capacity * (LINK_SHARE / contenders as f64);
            packets.extend(queue.take_packet(now, [self.me, peer], topology, rate, hold_down));
        }
        packets
    }

    fn sweep(&mut self, now: Instant, topology: &mut Topology) {
        let reachable = search::reachable(topology, self.me);
        topology.retain(|node| reachable.contains(&node) || !self.unreachable.contains(&node));
        self.unreachable =
            topology.reports().map(|(node, _)| node).filter(|node| !reachable.contains(node)).collect();
        self.next_sweep = now + SWEEP_INTERVAL;
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.queues.values().filter_map(ReportQueue::next_due).min()
    }
}

fn reports_in(packet: &Packet) -> impl Iterator<Item = Report> {
    let mut input = Reader(packet.payload.clone());
    std::iter::from_fn(move || Report::read(&mut input).ok())
}
