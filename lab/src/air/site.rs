//! What every model of the air shares: the radios, the links, and where frames end up.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use hopcast_common::radio::{Position, Purpose};
use hopcast_common::{Bitrate, Instant};
use rand::rngs::StdRng;

use super::host_bus::HostBuses;
use super::ledger::Loss;
use super::track::Track;
use super::way::Way;
use super::{AirLosses, Airtime, Cargo, Frame, RadioAirtime, RadioIndex};
use crate::Seed;
use crate::agenda::Agenda;
use crate::mesh::{Carrier, Channel, DEFAULT_CHANNEL, Direction, Hardware, Mesh, NodeIndex, Timing};
use crate::seed::happens;

/// A frame that has got through.
pub(crate) struct Arrival {
    pub from: NodeIndex,
    pub at: NodeIndex,
    pub over: Port,
    pub cargo: Cargo,
}

/// Where a frame enters or leaves a node.
#[derive(Clone, Copy)]
pub(crate) enum Port {
    Radio(RadioIndex),
    /// The peer link of this place in the mesh's links.
    Wire(usize),
}

pub(crate) struct Site {
    /// Every radio, by node and then by channel, with its accounts.
    pub radios: Vec<RadioAirtime>,
    /// The radio links of the table, from one radio to another.
    pub ways: BTreeMap<(RadioIndex, RadioIndex), Way>,
    /// For each node, whether it can send and hear.
    pub on: Vec<bool>,
    pub arrivals: Agenda<Arrival>,
    pub losses: AirLosses,
    /// For each flow of cross traffic, the packets lost.
    pub traffic_lost: Vec<u64>,
    pub buses: HostBuses,
    radios_of: Vec<Range<RadioIndex>>,
    tracks: Vec<Option<Track>>,
    rng: StdRng,
}

impl Site {
    pub fn new(mesh: &Mesh, hardware: &Hardware, seed: Seed) -> Self {
        let tracks = mesh.nodes.iter().zip(0..).map(|(node, index)| {
            node.movement.as_ref().map(|movement| Track::new(movement, seed.rng("track", index)))
        });
        let mut site = Self {
            radios: Vec::new(),
            ways: BTreeMap::new(),
            on: vec![true; mesh.nodes.len()],
            arrivals: Agenda::default(),
            losses: AirLosses::default(),
            traffic_lost: vec![0; mesh.traffic.len()],
            buses: HostBuses::new(hardware.host_delay, seed),
            radios_of: Vec::new(),
            tracks: tracks.collect(),
            rng: seed.rng("links", 0),
        };
        for (node, channels) in channels_of_nodes(mesh).into_iter().enumerate() {
            let (first, unspent) = (site.radios.len(), Airtime::default());
            let radio = |channel| RadioAirtime { node, channel, sent: unspent, heard: unspent };
            site.radios.extend(channels.into_iter().map(radio));
            site.radios_of.push(first..site.radios.len());
        }
        for (link, index) in mesh.links.iter().zip(0..) {
            let Carrier::Radio(channel) = link.carrier else { continue };
            let [Some(a), Some(b)] = link.ends.map(|end| site.radio_on(end, channel)) else { continue };
            let [forth, back] = hardware.timings.get(&(index as usize)).copied().unwrap_or_default();
            for (pair, direction, timing) in [((a, b), &link.forth, forth), ((b, a), &link.back, back)] {
                site.ways
                    .insert(pair, Way::new(direction.clone(), timing, link.fades, seed.rng("fades", index)));
            }
        }
        site
    }

    pub fn radios_of(&self, node: NodeIndex) -> Range<RadioIndex> {
        self.radios_of[node].clone()
    }

    pub fn radio_on(&self, node: NodeIndex, channel: Channel) -> Option<RadioIndex> {
        self.radios_of(node).find(|radio| self.radios[*radio].channel == channel)
    }

    /// The radio of `node` that shares a channel with `radio`.
    pub fn facing(&self, radio: RadioIndex, node: NodeIndex) -> Option<RadioIndex> {
        self.radio_on(node, self.radios[radio].channel)
    }

    pub fn node_of(&self, radio: RadioIndex) -> NodeIndex {
        self.radios[radio].node
    }

    pub fn is_on(&self, radio: RadioIndex) -> bool {
        self.on[self.node_of(radio)]
    }

