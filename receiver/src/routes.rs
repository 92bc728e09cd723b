//! A stream's routes, as its sender announces them.

use std::time::Duration;

use hopcast_common::wire::{Announcement, HopMargin, MarginVerdict, PackedLink, Packet, RouteInUse};
use hopcast_common::{Instant, Name, secs};
use hopcast_relay::{MeshLink, Node};
use hopcast_routing::margin::{MarginChange, RouteMargin};
use serde::Serialize;

/// Fresh routes are asked for until this long after the status was last read.
const WATCH_TIMEOUT: Duration = secs(3);

/// One route of a stream, up to a second ago.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct StreamRoute {
    /// Every node on it, both ends included.
    pub path: Vec<String>,
    /// Its share of the packets, from 0 to 1.
    pub share: f64,
    /// Each hop's figures.
    pub links: Vec<MeshLink>,
}

/// What a stream's sender last said of the routes that end at this node.
#[derive(Default)]
pub(crate) struct AnnouncedRoutes {
    pub routes: Vec<StreamRoute>,
    /// None from a sender of the first release.
    pub margins: Vec<RouteMargin>,
    pub heard_at: Option<Instant>,
    /// When that announcement was due, which orders it among the others.
    due: Option<Instant>,
    /// A low margin has been told, and its recovery has not.
    pub is_low: bool,
    watched_at: Option<Instant>,
}

impl AnnouncedRoutes {
    /// Takes the routes of the announcement in `packet`, and the margins of all their hops.
    pub fn update(
        &mut self,
        now: Instant,
        node: &Node,
        packet: &Packet,
        Announcement { description, itinerary: routes, .. }: &Announcement,
        mut margins: &[HopMargin],
    ) -> Option<MarginChange> {
        let all =
            routes.iter().map(|route| (route, margins.split_off(..route.links.len()).unwrap_or_default()));
        let own = Vec::from_iter(
            all.filter(|(route, _)| route.links.last().map(PackedLink::to) == Some(node.id())),
        );
        if own.is_empty() || self.due > Some(packet.due) {
            return None;
        }
        (self.heard_at, self.due) = (Some(now), Some(packet.due));
        self.routes = own.iter().map(|(route, _)| describe(route, &description.source, node)).collect();
        let margin = |(named, (route, margins)): (&StreamRoute, _)| {
            RouteMargin::new(named.path.clone(), route, margins)
        };
        self.margins = self.routes.iter().zip(own).filter_map(margin).collect();
        let low = self.margins.iter().find(|margin| margin.state == MarginVerdict::Low);
        (std::mem::replace(&mut self.is_low, low.is_some()) != low.is_some())
            .then(|| low.map_or(MarginChange::Recovered, |margin| MarginChange::Low(margin.failing_hop())))
    }

    /// Someone has read the status. Returns whether nobody had been.
    pub fn watch(&mut self, now: Instant) -> bool {
        let was_watched = self.is_watched(now);
        self.watched_at = Some(now);
        !was_watched
    }

    pub fn is_watched(&self, now: Instant) -> bool {
        self.watched_at.is_some_and(|at| now.since(at) < WATCH_TIMEOUT)
    }
}

fn describe(route: &RouteInUse, source: &Name, node: &Node) -> StreamRoute {
    let path = node.topology().path(source.id(), route.links.iter().map(PackedLink::to), source);
    let link = |(ends, link): (&[String], &PackedLink)| MeshLink {
        from: ends[0].clone(),
        to: ends[1].clone(),
        figures: link.state().into(),
    };
    let links = path.windows(2).zip(&route.links).map(link).collect();
    StreamRoute { path, share: (1000.0 * route.share).round() / 1000.0, links }
}
