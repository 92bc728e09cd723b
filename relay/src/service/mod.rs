//! Messages between nodes that belong to no stream.
//!
//! A single message goes in a packet of its own, ahead of video. IP packets and bulk messages belong to *flows*, and are
//! cut into numbered chunks, so that they can be of any size and arrive in order.
//!
//! ```text
//!                 ┌─ sparse flow ───────────────────────────▶ ahead of video ─┐
//!  IP, bulk ──▶ FairQueue                                                     ├──▶ ReorderBuffer ──▶
//!                 └─ the rest ──▶ bursts, at the BulkRate ──▶ behind video ───┘
//! ```
//!
//! Only hops retransmit. What a dead relay held is left to TCP, or to the service.

mod air;
mod bulk_rate;
mod codel;
mod fair_queue;
mod flow;
mod outbound;
mod reorder;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::token_bucket::TokenBucket;
use hopcast_common::wire::{Chunk, Packet, Port, Segment, Service, ServiceMessage, Wire};
use hopcast_common::{Bitrate, Instant, NodeId, Route, Size, StreamId, millis, secs};

pub(crate) use self::air::Air;
pub(crate) use self::flow::FlowId;
use self::outbound::Outbound;
use self::reorder::ReorderBuffer;
use crate::traffic::TrafficClass;
use crate::unicast::{UnicastRoutes, unicast_packet};

/// The most nodes with which flows are open at once, each way.
pub const MAX_FLOW_PEERS: usize = 256;

/// The sending end of idle flows is forgotten after this, and the receiving end after twice as long.
const IDLE_TIMEOUT: Duration = secs(30);

/// A node that gets bulk says this often how the video about it fares, and is believed for four times as long.
const FEEDBACK_INTERVAL: Duration = millis(250);

/// Sparse flows may send this much of their rate at once.
const INTERACTIVE_BURST: Duration = millis(250);

/// The terms on which a message may go ahead of video.
#[derive(Clone, Copy)]
pub(crate) struct Interactive {
    /// What all such messages share.
    pub rate: Bitrate,
    /// Whether its delay matters enough for links to duplicate it.
    pub is_urgent: bool,
}

/// A message that has come for one of this node's services.
pub(crate) struct Received {
    pub from: StreamId,
    pub message: ServiceMessage,
}

pub(crate) struct Services {
    /// That of single messages.
    stream: StreamId,
    next_session: u32,
    routes: UnicastRoutes,
    outbound: BTreeMap<NodeId, Outbound>,
    inbound: BTreeMap<StreamId, (ReorderBuffer, Instant)>,
    /// What peers have said of the video that passes them, and when.
    far_video: BTreeMap<NodeId, (Duration, Instant)>,
    interactive: TokenBucket,
    packets: Vec<Packet>,
    /// Drained by the node after each call.
    received: VecDeque<Received>,
    ip_dropped: u64,
}

impl Services {
    /// Its packets' sessions count down from `session`.
    pub fn new(source: NodeId, session: u32) -> Self {
        Self {
            stream: StreamId { source, session },
            next_session: session,
            routes: UnicastRoutes::default(),
            outbound: BTreeMap::new(),
            inbound: BTreeMap::new(),
            far_video: BTreeMap::new(),
            interactive: TokenBucket::default(),
            packets: Vec::new(),
            received: VecDeque::new(),
            ip_dropped: 0,
        }
    }

    /// Returns whether there was a route.
    pub fn send_message(&mut self, air: Air, to: NodeId, message: &ServiceMessage) -> bool {
        let Some(route) = self.route(air, to) else { return false };
        self.packets.push(unicast_packet(air.now, self.stream, Port::Telemetry, route, message.encode()));
        true
    }

    /// Sends a message of a flow. It goes ahead of video if it is `interactive`, and the flow is sparse.
    /// Returns whether there was a route, and room.
    pub fn send_in_flow(
        &mut self,
        air: Air,
        (to, flow): (NodeId, FlowId),
        message: Bytes,
        interactive: Option<Interactive>,
    ) -> bool {
        let now = air.now;
        let interactive = interactive.filter(|_| self.interactive.next_turn(now) <= now);
        let Some((route, outbound)) = self.route(air, to).zip(self.outbound(now, to)) else { return false };
        let is_sparse = outbound.queue.meter(now, flow, Size::bytes(message.len()));
        let Some(Interactive { rate, is_urgent }) = interactive.filter(|_| is_sparse) else {
            return outbound.queue.push(now, flow, message);
        };
        let segments: Vec<_> = outbound.queue.bypass(flow, message).map(|chunk| vec![chunk]).collect();
        let size: Size = segments.iter().flatten().map(|chunk| Packet::size_of(chunk.data.len())).sum();
        self.interactive.charge(now, size / rate, INTERACTIVE_BURST);
        let class = if is_urgent { TrafficClass::Urgent } else { TrafficClass::Interactive };
        self.send_segments(air, &route, class, segments);
        true
    }

    pub fn backlog(&self, to: NodeId, flow: FlowId) -> Size {
        self.outbound.get(&to).map_or(Size::ZERO, |outbound| outbound.queue.backlog(flow))
    }

    /// How many IP packets its queues have dropped.
    pub fn ip_dropped(&self) -> u64 {
        self.ip_dropped
    }