    /// The links of the table that leave a radio, each with the radio at its other end.
    pub fn ways_from(&self, radio: RadioIndex) -> impl Iterator<Item = (RadioIndex, &Way)> {
        self.ways.range((radio, 0)..(radio + 1, 0)).map(|((_, to), way)| (*to, way))
    }

    /// Gives two nodes a clean entry in the table for each channel they share, where they have none.
    pub fn list_pair(&mut self, from: NodeIndex, to: NodeIndex) {
        for radio in self.radios_of(from) {
            let Some(other) = self.facing(radio, to) else { continue };
            self.ways
                .entry((radio, other))
                .or_insert_with(|| Way::new(Direction::default(), Timing::default(), None, self.rng.clone()));
        }
    }

    pub fn position(&mut self, now: Instant, node: NodeIndex) -> Option<Position> {
        self.tracks[node].as_mut().map(|track| track.position(now))
    }

    pub fn anything_moves(&self) -> bool {
        self.tracks.iter().flatten().any(Track::moves)
    }

    /// The chance that the table lets an attempt through now.
    pub(super) fn delivery(&mut self, now: Instant, from: RadioIndex, to: RadioIndex, rate: Bitrate) -> f64 {
        if !self.is_on(from) || !self.is_on(to) {
            return 0.0;
        }
        self.ways.get_mut(&(from, to)).map_or(1.0, |way| way.delivery(now, rate))
    }

    /// Whether a frame is small enough for the link that it is to take.
    pub(super) fn fits(&self, from: RadioIndex, to: RadioIndex, frame: &Frame) -> bool {
        self.ways.get(&(from, to)).is_none_or(|way| frame.size <= way.direction.mtu)
    }

    /// Hands over a frame that one radio has received from another.
    pub(super) fn deliver(&mut self, now: Instant, from: RadioIndex, to: RadioIndex, frame: &Frame) {
        let (ends, way) = ([self.node_of(from), self.node_of(to)], self.ways.get_mut(&(from, to)));
        let now = self.buses.reaches_host(now, to);
        carry(now, way, ends, Port::Radio(to), frame, &mut self.rng, &mut self.arrivals);
    }

    /// The same for a frame that has come through a peer link.
    pub(super) fn deliver_by_wire(
        &mut self,
        now: Instant,
        way: &mut Way,
        ends: [NodeIndex; 2],
        link: usize,
        frame: &Frame,
    ) {
        carry(now, Some(way), ends, Port::Wire(link), frame, &mut self.rng, &mut self.arrivals);
    }

    /// Counts a frame that will never arrive.
    pub(crate) fn lose(&mut self, frame: &Frame, loss: Loss) {
        match &frame.cargo {
            Cargo::Traffic(packet) if packet.is_data() => self.traffic_lost[packet.flow] += 1,
            Cargo::Traffic(_) => {}
            Cargo::Datagram(..) => self.losses.count(loss),
        }
    }

    pub(super) fn charge_sent(&mut self, radio: RadioIndex, purpose: Option<Purpose>, span: Duration) {
        self.radios[radio].sent.charge(purpose, span);
    }

    pub(super) fn charge_heard(&mut self, radio: RadioIndex, purpose: Option<Purpose>, span: Duration) {
        self.radios[radio].heard.charge(purpose, span);
    }

    pub fn clear_accounts(&mut self) {
        for radio in &mut self.radios {
            (radio.sent, radio.heard) = Default::default();
        }
        self.losses = AirLosses::default();
        self.traffic_lost.fill(0);
    }
}

/// Schedules the arrival of a frame that has got through.
fn carry(
    now: Instant,
    mut way: Option<&mut Way>,
    [from, at]: [NodeIndex; 2],
    over: Port,
    frame: &Frame,
    rng: &mut StdRng,
    arrivals: &mut Agenda<Arrival>,
) {
    // Cross traffic is never doubled: its figures count each packet once.
    let twice =
        frame.purpose().is_some() && happens(rng, way.as_ref().map_or(0.0, |way| way.direction.duplication));
    for _ in 0..=u8::from(twice) {
        let arrival = Arrival { from, at, over, cargo: frame.cargo.clone() };
        arrivals.add(way.as_mut().map_or(now, |way| way.arrival(now, rng)), arrival);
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
