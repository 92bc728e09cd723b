//! The flow table: the streams passing through a node, and the reverse path to each one's source.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::ewma::Ewma;
use hopcast_common::radio::Path;
use hopcast_common::route::Routes;
use hopcast_common::wire::Packet;
use hopcast_common::{Instant, Size, StreamId, millis, secs};

use crate::traffic::TrafficClass;

/// The most streams that a node keeps track of. Others are forwarded, but their feedback is not.
pub const MAX_FLOWS: usize = 1024;

const FLOW_TIMEOUT: Duration = secs(10);

/// Without a new frame for this long, any packet sets the reverse path.
const UPSTREAM_TIMEOUT: Duration = millis(300);

/// How often an unchanged route is recorded again.
const ROUTE_REFRESH_INTERVAL: Duration = millis(200);

/// Video counts as passing for this long after its last packet.
const VIDEO_TIMEOUT: Duration = secs(1);

/// The most time that a stream's packets have had left is forgotten by 1 ms in this many.
const BEST_CASE_DECAY: u32 = 200;

/// The weight of one frame in a stream's delay.
const DELAY_GAIN: f64 = 0.25;

#[derive(Default)]
pub(crate) struct Flows(BTreeMap<StreamId, Flow>);

pub(crate) struct Flow {
    /// The link by which the newest frame first came; `None` at the source. Following first
    /// arrivals backwards cannot loop, and avoids whatever the stream itself has had to avoid.
    pub upstream: Option<Path>,
    pub routes: Routes,
    pub policy: u8,
    /// It is not a telemetry tunnel, nor a service's messages.
    pub is_stream: bool,
    pub packets: u64,
    pub size: Size,
    pub seen_at: Instant,
    /// How much less time its frames have left, once whole, than its quickest packets: the queues before this node.
    pub delay: Ewma<Duration>,
    best_time_left: Duration,
    newest_frame: (u16, Instant),
    routes_recorded: (Option<Path>, Instant),
}

impl Flows {
    /// Records a packet. Returns whether its routes or its inbound link have changed, or are due a refresh.
    pub fn record(&mut self, now: Instant, from: Option<Path>, packet: &Packet) -> bool {
        if self.is_full() && !self.0.contains_key(&packet.stream) {
            return false;
        }
        let flow = self.0.entry(packet.stream).or_insert_with(|| Flow {
            upstream: from,
            routes: Routes::new(),
            policy: packet.policy,
            is_stream: TrafficClass::of(packet) == TrafficClass::Stream,
            packets: 0,
            size: Size::ZERO,
            seen_at: now,
            delay: Ewma::default(),
            best_time_left: Duration::ZERO,
            newest_frame: (packet.frame, now),
            routes_recorded: (from, now),
        });
        if from.is_some() && packet.kind.is_some() {
            flow.measure_delay(now, packet);
        }
        (flow.packets, flow.size, flow.seen_at) =
            (flow.packets + 1, flow.size + Size::bytes(packet.payload.len()), now);
        if packet.frame.wrapping_sub(flow.newest_frame.0) as i16 > 0
            || now.since(flow.newest_frame.1) > UPSTREAM_TIMEOUT
        {
            (flow.upstream, flow.newest_frame) = (from, (packet.frame, now));
        }
        let is_changed = flow.routes != packet.routes
            || flow.routes_recorded.0 != from
            || now.since(flow.routes_recorded.1) > ROUTE_REFRESH_INTERVAL;
        if is_changed {
            (flow.routes, flow.routes_recorded) = (packet.routes.clone(), (from, now));
        }
        is_changed
    }

    pub fn upstream(&self, stream: StreamId) -> Option<Path> {
        self.0.get(&stream)?.upstream
    }

    pub fn iter(&self) -> impl Iterator<Item = (StreamId, &Flow)> {
        self.0.iter().map(|(&stream, flow)| (stream, flow))
    }

    /// The streams that are passing now.
    pub fn video(&self, now: Instant) -> impl Iterator<Item = (StreamId, &Flow)> {
        self.iter().filter(move |(_, flow)| flow.is_stream && now.since(flow.seen_at) < VIDEO_TIMEOUT)
    }

    pub fn is_full(&self) -> bool {
        self.0.len() >= MAX_FLOWS
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn expire(&mut self, now: Instant) {
        self.0.retain(|_, flow| now.since(flow.seen_at) < FLOW_TIMEOUT);
    }
}

impl Flow {
    fn measure_delay(&mut self, now: Instant, packet: &Packet) {
        let left = packet.due.since(now);
        self.best_time_left =
            self.best_time_left.saturating_sub(now.since(self.seen_at) / BEST_CASE_DECAY).max(left);
        if packet.ends_burst {
            self.delay.update(self.best_time_left - left, DELAY_GAIN);
        }
    }
}
