//! The flow table: the streams passing through a node, and the reverse path to each one's source.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::radio::Path;
use hopcast_common::route::Routes;
use hopcast_common::wire::{Packet, Port, ServiceMessage};
use hopcast_common::{Instant, Size, StreamId, millis, secs};

/// The most streams that a node keeps track of. Others are forwarded, but their feedback is not.
pub const MAX_FLOWS: usize = 1024;

const FLOW_TIMEOUT: Duration = secs(10);

/// Without a new frame for this long, any packet sets the reverse path.
const UPSTREAM_TIMEOUT: Duration = millis(300);

/// How often an unchanged route is recorded again.
const ROUTE_REFRESH_INTERVAL: Duration = millis(200);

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
            is_stream: packet.port != Port::Telemetry && !ServiceMessage::is_in(packet),
            packets: 0,
            size: Size::ZERO,
            seen_at: now,
            newest_frame: (packet.frame, now),
            routes_recorded: (from, now),
        });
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
