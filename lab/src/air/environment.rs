//! The state that all radio models share: radios, links, positions, pending arrivals and statistics.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use hopcast_common::radio::{Position, Purpose};
use hopcast_common::{Bitrate, Instant};
use rand::rngs::StdRng;

use super::directed_link::DirectedLink;
use super::host_bus::HostBuses;
use super::stats::LossCause;
use super::trajectory::Trajectory;
use super::{AirLosses, Airtime, Frame, Payload, Port, RadioAirtime, RadioIndex};
use crate::Seed;
use crate::event_queue::EventQueue;
use crate::mesh::{Carrier, Channel, DEFAULT_CHANNEL, Direction, Hardware, Mesh, NodeIndex, Timing};
use crate::seed::bernoulli;

/// A frame that has been received.
pub(crate) struct Arrival {
    pub from: NodeIndex,
    pub to: NodeIndex,
    pub port: Port,
    pub frame: Frame,
}

pub(crate) struct Environment {
    /// Every radio, by node and then by channel, with its airtime.
    pub radios: Vec<RadioAirtime>,
    /// The radio links of the table, from one radio to another.
    pub links: BTreeMap<(RadioIndex, RadioIndex), DirectedLink>,
    /// For each node, whether it can transmit and receive.
    pub on: Vec<bool>,
    pub arrivals: EventQueue<Arrival>,
    pub losses: AirLosses,
    /// The frames lost since the network last took them.
    pub lost: Vec<(Frame, LossCause)>,
    /// For each flow of cross traffic, the packets lost.
    pub traffic_lost: Vec<u64>,
    pub buses: HostBuses,
    radios_of: Vec<Range<RadioIndex>>,
    trajectories: Vec<Option<Trajectory>>,
    rng: StdRng,
}

impl Environment {
    pub fn new(mesh: &Mesh, hardware: &Hardware, seed: Seed) -> Self {
        let trajectories = mesh.nodes.iter().zip(0..).map(|(node, index)| {
            node.movement.as_ref().map(|movement| Trajectory::new(movement, seed.rng("track", index)))
        });
        let mut env = Self {
            radios: Vec::new(),
            links: BTreeMap::new(),
            on: vec![true; mesh.nodes.len()],
            arrivals: EventQueue::default(),
            losses: AirLosses::default(),
            lost: Vec::new(),
            traffic_lost: vec![0; mesh.traffic.len()],
            buses: HostBuses::new(hardware.host_delay, seed),
            radios_of: Vec::new(),
            trajectories: trajectories.collect(),
            rng: seed.rng("links", 0),
        };
        for (node, channels) in channels_of_nodes(mesh).into_iter().enumerate() {
            let (first, zero) = (env.radios.len(), Airtime::default());
            let radio = |channel| RadioAirtime { node, channel, sent: zero, heard: zero };
            env.radios.extend(channels.into_iter().map(radio));
            env.radios_of.push(first..env.radios.len());
        }
        for (link, index) in mesh.links.iter().zip(0..) {
            let Carrier::Radio(channel) = link.carrier else { continue };
            let [Some(a), Some(b)] = link.ends.map(|end| env.radio_on(end, channel)) else { continue };
            let [forth, back] = hardware.timings.get(&(index as usize)).copied().unwrap_or_default();
            for (pair, direction, timing) in [((a, b), &link.forth, forth), ((b, a), &link.back, back)] {
                env.links.insert(
                    pair,
                    DirectedLink::new(direction.clone(), timing, link.fades, seed.rng("fades", index)),
                );
            }
        }
        env
    }

    pub fn radios_of(&self, node: NodeIndex) -> Range<RadioIndex> {
        self.radios_of[node].clone()
    }

    pub fn radio_on(&self, node: NodeIndex, channel: Channel) -> Option<RadioIndex> {
        self.radios_of(node).find(|radio| self.radios[*radio].channel == channel)
    }

    /// The radio of `node` that shares a channel with `radio`.
    pub fn co_channel_radio(&self, radio: RadioIndex, node: NodeIndex) -> Option<RadioIndex> {
        self.radio_on(node, self.radios[radio].channel)
    }

    pub fn node_of(&self, radio: RadioIndex) -> NodeIndex {
        self.radios[radio].node
    }

    pub fn is_on(&self, radio: RadioIndex) -> bool {
        self.on[self.node_of(radio)]
    }

    /// The links of the table that leave a radio, each with the radio at its other end.
    pub fn links_from(&self, radio: RadioIndex) -> impl Iterator<Item = (RadioIndex, &DirectedLink)> {
        self.links.range((radio, 0)..(radio + 1, 0)).map(|((_, to), link)| (*to, link))
    }

