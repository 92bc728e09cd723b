//! Reads what a node knows of the links and of the video about it, for the rate of bulk traffic.

use std::time::Duration;

use hopcast_common::link::{FULL_DATAGRAM, LinkState};
use hopcast_common::{Bitrate, Instant, NodeId, Route};
use hopcast_routing::Topology;

use super::bulk_rate::RouteView;
use crate::flows::Flows;
use crate::link_layer::LinkLayer;

/// The node's other parts, lent for one call.
#[derive(Clone, Copy)]
pub(crate) struct Air<'a> {
    pub now: Instant,
    pub me: NodeId,
    pub topology: &'a Topology,
    pub link_layer: &'a LinkLayer,
    pub flows: &'a Flows,
}

impl Air<'_> {
    /// `None` if a link of the route is gone or unmeasured. `far_video_delay` is what its far end has reported.
    pub(super) fn view(&self, route: &Route, far_video_delay: Option<Duration>) -> Option<RouteView> {
        let links: Vec<_> = self.links(route).collect::<Option<_>>()?;
        let bottleneck = links.iter().map(|link| link.capacity).min().filter(|&rate| rate > Bitrate::ZERO)?;
        let delay = links.iter().map(LinkState::queue_delay).sum();
        let on_route = links.iter().any(|link| link.streams > 0).then_some(delay);
        Some(RouteView {
            bottleneck,
            shared_capacity: FULL_DATAGRAM / links.iter().map(LinkState::packet_time).sum::<Duration>(),
            delay,
            video_delay: on_route.max(self.video_delay(None)).max(far_video_delay),
        })
    }

    /// The greatest queueing delay, over its whole route, of the video that passes this node. A stream's own source
    /// knows that better, so streams from `asker` are left out.
    pub(super) fn video_delay(&self, asker: Option<NodeId>) -> Option<Duration> {
        let streams = self.flows.video(self.now).filter(|(stream, _)| Some(stream.source) != asker);
        let ahead = |route| self.links(route).flatten().map(|link| link.queue_delay()).sum::<Duration>();
        streams
            .map(|(_, flow)| flow.delay.get() + flow.routes.iter().map(ahead).max().unwrap_or_default())
            .max()
    }

    /// The topology has this node's own links only as of their last publication.
    fn links(&self, route: &Route) -> impl Iterator<Item = Option<LinkState>> {
        route.hops(self.me).map(|hop| match hop.0 == self.me {
            true => self.link_layer.state_to(self.now, hop.1),
            false => self.topology.link(hop),
        })
    }
}
