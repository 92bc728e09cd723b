//! Routing and forwarding of cross traffic, as an ideal routing daemon would do them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::{Instant, secs};

use super::event::Event;
use super::link_layer::LinkLayer;
use super::tap::{Tap, TraceEvent};
use crate::Seed;
use crate::air::{Frame, LossCause, Payload, Port};
use crate::event_queue::EventQueue;
use crate::mesh::{Flow, NodeIndex};
use crate::traffic::{Endpoints, Packet};

/// How often routes are recomputed while nodes move.
const REROUTE_INTERVAL: Duration = secs(1);

/// ETX is summed in thousandths, and a link with an ETX over 1000 is not used.
const ETX_SCALE: f64 = 1000.0;
const MIN_DELIVERY_RATIO: f64 = 0.001;

pub(super) struct CrossTraffic {
    pub flows: Vec<Endpoints>,
    /// The earliest wake-up that is scheduled for each flow.
    wakeups: Vec<Option<Instant>>,
    /// A cache of the port by which one node reaches another.
    ports: BTreeMap<[NodeIndex; 2], Option<Port>>,
}

impl CrossTraffic {
    pub fn new(flows: &[Flow], seed: Seed) -> Self {
        let endpoints = |(index, flow)| Endpoints::new(index, flow, seed.rng("traffic", index as u64));
        Self {
            flows: flows.iter().enumerate().map(endpoints).collect(),
            wakeups: vec![None; flows.len()],
            ports: BTreeMap::new(),
        }
    }

    /// Sends what the ends of a flow have ready, and schedules their next wake-up.
    pub fn poll_flow(
        &mut self,
        now: Instant,
        links: &mut LinkLayer,
        events: &mut EventQueue<Event>,
        tap: &mut Tap,
        flow: usize,
    ) {
        while let Some(packet) = self.flows[flow].poll(now) {
            self.forward(now, links, events, tap, packet);
        }
        let scheduled = &mut self.wakeups[flow];
        scheduled.take_if(|at| *at <= now);
        if let Some(next) =
            self.flows[flow].next_wakeup().filter(|next| scheduled.is_none_or(|at| *next < at))
        {
            *scheduled = Some(next);
            events.schedule(next, Event::FlowWakeup(flow));
        }
    }

    /// Sends a packet over its next hop, or delivers it to the end that it has reached.
    pub fn forward(
        &mut self,
        now: Instant,
        links: &mut LinkLayer,
        events: &mut EventQueue<Event>,
        tap: &mut Tap,
        mut packet: Packet,
    ) {
        let ends = &mut self.flows[packet.flow];
        let Some([from, to]) = packet.next_hop() else {
            ends.receive(now, &packet);
            return self.poll_flow(now, links, events, tap, packet.flow);
        };
        let settings = RadioSettings { access: ends.flow.access, ..RadioSettings::default() };
        let (size, label) = (ends.size_of(&packet), tap.next_label(from, None));
        let frame = Frame { to: Some(to), size, settings, payload: Payload::Traffic(packet), label };
        tap.record(now, from, || TraceEvent::Sent(frame.clone()));
        let look_up = || links.neighbours(now, from).get(&to).map(|(_, port)| *port);
        match *self.ports.entry([from, to]).or_insert_with(look_up) {
            Some(port) => links.send(now, events, from, port, frame),
            None => links.env.record_loss(&frame, LossCause::AttemptsSpent),
        }
    }

    /// Recomputes each flow's route. Returns the first flow that has none, if any.
    pub fn reroute(&mut self, now: Instant, links: &mut LinkLayer) -> Option<usize> {
        self.ports.clear();
        let mut unroutable = None;
        for (index, ends) in self.flows.iter_mut().enumerate() {
            let via = &ends.flow.route;
            let legs: Option<Vec<_>> =
                via.windows(2).map(|leg| least_etx_route(now, links, leg[0], leg[1])).collect();
            match legs {
                Some(legs) => ends.route = [via[0]].into_iter().chain(legs.concat()).collect(),
                None => unroutable = unroutable.or(Some(index)),
            }
        }
        unroutable
    }
}

/// The nodes after `from` on the route to `to`, by Dijkstra's algorithm. Neighbours use their direct link.
fn least_etx_route(
    now: Instant,
    links: &mut LinkLayer,
    from: NodeIndex,
    to: NodeIndex,
) -> Option<Vec<NodeIndex>> {
    if links.neighbours(now, from).contains_key(&to) {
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
        for (next, (delivery, _)) in links.neighbours(now, node) {
            if delivery >= MIN_DELIVERY_RATIO {
                frontier.push(Reverse((cost + (ETX_SCALE / delivery) as u64, next, node)));
            }
        }
    }
    let backwards =
        std::iter::successors(Some(to), |node| Some(came_from[node]).filter(|node| *node != from));
    Some(backwards.collect::<Vec<_>>().into_iter().rev().collect())
}

/// When routes are next recomputed.
pub(super) fn next_reroute(now: Instant) -> Instant {
    now.max(Instant::ZERO) + REROUTE_INTERVAL
}