    /// Adds a lossless link from one node to another on each channel that they share, where there is none.
    pub fn ensure_links(&mut self, from: NodeIndex, to: NodeIndex) {
        for radio in self.radios_of(from) {
            let Some(other) = self.co_channel_radio(radio, to) else { continue };
            self.links.entry((radio, other)).or_insert_with(|| {
                DirectedLink::new(Direction::default(), Timing::default(), None, self.rng.clone())
            });
        }
    }

    pub fn position(&mut self, now: Instant, node: NodeIndex) -> Option<Position> {
        self.trajectories[node].as_mut().map(|trajectory| trajectory.position(now))
    }

    pub fn has_mobility(&self) -> bool {
        self.trajectories.iter().flatten().any(Trajectory::moves)
    }

    /// The delivery ratio that the table gives an attempt now.
    pub(super) fn delivery_ratio(
        &mut self,
        now: Instant,
        from: RadioIndex,
        to: RadioIndex,
        rate: Bitrate,
    ) -> f64 {
        if !self.is_on(from) || !self.is_on(to) {
            return 0.0;
        }
        self.links.get_mut(&(from, to)).map_or(1.0, |link| link.delivery_ratio(now, rate))
    }

    /// Whether a frame is small enough for the link that it is to take.
    pub(super) fn fits(&self, from: RadioIndex, to: RadioIndex, frame: &Frame) -> bool {
        self.links.get(&(from, to)).is_none_or(|link| frame.size <= link.direction.mtu)
    }

    /// Delivers a frame that one radio has received from another.
    pub(super) fn deliver(&mut self, now: Instant, from: RadioIndex, to: RadioIndex, frame: &Frame) {
        let (ends, link) = ([self.node_of(from), self.node_of(to)], self.links.get_mut(&(from, to)));
        let now = self.buses.reaches_host(now, to);
        schedule_arrival(now, link, ends, Port::Radio(to), frame, &mut self.rng, &mut self.arrivals);
    }

    /// The same for a frame that has come through a peer link.
    pub(super) fn deliver_to_peer(
        &mut self,
        now: Instant,
        link: &mut DirectedLink,
        ends: [NodeIndex; 2],
        index: usize,
        frame: &Frame,
    ) {
        schedule_arrival(now, Some(link), ends, Port::Peer(index), frame, &mut self.rng, &mut self.arrivals);
    }

    /// Counts a frame that will never arrive.
    pub(crate) fn record_loss(&mut self, frame: &Frame, cause: LossCause) {
        self.lost.push((frame.clone(), cause));
        match &frame.payload {
            Payload::Traffic(packet) if packet.is_data() => self.traffic_lost[packet.flow] += 1,
            Payload::Traffic(_) => {}
            Payload::Datagram(..) => self.losses.count(cause),
        }
    }

    pub(super) fn record_sent(&mut self, radio: RadioIndex, purpose: Option<Purpose>, span: Duration) {
        self.radios[radio].sent.add(purpose, span);
    }

    pub(super) fn record_heard(&mut self, radio: RadioIndex, purpose: Option<Purpose>, span: Duration) {
        self.radios[radio].heard.add(purpose, span);
    }

    pub fn reset_stats(&mut self) {
        for radio in &mut self.radios {
            (radio.sent, radio.heard) = Default::default();
        }
        self.losses = AirLosses::default();
        self.traffic_lost.fill(0);
    }
}

/// Schedules the arrival of a received frame, after the link's delay.
fn schedule_arrival(
    now: Instant,
    mut link: Option<&mut DirectedLink>,
    [from, to]: [NodeIndex; 2],
    port: Port,
    frame: &Frame,
    rng: &mut StdRng,
    arrivals: &mut EventQueue<Arrival>,
) {
    // Cross traffic is never duplicated, because its statistics count each packet once.
    let duplicated = frame.purpose().is_some()
        && bernoulli(rng, link.as_ref().map_or(0.0, |link| link.direction.duplication));
    for _ in 0..=u8::from(duplicated) {
        let arrival = Arrival { from, to, port, frame: frame.clone() };
        arrivals.schedule(link.as_mut().map_or(now, |link| link.arrival(now, rng)), arrival);
    }
}

fn channels_of_nodes(mesh: &Mesh) -> Vec<BTreeSet<Channel>> {
    let mut all: Vec<BTreeSet<_>> =
        mesh.nodes.iter().map(|node| node.channels.iter().copied().collect()).collect();
    for link in &mesh.links {
        if let Carrier::Radio(channel) = link.carrier {
            link.ends.iter().for_each(|end| _ = all[*end].insert(channel));
        }
    }
    if mesh.goes_by_position() {
        all.iter_mut()
            .filter(|channels| channels.is_empty())
            .for_each(|channels| _ = channels.insert(DEFAULT_CHANNEL));
    }
    all
}
