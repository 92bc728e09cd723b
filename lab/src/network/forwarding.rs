//! Carrying cross traffic from hop to hop, as an ideal routing daemon would.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::{Instant, secs};

use super::Network;
use crate::air::{Cargo, Frame, Loss, Port};
use crate::mesh::NodeIndex;
use crate::traffic::Packet;

/// How often routes follow nodes that move.
const REROUTE_EVERY: Duration = secs(1);

/// Expected transmissions are summed in thousandths; a link that takes over 1000 is no link.
const COST_UNIT: f64 = 1000.0;
const LEAST_DELIVERY: f64 = 0.001;

impl Network {
    /// Sends what the ends of a flow have ready, and books their next turn.
    pub(super) fn run_flow(&mut self, flow: usize) {
        while let Some(packet) = self.flows[flow].poll(self.now) {
            self.forward(packet);
        }
        let booked = &mut self.flow_wakeups[flow];
        booked.take_if(|booked| *booked <= self.now);
        if let Some(next) = self.flows[flow].next_wakeup().filter(|next| booked.is_none_or(|at| *next < at)) {
            *booked = Some(next);
            self.agenda.add(next, super::Step::Flow(flow));
        }
    }

    /// Sends a packet over its next hop, or hands it to the end that it has reached.
    pub(super) fn forward(&mut self, mut packet: Packet) {
        let ends = &mut self.flows[packet.flow];
        let Some([from, to]) = packet.next_hop() else {
            ends.receive(self.now, &packet);
            return self.run_flow(packet.flow);
        };
        let settings = RadioSettings { access: ends.flow.access, ..RadioSettings::default() };
        let frame =
            Frame { to: Some(to), size: ends.size_of(&packet), settings, cargo: Cargo::Traffic(packet) };
        if !self.exits.contains_key(&[from, to]) {
            let exit = self.neighbours(from).get(&to).map(|(_, exit)| *exit);
            self.exits.insert([from, to], exit);
        }
        match self.exits[&[from, to]] {
            Some(exit) => self.send_frame(from, exit, frame),
            None => self.site.lose(&frame, Loss::AttemptsSpent),
        }
    }

    /// Finds each flow's route as things stand. Gives the first flow that has none, if any.
    pub(super) fn reroute(&mut self) -> Option<usize> {
        self.exits.clear();
        let mut stranded = None;
        for flow in 0..self.flows.len() {
            let stops = self.flows[flow].flow.route.clone();
            let legs: Option<Vec<_>> =
                stops.windows(2).map(|leg| self.cheapest_route(leg[0], leg[1])).collect();
            match legs {
                Some(legs) => self.flows[flow].route = [stops[0]].into_iter().chain(legs.concat()).collect(),
                None => stranded = stranded.or(Some(flow)),
            }
        }
        stranded
    }

    /// The nodes after `from` on the way to `to`: straight there if the two are neighbours.
    fn cheapest_route(&mut self, from: NodeIndex, to: NodeIndex) -> Option<Vec<NodeIndex>> {
        if self.neighbours(from).contains_key(&to) {
            return Some(vec![to]);
        }
        let mut came_from = BTreeMap::new();
        let mut frontier = BinaryHeap::from([Reverse((0, from, from))]);
        while !came_from.contains_key(&to) {
            let Reverse((cost, node, previous)) = frontier.pop()?;
            if came_from.contains_key(&node) {
                continue;
            }
            came_from.insert(node, previous);
            for (next, (delivery, _)) in self.neighbours(node) {
                if delivery >= LEAST_DELIVERY {
                    frontier.push(Reverse((cost + (COST_UNIT / delivery) as u64, next, node)));
                }
            }
        }
        let backwards =
            std::iter::successors(Some(to), |node| Some(came_from[node]).filter(|node| *node != from));
        Some(backwards.collect::<Vec<_>>().into_iter().rev().collect())
    }

    /// A node's neighbours, each with the best chance of delivery to it and the exit that has it.
    fn neighbours(&mut self, node: NodeIndex) -> BTreeMap<NodeIndex, (f64, Port)> {
        let mut all: Vec<_> =
            self.wires.of(node).map(|(link, to, chance)| (to, (chance, Port::Wire(link)))).collect();
        for radio in self.site.radios_of(node) {
            let reached = self.air.neighbours(self.now, &mut self.site, radio);
            all.extend(reached.into_iter().map(|(to, chance)| (to, (chance, Port::Radio(radio)))));
        }
        all.sort_by(|(_, (a, _)), (_, (b, _))| a.total_cmp(b));
        all.into_iter().collect()
    }
}

/// When routes are next to be found again.
pub(super) fn next_reroute(now: Instant) -> Instant {
    now.max(Instant::ZERO) + REROUTE_EVERY
}
