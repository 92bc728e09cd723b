//! The streams passing through a node, and the way back to each one's source.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::radio::Path;
use hopcast_common::route::Routes;
use hopcast_common::wire::{Packet, Port};
use hopcast_common::{Instant, Size, StreamId, millis, secs};

/// The most streams that a node keeps track of. Others are forwarded, but their feedback is not.
pub const MAX_FLOWS: usize = 1024;

const MEMORY: Duration = secs(10);

/// Without a new frame for this long, any packet shows the way back.
const STALE: Duration = millis(300);

/// How often an unchanged route is noted again.
const ROUTE_REFRESH: Duration = millis(200);

#[derive(Default)]
pub(crate) struct Flows(BTreeMap<StreamId, Flow>);

pub(crate) struct Flow {
    /// The link by which the newest frame first came; `None` at the source. Following first
    /// arrivals backwards cannot loop, and avoids whatever the stream itself has had to avoid.
    pub came_by: Option<Path>,
    pub routes: Routes,
    pub policy: u8,
    /// It is not a telemetry tunnel.
    pub is_stream: bool,
    pub packets: u64,
    pub size: Size,
    pub seen_at: Instant,
    newest_frame: (u16, Instant),
    routes_noted: (Option<Path>, Instant),
}

impl Flows {
    /// Notes a packet, and says whether its routes or its way in are news.
    pub fn note(&mut self, now: Instant, by: Option<Path>, packet: &Packet) -> bool {
        if self.is_full() && !self.0.contains_key(&packet.stream) {
            return false;
        }
        let flow = self.0.entry(packet.stream).or_insert_with(|| Flow {
            came_by: by,
            routes: Routes::new(),
            policy: packet.policy,
            is_stream: packet.port != Port::Telemetry,
            packets: 0,
            size: Size::ZERO,
            seen_at: now,
            newest_frame: (packet.frame, now),
            routes_noted: (by, now),
        });
        (flow.packets, flow.size, flow.seen_at) =
            (flow.packets + 1, flow.size + Size::bytes(packet.payload.len()), now);
        if packet.frame.wrapping_sub(flow.newest_frame.0) as i16 > 0 || now.since(flow.newest_frame.1) > STALE
        {
            (flow.came_by, flow.newest_frame) = (by, (packet.frame, now));
        }
        let is_news = flow.routes != packet.routes
            || flow.routes_noted.0 != by
            || now.since(flow.routes_noted.1) > ROUTE_REFRESH;
        if is_news {
            (flow.routes, flow.routes_noted) = (packet.routes.clone(), (by, now));
        }
        is_news
    }

    pub fn way_back(&self, stream: StreamId) -> Option<Path> {
        self.0.get(&stream)?.came_by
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

    pub fn tidy(&mut self, now: Instant) {
        self.0.retain(|_, flow| now.since(flow.seen_at) < MEMORY);
    }
}