    /// Takes a packet that is addressed to this node.
    pub fn receive(&mut self, air: Air, packet: &Packet) {
        let (Some(message), from, now) = (ServiceMessage::of(packet), packet.stream, air.now) else { return };
        if message.service != Service::Segment {
            return self.received.push_back(Received { from, message });
        }
        let Ok(Segment { video_delay, chunks }) = Segment::decode(message.body) else { return };
        if self.inbound.len() >= MAX_FLOW_PEERS && !self.inbound.contains_key(&from) {
            return;
        }
        match video_delay {
            Some(delay) => self.far_video.insert(from.source, (delay, now)),
            None => self.far_video.remove(&from.source),
        };
        let is_bulk = packet.port == Port::BestEffort && !chunks.is_empty();
        let (buffer, heard_at) = self.inbound.entry(from).or_default();
        *heard_at = now;
        for chunk in chunks {
            buffer.insert(now, chunk, |flow, body| self.received.extend(Received::new(from, flow, body)));
        }
        if is_bulk {
            self.report_video(air, from.source);
        }
    }

    /// Sends an empty segment, unless there is no video to tell of or other segments have told of it.
    fn report_video(&mut self, air: Air, to: NodeId) {
        let has_told = self.outbound.get(&to).is_some_and(|it| air.now.since(it.sent_at) < FEEDBACK_INTERVAL);
        if !has_told
            && air.video_delay(Some(to)).is_some()
            && self.outbound(air.now, to).is_some()
            && let Some(route) = self.route(air, to)
        {
            self.send_segments(air, &route, TrafficClass::Bulk, vec![Vec::new()]);
        }
    }

    /// A frame's last packet is passing this node.
    pub fn on_frame_end(&mut self, now: Instant) {
        self.outbound.values_mut().for_each(|outbound| outbound.on_frame_end(now));
    }

    /// Sends the bursts that are due, and delivers what has waited too long for a gap to be filled.
    pub fn advance(&mut self, air: Air) {
        let now = air.now;
        for (&from, (buffer, _)) in &mut self.inbound {
            buffer.advance(now, |flow, body| self.received.extend(Received::new(from, flow, body)));
        }
        let due =
            self.outbound.iter().filter(|(_, outbound)| outbound.next_due().is_some_and(|at| at <= now));
        for to in Vec::from_iter(due.map(|(&to, _)| to)) {
            let route = self.route(air, to);
            let far_video = self.far_video.get(&to).filter(|it| now.since(it.1) < 4 * FEEDBACK_INTERVAL);
            let view = route.as_ref().and_then(|route| air.view(route, far_video.map(|it| it.0)));
            let Some(outbound) = self.outbound.get_mut(&to) else { continue };
            let segments = outbound.take_burst(now, view.as_ref());
            self.ip_dropped += outbound.queue.take_dropped();
            route.inspect(|route| self.send_segments(air, route, TrafficClass::Bulk, segments));
        }
    }

    pub fn take_packets(&mut self) -> Vec<Packet> {
        std::mem::take(&mut self.packets)
    }

    pub fn poll_received(&mut self) -> Option<Received> {
        self.received.pop_front()
    }

    pub fn next_due(&self) -> Option<Instant> {
        let gaps = self.inbound.values().filter_map(|(buffer, _)| buffer.next_due());
        self.outbound.values().filter_map(Outbound::next_due).chain(gaps).min()
    }

    pub fn expire(&mut self, now: Instant) {
        self.routes.expire(now);
        self.outbound.retain(|_, outbound| now.since(outbound.used_at) < IDLE_TIMEOUT);
        self.inbound.retain(|_, (_, heard_at)| now.since(*heard_at) < 2 * IDLE_TIMEOUT);
        self.far_video.retain(|_, (_, at)| now.since(*at) < IDLE_TIMEOUT);
    }

    fn route(&mut self, air: Air, to: NodeId) -> Option<Route> {
        self.routes.between(air.now, air.topology, air.me, to)
    }

    fn outbound(&mut self, now: Instant, to: NodeId) -> Option<&mut Outbound> {
        if !self.outbound.contains_key(&to) && self.outbound.len() < MAX_FLOW_PEERS {
            self.next_session = self.next_session.wrapping_sub(1);
            self.outbound
                .insert(to, Outbound::new(now, StreamId { session: self.next_session, ..self.stream }));
        }
        let outbound = self.outbound.get_mut(&to)?;
        outbound.used_at = now;
        Some(outbound)
    }

    fn send_segments(&mut self, air: Air, route: &Route, class: TrafficClass, segments: Vec<Vec<Chunk>>) {
        let to = route.last().copied().unwrap_or(air.me);
        let Some(outbound) = self.outbound.get_mut(&to).filter(|_| !segments.is_empty()) else { return };
        let (video_delay, count) = (air.video_delay(Some(to)), segments.len());
        let port = if class == TrafficClass::Bulk { Port::BestEffort } else { Port::Telemetry };
        outbound.sent_at = air.now;
        self.packets.extend((1..).zip(segments).map(|(nth, chunks)| {
            let message =
                ServiceMessage { service: Service::Segment, body: Segment { video_delay, chunks }.encode() };
            let packet = unicast_packet(air.now, outbound.stream, port, route.clone(), message.encode());
            if class == TrafficClass::Urgent {
                outbound.urgent_packets = outbound.urgent_packets.wrapping_add(1);
                return Packet { frame: outbound.urgent_packets, ends_burst: true, ..packet };
            }
            Packet { ends_burst: class == TrafficClass::Bulk && nth == count, ..packet }
        }));
    }
}

impl Received {
    fn new(from: StreamId, flow: FlowId, body: Bytes) -> Option<Self> {
        Some(Self { from, message: ServiceMessage { service: flow.service()?, body } })
    }
}
