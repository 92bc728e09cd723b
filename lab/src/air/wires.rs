//! Peer links: routed or cellular paths, where each direction is a queue and nothing else.

use std::collections::{BTreeMap, VecDeque};

use hopcast_common::Instant;
use rand::rngs::StdRng;

use super::way::Way;
use super::{Frame, Loss, Site};
use crate::Seed;
use crate::agenda::Agenda;
use crate::mesh::{Carrier, Direction, Hardware, Mesh, NodeIndex};
use crate::seed::happens;

/// The sending node, and the link's place in the mesh's links.
type WireKey = (NodeIndex, usize);

pub(crate) struct Wires {
    wires: BTreeMap<WireKey, Wire>,
    /// When the frame at the head of each busy wire is through.
    agenda: Agenda<WireKey>,
    queue_frames: usize,
    rng: StdRng,
}

struct Wire {
    to: NodeIndex,
    way: Way,
    queue: VecDeque<Frame>,
}

impl Wires {
    pub fn new(mesh: &Mesh, hardware: &Hardware, seed: Seed) -> Self {
        let mut wires = BTreeMap::new();
        for (index, link) in mesh.links.iter().enumerate().filter(|(_, link)| link.carrier == Carrier::Peer) {
            let [a, b] = link.ends;
            let [forth, back] = hardware.timings.get(&index).copied().unwrap_or_default();
            for (from, to, direction, timing) in [(a, b, &link.forth, forth), (b, a, &link.back, back)] {
                let way = Way::new(direction.clone(), timing, link.fades, seed.rng("fades", index as u64));
                wires.insert((from, index), Wire { to, way, queue: VecDeque::new() });
            }
        }
        Self { wires, agenda: Agenda::default(), queue_frames: mesh.queue_frames, rng: seed.rng("wires", 0) }
    }

    /// A node's peer links: the place of each in the mesh's links, its other end and its chance of delivery.
    pub fn of(&self, node: NodeIndex) -> impl Iterator<Item = (usize, NodeIndex, f64)> {
        let wires = self.wires.range((node, 0)..(node + 1, 0));
        wires.map(|((_, link), wire)| (*link, wire.to, wire.way.usual_delivery(wire.way.rate())))
    }

    pub fn directions(&mut self, from: NodeIndex, to: NodeIndex) -> impl Iterator<Item = &mut Direction> {
        let wires = self.wires.range_mut((from, 0)..(from + 1, 0)).map(|(_, wire)| wire);
        wires.filter(move |wire| wire.to == to).map(|wire| &mut wire.way.direction)
    }

    pub fn send(&mut self, now: Instant, site: &mut Site, key: WireKey, frame: Frame) {
        let Some(wire) = self.wires.get_mut(&key) else { return site.lose(&frame, Loss::AttemptsSpent) };
        if frame.size > wire.way.direction.mtu {
            return site.lose(&frame, Loss::TooLarge);
        }
        if wire.queue.len() > self.queue_frames {
            return site.lose(&frame, Loss::QueueFull);
        }
        if wire.queue.is_empty() {
            self.agenda.add(now + wire.way.time_to_carry(now, frame.size), key);
        }
        wire.queue.push_back(frame);
    }

    pub fn next_step(&self) -> Option<Instant> {
        self.agenda.next_at()
    }

    pub fn step(&mut self, now: Instant, site: &mut Site) {
        let Some(key @ (from, link)) = self.agenda.pop() else { return };
        let Some(Wire { to, way, queue }) = self.wires.get_mut(&key) else { return };
        let Some(frame) = queue.pop_front() else { return };
        if site.on[from] && site.on[*to] && happens(&mut self.rng, way.delivery(now, way.rate())) {
            site.deliver_by_wire(now, way, [from, *to], link, &frame);
        } else {
            site.lose(&frame, Loss::AttemptsSpent);
        }
        if let Some(next) = queue.front() {
            self.agenda.add(now + way.time_to_carry(now, next.size), key);
        }
    }
}
